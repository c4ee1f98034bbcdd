"""The thickness of each layer, and where the electrodes are, as one mesh samples them."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..inputs.fields import Field
from ..mesh import element
from ..mesh.cell_samples import CellSamples
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem, positive_thickness
from ..runtime.parallel import Array, Mask
from .stack import Stack

# Samples lie this far from their nodes towards the cell's centre, so that those at a step are on their cell's side.
INSET = 0.01
# A polynomial stands for a thickness that it meets to this part. It misses a step or a kink by far more.
_MISFIT = 0.02
# Nor may the thickness change by more than this factor from the cell's centre, or the polynomial of its cube, which
# is the rigidity, could come near zero.
_MOST_CHANGE = 1.5


class Sections(NamedTuple):
    """For some points: each layer's physical thickness, which is 0 where it is absent, and whether it is driven."""

    thicknesses: Array
    driven: Array

    @classmethod
    def at(cls, problem: FrozenProblem, points: Array) -> Sections:
        """Sample a problem's layers, of which the first is the plate itself."""

        def inside(region: Field | None) -> Mask:
            return np.ones(len(points), dtype=bool) if region is None else region(points) != 0

        thicknesses, driven = np.zeros((2, len(points), len(problem.stack)))
        for index, layer in enumerate(problem.stack):
            present = inside(layer.region)
            thicknesses[present, index] = positive_thickness(layer.thickness, points[present])
            driven[:, index] = present & inside(layer.driven_region)
        return cls(thicknesses, driven)


def sections_near_nodes(problem: FrozenProblem, nodes: Nodes, at_centres: Array) -> Sections:
    """Return the sections just inside each owned cell at each of its ``stress_nodes``, given the cells' thicknesses."""
    places = element.lagrange(nodes.stress_degree).places
    sections = Sections.at(problem, nodes.cell_points((1 - INSET) * places + INSET / 3))
    # An edge that tapers to nothing is no thinner than its cells can show.
    sections.thicknesses[:, 0] = np.maximum(sections.thicknesses[:, 0], np.repeat(at_centres[:, 0], len(places)) / 2)
    return sections


class SampledSection:
    """The layers at the ``samples``, through which the forms' stiffness and mass are polynomials on each cell.

    They have the element's degree if a thickness varies. At degree 2 one value for each cell is as accurate.
    """

    def __init__(self, problem: FrozenProblem, nodes: Nodes) -> None:
        self._problem, self._nodes = problem, nodes
        varies = any(each.thickness and each.thickness.constant is None for each in problem.stack)
        self.samples = CellSamples(nodes, nodes.degree if varies and nodes.degree > 2 else 0)

    @cached_property
    def _sampled(self) -> tuple[Sections, Mask]:
        return _sections_in_cells(self._problem, self._nodes, self.samples)

    @cached_property
    def stack(self) -> Stack:
        """The layers at each sample."""
        return Stack(self._problem, *self._sampled[0])

    @property
    def is_rough(self) -> Mask:
        """Which owned cells no polynomial suits, so that they have the layers of their centre all over."""
        return self._sampled[1]

    @property
    def points(self) -> Array:
        """Where the value of each sample was taken."""
        size = len(self.samples.places)
        return np.where(
            self.is_rough.repeat(size)[:, None], self._nodes.centres.repeat(size, axis=0), self.samples.points
        )

    @property
    def thickness(self) -> Array | float:
        """The thickness at each sample, over the material's."""
        if self._problem.is_uniform:
            return 1.0
        return self.stack.thicknesses.sum(axis=1) / (self._problem.material.thickness or 1)

    @property
    def mass(self) -> Array | float:
        """The physical mass per area at each sample, which is 1 in a dimensionless plate."""
        problem = self._problem
        if problem.layers:
            return self.stack.mass
        return problem.density * problem.material.thickness * self.thickness if problem.thickness else 1.0


def _sections_in_cells(problem: FrozenProblem, nodes: Nodes, samples: CellSamples) -> tuple[Sections, Mask]:
    """Return the sections at the samples, and which owned cells are rough."""
    at_centres, size = Sections.at(problem, nodes.centres), len(samples.places)
    if not samples.degree:
        return at_centres, np.zeros(len(nodes.cells), dtype=bool)
    checks = (1 - INSET) * element.lagrange(2).places + INSET / 3
    places = np.vstack([samples.places, checks])
    sampled = Sections.at(problem, nodes.cell_points(places))
    thicknesses, driven = (each.reshape(-1, len(places), len(problem.stack)) for each in sampled)
    centres = at_centres.thicknesses[:, None]
    misfits = np.abs(samples.basis(checks) @ thicknesses[:, :size] - thicknesses[:, size:])
    has_changed = (thicknesses > _MOST_CHANGE * centres) | (_MOST_CHANGE * thicknesses < centres)
    is_rough = np.hstack([misfits > _MISFIT * centres, has_changed, driven != at_centres.driven[:, None]]).any(
        axis=(1, 2)
    )
    chosen = (
        np.where(is_rough[:, None, None], centre[:, None], inside[:, :size]).reshape(-1, len(problem.stack))
        for centre, inside in zip(at_centres, (thicknesses, driven), strict=True)
    )
    return Sections(*chosen), is_rough


class Steps(NamedTuple):
    """Data at each owned cell's centre and near its three corners, and whether a step passes through the cell."""

    centres: Array
    corners: Array
    is_cut: Mask

    @classmethod
    def of(cls, data: Field, nodes: Nodes) -> Steps:
        """Sample data. Where they are smooth, their value at the centre is about the mean of the others."""
        values = data(nodes.cell_points(np.vstack([np.full(3, 1 / 3), (1 - INSET) * np.eye(3) + INSET / 3])))
        values = values.reshape(-1, 4)
        centres, corners, spread = values[:, 0], values[:, 1:], np.ptp(values, axis=1)
        is_curved = np.abs(corners.mean(axis=1) - centres) > 0.2 * spread
        return cls(centres, corners, is_curved & (spread > 0.02 * np.abs(values).max(axis=1)))
