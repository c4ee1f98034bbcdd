"""The accuracy that is asked for, the degree and first level that suit it, and the results that fall short of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..analysis.quantities import Reading, Role
from ..analysis.singularities import is_near
from ..analysis.small_changes import needs_tangent
from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.geometry import place
from ..inputs.units import with_unit
from ..inputs.values import finite
from ..model.frozen import FrozenProblem
from .cut_cells import has_cut_cells, peaks_on_steps
from .estimate import LEAST_BAR, Estimated
from .growth import point_contacts

# The first mesh is halved, and should then have no more than about 30,000 dofs. So many cells allow each degree.
_MOST_CELLS = {4: 250, 3: 1700}
# Degree 4 is worth its longer kernels only for a small error.
_DEGREE_4_BELOW = 0.015
# An event is searched for on two meshes, so twice its change may be so many tolerances, however fine they are.
_TOLERANCES = 4
# Any other tolerance that is so many times the allowed error has a cause that finer meshes hardly remove.
_OUT_OF_REACH = 4
# Two refinements at a peak leave a quarter of its error or less. A bar that keeps this part has stalled.
_STALLED = 0.9
# Halving the cells that matter lowers an error about so many times, but less while a contact covers only a few cells.
_GAIN, _GAIN_IF_FEW, _FEW_IN_CONTACT = 5, 2, 100


@dataclass(frozen=True)
class Accuracy:
    """A relative error, and how far the meshes may go for it."""

    relative: float
    # The least of the mesh that is halved. On a coarser one, errors of different orders may cancel in the change.
    least_dofs: int = 1400
    # About the most of the halved mesh. More would take minutes.
    most_dofs: int = 300_000
    # Whether the user asked for it, and so is to be warned if it is not reached.
    is_promised: bool = True

    @classmethod
    def of(cls, given: Any) -> "Accuracy":
        """Return the accuracy that an argument asks for."""
        if isinstance(given, cls):
            return given
        if not LEAST_BAR < finite("the accuracy", given) < 1:
            raise InputError(f"the accuracy is a relative error between 0.0001 and 1, such as 0.01; not {given:g}.")
        return cls(float(given))

    def within(self, least_dofs: int, most_dofs: int) -> "Accuracy":
        """Return this for a task that is too costly on each mesh for the usual sizes."""
        return replace(self, least_dofs=least_dofs, most_dofs=min(most_dofs, self.most_dofs))


# What a command line with neither a level nor an accuracy aims at.
MODEST_ACCURACY = Accuracy(0.02, most_dofs=12_000, is_promised=False)


def chosen_degree(problem: FrozenProblem, level: int, accuracy: Accuracy) -> int:
    """Return the given degree, or else the one that reaches an accuracy soonest from a level."""
    if problem.degree is not None:
        return problem.degree
    # A penalty suits one degree only, and the other two settings belong to the paper's method.
    is_papers = problem.penalty is not None or problem.coupling == "paper" or problem.bounds == "vertices"
    # Small cells serve a step that the mesh does not follow better than a high degree does.
    if is_papers or has_cut_cells(problem):
        return 2
    cells = problem.mesh.comm.allreduce(problem.mesh.cell_set.size) * 4.0 ** min(level - 1, 100)
    # At the rim of a contact, the tangent gains nothing from a higher degree, and much from smaller cells.
    may_need_rim = bool(problem.rigid_surfaces) and needs_tangent(problem)
    highest = 4 if accuracy.relative < _DEGREE_4_BELOW and not may_need_rim else 3
    return next((degree for degree, most in _MOST_CELLS.items() if degree <= highest and cells <= most), 2)


def _level_with(dofs: float, problem: FrozenProblem) -> int:
    """Return the first level that has about so many dofs."""
    cells = problem.mesh.comm.allreduce(problem.mesh.cell_set.size)
    return max(1, 1 + math.ceil(math.log(dofs / (problem.dofs_per_cell * cells), 4)))


def first_level(problem: FrozenProblem, accuracy: Accuracy) -> int:
    """Return the level from which refinement begins. Above degree 2, it reaches the least dofs by grading."""
    return _level_with(accuracy.least_dofs / (1 if problem.element_degree == 2 else 4), problem)


class Shortfall(NamedTuple):
    """A result whose bar is too large, with that bar over its size, and whether finer meshes would help.

    A result that has no bar, although it should have a limit, is infinitely far off.
    """

    reading: Reading
    relative: float
    is_curable: bool = True
    # The index of its row, if it is in one.
    row: int | None = None


def shortfalls(result: Estimated, accuracy: Accuracy) -> list[Shortfall]:
    """Return the results to which an accuracy applies and that miss it, the worst first."""
    found = []
    for reading, row, is_decided in _judged(result):
        if reading.role < Role.MAIN or reading.singular or reading.error == 0:
            continue
        error = math.inf if reading.error is None else reading.error
        if reading.tolerance:
            finest = reading.quantity.finest_at_rim[row is not None] * abs(reading.value)
            reading = replace(reading, size=max(reading.size, finest / accuracy.relative))
        if error > accuracy.relative * reading.size:
            is_curable = _is_worth_refining(reading, error, accuracy.relative * reading.size)
            is_curable = is_curable or _may_be_decided(reading, accuracy, result)
            is_curable = is_curable and is_decided and not _is_on_step(reading, result)
            found.append(Shortfall(reading, error / reading.size if reading.size else math.inf, is_curable, row))
    if result.answer.is_about_solution or result.rows:
        state = result.featured
        growing = [each for each in state.readings.values() if each.singular and each.role >= Role.MAIN]
        found += [Shortfall(reading, math.inf) for reading in growing if not _has_no_limit(state, reading)]
    return sorted(found, key=lambda shortfall: -shortfall.relative)


def unless_stalled(short: list[Shortfall], checks: list[list[Shortfall]]) -> list[Shortfall]:
    """Give up on the peaks whose bars have hardly fallen since the last two of the earlier checks.

    Beside a weak singularity the field is wrong by the same part on every mesh.
    """

    def is_stalled(now: Shortfall) -> bool:
        same = [each for check in checks[-2:] for each in check if each.reading.column == now.reading.column]
        bars = [each.relative for each in same if each.row == now.row]
        return now.reading.quantity.is_peak and len(bars) == 2 and _STALLED * max(bars) < now.relative < math.inf

    return [each._replace(is_curable=False) if is_stalled(each) else each for each in short]


def _is_on_step(reading: Reading, result: Estimated) -> bool:
    return bool(peaks_on_steps({reading.column: reading}, result.solution.discretisation))


def _is_worth_refining(reading: Reading, error: float, allowed: float) -> bool:
    """Finer meshes lower the change, but may leave the tolerance as it is, which then sets how far to go."""
    if reading.quantity.is_event:
        noise = _TOLERANCES * reading.tolerance
    else:
        noise = reading.tolerance if reading.tolerance > _OUT_OF_REACH * allowed else 0
    return error - reading.tolerance > max(allowed / 2, noise)


def _is_undecided(reading: Reading, accuracy: Accuracy) -> bool:
    return reading.profile is not None and reading.profile.undecided > accuracy.relative * reading.size / 2


def _may_be_decided(reading: Reading, accuracy: Accuracy, result: Estimated) -> bool:
    """Return whether finer meshes may yet show that a gap is open, which now counts as contact.

    No mesh can show that it is closed. So the search ends once the gap's error, over the deflection, is the square of
    the accuracy.
    """
    if reading.profile is None or not _is_undecided(reading, accuracy):
        return False
    return reading.profile.doubt > max(accuracy.relative**2, LEAST_BAR) * abs(result.featured.deflection)


def likely_shortfalls(result: Estimated, accuracy: Accuracy, aims: list[Shortfall] | None) -> list[Shortfall]:
    """Return what would probably fall short if a graded mesh were halved, given its change from the mesh before.

    That one was refined for the ``aims``, or else everywhere. A wrong guess costs time, and changes no bar.
    """
    aimed = None if aims is None else {_cure(each.reading) for each in aims}

    def gain(shortfall: Shortfall) -> float:
        """By so much the last refinement has lowered the error. A change without an aim is only scatter."""
        if aimed is not None and _cure(shortfall.reading) not in aimed:
            return 1
        if shortfall.reading.quantity.is_peak:
            return 2 ** (result.solution.degree - 1)
        readings = result.solution.readings if shortfall.row is None else result.rows[shortfall.row]
        touching = readings["contact_vertices"].value + readings["upper_contact_vertices"].value
        return _GAIN_IF_FEW if 0 < touching < _FEW_IN_CONTACT else _GAIN

    def on_halved(shortfall: Shortfall) -> float:
        """The doubt about the rim of a contact is a part of a cell, and so only halves."""
        of_rim = shortfall.reading.tolerance / shortfall.reading.size if shortfall.reading.tolerance else 0
        return of_rim / 2 + (shortfall.relative - of_rim) / gain(shortfall)

    return [each for each in shortfalls(result, accuracy) if each.is_curable and on_halved(each) > accuracy.relative]


def _cure(reading: Reading) -> str | None:
    """A peak needs the cells at its own place. All other results gain from the same cells."""
    return reading.column if reading.place else None


def _judged(result: Estimated) -> Iterator[tuple[Reading, int | None, bool]]:
    """Yield each reading, the index of its row, and whether it is known on which side of any jump that lies."""
    own = [*result.readings.values(), *(result.solution.readings.values() if result.answer.is_about_solution else ())]
    yield from ((reading, None, True) for reading in own)
    for index, readings in enumerate(result.rows):
        for reading in readings.values():
            if reading.quantity.is_judged_in_every_row or index == result.answer.featured_row:
                yield reading, index, index not in result.undecided


def _has_no_limit(state: Solution, peak: Reading) -> bool:
    """Return whether a peak that grows is at a singular point, or at a contact that has stayed a point.

    One that grows elsewhere may only be waiting for a finer mesh.
    """
    points = [*state.singular_points, *point_contacts(state)]
    return peak.place is None or is_near(state.discretisation.nodes, peak.place, points)


def warning_of(short: list[Shortfall], accuracy: Accuracy, result: Estimated) -> str:
    """Return the warning that names each result that falls short, and the likely cause."""
    state, worst = result.featured, {each.reading.column: each for each in reversed(short)}
    named = ", ".join(_described(each, result) for each in short if worst[each.reading.column] is each)
    if any(each.is_curable for each in short):
        cause = (
            f"The mesh has {state.dofs} dofs, and the memory or the limit of about {accuracy.most_dofs} is in the way "
            f"of a finer one. {_why_slow(state)}"
        )
    elif any(_is_on_step(each.reading, result) for each in short):
        cause = "The peak is on a step that passes through the cells. Use a mesh that has edges along the step"
    elif any(each.row in result.undecided for each in short):
        cause = "A row that lies within the bar of a jump may be on either side of it"
    elif short[0].reading.quantity.is_peak:
        cause = "Finer cells at the peak have not lowered its bar, as happens beside a weak singularity"
    elif (profile := short[0].reading.profile) and _is_undecided(short[0].reading, accuracy):
        gap = with_unit(profile.doubtful_gap, "length", state.has_units, 2)
        cause = f"Where its gap is below {gap}, the plate may or may not touch, and the bar allows for both"
    else:
        quantity = short[0].reading.quantity
        found_by = "An event is located" if quantity.is_event else quantity.found_by
        cause = f"{found_by} no more exactly than that, so go by the bar"
    return f"the accuracy {accuracy.relative:g} was not reached for {named}. {cause}."


def _described(shortfall: Shortfall, result: Estimated) -> str:
    amount = "no bar" if shortfall.relative == math.inf else f"{shortfall.relative:.2g}"
    reading = shortfall.reading
    if reading.error is not None and reading.size > abs(reading.value):
        size = with_unit(reading.size, reading.quantity.dimension, result.featured.has_units)
        amount = f"a bar of {amount} times {size}"
    row = "" if shortfall.row is None else f" at the scale {result.answer.rows[shortfall.row].factor:.4g}"
    return f"the {reading.label} ({amount}{row})"


def _why_slow(state: Solution) -> str:
    is_soft = state.stability_margin is not None and state.stability_margin < 0.1
    if is_soft and not len(state.discretisation.problem.rigid_motions):
        return "The plate is close to losing its stability"
    if state.singular_points:
        return f"The stress is singular at {place(state.singular_points[0], state.has_units)}"
    if state.contact_vertices + state.upper_contact_vertices:
        return "The rim of the contact is known only to a part of a cell"
    return "The results converge too slowly"
