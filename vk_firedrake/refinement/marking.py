"""Which cells adaptive refinement divides."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ..analysis.quantities import Reading
from ..analysis.solution import Solution
from ..analysis.stresses import principal_value
from ..analysis.validity import tolerated_penetration
from ..discrete.discretisation import Discretisation
from ..mesh import element
from ..runtime.parallel import Array, Mask, count, largest, total
from ..tasks.task import Answer
from .accuracy import Accuracy, Shortfall
from .cut_cells import doubts_by_cell

# The marked cells hold this part of the error. Above degree 2 it falls so fast that a longer stride costs few dofs.
_MARKED_FRACTION, _STRIDE = 0.5, 0.75
# A graded mesh is worth its further solves if it needs so many times fewer dofs than a uniform one.
_WORTHWHILE = 2


def cells_with_most_error(answer: Answer, fraction: float | None = None) -> Mask:
    """Return the cells that hold a part of η², and those in which an obstacle passes through the plate."""
    marked = _bulk(answer.states[0].mesh.comm, _squared_indicators(answer), fraction or _MARKED_FRACTION)
    return marked | _penetrated(answer)


def cells_for(answer: Answer, short: Sequence[Shortfall], accuracy: Accuracy) -> Mask:
    """Return the cells that the results which fall short of an accuracy depend on."""
    state = _main_state(answer)
    comm, is_high = state.mesh.comm, state.degree > 2
    peaks = {each.reading.column: each.reading for each in reversed(short) if each.reading.place}
    rim = np.zeros(len(state.discretisation.nodes.cells), dtype=bool)
    for states in _states_at(answer, {each.row for each in short if each.reading.place is None}):
        rim |= _along_rim(states)
    if is_high and count(comm, rim):
        # The rim's error is then the largest by far, unless the estimator says that the rest of the plate has much.
        forces = (state.total_load, state.contact_force, state.upper_contact_force)
        elsewhere = total(comm, state.error_indicator.dat.data_ro[~rim] ** 2)
        matters = bool(answer.shapes) or elsewhere > accuracy.relative * _size(state) * max(map(abs, forces))
        marked = rim | _bulk(comm, _squared_indicators(answer) * ~rim, _MARKED_FRACTION) if matters else rim
    else:
        marked = rim | _bulk(comm, _squared_indicators(answer), _STRIDE if is_high else _MARKED_FRACTION)
    marked |= _penetrated(answer) | _at_rough_curves(state.discretisation, accuracy.relative)
    marked |= _at_steps(answer, accuracy.relative)
    for peak in peaks.values():
        marked |= _at_peak(state, peak, accuracy.relative)
    return marked | (count(comm, marked) == 0)


def grading_pays(answer: Answer) -> bool:
    """Return whether the error gathers in a part of the plate, as it does at a corner or on the rim of a contact."""
    state = _main_state(answer)
    comm = state.mesh.comm
    has_rim = any(each.contact_vertices + each.upper_contact_vertices for each in answer.states)
    # Above degree 2, an error that is left after the first meshes is nearly always at a few places.
    if has_rim or state.degree > 2 or state.singular_points or count(comm, _penetrated(answer)):
        return True
    indicators = np.sqrt(_squared_indicators(answer))
    # Each η_T² falls as the square of its cell's area, so the best mesh makes them all equal.
    uniform, graded = comm.allreduce(len(indicators)) * total(comm, indicators**2), total(comm, indicators) ** 2
    return uniform > _WORTHWHILE * graded


def _states_at(answer: Answer, rows: set[int | None]) -> list[Sequence[Solution]]:
    """Return the states on both sides of each of some rows. A result that is in no row depends on all."""
    if None in rows:
        return [answer.states]
    known = sorted(answer.guides)
    sides = {(bisect_right(known, row) - 1, bisect_left(known, row)) for row in rows if row is not None}
    return [answer.states[max(before, 0) : after + 1] for before, after in sorted(sides)]


def _main_state(answer: Answer) -> Solution:
    return answer.featured or answer.states[0]


def _squared_indicators(answer: Answer) -> Array:
    """Return η_T² over all states. Each one's error counts against its own size, however small its load is."""
    states = (*answer.states, *answer.shapes)
    return np.sum([(state.error_indicator.dat.data_ro / _size(state)) ** 2 for state in states], axis=0)


def _size(state: Solution) -> float:
    return abs(state.deflection) or state.estimator or 1.0


def _penetrated(answer: Answer) -> Mask:
    state = _main_state(answer)
    return state.cell_penetration.dat.data_ro > tolerated_penetration(state.displacement)


def _along_rim(states: Sequence[Solution]) -> Mask:
    """Return the cells that the rim of a contact passes through, in these states or between them."""
    passed = np.zeros(len(states[0].discretisation.nodes.cells), dtype=bool)
    for obstacle in states[0].contacts:
        reached, covered = zip(*(state.contacts[obstacle].cells_reached() for state in states), strict=True)
        passed |= np.any(reached, axis=0) & ~np.all(covered, axis=0)
    return passed


def _at_peak(state: Solution, peak: Reading, accuracy: float) -> Mask:
    """Return the cells near a peak stress, on this mesh and on the halved one. The estimator can leave them alone."""
    nodes, sizes = state.discretisation.nodes, np.abs(principal_value(state.stresses.fields[peak.name]))
    near = np.zeros(nodes.size)
    near[nodes.stress_nodes] = sizes > (1 - 3 * accuracy) * largest(nodes.comm, sizes)
    reach = np.linalg.norm(nodes.cell_edges, axis=2).max(axis=1)
    return nodes.on_cells(near).any(axis=1) | (np.linalg.norm(nodes.centres - np.array(peak.place), axis=1) < reach)


def _at_steps(answer: Answer, accuracy: float) -> Mask:
    """Return the cells that a step cuts, if their doubt matters. The estimator does not see it."""
    comm = _main_state(answer).mesh.comm
    doubts: Array = np.array([doubts_by_cell(state) for state in answer.states]).max(axis=0)
    return _bulk(comm, doubts, _STRIDE) if total(comm, doubts) > accuracy / 2 else np.zeros(len(doubts), dtype=bool)


def _at_rough_curves(discrete: Discretisation, accuracy: float) -> Mask:
    """Return the cells whose edges cut off too much of a curved plate, which the estimator does not see."""
    nodes = discrete.nodes
    gains = np.abs(nodes.along_arcs(discrete.problem.outline.arcs)[1])
    is_rough = total(nodes.comm, gains) > accuracy / 16 * nodes.area
    edges = nodes.boundary_edges[(gains > largest(nodes.comm, gains) / 4) & is_rough]
    return nodes.on_cells(nodes.scatter_add(edges[:, element.MIDDLE])).sum(axis=1) > 0


def _bulk(comm: MPI.Comm, squares: Array, fraction: float) -> Mask:
    """Return Dörfler's marking, by bisection on the threshold, which needs no global sort."""
    wanted = fraction * total(comm, squares)
    low, high = 0.0, largest(comm, squares, 0)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if total(comm, squares[squares >= middle]) >= wanted else (low, middle)
    # Mirror-image cells differ by the solver's tolerance, and should be treated alike.
    return squares > 0.999 * low
