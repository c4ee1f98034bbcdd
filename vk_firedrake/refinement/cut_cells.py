"""How far the results may be off where a step in the layers passes through the cells.

A cell has the layers of its centre. A mesh and the halved one may then move a step to the same edge, and agree on a
wrong answer. So this error is bounded on each mesh by itself.
"""

from collections.abc import Iterable

import firedrake as fd
import numpy as np

from .. import forms
from ..analysis.quantities import Reading, Readings
from ..analysis.state import PlateState
from ..discrete.discretisation import Discretisation
from ..discrete.sections import Steps
from ..discrete.stack import Stack
from ..mesh import element
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..runtime.parallel import Array, Mask, count, total

# A cell's centre is on the wrong side of a straight step for at most about this part of the cell.
_WRONG_SIDE = 0.5


def has_cut_cells(problem: FrozenProblem) -> bool:
    """Return whether a step in the layers passes through cells of level 1. Collective."""
    stepped = [data for layer in problem.stack for data in layer.fields if data.name in problem.stepped]
    return any(count(data.comm, Steps.of(data, Nodes(problem.mesh)).is_cut) for data in stepped)


def _cut(discrete: Discretisation) -> Mask:
    """Return the owned cells that a step in the layers passes through."""
    of_layers = {field.name for layer in discrete.problem.stack for field in layer.fields}
    cuts = (steps.is_cut for name, steps in discrete.steps.items() if name in of_layers)
    return np.any([np.zeros(len(discrete.nodes.cells), dtype=bool), *cuts], axis=0)


def doubt_of_cut_cells(states: Iterable[PlateState]) -> float:
    """Return the relative error of any result that follows from some states. Collective."""
    return max((total(state.mesh.comm, doubts_by_cell(state)) for state in states), default=0.0)


def doubts_by_cell(state: PlateState) -> Array:
    """Return each owned cell's bound on the relative error of the results. Collective."""
    discrete = state.discretisation
    nodes, is_cut = discrete.nodes, _cut(discrete)
    if not count(nodes.comm, is_cut):
        return np.zeros(len(is_cut))
    areas = nodes.cell_areas / nodes.area
    curvature = forms.hessian(state.displacement)
    density = fd.inner(forms.hooke(discrete.bending_stiffness, curvature), curvature)
    with nodes.as_made():
        energies = np.abs(nodes.assemble(density * nodes.cell_test * fd.dx).dat.data_ro)
    parts = energies / (total(nodes.comm, energies) or 1)
    # Other results, such as frequencies, may weight the cells more evenly. A mass or a prestress goes by their areas.
    return is_cut * (_errors_of_compliance(discrete) * np.maximum(parts, areas) + _WRONG_SIDE * areas)


def _errors_of_compliance(discrete: Discretisation) -> Array:
    """Return by what part each cell's compliance differs from that at its corners."""
    at_nodes, at_centres = (
        np.trace(stack.bending, axis1=1, axis2=2)
        for stack in (Stack(discrete.problem, *discrete.sections_near_nodes), discrete.stack)
    )
    at_corners = at_nodes.reshape(-1, element.lagrange(discrete.nodes.stress_degree).size)[:, element.VERTICES]
    return np.abs(at_centres[:, None] / at_corners - 1).mean(axis=1)


def peaks_on_steps(readings: Readings, discrete: Discretisation) -> list[Reading]:
    """Return the peaks that lie in cut cells. Their stress is that of neither side, however fine the mesh."""
    is_cut = _cut(discrete)
    if not count(discrete.comm, is_cut):
        return []
    cells_at = discrete.nodes.cells_at
    return [each for each in readings.values() if each.place and count(discrete.comm, is_cut & cells_at(each.place))]
