"""One run from the start to the end, on one mesh and at one pace."""

import math
import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...analysis.solution import Solution
from ...discrete.terms.plate_term import Breakdown
from ...errors import InputError, NotConvergedError
from ...inputs.units import with_unit
from ...runtime.memory import free_garbage
from ...runtime.parallel import Array, count
from ...solvers.optimality import Residuals
from ..journal import Journal
from ..study import keeping, logger
from .gauges import Gauges, Touch
from .pace import Pace
from .scheme import Attempt, Ledger, Moment, Rates, Scheme

# A run that needs more steps probably has its time in the wrong unit, or a load so slow that a sweep would serve.
MAX_STEPS = 1_000_000
# A run keeps about so many states, evenly in time. With each, it writes an entry of so many arrays to its journal.
_FRAMES, JOURNAL_ARRAYS = 100, 9
# After so many steps, their pace says how many the run will need.
_TO_FORETELL = 1000
# Damping lets the steps grow once it has acted for so many times 1 / c.
_DECAYED = 20
_SECONDS_BETWEEN_REPORTS = 5
_UNCHECKED = Residuals(*[math.nan] * 5)


class Frame(NamedTuple):
    """What it takes to make the solution at a time."""

    time: float
    factor: float
    u: Array
    gradient: Array
    residuals: Residuals = _UNCHECKED

    @classmethod
    def of(cls, moment: Moment, residuals: Residuals = _UNCHECKED) -> "Frame":
        """Return the frame of a moment."""
        return cls(moment.time, moment.factor, moment.state.u, moment.state.gradient, residuals)

    def solution(self, scheme: Scheme) -> Solution:
        """Return the plate then."""
        return scheme.plate.in_motion(scheme.restored(self.factor, self.u, self.gradient), self.residuals)


@dataclass
class Tally:
    """What a run has met so far, besides its rows.

    Attributes
    ----------
    amplitude : float
        The furthest that the plate has been from its start, in the norm of the mass.
    energy : float
        The greatest physical energy of that motion.
    stress, is_singular : float, bool
        The greatest stress, and whether it is at a point where it has no limit.
    """

    steps: int = 0
    amplitude: float = 0.0
    energy: float = 0.0
    stress: float = -1.0
    is_singular: bool = False
    first_touch: Touch | None = None
    ended_by: Breakdown | None = None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tally":
        """Return the tally whose fields JSON has kept."""
        touch, end = stored["first_touch"], stored["ended_by"]
        return replace(cls(**stored), first_touch=touch and Touch(*touch), ended_by=end and Breakdown(*end))


@dataclass
class History:
    """The rows and the frames of a run, and the frame in which the plate is ``most_stressed``."""

    most_stressed: Frame
    tally: Tally = field(default_factory=Tally)
    rows: list[dict[str, Any]] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)

    def column(self, name: str) -> Array:
        """Return a column, which is zero if the rows lack it."""
        return np.array([row.get(name, 0) for row in self.rows], dtype=float)


class Run:
    """Follows the signal from a moment of rest or, if the ``journal`` has entries, from its last."""

    def __init__(self, scheme: Scheme, gauges: Gauges, pace: Pace, start: Moment, journal: Journal | None) -> None:
        self._scheme, self._gauges, self._pace, self._journal = scheme, gauges, pace, journal
        self._timetable, self._has_units = pace.timetable, scheme.plate.study.problem.has_units
        self._moment, self._history = start, History(Frame.of(start))
        self._last_contact = np.zeros(len(start.state.u))
        self._rows_kept, self._reported_at = 0, time.monotonic()

    def to_end(self) -> History:
        """Return the whole history. If that is reported, an error or an interruption hands on the rows so far."""
        history, tally = self._history, self._begun()
        with keeping([] if self._journal is None else history.rows):
            while self._moment.time < self._timetable.until and not tally.ended_by:
                self._take_step(tally)
        return history

    def _begun(self) -> Tally:
        if self._journal is not None and len(self._journal):
            self._take_up(self._journal)
        else:
            self._scheme.use_factor(self._moment.factor)
            if self._touches(self._moment):
                self._history.tally.first_touch = Touch(0.0, 0.0)
                self._last_contact = self._gauges.pressed_most(self._moment)
            self._record()
            self._history.frames.append(Frame.of(self._moment))
        return self._history.tally

    def _touches(self, moment: Moment) -> bool:
        return count(self._scheme.comm, moment.touches) > 0

    def _take_step(self, tally: Tally) -> None:
        last, timetable, frames = self._moment, self._timetable, self._history.frames
        self._moment = moment = self._scheme.completed(last, self._accepted().moment)
        tally.steps += 1
        if touches := self._touches(moment):
            tally.first_touch = tally.first_touch or self._gauges.first_touch(last, moment)
            self._last_contact = self._gauges.pressed_most(moment)
        tally.ended_by = self._scheme.plate.energy.breakdown(moment.state)
        if is_jump := moment.time in timetable.jumps:
            self._moment = moment.afresh()
        slots = (math.floor(_FRAMES * each / timetable.until + 1e-9) for each in (frames[-1].time, moment.time))
        is_frame = next(slots) < next(slots) or moment.time == timetable.until or bool(tally.ended_by)
        if is_frame or is_jump or touches != self._touches(last) or tally.steps % self._pace.steps_per_row == 0:
            self._record()
        if is_frame:
            frames.append(Frame.of(moment, self._scheme.checked(moment)))
            self._keep()
        self._look_ahead(tally.steps)

    def _accepted(self) -> Attempt:
        last, pace = self._moment, self._pace
        while True:
            end = pace.next_time(last.time, last.step)
            attempt = self._scheme.attempt(last, end, self._timetable.signal(end))
            if attempt.has_failed:
                if not pace.retries(end - last.time):
                    raise failure(self._scheme, attempt)
                continue
            is_first_touch = self._history.tally.first_touch is None and self._touches(attempt.moment)
            if pace.accepts(end, end - last.time, attempt.error, is_first_touch):
                return attempt

    def _record(self) -> None:
        moment, history, tally = self._moment, self._history, self._history.tally
        peaks = self._gauges.peaks(moment)
        history.rows.append(self._gauges.row(moment, self._last_contact, peaks))
        amplitude, energy = self._gauges.sizes(moment)
        tally.amplitude, tally.energy = max(tally.amplitude, amplitude), max(tally.energy, energy)
        if abs((peak := next(iter(peaks.values()))).value) > tally.stress:
            tally.stress, tally.is_singular, history.most_stressed = abs(peak.value), peak.singular, Frame.of(moment)

    def _look_ahead(self, steps: int) -> None:
        """Tell how far the run is, and refuse it as soon as it is plain that it would take too many steps."""
        now, until, damping = self._moment.time, self._timetable.until, self._scheme.damping
        if time.monotonic() > self._reported_at + _SECONDS_BETWEEN_REPORTS:
            self._reported_at = time.monotonic()
            logger.info(
                "%9d dofs: %4d steps, %.0f%% of the time", self._scheme.plate.discrete.dofs, steps, 100 * now / until
            )
        lively = min(until, _DECAYED / damping) if damping else until
        if steps % _TO_FORETELL == 0 and (needed := steps * max(lively / now, 1)) > MAX_STEPS:
            raise InputError(
                f"the run would need about {needed:.0e} steps, and the limit is {MAX_STEPS:,}: {steps} have reached "
                f"{with_unit(now, 'time', self._has_units)}. Check the unit of the time, run for less of it, or give "
                "a loss factor. A sweep follows a load that changes slowly."
            )

    def _keep(self) -> None:
        """Write all that it takes to go on from this moment."""
        free_garbage(self._scheme.comm)
        if self._journal is None:
            return
        moment, history, stressed = self._moment, self._history, self._history.most_stressed
        rows, self._rows_kept = history.rows[self._rows_kept :], len(history.rows)
        record = {
            "rows": rows,
            "tally": asdict(history.tally),
            "moment": (moment.time, moment.factor, moment.step, moment.kinetic, moment.ledger),
            "pace": (self._pace.step, self._pace.recent_error),
            "energies": self._scheme.energies(moment.state),
            "most_stressed": stressed[:2],
            "residuals": asdict(history.frames[-1].residuals),
        }
        arrays = (moment.state.u, moment.state.gradient, stressed.u, stressed.gradient, self._last_contact)
        self._journal.append(record, (*arrays, *moment.rates), rows)

    def _take_up(self, journal: Journal) -> None:
        history = self._history
        history.frames.append(Frame.of(self._moment))
        for index in range(len(journal)):
            record, (u, gradient, *others) = journal.entry(index)
            now, factor, step, kinetic, ledger = record["moment"]
            history.rows += record["rows"]
            history.frames.append(Frame(now, factor, u, gradient, Residuals(**record["residuals"])))
        stressed_u, stressed_gradient, self._last_contact, *rates = others
        then, factor_then = record["most_stressed"]
        history.tally = Tally.from_json(record["tally"])
        history.most_stressed = Frame(then, factor_then, stressed_u, stressed_gradient)
        self._rows_kept, (self._pace.step, self._pace.recent_error) = len(history.rows), record["pace"]
        state, (box, obstacles) = self._scheme.restored(factor, u, gradient), self._scheme.use_factor(factor)
        # No digest can compare users' own terms, or the way in which a Constant enters the data.
        energies, stored = self._scheme.energies(state), record["energies"]
        if len(energies) != len(stored) or not np.allclose(energies, stored, 0, 1e-8 * np.abs(stored).sum()):
            raise InputError("the unfinished run had other terms or expressions. Give the same ones to resume it.")
        self._moment = Moment(now, factor, step, state, Rates(*rates), box, obstacles, kinetic, Ledger(*ledger))


def failure(scheme: Scheme, attempt: Attempt) -> NotConvergedError:
    """Return the error for a step that did not converge."""
    when = with_unit(attempt.moment.time, "time", scheme.plate.study.problem.has_units)
    return NotConvergedError(
        f"the step to t = {when} did not converge: {attempt.result.outcome.value}. If you gave a time step, give a "
        "shorter one.",
        Frame.of(attempt.moment).solution(scheme),
    )
