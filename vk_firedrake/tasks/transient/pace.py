"""How long the steps are. A change costs factorisations, so a step is kept for as long as it serves."""

import math

import numpy as np

from ...inputs.signals import INSTANT, Timetable
from .scheme import MOST_GROWTH

# At the coarsest pace a run has at least so many steps, in each of which the signal travels this part of its range.
_FEWEST_STEPS, _OF_SIGNAL = 50, 0.2
# The first touch is a main result, so the steps close in on it to this part of its time.
_TOUCH = 1e-4
# A step grows by this factor once its recent errors, which fade by this part at each step, leave room for that.
_GROWTH, _FADING, _ROOM = 1.6, 0.9, 0.5


class Pace:
    """Steps of one length, shortened as much as it takes to land on each jump of the signal and on the end."""

    # A row is recorded after so many steps, and at each event.
    steps_per_row = 1

    def __init__(self, timetable: Timetable, step: float) -> None:
        self.timetable, self.step, self.recent_error = timetable, step, 0.0
        self._stops = np.append(timetable.jumps, timetable.until)

    def next_time(self, time: float, last_step: float) -> float:
        """Return when the step from a time ends."""
        stop = self._stops[np.searchsorted(self._stops, time, side="right")]
        steps = math.ceil((stop - time) / self.step - 1e-6)
        return float(stop if steps <= 1 else time + (stop - time) / steps)

    def retries(self, step: float) -> bool:
        """Return whether a step that did not converge is to be tried again, at another length."""
        return False

    def accepts(self, time: float, step: float, error: float, is_first_touch: bool) -> bool:
        """Return whether a step that ends at a time is good enough. If not, the next one is shorter."""
        return True


class AdaptivePace(Pace):
    """Steps whose errors stay below a ``tolerance``, and that land on all corners and on the first touch.

    Each of so many ``halvings`` makes them half as long.
    """

    steps_per_row = 4

    def __init__(self, timetable: Timetable, tolerance: float, halvings: int) -> None:
        self._tolerance, self._part = tolerance / 8**halvings, _OF_SIGNAL / 2**halvings
        self._longest, self._shortest = timetable.until / _FEWEST_STEPS / 2**halvings, 10 * INSTANT * timetable.until
        super().__init__(timetable, self._longest)
        self._stops = np.append(timetable.corners, timetable.until)

    def next_time(self, time: float, last_step: float) -> float:
        end = self.timetable.time_after(time, self._part)
        if end < min(time + self.step, self.timetable.until):
            self._change_to((end - time) / _GROWTH)
        if last_step and self.step >= 0.9 * MOST_GROWTH * last_step:
            self._change_to(_GROWTH * last_step)
        return super().next_time(time, last_step)

    def retries(self, step: float) -> bool:
        self._change_to(step / 4)
        return step > 4 * self._shortest

    def accepts(self, time: float, step: float, error: float, is_first_touch: bool) -> bool:
        share = error / self._tolerance
        if step > 2 * self._shortest and (share > 1 or (is_first_touch and step > _TOUCH * time)):
            self._change_to(step * (max(0.1, 0.75 / share ** (1 / 3)) if share > 1 else 0.5))
            self.recent_error = max(self.recent_error, _ROOM * (share > 1))
            return False
        self.recent_error = max(share, _FADING * self.recent_error)
        if self.recent_error * _GROWTH**3 < _ROOM:
            self._change_to(min(_GROWTH * self.step, self._longest))
        return True

    def _change_to(self, step: float) -> None:
        step = max(step, self._shortest)
        self.recent_error *= (step / self.step) ** 3
        self.step = step
