"""The error bars: every result is compared with the same result on a mesh whose cells are all halved.

If halving removes at least a third of the error, the finer mesh's error is at most twice the change, and the coarser
mesh's is at most three times the change. Two meshes may agree on one result by chance, but hardly on all that are
like it. So those share their doubt: the stresses that peak at one point, the reactions of a plate, the points round a
probe or a peak, and neighbouring rows. Nor is any result of a state known better than its energy, which converges
fastest.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..analysis.quantities import SMALL_PART, Reading, Readings, Role, read
from ..analysis.singularities import is_near
from ..analysis.solution import Estimate, Growth, Solution
from ..analysis.state import PlateState
from ..tasks.task import Answer, Passage, Row
from .cut_cells import doubt_of_cut_cells, peaks_on_steps
from .growth import growth
from .peaks import changes_of_peaks

# The bar over the change, if the finer mesh is reported, and if the coarser one is.
OF_FINER, OF_COARSER = 2, 3
# The mesh that is only compared is solved to this accuracy, so no bar is a smaller part of its result.
LEAST_BAR = 1e-4

Changes = dict[str, float | None]


def changes(readings: Readings, others: Readings, least: Mapping[str, float] | None = None) -> Changes:
    """Return by how much each result differs on another mesh, or None if it has no limit or is missing there.

    Some may be known to have a ``least`` change.
    """
    found: Changes = {}
    for column, reading in readings.items():
        other = _nearest_event(reading, readings, others) if reading.quantity.is_event else others.get(column)
        if other is None or not math.isfinite(other.value) or reading.singular or not reading.quantity.has_bar:
            found[column] = None
        else:
            found[column] = max(_change(reading, other), (least or {}).get(column, 0))
    return _at_least_the_yardstick(readings, found | _shared_in_groups(readings, found))


def _at_least_the_yardstick(readings: Readings, found: Changes) -> Changes:
    """Give each result of a state at least the relative change of the one that converges fastest."""
    for yardstick in readings.values():
        if yardstick.quantity.is_yardstick and yardstick.role > Role.STORED and yardstick.size:
            part = (found[yardstick.column] or 0) / yardstick.size
            return found | {
                column: max(change, part * abs(readings[column].value))
                for column, change in found.items()
                if change is not None and readings[column].quantity.subject is yardstick.quantity.subject
            }
    return found


def _change(reading: Reading, other: Reading) -> float:
    if reading.quantity.is_extreme:
        return abs(abs(reading.value) - abs(other.value))
    if reading.profile and other.profile:
        # The tolerance allows for a gap that is decided otherwise, so the change is that to the nearer answer.
        theirs = other.profile.beside(reading.profile)
        return min(abs(reading.value - area) for area in (theirs.area, theirs.area_if_closed))
    return reading.change_from(other)


def _shared_in_groups(readings: Readings, found: Changes) -> Changes:
    """Give each result the largest change in its group. Changes count against the largest value of their quantity."""
    members = [
        each for each in readings.values() if each.quantity.group and each.value and found[each.column] is not None
    ]
    sizes: dict[str, float] = {}
    for each in members:
        sizes[each.key] = max(sizes.get(each.key, 0), each.size)
    parts: dict[tuple, float] = {}
    for each in members:
        group = each.quantity.group, each.place
        parts[group] = max(parts.get(group, 0), (found[each.column] or 0) / sizes[each.key])
    return {each.column: parts[each.quantity.group, each.place] * sizes[each.key] for each in members}


def _nearest_event(reading: Reading, readings: Readings, others: Readings) -> Reading | None:
    """Return the same event on another mesh. If that has more or fewer such, each must be the other's nearest."""
    own, theirs = ([each for each in side.values() if each.key == reading.key] for side in (readings, others))
    if len(own) == len(theirs):
        return others[reading.column]
    other = min(theirs, key=lambda each: abs(each.value - reading.value), default=None)
    return other if other and min(own, key=lambda each: abs(each.value - other.value)) is reading else None


def with_bars(readings: Readings, found: Changes, factor: float, doubt: float = 0) -> Readings:
    """Return the readings with the bars that their changes give, each at least the part ``doubt`` of its value."""
    least = max(LEAST_BAR, doubt)

    def bar(reading: Reading, change: float | None) -> float | None:
        if change is None:
            return None
        # An area lies between nothing and the whole plate.
        most = max(reading.value, reading.profile.plate_area - reading.value) if reading.profile else math.inf
        return min(max(factor * change, least * abs(reading.value)) + reading.tolerance, most)

    return {column: replace(reading, error=bar(reading, found[column])) for column, reading in readings.items()}


def _least_changes(readings: Readings, state: PlateState, other: PlateState | None, factor: float) -> dict[str, float]:
    """Return what the peaks change by at least. One in a cell that a step cuts gets a bar as large as itself."""
    of_fields = {} if other is None else changes_of_peaks(readings, state, other, factor == OF_FINER)
    on_steps = peaks_on_steps(readings, state.discretisation)
    return of_fields | {each.column: abs(each.value) / OF_FINER for each in on_steps}


class HalvingEstimate(Estimate):
    """Compares a state with that on the ``other`` mesh, which is called for only when a bar is read."""

    def __init__(self, other: Callable[[], Solution | None], factor: float, earlier: Sequence[Solution]) -> None:
        self._other, self._factor, self.earlier = other, factor, earlier

    def readings(self, state: PlateState, subject_of: Callable[[PlateState], Any]) -> Readings:
        readings = read(subject_of(state))
        if not readings or (other := self._other()) is None:
            return readings
        least = _least_changes(readings, state, other, self._factor)
        found = changes(readings, read(subject_of(other), may_lack=True), least)
        return with_bars(readings, found, self._factor, doubt_of_cut_cells([state]))

    def compared_state(self) -> PlateState | None:
        return self._other()

    def growth(self, state: PlateState) -> Growth:
        return growth(state, self.earlier)


@dataclass(frozen=True)
class Estimated:
    """A task's answer with its error bars, which are computed when they are read.

    Attributes
    ----------
    answer : Answer
        The one that is reported.
    other : callable
        Returns the answer that it is compared with, if there is one.
    factor : float
        ``OF_FINER`` or ``OF_COARSER``.
    earlier : sequence of Answer
        Those on the meshes that led up to the reported one, which show whether a stress keeps growing.
    """

    answer: Answer
    other: Callable[[], Answer | None]
    factor: float
    earlier: Sequence[Answer]

    @cached_property
    def readings(self) -> Readings:
        """The task's own quantities."""
        other = self.other() if self.answer.readings else None
        own = self.answer.readings
        return with_bars(own, changes(own, other.readings if other else {}), self.factor, self.doubt)

    @cached_property
    def doubt(self) -> float:
        """The part of each result that is in doubt because steps cut through cells."""
        return doubt_of_cut_cells(self.answer.states)

    @cached_property
    def solution(self) -> Solution:
        """The state to report."""
        assert self.answer.solution is not None
        if self.answer.featured is self.answer.solution:
            return self.featured
        last = len(self.answer.rows) - 1
        return self._with_row(self._compared(self.answer.solution, lambda answer: answer.solution, last), last)

    @cached_property
    def featured(self) -> Solution:
        """The state that a reader wants to see."""
        if self.answer.featured is None:
            return self.solution
        return self._with_row(self._featured_alone, self.answer.featured_row)

    @cached_property
    def _featured_alone(self) -> Solution:
        assert self.answer.featured is not None
        return self._compared(self.answer.featured, lambda answer: answer.featured, self.answer.featured_row)

    def _compared(self, state: Solution, same_state: Callable[[Answer], Solution | None], row: int) -> Solution:
        def other_state() -> Solution | None:
            # Within the bar of a jump, only the results in the row itself have bars, which span the jump.
            other = None if row in self.undecided else self.other()
            return same_state(other) if other and _last_key(other) == _last_key(self.answer) else None

        earlier = [each for each in map(same_state, self.earlier) if each is not None]
        return state.with_estimate(HalvingEstimate(other_state, self.factor, earlier))

    def _with_row(self, state: Solution, index: int) -> Solution:
        """Return a state whose bars are those of its row, if it is one."""
        if not self.rows:
            return state
        own = {column: each for column, each in self.rows[index].items() if each.quantity.subject is PlateState}
        return state.with_readings(own)

    @cached_property
    def rows(self) -> list[Readings]:
        """The results at each step of a path."""
        other = self.other() if self.answer.rows else None
        theirs = {row.key: row.readings for row in (other.rows if other else ())}
        rows = [self._with_growth(_beside(row.readings, theirs.get(row.key, {}))) for row in self.answer.rows]
        own = [
            changes(rows[index], theirs.get(row.key, {}), self._least_in_row(index, rows[index], other))
            for index, row in enumerate(self.answer.rows)
        ]
        # A path that is followed only roughly locates no events, but its rows still show where contact begins.
        touches = [bool(row["contact_vertices"].value + row["upper_contact_vertices"].value) for row in rows]
        breaks = {index for index in range(1, len(rows)) if touches[index] != touches[index - 1]}
        shared = _shared_with_neighbours(rows, own, breaks | {passage.row for passage in self.answer.passages})
        barred = [with_bars(each, found, self.factor, self.doubt) for each, found in zip(rows, shared, strict=True)]
        for index, heights in self.undecided.items():
            barred[index] = _widened(barred[index], heights)
        return _with_sizes_of_columns(barred)

    def _least_in_row(self, index: int, row: Readings, other: Answer | None) -> dict[str, float]:
        """Return what a row's peaks change by at least. Fields are compared where both meshes have kept the state."""
        ours, theirs = self.answer.guides.get(index), other.guides.get(index) if other else None
        return _least_changes(row, ours or self.answer.states[0], theirs if ours else None, self.factor)

    @cached_property
    def undecided(self) -> dict[int, Mapping[str, float]]:
        """The rows that lie within the bar of a jump, and so may be on either side of it, with the jump's heights."""
        return {
            index: passage.heights
            for passage in self.answer.passages
            if passage.heights is not None
            for index in _rows_within(self.readings[passage.column], passage, self.answer.rows)
        }

    def _with_growth(self, readings: Readings) -> Readings:
        """Flag the peaks that lie where the featured state's stress keeps growing."""
        points, nodes = self._featured_alone.growing_points, self._featured_alone.discretisation.nodes
        return readings | {
            column: replace(reading, singular=True)
            for column, reading in readings.items()
            if points and reading.place and reading.value and is_near(nodes, reading.place, points)
        }


def _beside(readings: Readings, others: Readings) -> Readings:
    return {column: reading.beside(others.get(column)) for column, reading in readings.items()}


def _last_key(answer: Answer) -> int | str | None:
    """Paths that end in different ways have no last state in common."""
    return answer.rows[-1].key if answer.rows else None


def _shared_with_neighbours(rows: Sequence[Readings], own: Sequence[Changes], breaks: set[int]) -> list[Changes]:
    """Give each row its neighbours' changes, in proportion if it is smaller, unless an event lies between them."""
    shared = [dict(each) for each in own]
    for later in set(range(1, len(rows))) - breaks:
        for index, neighbour in ((later, later - 1), (later - 1, later)):
            for column, reading in rows[index].items():
                change, theirs = shared[index][column], own[neighbour].get(column)
                if change is not None and theirs and (size := abs(rows[neighbour][column].value)):
                    shared[index][column] = max(change, theirs * min(abs(reading.value) / size, 1))
    return shared


def _rows_within(event: Reading, passage: Passage, rows: Sequence[Row]) -> Iterator[int]:
    """Yield the rows just before an event and just after it that are within its bar."""
    for side in (range(passage.row - 1, -1, -1), range(passage.row, len(rows))):
        for index in side:
            if abs(rows[index].factor - event.value) > (event.error or event.tolerance):
                break
            yield index


def _widened(readings: Readings, heights: Mapping[str, float]) -> Readings:
    return readings | {
        column: replace(reading, error=max(reading.error, heights[column]))
        for column, reading in readings.items()
        if reading.error is not None and column in heights
    }


def _with_sizes_of_columns(rows: Sequence[Readings]) -> list[Readings]:
    """Measure a result that is small on this path, as one is near its start, against a part of its largest."""
    largest: dict[str, float] = {}
    for readings in rows:
        for column, reading in readings.items():
            largest[column] = max(largest.get(column, 0), abs(reading.value))
    return [
        {column: replace(each, size=max(each.size, SMALL_PART * largest[column])) for column, each in readings.items()}
        for readings in rows
    ]
