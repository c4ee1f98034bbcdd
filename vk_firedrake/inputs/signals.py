"""A signal: the factor on an input against the time, from a formula in t, a table or a function."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .formulas import OF_TIME, parse_formula
from .geometry import Array
from .samples.curves import read_curve
from .units import DIMENSIONS, NONE, Units, describe, is_quantity, with_unit
from .values import names_file

# A signal is searched for corners at so many times, and may have up to a tenth as many.
_SAMPLES = 200_000
# Times that differ by less than this part of the run are the same.
INSTANT = 1e-12
# A change within an instant is a jump if it is this part of the signal's range.
_JUMP = 1e-6
# A row of a table is a corner if it lies this part of the range off the line between its neighbours.
_CORNER = 1e-3
# At a pole, a signal still grows by this factor in the last of three closer looks, each of so many samples.
_STILL_GROWS, _CLOSER = 1.1, 1000
# A signal may go up and down so many times, since each swing takes about a hundred steps.
_MOST_SWINGS = 10_000

# Takes some times, and returns the values there, with any arrays that change only at corners.
Evaluate = Callable[[Array], tuple[Array, list[NDArray]]]


class Driven(NamedTuple):
    """The input that a signal multiplies: its name, its dimension, and its value at the factor 1 if it has one."""

    name: str
    dimension: str
    value: float | None


@dataclass(frozen=True)
class Signal:
    """A function of the time. A table also has the times and the values of its ``rows``."""

    evaluate: Evaluate
    description: Any
    has_units: bool
    rows: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, given: Any, driven: Driven, has_units: bool) -> Signal:
        """Return the signal that an argument gives, or raise an InputError."""
        if isinstance(given, os.PathLike) or (isinstance(given, str) and names_file(given)):
            dimensions = {"time": "time", "scale": "none", "signal": "none", driven.name: driven.dimension}
            curve = read_curve(given, dimensions.get, lambda names: _used(names, driven))
            curve.tell(has_units)
            columns = curve.in_units(has_units)
            return _of_table(columns, curve.where, driven, has_units, os.path.abspath(given))
        if isinstance(given, Mapping):
            try:
                columns = {name: np.array(each, dtype=float) for name, each in given.items() if not is_quantity(each)}
            except (TypeError, ValueError):
                columns = {}
            return _of_table(columns, "the signal's table", driven, has_units, "a table")
        if callable(given):
            return cls(partial(_of_function, given), "a function", has_units)
        text = given if isinstance(given, str) else repr(Units().number("the signal", given, "none"))
        return cls(_of_formula(text, driven, has_units), text, has_units)

    def __call__(self, time: float) -> float:
        """Return the factor at a time."""
        return float(self.values(np.array([time]))[0])

    def values(self, times: Array) -> Array:
        """Return the factor at some times, or raise an InputError if one is not finite."""
        values = self.evaluate(times)[0]
        for time in times[~np.isfinite(values)][:1]:
            raise self.not_finite(time)
        return values

    def not_finite(self, time: float) -> InputError:
        """Return the error for a time at which the signal has no value."""
        return InputError(f"the signal is not finite at t = {with_unit(time, 'time', self.has_units)}.")


class Timetable:
    """A signal over a run, which begins at the factor ``start``: its range, its corners and its jumps."""

    def __init__(self, signal: Signal, start: float, until: float) -> None:
        self.signal, self.start, self.until = signal, start, until
        # Even samples could all meet a fast sine at one phase.
        uneven = np.arange(1, _SAMPLES) + np.arange(1, _SAMPLES) ** 2 * np.sqrt(2) % 1 / 2
        self._times = np.r_[INSTANT, uneven / _SAMPLES, 1] * until
        if signal.rows is None:
            self._check_bounded()
            # A pulse that is narrower than the samples may be built round the corner of another operation.
            corners = self._changes(np.union1d(self._times, self._changes(self._times)))
        else:
            corners = _corners_of_table(*signal.rows)
        corners = corners[(corners > 2 * INSTANT * until) & (corners < (1 - 2 * INSTANT) * until)]
        self.corners: Array = corners[np.diff(corners, prepend=0) > 2 * INSTANT * until]
        after = self.corners + 2 * INSTANT * until
        self._times = np.union1d(self._times, np.append(self.corners, after))
        self._values = signal.values(self._times)
        self.least, self.greatest = min(self._values.min(), start), max(self._values.max(), start)
        rises = np.abs(signal.values(after) - signal.values(self.corners))
        self.jumps: Array = self.corners[rises > _JUMP * self.range]
        if self._way[-1] > 2 * _MOST_SWINGS * self.range:
            raise InputError(
                f"the signal swings more than {_MOST_SWINGS:,} times, which would take over a million steps. Check "
                "the unit of the time, or use respond for a steady sine."
            )

    def _check_bounded(self) -> None:
        """Close in on the largest value, and raise an InputError if it keeps growing."""
        times, tops = np.r_[0, self._times[1:], self.until], []
        for _ in range(4):
            values = np.abs(self.signal.values(times[1:-1]))
            index = int(np.argmax(values))
            tops.append(values[index])
            times = np.linspace(times[index], times[index + 2], _CLOSER + 1)
        if tops[-1] > _STILL_GROWS * max(tops[:-1]) or tops[-1] > _CLOSER**2 * tops[0] > 0:
            raise self.signal.not_finite(times[1] * (times[1] > INSTANT * self.until))

    @property
    def samples(self) -> Array:
        """The values at many times, which tell one signal from another."""
        return self._values

    @property
    def range(self) -> float:
        """The difference between the greatest and the least factor."""
        return self.greatest - self.least

    @property
    def is_continuous(self) -> bool:
        """Whether the factor jumps neither at the start nor later."""
        return not len(self.jumps) and abs(self._values[0] - self.start) <= _JUMP * self.range

    def missed_by(self, step: float) -> float:
        """Return the largest part of the range by which the signal leaves the straight lines between such steps."""
        ends = np.union1d(np.arange(0, self.until, step)[1:], [self._times[0], self.until])
        ends = np.union1d(ends, np.append(self.jumps, self.jumps + 2 * INSTANT * self.until))
        return float(np.abs(np.interp(self._times, ends, self.signal.values(ends)) - self._values).max()) / self.range

    def time_after(self, time: float, part: float) -> float:
        """Return when the factor has travelled a part of its range since a time, not counting jumps."""
        return float(np.interp(np.interp(time, self._times, self._way) + part * self.range, self._way, self._times))

    @cached_property
    def _way(self) -> Array:
        changes = np.abs(np.diff(self._values)) * ~np.isin(self._times[:-1], self.jumps)
        return np.append(0, np.cumsum(changes))

    def _changes(self, times: Array) -> Array:
        """Return the last time before each change of branch between some times, by bisection."""
        branches = self._branches(times)
        which, index = np.nonzero(np.diff(branches, axis=1))
        if len(index) > _SAMPLES / 10:
            raise InputError(f"the signal has more than {_SAMPLES // 10:,} corners. Run for a shorter time.")
        low, high = times[index], times[index + 1]
        for _ in range(40 if len(index) else 0):
            middle = (low + high) / 2
            is_before = self._branches(middle)[which, np.arange(len(index))] == branches[which, index]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return np.unique(low)

    def _branches(self, times: Array) -> Array:
        return np.nan_to_num(np.reshape(self.signal.evaluate(times)[1], (-1, len(times))))


def _per_factor(driven: Driven, what: str) -> float:
    if not driven.value:
        raise InputError(
            f"{what} gives the {driven.name} itself, so the problem must give that as one number. Or give a factor."
        )
    return driven.value


def _of_formula(text: str, driven: Driven, has_units: bool) -> Evaluate:
    formula, size = parse_formula(text, OF_TIME), 1.0
    if formula.has_units and not has_units:
        raise InputError(f"the signal '{text}' has units, but the problem's values have none. Give all one, or none.")
    if has_units and (powers := formula.powers()) not in (None, NONE):
        if powers != DIMENSIONS[driven.dimension].powers:
            raise InputError(
                f"the signal must be a plain factor or the {driven.name} itself, but '{text}' is {describe(powers)}. "
                f"Give each number its unit, as in {OF_TIME.example}."
            )
        size = _per_factor(driven, "the signal")

    def evaluate(times: Array) -> tuple[Array, list[NDArray]]:
        values, branches = formula.at_times(times)
        return values / size, branches

    return evaluate


def _of_function(function: Callable[[float], float], times: Array) -> tuple[Array, list[NDArray]]:
    return np.array([function(time) for time in times.tolist()], dtype=float), []


def _used(names: list[str], driven: Driven) -> list[str]:
    factors = [name for name in (driven.name, "scale", "signal") if name in names]
    return [name for name in ("time", *factors[:1]) if name in names]


def _of_table(columns: dict[str, Array], where: str, driven: Driven, has_units: bool, description: str) -> Signal:
    name = next((each for each in (driven.name, "scale", "signal") if each in columns), None)
    if name is None or "time" not in columns or columns[name].shape != columns["time"].shape or columns[name].ndim != 1:
        raise InputError(f"{where} needs equally long columns of numbers, named time, and scale or {driven.name}.")
    times, values = columns["time"], columns[name] / (_per_factor(driven, where) if name == driven.name else 1)
    for row in np.flatnonzero(~np.isfinite(times + values))[:1]:
        raise InputError(f"the signal is not finite in row {row + 1} of {where}.")
    for row in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise InputError(f"the time goes back in row {row + 2} of {where}. Sort the rows by it.")
    if len(times) < 2:
        raise InputError(f"{where} needs at least two rows.")
    # Two rows at one time make a jump, whose second side begins just after it.
    times = np.where(np.diff(times, prepend=-np.inf) > 0, times, np.nextafter(times, np.inf))
    return Signal(lambda at: (np.interp(at, times, values), []), description, has_units, (times, values))


def _corners_of_table(times: Array, values: Array) -> Array:
    """Return the first and the last row, and those off the line between their neighbours or before a jump."""
    before, after = np.diff(times)[:-1], np.diff(times)[1:]
    on_line = (after * values[:-2] + before * values[2:]) / np.maximum(before + after, np.finfo(float).tiny)
    return times[np.r_[True, np.abs(values[1:-1] - on_line) > _CORNER * np.ptp(values), True]]
