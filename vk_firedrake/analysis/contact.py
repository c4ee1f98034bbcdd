"""The region in contact: its area, and its rim.

Near the rim the discrete plate ripples, and the nodes in contact change by whole rings. But a plate leaves an obstacle
with a gap that grows as the cube of the distance. So everything here is measured at gaps well above the ripples, and
extrapolated to no gap.
"""

from functools import cached_property

import numpy as np

from ..discrete.discretisation import Discretisation
from ..inputs.geometry import point_tree
from ..mesh.level_sets import areas_below, crossings
from ..mesh.nodes import Nodes, inner_lattice
from ..mesh.triangles import gathered_triangles
from ..runtime.parallel import Array, Mask, count, largest, smallest, total

# The cube roots of the gaps that are measured, in those of the ripples' depth, and at most in that of the widest gap.
_NEAREST, _FARTHEST, _MOST_OF_THE_GAP = 1.5, 14, 0.7
# A force F on nodes that each stand for the area a makes dimples of the order F a. In that unit, the plate floats by
# less than the first above an obstacle that it lies on without pressure, and ripples count as at least the second.
_MOST_FLOATING, _LEAST_RIPPLE = 0.05, 5e-4


class Contact:
    """The contact with one obstacle, given the gap at the owned nodes, and the forces there over the rigidity."""

    def __init__(self, discrete: Discretisation, gap: Array, forces: Array) -> None:
        self._nodes, self._comm, self._bounds = discrete.nodes, discrete.comm, discrete.bounds
        self._gap, self._forces = gap, forces
        self._on_cells = discrete.nodes.on_cells(gap)
        self._widest = largest(self._comm, gap)
        self.exists = count(self._comm, forces > 0) > 0

    @property
    def least_gap(self) -> float:
        """The least gap at the nodes, which is zero in contact. A dip between the bounded ones is no gap."""
        return max(smallest(self._comm, self._gap), 0.0) if not self.exists else 0.0

    @property
    def greatest_gap(self) -> float:
        """The greatest gap at the nodes."""
        return max(self._widest, 0.0)

    @cached_property
    def area_per_node(self) -> float:
        """The area that a bounded node stands for where the forces are, which shows how well the rim is resolved."""
        nodes = self._nodes
        cell_areas = nodes.scatter_add(nodes.cells, nodes.cell_areas[:, None]) / nodes.scatter_add(nodes.cells)
        per_cell = 1 if self._bounds == "vertices" else nodes.degree**2
        # The harmonic mean keeps the large cells well inside the rim from outweighing the small ones on it.
        return total(self._comm, self._forces) / total(self._comm, self._forces / cell_areas) / per_cell

    @cached_property
    def _noise(self) -> float:
        """The gap below which the mesh cannot tell whether the plate touches."""
        nodes, on_cells = self._nodes, self._on_cells
        dimple = total(self._comm, self._forces) * self.area_per_node
        between_nodes = on_cells[on_cells.min(axis=1) <= 0] @ nodes.element.basis(inner_lattice(7)).T
        ripple = largest(self._comm, -between_nodes, 0)
        # Where all the force is on the rim, the discrete plate floats a little inside it, and the gap peaks there.
        highest = -nodes.scatter_min(nodes.cells, np.broadcast_to(-on_cells.max(axis=1)[:, None], on_cells.shape))
        is_peak = (self._gap >= highest) & (nodes.scatter_add(nodes.boundary_edges) == 0)
        floating = largest(
            self._comm, self._gap[is_peak & (self._gap < min(_MOST_FLOATING * dimple, self._widest / 8))], 0
        )
        least = 0 if self._bounds == "vertices" else _LEAST_RIPPLE * dimple
        return max(ripple, floating * (1.1 / _NEAREST) ** 3, least)

    @cached_property
    def _roots(self) -> Array:
        """The cube roots of the gaps at which the region is measured, as parts of the widest gap."""
        noise = np.cbrt(self._noise / self._widest)
        top = min(_FARTHEST * noise, _MOST_OF_THE_GAP)
        return np.linspace(min(_NEAREST * noise, top / 2 if noise > top / 2 else top), top, 16)

    @cached_property
    def area(self) -> float:
        """The area in contact, which varies smoothly with the load."""
        if not self.exists or self._widest <= 0:
            return self._nodes.area if self.exists else 0.0
        if not self._noise > 0:
            return 0.0
        return self._extrapolated(2)

    @cached_property
    def area_tolerance(self) -> float:
        """How exactly this mesh gives the area, in three ways that halving it need not show.

        One is the area that a single node stands for, below which a contact cannot be told from a point. Another is
        the extrapolation's own error. The last is the area in cells that carry no force, where the plate may lie
        without pressure or float by less than the mesh can tell. As for any change, twice that is allowed for.
        """
        if not (self.exists and self._widest > 0):
            return 0.0
        if not self._noise > 0:
            return self.area_per_node
        nodes, unloaded = self._nodes, 0.0
        if self.distance_from_rim is not None:
            inside = (nodes.on_cells(self.distance_from_rim) < 0).mean(axis=1)
            unloaded = total(self._comm, inside * nodes.cell_areas * ~nodes.on_cells(self._forces).any(axis=1))
        return max(self.area_per_node, abs(self._extrapolated(3) - self.area), min(2 * unloaded, self.area))

    @cached_property
    def _areas(self) -> Array:
        return areas_below(self._nodes, self._on_cells, self._roots**3 * self._widest, np.cbrt)

    def _extrapolated(self, degree: int) -> float:
        """Return the area at no gap, by a polynomial for its square root."""
        return float(min(max(np.polyfit(self._roots, np.sqrt(self._areas), degree)[-1], 0) ** 2, self._areas[0]))

    def cells_reached(self) -> tuple[Mask, Mask]:
        """Return the owned cells that the contact reaches, and those that it covers well within its rim."""
        touching = self._nodes.on_cells(self._forces).any(axis=1)
        if self.distance_from_rim is None:
            return touching, np.zeros(len(touching), dtype=bool)
        distances, spacing = self._nodes.on_cells(self.distance_from_rim), np.sqrt(self.area_per_node)
        return touching | (distances.min(axis=1) < spacing / 2), distances.max(axis=1) < -spacing

    @cached_property
    def distance_from_rim(self) -> Array | None:
        """Each owned node's distance from the rim, which is negative inside it. None if there is no area.

        The rim is a line on which the gap is well above the ripples, moved inwards until it encloses the ``area``.
        """
        if not self.area > 0:
            return None
        nodes, level = self._nodes, self._roots[2] ** 3 * self._widest if self._widest > 0 else np.inf
        line = np.concatenate(self._comm.allgather(crossings(nodes, np.cbrt(self._on_cells), np.cbrt(level))))
        if not len(line):
            return np.full(nodes.size, -nodes.extent)
        distances = point_tree(line).query(nodes.points)[0] * np.where(self._gap <= level, -1, 1)
        shifts = np.linspace(-largest(self._comm, -distances), 0, 40)
        return distances - np.interp(self.area, areas_below(nodes, nodes.on_cells(distances), shifts), shifts)


def rim_curves(nodes: Nodes, distances: Array) -> list[Array]:
    """Return the lines on which a distance from the rim is zero, as rows of points, on every rank."""
    from matplotlib.figure import Figure  # slow to import

    curves = None
    if on_root := gathered_triangles(nodes, [nodes.on_cells(distances)], split=True):
        mesh, (values,) = on_root
        is_crossed = values.min() < 0 < values.max()
        curves = list(Figure().add_subplot().tricontour(mesh, values, levels=[0]).allsegs[0]) if is_crossed else []
    return nodes.comm.bcast(curves)
