"""The thickness of each layer, and where the electrodes are, as one mesh samples them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..inputs.fields import Field
from ..mesh import element
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem, positive_thickness
from ..runtime.parallel import Array, Mask

# Samples lie this far from their nodes towards the cell's centre, so that those at a step are on their cell's side.
INSET = 0.01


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
