"""Which cells adaptive refinement divides."""

import numpy as np
from mpi4py import MPI

from ..analysis.singularities import is_near
from ..analysis.solution import Solution
from ..analysis.stresses import principal_value
from ..analysis.validity import tolerated_penetration
from ..discrete.discretisation import Discretisation
from ..mesh import element
from ..runtime.parallel import Array, Mask, count, largest, total
from .task import Finding

_MARKED_FRACTION = 0.5


def marked_cells(finding: Finding, accuracy: float | None) -> Mask:
    """Return the cells that hold half of the error, and those in which an obstacle passes through the plate."""
    solution = finding.solution
    comm = solution.mesh.comm
    squares = solution.error_indicator.dat.data_ro**2
    if finding.on_the_way:
        # Each state counts the same, however small its load is.
        states = [state for state in (solution, *finding.on_the_way) if state.estimator > 0]
        squares = sum(((state.error_indicator.dat.data_ro / state.estimator) ** 2 for state in states), 0 * squares)
    marked = _bulk(comm, squares)
    marked |= solution.cell_penetration.dat.data_ro > tolerated_penetration(solution.displacement)
    if accuracy:
        marked |= _at_uncertain_peaks(solution, accuracy) | _at_rough_curves(solution.discretisation, accuracy)
        if not count(comm, marked):
            marked[:] = True
    return marked


def _at_uncertain_peaks(solution: Solution, accuracy: float) -> Mask:
    """Return the cells near a peak stress that is not yet well known. The estimator can leave them as they are."""
    nodes, stresses = solution.discretisation.nodes, solution.stresses
    near = np.zeros(nodes.size)
    names = [name for name in stresses.peaks if name.endswith("von_mises_stress") or name == "tensile_stress"]
    for name in names or ["bending_moment"]:
        top, error = stresses.peaks[name], solution.errors[name]
        has_no_limit = top.singular and is_near(nodes, (top.x, top.y), solution.singular_points)
        if not has_no_limit and (error is None or error > accuracy / 2 * abs(top.value)):
            near[nodes.stress_nodes] += np.abs(principal_value(stresses.fields[name])) > (1 - 3 * accuracy) * abs(
                top.value
            )
    return nodes.on_cells(near).sum(axis=1) > 0


def _at_rough_curves(discrete: Discretisation, accuracy: float) -> Mask:
    """Return the cells whose edges cut off too much of a curved plate, which the estimator does not see."""
    nodes = discrete.nodes
    gains = np.abs(nodes.along_arcs(discrete.problem.outline.arcs)[1])
    is_rough = total(nodes.comm, gains) > accuracy / 16 * total(nodes.comm, nodes.cell_areas)
    edges = nodes.boundary_edges[(gains > largest(nodes.comm, gains) / 4) & is_rough]
    return nodes.on_cells(nodes.scatter_add(edges[:, element.MIDDLE])).sum(axis=1) > 0


def _bulk(comm: MPI.Comm, squares: Array) -> Mask:
    """Return Dörfler's marking, by bisection on the threshold, which needs no global sort."""
    wanted = _MARKED_FRACTION * total(comm, squares)
    low, high = 0.0, largest(comm, squares, 0)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if total(comm, squares[squares >= middle]) >= wanted else (low, middle)
    # Mirror-image cells differ by the solver's tolerance, and should be treated alike.
    return squares > 0.999 * low
