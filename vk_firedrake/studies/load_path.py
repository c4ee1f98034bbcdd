"""The solution as a function of a factor on some inputs, on one mesh whose factorisation serves every step."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..discrete.discretisation import Discretisation
from ..discrete.terms.plate_term import Breakdown
from ..runtime.parallel import Array, Mask, largest, smallest
from ..solvers.bounded_newton import Outcome
from ..solvers.box import Box
from ..solvers.minimiser import Result, Start
from ..solvers.workspace import ACCURACY
from .plate_solver import GUESS_ACCURACY, PlateSolver

# The relative widths to which the end of a branch and the first touch are located.
_RESOLUTION, _TOUCH_RESOLUTION = 1e-3, 2e-5
# That near to a fold, the margin has fallen by about the root of the resolution.
_NEAR_FOLD = 0.15
# Below this margin a branch may be about to end, and steps are kept short.
SOFT = 0.5
# As parts of the deflection: the longest of such steps, the most by which it may miss its prediction, and the
# least that is called a jump.
_LONGEST, _PREDICTOR_ERROR, _JUMP = 0.3, 0.05, 0.1
# A step of this part of the factor moves the rim of a contact by a few vertices.
_SHORT = 0.1


class Point(NamedTuple):
    """A solution on a path."""

    factor: float
    result: Result

    @property
    def u(self) -> Array:
        """The displacement."""
        return self.result.state.u

    @property
    def margin(self) -> float:
        """The stability margin; minus infinity if the solve failed."""
        return -np.inf if self.result.stability is None else self.result.stability.margin

    @property
    def is_stable(self) -> bool:
        """Whether it is a minimum of the energy."""
        return self.result.stability is not None and self.result.stability.stable


class LoadPath:
    """Stays on a branch until it ends, and then falls to the nearest minimum, as the plate would.

    It notes ``first_touch``, the first ``stability_loss`` and the ``jumps``. If the plate leaves the range of the
    model, the path stops at the factor ``end``, and ``ended_by`` is the :class:`Breakdown`.

    ``first`` is a point at a tiny factor, and ``span`` is the largest factor to come. With ``only_goal`` the way is
    taken roughly, and no touch is located.
    """

    def __init__(
        self,
        plate: PlateSolver,
        data: Callable[[float], Discretisation],
        first: Point,
        span: float,
        only_goal: bool = False,
    ) -> None:
        self._plate, self._minimiser, self._data, self._span = plate, plate.minimiser, data, span
        self._comm, self.last = plate.energy.comm, first
        self._before: Point | None = None
        self._has_crossed, self._on_the_way = False, GUESS_ACCURACY if only_goal else ACCURACY
        self._step = min(abs(first.factor), _RESOLUTION * span) or _RESOLUTION * span
        self.stability_loss: float | None = None
        self.first_touch = 0.0 if only_goal or smallest(self._comm, self._gaps(first)) <= 0 else None
        self.jumps: list[float] = []
        self.ended_by = plate.breakdown(first.result)
        self.end = first.factor if self.ended_by else None
        self._margins = [first.margin]

    @property
    def is_firm(self) -> bool:
        """Whether the path has kept so far from any instability that a finer mesh would take the same."""
        margins = self._margins
        if len(self._plate.energy.discrete.problem.rigid_motions):
            # While such a plate balances on a point or a line, it tilts at no cost.
            margins = [margin for margin in margins if abs(margin) > 0.01]
        return self.stability_loss is None and self.end is None and min(margins, default=0) >= SOFT

    @property
    def events(self) -> dict[str, Any]:
        """The factors of the events so far, and what ended the path."""
        return {
            "first_touch": self.first_touch,
            "stability_loss": self.stability_loss,
            "jumps": list(self.jumps),
            "end": self.end,
            "ended_by": self.ended_by,
        }

    def restore(self, events: dict[str, Any]) -> None:
        """Take up the ``events`` of an interrupted path, as they were stored in JSON."""
        self.first_touch, self.stability_loss = events["first_touch"], events["stability_loss"]
        self.jumps, self.end = events["jumps"], events["end"]
        self.ended_by = Breakdown(*events["ended_by"]) if events["ended_by"] else None

    def move_to(self, goal: float) -> None:
        """Move to a factor, without stopping at the events on the way."""
        for _event in self.events_until(goal):
            pass

    def events_until(self, goal: float) -> Iterator[Point]:
        """Move to a factor, yielding the points at the events on the way. The plate has the data of each in turn.

        The path stops short of the goal if the plate leaves the range of the model, or if the solver fails.
        """
        # A first short step gives the path's direction.
        step = self._step if self._before is None else max(self._step, 1e-3 * abs(goal - self.last.factor))
        while self.last.factor != goal and self.end is None:
            last, remaining = self.last, goal - self.last.factor

            # The steps close in on the first touch, until it is near enough to be noted and passed.
            touch = self._distance_to_touch(np.sign(remaining))
            if touch <= _TOUCH_RESOLUTION * abs(last.factor):
                self.first_touch, touch = last.factor + math.copysign(touch, remaining), np.inf
                if not self._may_end_near(last):
                    # The secant would pass deep through the obstacle.
                    step, self._before = np.inf, None
                yield self._used(last)

            # Predict the next state, and correct it.
            length = min(step, 0.98 * touch, self._longest_step())
            factor = goal if length >= 0.999 * abs(remaining) else last.factor + math.copysign(length, remaining)
            length, guess = abs(factor - last.factor), self._guess(factor)
            point = Point(factor, self._solved(factor, guess, ACCURACY if factor == goal else self._on_the_way))
            if point.result.outcome in (Outcome.STOPPED, Outcome.OUT_OF_STEPS):
                # A limit on the solver ends the path, and shorter steps must not get round it.
                self.last = point
                return

            # Take the step, halve it, or accept that the branch ends here.
            is_short = length <= _RESOLUTION * max(abs(last.factor), _RESOLUTION * self._span)
            if self._may_take(point, guess, is_short):
                step = self._next_step(point, guess, length, step)
                self._before, self.last = last, point
            elif not is_short:
                step = length / 2
            else:
                yield from self._cross(point)
                step = 2 * length
                if self.last.result.outcome is not Outcome.CONVERGED:
                    return
            self._margins.append(self.last.margin)
            if self.last is not last and self._is_first_touch(self.last):
                self.first_touch = (last.factor + factor) / 2
        self._step = step
        self._use(self.last.factor)

    def _is_first_touch(self, point: Point) -> bool:
        return self.first_touch is None and smallest(self._comm, self._gaps(point)) <= 0

    def _may_take(self, point: Point, guess: Start, is_short: bool) -> bool:
        """Return whether a step stays on the branch, and passes no event that has yet to be located."""
        # A saddle that the descent has left is the first loss of stability.
        if self.stability_loss is None and point.result.left_saddle:
            return False
        return self._continues(point, guess) and (is_short or not self._is_first_touch(point))

    def _next_step(self, point: Point, guess: Start, length: float, allowed: float) -> float:
        """Return the step to try after one of this length, which may have been shorter than was allowed."""
        if self._before is None and not self._may_end_near(point):
            return np.inf
        grown = self._growth(point, guess) * length
        return max(grown, allowed) if length < allowed else grown

    def _solved(self, factor: float, guess: Start, accuracy: float) -> Result:
        # Newton's method shows where stability is first lost. After that, or if it fails, descent does better.
        box = self._use(factor)
        return (
            self._minimiser.solve(box, guess, stability=True, accuracy=accuracy)
            if self._has_crossed
            else self._minimiser.follow(box, guess, accuracy)
        )

    def _use(self, factor: float) -> Box:
        self._plate.energy.use_data(self._data(factor))
        return self._plate.energy.discrete.box

    def _used(self, point: Point) -> Point:
        self._use(point.factor)
        return point

    def _gaps(self, point: Point) -> Array:
        return self._data(point.factor).obstacles.gap(point.u)

    def _distance(self, one: Array, other: Array) -> float:
        """Return how far two states are apart, as a part of the deflection, or at least of a thickness or the gap."""
        least = self._plate.energy.deflection_scale
        return largest(self._comm, np.abs(one - other), 0) / largest(self._comm, np.abs(self.last.u), least)

    def _guess(self, factor: float) -> Start:
        """Extrapolate along the secant, on which vertices in contact stay in contact."""
        before, last = self._before, self.last
        onward = 0 if before is None else (last.u - before.u) * (factor - last.factor) / (last.factor - before.factor)
        return Start(last.u + onward, last.result.mild, abs(factor - last.factor) < _SHORT * abs(last.factor))

    def _may_end_near(self, point: Point) -> bool:
        """Return whether the branch may end near this point, so that steps must be short."""
        return point.margin < SOFT or not self._plate.energy.mild_means_stable

    def _longest_step(self) -> float:
        if self._before is None or not self._may_end_near(self.last):
            return np.inf
        speed = self._distance(self._before.u, self.last.u) / abs(self.last.factor - self._before.factor)
        return _LONGEST / speed if speed else np.inf

    def _distance_to_touch(self, direction: float) -> float:
        """Return how much further the factor can go before the secant reaches an obstacle."""
        if self.first_touch is not None or self._before is None:
            return np.inf
        now, before = self._gaps(self.last), self._gaps(self._before)
        now, before = now[np.isfinite(now)], before[np.isfinite(now)]
        closing = direction * (before - now) / (self.last.factor - self._before.factor)
        return smallest(self._comm, now[closing > 0] / closing[closing > 0])

    def _continues(self, point: Point, guess: Start) -> bool:
        """Return whether a point is on the branch of the last."""
        if point.result.stability is None or (self.last.is_stable and not point.is_stable):
            return False
        if self._plate.breakdown(point.result):
            return False
        if not (self._may_end_near(point) or self._may_end_near(self.last) or point.result.descended):
            return True
        return self._predictor_error(point, guess) <= _PREDICTOR_ERROR

    def _predictor_error(self, point: Point, guess: Start) -> float:
        return self._distance(point.u, self._plate.energy.discrete.box.clip(np.asarray(guess.u)))

    def _growth(self, point: Point, guess: Start) -> float:
        """Return the factor on the next step. The error grows as the step's square, but a small margin warns."""
        return (
            2
            if point.margin < SOFT
            else float(np.clip(np.sqrt(_PREDICTOR_ERROR / 4 / (self._predictor_error(point, guess) or 1e-9)), 1.5, 10))
        )

    def _cross(self, beyond: Point) -> Iterator[Point]:
        """Pass the place just after the last point where the branch could not be followed."""
        last, middle = self.last, (self.last.factor + beyond.factor) / 2
        state = beyond.result.state
        still_touching = self._plate.energy.discrete.box.active(state.u, state.gradient)
        landed = Point(beyond.factor, self._minimiser.solve(self._use(beyond.factor), Start(last.u), stability=True))
        if breakdown := self._plate.breakdown(landed.result):
            self._stop_before(landed, breakdown)
            return
        has_jumped = landed.result.outcome is Outcome.CONVERGED and self._is_jump(landed)
        is_saddle = beyond.result.left_saddle or (beyond.result.stability is not None and not beyond.is_stable)
        if has_jumped or (self.stability_loss is None and (is_saddle or self._margin_vanishes(still_touching))):
            self.stability_loss = middle if self.stability_loss is None else self.stability_loss
            self.jumps += [middle] * has_jumped
            yield self._used(last)
            if landed.result.outcome is Outcome.CONVERGED:
                yield self._used(landed)
        self._before, self.last, self._has_crossed = None, self._used(landed), True

    def _stop_before(self, landed: Point, breakdown: Breakdown) -> None:
        """End the path between the last point and one that is outside the range of the model."""
        self.end, self.ended_by = (self.last.factor + landed.factor) / 2, breakdown
        if breakdown.is_a_touch and self.first_touch is None:
            self.first_touch = self.end
        if self._distance(landed.u, self.last.u) > _JUMP:
            self.jumps.append(self.end)
            if self.stability_loss is None:
                self.stability_loss = self.end

    def _is_jump(self, landed: Point) -> bool:
        """Return whether the plate has moved far, and stays there if the factor goes back."""
        moved = self._distance(landed.u, self.last.u)
        if moved <= _JUMP:
            return False
        back = self._minimiser.solve(self._use(self.last.factor), Start(landed.u), stability=False)
        return self._distance(back.state.u, self.last.u) > moved / 2

    def _margin_vanishes(self, still_touching: Mask) -> bool:
        """Return whether the last stable state is at its limit, if only with the contact that the next step kept."""
        if len(self._plate.energy.discrete.problem.rigid_motions):
            return False
        state = self.last.result.state
        touching = self._use(self.last.factor).active(state.u, state.gradient) & still_touching
        margin = self._minimiser.margins.with_held(state, touching)
        return margin < _NEAR_FOLD * max(1, *self._margins)
