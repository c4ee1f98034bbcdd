"""Reasons to doubt a solution that has passed the optimality check."""

from collections.abc import Iterator

import firedrake as fd
import numpy as np

from ..discrete.balance import weakest_hold
from ..discrete.discretisation import Discretisation
from ..discrete.energy import shared_energy
from ..discrete.pressure import MAX_MISSED, fine_samples
from ..inputs.geometry import place
from ..inputs.units import with_unit
from ..runtime.parallel import Array, count, largest, peak, total
from .small_changes import needs_tangent
from .solution import Solution
from .tangent import touches_without_force
from .theory import theory_doubts

# The bounds hold only at nodes, so penetration up to this part of the largest deflection is ordinary mesh error.
MAX_PENETRATION = 0.01
# Less than this shows in no printed digit.
_NEGLIGIBLE_ROUNDING = 1e-6


def doubts(solution: Solution, coarser: Array | None) -> Iterator[str]:
    """Yield the warnings. ``coarser`` is the displacement of the level before, on this mesh."""
    discrete, u = solution.discretisation, solution.displacement
    if solution.stable is False:
        is_auto = solution.inputs.get("solver") == "auto"
        advice = "No stable one was found nearby." if is_auto else "The solver 'auto' looks for a stable one."
        yield (
            f"the solution is unstable: it is a saddle of the energy (margin {solution.stability_margin:.2g}), "
            f"and no real plate would rest in it. {advice}"
        )
    yield from theory_doubts(discrete, solution.height, u)
    for term in shared_energy(discrete).effect_terms:
        yield from term.doubts(solution.unknowns.u + discrete.lift)
    yield from _detail_doubts(discrete)
    yield from _tilt_doubts(discrete, solution.unknowns.reactions)
    if needs_tangent(discrete.problem) and touches_without_force(
        discrete, solution.unknowns.u, solution.unknowns.reactions
    ):
        yield (
            "the plate lies on an obstacle or a support without any force, so it is stiffer in one direction than in "
            "the other. It has no single sensitivity, coupling coefficient or frequency. Give it a load or its weight."
        )
    depth, point = peak(discrete.comm, solution.cell_penetration.dat.data_ro, discrete.nodes.centres)
    if depth > tolerated_penetration(solution.displacement):
        yield (
            f"an obstacle penetrates the plate by {with_unit(depth, 'length', solution.has_units)} between the "
            f"{discrete.bounds}, in the cell at {place(point, solution.has_units)}. The bound holds at "
            f"{discrete.bounds} only: use more levels, or adapt. Give a very small pin as a point to rest on."
        )
    if coarser is not None and solution.rounding_error is not None:
        change, size = (largest(discrete.comm, np.abs(w), 0) for w in (u.dat.data_ro - coarser, u.dat.data_ro))
        # At second order, the error that is left is a third of the last change.
        if solution.rounding_error > max(change / 3 / size, _NEGLIGIBLE_ROUNDING):
            yield (
                f"rounding leaves an error of about {solution.rounding_error:.0e} of the largest deflection, "
                f"more than the discretisation's {change / 3 / size:.0e}. A finer mesh will not be more accurate."
            )


def remarks(solution: Solution) -> Iterator[str]:
    """Yield what is worth knowing but is no cause for a warning."""
    if solution.descended:
        yield (
            "Newton's method stalled, raised the energy or met a saddle, so the solver descended on the energy "
            "to a local minimum. Other minima, with lower energy, may exist."
        )


def _tilt_doubts(discrete: Discretisation, reactions: Array) -> Iterator[str]:
    nodes = discrete.nodes
    if (
        len(discrete.problem.rigid_motions)
        and not (discrete.problem.terms or discrete.problem.is_stopped[0])
        and count(nodes.comm, reactions != 0)
    ):
        cell = np.sqrt(2 * largest(nodes.comm, nodes.vertex_areas[nodes.lumped(np.abs(reactions)) > 0]))
        if weakest_hold(nodes.comm, discrete.rigid_motions, reactions)[0][0] < 0.5 * cell / nodes.extent:
            yield (
                "the plate balances on a contact that is no wider than a cell, so its tilt is only as exact as the "
                "slope between the vertices there, whatever the error bars say. Its stresses do not depend on the tilt."
            )


def _detail_doubts(discrete: Discretisation) -> Iterator[str]:
    """Yield a message if the load or the thickness has features that the mesh's own samples miss."""
    nodes, problem = discrete.nodes, discrete.problem
    for data in (problem.load, problem.thickness):
        samples = data and fine_samples(nodes, data)
        if not samples:
            continue
        values = samples[1]
        if data is problem.load:
            pressure, measure = nodes.sampled(data)
            seen, values = nodes.assemble(abs(pressure) * measure), np.abs(values)
        else:
            seen, values = discrete.section.samples.integral(discrete.section.stack.thicknesses[:, 0] ** 3), values**3
        true = total(nodes.comm, values.mean(axis=1) * nodes.cell_areas)
        if true and abs(seen - true) > MAX_MISSED * true:
            yield (
                f"the {data.name} has features finer than the cells, and the mesh's own samples misjudge it by "
                f"{abs(seen / true - 1):.0%} or more. Use more levels, or a mesh whose edges follow them."
            )


def tolerated_penetration(displacement: fd.Function) -> float:
    """Return the depth up to which penetration is ordinary discretisation error."""
    return MAX_PENETRATION * largest(displacement.comm, np.abs(displacement.dat.data_ro), 0)
