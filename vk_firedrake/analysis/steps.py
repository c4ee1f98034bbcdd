"""How far the results may be off where a step in the data passes through the cells.

That error depends on where the step happens to cut each cell. It does not fall steadily from mesh to mesh, so the
coarser meshes may not show it, and it is bounded here from the cells that are cut.
"""

from typing import NamedTuple

import firedrake as fd
import numpy as np

from .. import forms
from ..discrete.discretisation import Discretisation
from ..discrete.stack import Stack
from ..mesh import element
from ..runtime.parallel import Array, Mask, count, largest, peak, total
from .singularities import corners, is_near, reach_of
from .stresses import principal_value

# A cell's centre misjudges at most this part of it, and a quadrature rule far less.
_BY_CENTRE, _BY_RULE = 0.5, 0.1
# The stress in a cell that is cut may be off by this part of itself.
_AT_STEP = 0.5
# At a corner or on a step, the stress of quadratics rises and falls again over several levels. It is off by up to this
# many times the length of two cells there, over the plate's width.
_AT_CORNER = 0.2


class CutCells(NamedTuple):
    """The owned cells whose stiffness has a step, and each owned cell's bound on the relative error of the results."""

    in_stiffness: Mask
    shares: Array


def cut_cells(discrete: Discretisation, u: Array) -> CutCells:
    """Return what the steps that the mesh does not follow may cost."""
    nodes, problem = discrete.nodes, discrete.problem
    shares, in_stiffness = np.zeros(len(nodes.cells)), np.zeros(len(nodes.cells), dtype=bool)
    of_layers = {field.name for layer in problem.stack for field in layer.fields}
    for name, (centres, samples, is_cut) in discrete.steps.items():
        if name in of_layers:
            in_stiffness |= is_cut
        misjudged = is_cut * np.ptp(np.column_stack([centres, samples]), axis=1) * nodes.cell_areas
        whole = max(total(nodes.comm, np.abs(centres) * nodes.cell_areas), total(nodes.comm, misjudged))
        shares += (_BY_CENTRE if name in of_layers else _BY_RULE) * misjudged / (whole or 1)
    if count(nodes.comm, in_stiffness):
        shares += in_stiffness * _compliance_shares(discrete, u)
    return CutCells(in_stiffness, shares)


def _compliance_shares(discrete: Discretisation, u: Array) -> Array:
    """Return each cell's part of the bending energy, times the error of its compliance."""
    nodes = discrete.nodes
    rigidities = np.trace(Stack(discrete.problem, *discrete.sections_near_nodes).bending, axis1=1, axis2=2)
    at_corners = rigidities.reshape(-1, element.lagrange(nodes.stress_degree).size)[:, element.VERTICES]
    errors = np.abs(np.trace(discrete.stack.bending, axis1=1, axis2=2)[:, None] / at_corners - 1).mean(axis=1)
    curvature = forms.hessian(nodes.function(u))
    density = fd.inner(forms.hooke(discrete.bending_stiffness, curvature), curvature)
    energies = nodes.assemble(density * nodes.cell_test * fd.dx).dat.data_ro
    parts = energies / (total(nodes.comm, energies) or 1)
    # A deflection weights the cells less unevenly than the energy does.
    return errors * np.maximum(parts, np.sqrt(np.abs(parts) * nodes.cell_areas / nodes.area))


def error_at_step(discrete: Discretisation, cut: CutCells, stress: fd.Function, value: float) -> float:
    """Return the relative error of a peak stress in a stepped plate that coarser meshes may not show."""
    nodes = discrete.nodes
    if not discrete.steps:
        return 0.0
    sizes, error = np.abs(principal_value(stress)), 0.0
    if count(nodes.comm, cut.in_stiffness):
        beside = nodes.scatter_add(nodes.cells[cut.in_stiffness]) > 0
        near = nodes.scatter_add(nodes.cells[nodes.on_cells(beside).any(axis=1)]) > 0
        at_step, away = (
            largest(nodes.comm, sizes[chosen[nodes.stress_nodes]], 0) / (abs(value) or 1) for chosen in (beside, ~near)
        )
        # The cells that are cut may hide a higher peak. They may also make one up, and then the true one is elsewhere.
        error = max((1 + _AT_STEP) * at_step - 1, (1 + _AT_STEP) * (1 - away), 0)
    if nodes.degree == 2:
        place = peak(nodes.comm, sizes, nodes.points[nodes.stress_nodes])[1]
        if is_near(
            nodes,
            place,
            np.concatenate(nodes.comm.allgather(nodes.points[corners(discrete) | _on_steps(discrete)])).tolist(),
        ):
            error += _AT_CORNER * reach_of(nodes, place) / nodes.extent
    return error


def _on_steps(discrete: Discretisation) -> Mask:
    """Return the owned vertices between cells that are each uniform, but differ."""
    nodes, found = discrete.nodes, np.zeros(discrete.nodes.size, dtype=bool)
    for centres, samples, _ in discrete.steps.values():
        is_uniform = np.ptp(samples, axis=1) == 0
        rows, values = nodes.cells[is_uniform, element.VERTICES], centres[is_uniform, None]
        found |= nodes.scatter_min(rows, values) < -nodes.scatter_min(rows, -values)
    return found
