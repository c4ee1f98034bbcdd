"""A rigid surface as one mesh samples it. At a step it has two heights, and each cell keeps the one on its own side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..inputs.fields import Field
from ..inputs.jumps import DEVIATION
from ..mesh.curved_cells import displaced
from ..mesh.inner_curves import inner_bulges
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..runtime.parallel import Array, Mask, count
from .sections import INSET

# Three samples lie on the way from a node to its cell's centre. These weights extend their parabola back to the node.
_PACES, _TO_NODE = np.array([1.0, 2.0, 3.0]), np.array([3.0, -3.0, 1.0])
# If a step lies among the samples, the parabola misses the node by up to twice their spread. A larger miss shows a
# step at the node itself.
_SPREADS = 4
# A level surface has no spread, so a miss below this part of the height is put down to rounding.
_ROUNDING = 1e-12


class Surface(NamedTuple):
    """Physical heights.

    Attributes
    ----------
    lowest, highest : ndarray
        Those at each owned node, which differ only on a step.
    sides : ndarray or None
        A row for each owned cell, with its own heights at its nodes. It is None if no node lies on a step.
    is_extended : ndarray or None
        Which of those come from the samples inside the cell.
    """

    lowest: Array
    highest: Array
    sides: Array | None = None
    is_extended: Mask | None = None

    @classmethod
    def of(cls, data: Field, problem: FrozenProblem, nodes: Nodes) -> Surface:
        """Sample a problem's data. Collective."""
        at_nodes = data(nodes.points)
        if data.name not in problem.stepped:
            return cls(at_nodes, at_nodes)
        own = nodes.on_cells(at_nodes)
        inside = data(_points_inside(problem, nodes).reshape(-1, 2)).reshape(len(_PACES), *own.shape)
        extended = inside[0] + np.tensordot(_TO_NODE, inside - inside[0], 1)
        is_step = np.abs(extended - own) > _SPREADS * np.ptp(inside, axis=0) + _ROUNDING * np.abs(own)
        if not count(nodes.comm, is_step):
            return cls(at_nodes, at_nodes)
        return cls.of_sides(np.where(is_step, extended, own), nodes)._replace(is_extended=is_step)

    @classmethod
    def of_sides(cls, sides: Array, nodes: Nodes) -> Surface:
        """Return the surface on which each owned cell has these heights at its nodes. Collective."""
        return cls(nodes.scatter_min(nodes.cells, sides), -nodes.scatter_min(nodes.cells, -sides), sides)

    def nearest(self, sign: int) -> Array:
        """Return the heights that a plate meets first, if it is above the surface (1) or below it (-1)."""
        return self.highest if sign > 0 else self.lowest

    def on_cells(self, nodes: Nodes) -> Array:
        """Return each owned cell's own heights at its nodes. Collective."""
        return nodes.on_cells(self.highest) if self.sides is None else self.sides

    def times(self, factor: float) -> Surface:
        """Return the surface with all heights multiplied."""
        lowest, highest = (factor * self.lowest, factor * self.highest)[:: -1 if factor < 0 else 1]
        return Surface(lowest, highest, None if self.sides is None else factor * self.sides, self.is_extended)

    def within(self, covered: Mask, sign: int, nodes: Nodes) -> Surface:
        """Return the surface of some owned cells. In the others it is infinitely far from the plate. Collective."""
        return Surface.of_sides(np.where(covered[:, None], self.on_cells(nodes), -sign * np.inf), nodes)

    def joined(self, other: Surface, sign: int, nodes: Nodes) -> Surface:
        """Return the nearer of two surfaces. Collective."""
        return Surface.of_sides(sign * np.maximum(sign * self.on_cells(nodes), sign * other.on_cells(nodes)), nodes)

    def by_samples(self, problem: FrozenProblem, nodes: Nodes, sign: int, by_nearest: Array) -> tuple[Array, Array]:
        """Return the points that were sampled and a derivative by the data there, given that by :meth:`nearest`."""
        if self.sides is None or self.is_extended is None:
            return nodes.points, by_nearest
        is_nearest = self.sides == nodes.on_cells(self.nearest(sign))
        by_side = is_nearest * nodes.on_cells(by_nearest / nodes.scatter_add(nodes.cells, is_nearest))
        inside = _points_inside(problem, nodes)[:, self.is_extended].reshape(-1, 2)
        by_inside = np.outer(_TO_NODE, by_side[self.is_extended]).ravel()
        by_node = nodes.scatter_add(nodes.cells, by_side * ~self.is_extended)
        return np.vstack([nodes.points, inside]), np.append(by_node, by_inside)


def _points_inside(problem: FrozenProblem, nodes: Nodes) -> Array:
    """Return the samples' positions by pace, owned cell and node."""
    corners, places = nodes.corners, nodes.element.places
    # A straight cell stands for the curved one, on whose edge the step really is.
    bulges = None if nodes.is_curved else inner_bulges(problem.outline.inner_arcs, corners)

    def placed(barycentric: Array) -> Array:
        points = nodes.cell_points(barycentric).reshape(len(corners), len(barycentric), 2)
        return points if bulges is None else points + displaced(barycentric, bulges)

    # In small cells the samples go further, since the mesh follows a curve that is no circle only so closely.
    from_centre = 2 / 3 * nodes.cell_areas / np.linalg.norm(nodes.cell_edges, axis=2).max(axis=1)
    insets = np.clip(2 * DEVIATION * nodes.extent / from_centre, INSET, 1 / len(_PACES))
    starts, centres = placed(places), placed(np.full((1, 3), 1 / 3))
    return starts + np.multiply.outer(_PACES, insets[:, None, None] * (centres - starts))
