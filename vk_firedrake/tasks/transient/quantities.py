"""What a history says as a whole: its extremes, its touches and bounces, and when it settles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...analysis.quantities import Measured, Quantity, Readings, Role, declare
from ...runtime.parallel import Array, Mask
from .run import History

# A flight is a bounce if it is this part of the whole motion high. Lower ones are the chatter of single nodes.
_BOUNCE = 0.02
# The plate has settled once it stays within this part of its whole motion of its last state, for this part of the run.
_SETTLED, _AT_REST_FOR = 0.02, 0.2
# An impact sends waves of all lengths through the plate, so a rebound gets this many times the error that is asked for.
_SLACK_OF_REBOUND = 10
# Below this part of the whole motion it depends on single nodes, and no accuracy applies to it.
_FLIGHT = 0.1
# A peak is compared at so many times, as far down as this part of the whole motion.
_ACROSS, _TOP = 7, 0.1
# Later extremes count as the same as the first unless they exceed it by this part.
_SAME_EXTREME = 1e-9


class Extreme(NamedTuple):
    """The greatest or the least value of a column, and when it is reached."""

    value: float
    time: float
    row: int


class Flight(NamedTuple):
    """The last row before a bounce, the first row after it if the plate lands again, and its height."""

    before: int
    after: int | None
    height: float


@dataclass(frozen=True)
class Overview:
    """A history as a subject of quantities. The plate may go the part ``overshoot`` further than its rows say."""

    history: History
    overshoot: float = 0.0

    @cached_property
    def times(self) -> Array:
        """The time of each row."""
        return self.history.column("time")

    @cached_property
    def _deflections(self) -> Array:
        return np.array([self.history.column(name) for name in ("displacement_min", "displacement_max")])

    @cached_property
    def motion(self) -> float:
        """How far the plate moves at most."""
        return float(np.abs(self._deflections - self._deflections[:, :1]).max())

    @cached_property
    def _touches(self) -> Mask:
        return self.history.column("contact_vertices") + self.history.column("upper_contact_vertices") > 0

    def extreme(self, column: str, sign: int) -> Extreme:
        """Return the greatest value of a column or, with the sign -1, the least. A smooth peak lies between rows."""
        values = sign * self.history.column(column)
        index = int(np.argmax(values >= values.max() - _SAME_EXTREME * abs(values.max())))
        near = slice(index - 1, index + 2)
        if not 0 < index < len(values) - 1 or self._touches[near].any() or values[index + 1] >= values[index]:
            return Extreme(sign * values[index] + 0.0, self.times[index], index)
        width = np.ptp(self.times[near])
        a, b, c = np.polyfit((self.times[near] - self.times[index]) / width, values[near], 2)
        return Extreme(sign * (c - b**2 / (4 * a)), self.times[index] - width * b / (2 * a), index)

    def displacement(self, column: str, sign: int) -> Measured:
        """Return an extreme of the deflection, whose error is measured against the whole motion."""
        value, _, row = self.extreme(column, sign)
        # An obstacle or the start sets such an extreme, whatever the vibrations round it.
        nearby = (
            (value / 2,) * _ACROSS if self._touches[row] or not row else self._across_peak(column, sign, self.motion)
        )
        return Measured(value, tolerance=self.overshoot * abs(value), size=self.motion, nearby=nearby)

    def _across_peak(self, column: str, sign: int, size: float) -> tuple[float, ...]:
        """Return half a curve at times across its peak.

        Fast vibrations may agree by chance at one time, but hardly at all. The largest of their changes is about twice
        a typical one.
        """
        values, (top, _, row) = self.history.column(column), self.extreme(column, sign)
        depths = sign * (top - values) - _TOP * size
        ends = []
        for side in (slice(row, None, -1), slice(row, None)):
            deepest = np.maximum.accumulate(depths[side])
            ends.append(np.interp(0, deepest, self.times[side]) if deepest[-1] > 0 else self.times[side][-1])
        return tuple(np.interp(np.linspace(ends[0], ends[1], _ACROSS + 2)[1:-1], self.times, values / 2).tolist())

    def doubt_of_time(self, column: str, sign: int, bar: float) -> float:
        """Return how far from an extreme's time the curve is still within a bar of it, unless an obstacle holds it."""
        top, time, row = self.extreme(column, sign)
        if column.startswith("displacement") and self._touches[row]:
            return float(time - self.times[max(row - 1, 0)])
        return float(np.abs(self.times[sign * (top - self.history.column(column)) < bar] - time).max(initial=0))

    def stress(self, column: str) -> Measured | None:
        """Return the greatest value of a peak stress, if the plate has it."""
        if column not in self.history.rows[0]:
            return None
        value = self.extreme(column, 1).value
        return Measured(value, singular=self.history.tally.is_singular, nearby=self._across_peak(column, 1, value))

    @property
    def main_stress(self) -> str:
        """The field whose peak says when the plate is most stressed."""
        return "von_mises_stress" if "peak_von_mises_stress" in self.history.rows[0] else "bending_moment"

    @cached_property
    def flights(self) -> list[Flight]:
        """The bounces."""
        changes, gaps = np.diff(self._touches.astype(int)), self.history.column("rebound")
        starts, ends, found = np.flatnonzero(changes < 0), np.flatnonzero(changes > 0) + 1, []
        for before in starts.tolist():
            after = next(iter(ends[np.searchsorted(ends, before, side="right") :].tolist()), None)
            found.append(Flight(before, after, gaps[before:after].max()))
        return [flight for flight in found if flight.height > _BOUNCE * self.motion]

    @property
    def rebound(self) -> Measured | None:
        """The greatest gap that opens where the plate has touched."""
        if self.history.tally.first_touch is None:
            return None
        return Measured(self.history.column("rebound").max(), size=_SLACK_OF_REBOUND * self.motion)

    @property
    def impulses(self) -> list[float]:
        """The impulse of each contact, from one bounce to the next."""
        if self.history.tally.first_touch is None:
            return []
        so_far = self.history.column("impulse")
        # The scheme passes on the last of an impulse in the steps just after a contact.
        ends = [-1 if flight.after is None else flight.after - 1 for flight in self.flights]
        return np.abs(np.diff(so_far[[0, *ends, *[-1] * (-1 not in ends)]])).tolist()

    @property
    def peak_contact_force(self) -> Measured | None:
        """The greatest force of the obstacles. That of an impact has no limit as the steps get shorter."""
        if self.history.tally.first_touch is None:
            return None
        force = max(self.history.column(name).max() for name in ("contact_force", "upper_contact_force"))
        return Measured(force, singular=bool(self.history.rows[-1]["lost_in_impacts"] > 0))

    @property
    def settling_time(self) -> Measured | None:
        """When the plate has settled. A swing that is about as large as the band leaves that in doubt."""
        curves = np.vstack([self._deflections, self.history.column("mean_deflection")])
        distances = np.abs(curves - curves[:, -1:]).max(axis=0)
        early, usual, late = (
            self.times[np.flatnonzero(distances > part * _SETTLED * self.motion).max(initial=-1) + 1]
            for part in (1.05, 1, 0.95)
        )
        is_settled = self.motion and usual <= (1 - _AT_REST_FOR) * self.times[-1]
        return Measured(usual, tolerance=max(usual - early, late - usual)) if is_settled else None

    @property
    def part_lost_by_scheme(self) -> float:
        """The greatest error in the balance of energy before the first impact, over the energy of the motion."""
        history = self.history
        before = np.logical_and.accumulate(history.column("lost_in_impacts") == 0)
        size = max(history.tally.energy, history.column("lost_to_damping")[before].max())
        return float(np.abs(history.column("lost_by_scheme")[before]).max()) / (size or math.inf)

    @property
    def part_gained(self) -> float:
        """The most that the lost energy ever falls, over the energy of the motion. Nothing should make it fall."""
        lost = self.history.column("energy_lost")
        return float((np.maximum.accumulate(lost) - lost).max()) / (
            max(self.history.tally.energy, lost.max()) or math.inf
        )


def _result(column: str, label: str, dimension: str, value: Callable[[Overview], Any], **facts: Any) -> Quantity:
    facts.setdefault("role", Role.DETAIL)
    return Quantity(column, label, dimension, Overview, value, found_by="The steps in time give it", **facts)


def _if_it_flies(whole: Overview) -> Role:
    return Role.HEADLINE if whole.history.column("rebound").max() > _FLIGHT * whole.motion else Role.DETAIL


def _of_touch(name: str) -> Callable[[Overview], float | None]:
    return lambda whole: getattr(whole.history.tally.first_touch, name, None)


def _extremes(word: str, column: str, sign: int) -> tuple[Quantity, Quantity]:
    label = f"{word} displacement"
    return (
        _result(
            f"{word}_displacement",
            label,
            "length",
            lambda whole: whole.displacement(column, sign),
            name=column,
            role=Role.HEADLINE,
        ),
        _result(f"time_of_{column}", f"time of the {label}", "time", lambda whole: whole.extreme(column, sign).time),
    )


def _stress(field: str, label: str, dimension: str) -> Quantity:
    return _result(f"greatest_{field}", f"greatest {label}", dimension, lambda whole: whole.stress(f"peak_{field}"))


def _listed(column: str, label: str, dimension: str, value: Callable[[Overview], Any]) -> Quantity:
    return _result(f"{column}_{{}}", f"{label} {{}}", dimension, value, name=f"{column}s", is_listed=True)


declare(
    _result("time_of_first_touch", "first touch", "time", _of_touch("time"), name="first_touch", role=Role.HEADLINE),
    _result("impact_speed", "speed at the first touch", "speed", _of_touch("speed")),
    *_extremes("least", "displacement_min", -1),
    *_extremes("greatest", "displacement_max", 1),
    _stress("von_mises_stress", "von Mises stress", "pressure"),
    _stress("tensile_stress", "tensile stress", "pressure"),
    _stress("bending_moment", "bending moment", "moment per length"),
    _result(
        "time_of_greatest_stress",
        "time of the greatest stress",
        "time",
        lambda whole: whole.extreme(f"peak_{whole.main_stress}", 1).time,
    ),
    _result("greatest_rebound", "greatest rebound", "length", lambda whole: whole.rebound, role=_if_it_flies),
    _result("peak_contact_force", "peak contact force", "force", lambda whole: whole.peak_contact_force),
    _result("settling_time", "time to settle", "time", lambda whole: whole.settling_time),
    _listed("lift_off", "lift-off", "time", lambda whole: [whole.times[each.before + 1] for each in whole.flights]),
    _listed("bounce_height", "height of bounce", "length", lambda whole: [each.height for each in whole.flights]),
    _listed(
        "landing",
        "landing after bounce",
        "time",
        lambda whole: [whole.times[each.after] for each in whole.flights if each.after],
    ),
    _listed("impulse", "impulse of contact", "impulse", lambda whole: whole.impulses),
)


def with_doubts_of_times(readings: Readings, whole: Overview) -> Readings:
    """Widen the bar of each extreme's time to all times at which the curve is within the extreme's own bar."""
    widened = dict(readings)
    for time, value, column, sign in (
        ("time_of_displacement_min", "least_displacement", "displacement_min", -1),
        ("time_of_displacement_max", "greatest_displacement", "displacement_max", 1),
        ("time_of_greatest_stress", f"greatest_{whole.main_stress}", f"peak_{whole.main_stress}", 1),
    ):
        if (own := readings[time].error) is not None and (bar := readings[value].error) is not None:
            error = min(max(own, whole.doubt_of_time(column, sign, bar)), whole.times[-1])
            widened[time] = replace(readings[time], error=error)
    return widened
