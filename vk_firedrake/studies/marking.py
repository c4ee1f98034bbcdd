"""Which cells adaptive refinement divides."""

import numpy as np
from mpi4py import MPI

from ..analysis.solution import Solution
from ..analysis.stresses import principal_value
from ..analysis.validity import tolerated_penetration
from ..discrete.discretisation import Discretisation
from ..mesh import element
from ..runtime.parallel import Array, Mask, count, largest, total
from .accuracy import has_no_limit, relative_errors
from .task import Finding

_MARKED_FRACTION, _STRIDE = 0.5, 0.75


def marked_cells(finding: Finding, accuracy: float | None) -> Mask:
    """Return the cells that hold half of the error, and those in which an obstacle passes through the plate.

    With an ``accuracy``, the cells that its uncertain results depend on are added.
    """
    solution = finding.solution
    comm = solution.mesh.comm
    squares = solution.error_indicator.dat.data_ro**2
    if finding.on_the_way:
        # Each state's error counts against its own size, however small its load is.
        states = [state for state in (solution, *finding.on_the_way) if state.estimator > 0]
        squares = sum(((state.error_indicator.dat.data_ro / _size(state)) ** 2 for state in states), 0 * squares)
    rim, peaks = np.zeros(len(squares), dtype=bool), solution.stresses.peaks
    if accuracy and any(error > accuracy and name not in peaks for error, name in relative_errors(finding)):
        rim = _along_rim([solution, *finding.steps.values()])
    if accuracy and solution.degree > 2 and count(comm, rim):
        # The rim's error is then the largest by far, unless the estimator says that the rest of the plate has much.
        forces = (solution.total_load, solution.contact_force, solution.upper_contact_force)
        elsewhere = total(comm, solution.error_indicator.dat.data_ro[~rim] ** 2)
        matters = elsewhere > accuracy * _size(solution) * max(map(abs, forces))
        marked = rim | _bulk(comm, squares * ~rim, _MARKED_FRACTION) if matters else rim
    else:
        # Above degree 2 the error falls so fast that larger strides cost few dofs, and spare many meshes.
        marked = rim | _bulk(comm, squares, _STRIDE if accuracy and solution.degree > 2 else _MARKED_FRACTION)
    marked |= solution.cell_penetration.dat.data_ro > tolerated_penetration(solution.displacement)
    if accuracy:
        marked |= _at_uncertain_peaks(solution, accuracy)
        for state in finding.on_the_way:
            if _peak_moment(state) > _peak_moment(solution):
                marked |= _at_uncertain_peaks(state, accuracy)
        marked |= _at_rough_curves(solution.discretisation, accuracy)
        if not count(comm, marked):
            marked[:] = True
    return marked


def _size(state: Solution) -> float:
    return max(state.displacement_max, -state.displacement_min) or state.estimator


def _peak_moment(state: Solution) -> float:
    return abs(state.stresses.peaks["bending_moment"].value)


def _along_rim(states: list[Solution]) -> Mask:
    """Return the cells that the rim of a contact passes through, in these states or between them."""
    passed = np.zeros(len(states[0].discretisation.nodes.cells), dtype=bool)
    for obstacle in states[0].contacts:
        reached, covered = zip(*(state.contacts[obstacle].cells_reached() for state in states), strict=True)
        passed |= np.any(reached, axis=0) & ~np.all(covered, axis=0)
    return passed


def _at_uncertain_peaks(solution: Solution, accuracy: float) -> Mask:
    """Return the cells near a peak stress that is not yet well known. The estimator can leave them as they are."""
    nodes, stresses = solution.discretisation.nodes, solution.stresses
    near = np.zeros(nodes.size)
    # At degree 2 a stress converges so slowly that refinement has to run ahead of the need.
    wanted = accuracy / 2 if solution.degree == 2 else accuracy
    names = [name for name in stresses.peaks if name.endswith("von_mises_stress") or name == "tensile_stress"]
    for name in names or ["bending_moment"]:
        top, error = stresses.peaks[name], solution.errors[name]
        if not has_no_limit(solution, top) and (error is None or error > wanted * abs(top.value)):
            near[nodes.stress_nodes] += np.abs(principal_value(stresses.fields[name])) > (1 - 3 * accuracy) * abs(
                top.value
            )
    return nodes.on_cells(near).sum(axis=1) > 0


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
