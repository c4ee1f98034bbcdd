"""The solution as a function of a factor on some inputs, on one mesh whose factorisation serves every step."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..discrete.discretisation import Discretisation
from ..discrete.terms.plate_term import Breakdown
from ..runtime.parallel import Array, Mask, count, largest, same, smallest, total
from ..solvers.bounded_newton import Outcome
from ..solvers.box import Box
from ..solvers.minimiser import Result, Start
from ..solvers.optimality import multiplier
from ..solvers.workspace import ACCURACY
from .forecast import FallingMargin, distance_to_zero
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
# Close to a fold, an error in the state moves the margin far more, so a rough path is solved this well there.
_SOFT_ACCURACY = 1e-6
# A plate whose margin falls below this, and that stays stable, has nearly buckled.
_NEARLY_LOST = 0.1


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
    model, the path stops at the factor ``end``, and ``ended_by`` is the :class:`Breakdown`. An imperfect plate turns
    aside without losing its stability, and ``near_loss`` is then where its margin was heading for zero.

    ``first`` is a point at a tiny factor, and ``span`` is the largest factor to come. A ``rough`` path solves to full
    accuracy only at its goals. With ``only_goal`` it is rough, and no touch is located. With ``until_loss`` it ends at
    the last point before a loss of stability. ``step`` is the first one, for a path that starts further on.
    """

    def __init__(
        self,
        plate: PlateSolver,
        data: Callable[[float], Discretisation],
        first: Point,
        span: float,
        only_goal: bool = False,
        rough: bool = False,
        until_loss: bool = False,
        step: float | None = None,
    ) -> None:
        self._plate, self._minimiser, self._data, self._span = plate, plate.minimiser, data, span
        self._comm, self.last = plate.energy.comm, first
        # Up to two points before the last, on its branch.
        self._earlier: list[Point] = []
        # The factor at which this branch forked from another, if it did.
        self._fork: float | None = None
        self._has_crossed, self._is_rough, self._until_loss = False, rough or only_goal, until_loss
        self._step = step or min(abs(first.factor), _RESOLUTION * span) or _RESOLUTION * span
        self.stability_loss: float | None = None
        self.near_loss: float | None = None
        # The point whose margin came nearest to vanishing, and the factor at which it would have.
        self.heading: tuple[Point, float] | None = None
        self.first_touch = 0.0 if only_goal or smallest(self._comm, self._gaps(first)) <= 0 else None
        self.jumps: list[float] = []
        self.ended_by = plate.breakdown(first.result)
        self.end = first.factor if self.ended_by else None
        self._margins, self._last_jump = [first.margin], 0
        # The last points of the first stretch, which is clearly stable. A finer mesh may start from one of them.
        self.stable_stretch = deque([first], maxlen=4)

    @property
    def _before(self) -> Point | None:
        return self._earlier[-1] if self._earlier else None

    @property
    def _may_tilt(self) -> bool:
        """Whether the margin may be that of a rigid motion, which says nothing of buckling."""
        problem = self._plate.energy.discrete.problem
        return len(problem.rigid_motions) > 0 and not problem.floats

    @property
    def is_firm(self) -> bool:
        """Whether the path has kept so far from any instability that a finer mesh would take the same."""
        margins = self._margins
        if self._may_tilt:
            # While such a plate balances on a point or a line, it tilts at no cost.
            margins = [margin for margin in margins if abs(margin) > 0.01]
        return self.stability_loss is None and self.end is None and min(margins, default=0) >= SOFT

    @property
    def ends_firm(self) -> bool:
        """Whether the path has kept far from any instability since its last jump."""
        return bool(self.jumps) and self.end is None and min(self._margins[self._last_jump :]) >= SOFT

    @property
    def events(self) -> dict[str, Any]:
        """The factors of the events so far, and what ended the path."""
        return {
            "first_touch": self.first_touch,
            "stability_loss": self.stability_loss,
            "near_loss": self.near_loss,
            "jumps": list(self.jumps),
            "end": self.end,
            "ended_by": self.ended_by,
        }

    def restore(self, events: dict[str, Any]) -> None:
        """Take up the ``events`` of an interrupted path, as they were stored in JSON."""
        self.first_touch, self.stability_loss = events["first_touch"], events["stability_loss"]
        self.jumps, self.end, self.near_loss = events["jumps"], events["end"], events.get("near_loss")
        self.ended_by = Breakdown(*events["ended_by"]) if events["ended_by"] else None

    def move_to(self, goal: float, roughly: bool = False) -> None:
        """Move to a factor, without stopping at the events on the way."""
        for _event in self.events_until(goal, roughly):
            pass

    def events_until(self, goal: float, roughly: bool = False) -> Iterator[Point]:
        """Move to a factor, yielding the points at the events on the way. The plate has the data of each in turn.

        The path stops short of the goal if the plate leaves the range of the model, or if the solver fails. With
        ``roughly``, the goal is solved only well enough for error bars.
        """
        # A first short step gives the path's direction.
        step = self._step if self._before is None else max(self._step, 1e-3 * abs(goal - self.last.factor))
        has_failed = False
        while self.last.factor != goal and self.end is None:
            last, remaining = self.last, goal - self.last.factor
            if self._before is not None and (last.factor - self._before.factor) * remaining < 0:
                self._earlier = [self._before]

            # The steps close in on the first touch, until it is near enough to be noted and passed.
            touch = self._distance_to_touch(np.sign(remaining))
            if touch <= _TOUCH_RESOLUTION * abs(last.factor):
                self.first_touch, touch = last.factor + math.copysign(touch, remaining), np.inf
                if not self._may_end_near(last):
                    # The secant would pass deep through the obstacle.
                    step, self._earlier = np.inf, []
                yield self._used(last)

            # Predict the next state, and correct it.
            margin, ahead = self._forecast(np.sign(remaining))
            if self._earlier:
                self._watch_for_near_loss(math.copysign(margin.distance, remaining))
            shortest = _RESOLUTION * max(abs(last.factor), _RESOLUTION * self._span)
            length = min(step, 0.98 * touch, self._longest_step(), self._approach(ahead, 0.99 * shortest))
            factor = goal if length >= 0.999 * abs(remaining) else last.factor + math.copysign(length, remaining)
            length, guess = abs(factor - last.factor), self._guess(factor, margin)
            accuracy = self._on_the_way if factor != goal else _SOFT_ACCURACY if roughly else ACCURACY
            point = Point(factor, self._solved(factor, guess, accuracy))
            if point.result.outcome in (Outcome.STOPPED, Outcome.OUT_OF_STEPS):
                # A limit on the solver ends the path, and shorter steps must not get round it.
                self.last = point
                return

            # Take the step, halve it, or accept that the branch ends here.
            is_short = length <= shortest
            place = last.factor + math.copysign(ahead if ahead < length else length / 2, remaining)
            if self._may_take(point, guess, is_short):
                step = length if has_failed else self._next_step(point, guess, length, step)
                self._earlier, self.last, has_failed = [*self._earlier[-1:], last], point, False
            elif not is_short:
                step, has_failed = length / 2, True
            else:
                yield from self._cross(point, place, is_early=3 * length < margin.distance < np.inf)
                step, has_failed = (2 if self._earlier else 10) * length, False
                if self.last.result.outcome is not Outcome.CONVERGED:
                    return
            self._margins.append(self.last.margin)
            is_onward = self.stable_stretch[-1] is last and self._before is last
            if is_onward and self._is_rough and self.last.margin >= SOFT / 3:
                self.stable_stretch.append(self.last)
            if self.last is not last and self._is_first_touch(self.last):
                self.first_touch = place
        self._step = step
        self._use(self.last.factor)

    @property
    def _on_the_way(self) -> float:
        """The accuracy of a point that is not a goal."""
        if not self._is_rough:
            return ACCURACY
        return _SOFT_ACCURACY if self.last.margin < SOFT or self.first_touch is None else GUESS_ACCURACY

    def _forecast(self, direction: float) -> tuple[FallingMargin, float]:
        """Return the margin ahead, and the distance to where it vanishes or a plate that may snap leaves its bounds."""
        points = [*self._earlier, self.last]
        places = [direction * (point.factor - self.last.factor) for point in points]
        if places[0] >= 0:
            return FallingMargin([], []), np.inf
        margin = FallingMargin(places, [point.margin for point in points])
        if not self._may_end_near(self.last):
            return margin, margin.distance
        forces = [
            total(self._comm, np.abs(multiplier(self._data(point.factor).obstacles, point.result.state)))
            for point in points[-2:]
        ]
        return margin, min(margin.distance, distance_to_zero(places, forces))

    @staticmethod
    def _approach(distance: float, short: float) -> float:
        """Return a step that goes most of the way to the forecast end of the branch or, once that is near, past it."""
        if distance <= 0.8 * short:
            return short
        return min((0.8 if distance > 15 * short else 0.93) * distance, distance - short / 3)

    def _watch_for_near_loss(self, ahead: float) -> None:
        """Note if a plate that touches nothing has passed the place where its margin should have vanished.

        ``ahead`` leads from the last point to where the margin would vanish now.
        """
        last = self.last
        if self.stability_loss is not None or self.near_loss is not None or self._may_tilt:
            return
        nearest = abs(self.heading[1] - self.heading[0].factor) if self.heading else abs(last.factor)
        if last.margin < 2 * _NEARLY_LOST and abs(ahead) < nearest:
            self.heading = last, last.factor + ahead
        elif self.heading and abs(last.factor) > 1.15 * abs(self.heading[1]):
            if min(self._margins) < _NEARLY_LOST and smallest(self._comm, self._gaps(last)) > 0:
                self.near_loss = self.heading[1]
            else:
                self.heading = None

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

    def _guess(self, factor: float, margin: FallingMargin) -> Start:
        """Extrapolate along the secant, on which vertices in contact stay in contact."""
        before, last = self._before, self.last
        guess = last.u if before is None else last.u + self._onward(before, factor, margin) * (last.u - before.u)
        return Start(guess, last.result.mild, abs(factor - last.factor) < _SHORT * abs(last.factor), on_path=True)

    def _onward(self, before: Point, factor: float, margin: FallingMargin) -> float:
        """Return how far the plate will move in a step, as a multiple of its last move."""
        last, length = self.last, abs(factor - self.last.factor)
        evenly = (factor - last.factor) / (last.factor - before.factor)
        # An obstacle that is scaled moves evenly, and the plate must keep up with it.
        if last.margin >= 0.7 or not same(self._comm, *(self._data(at).obstacles.gap(last.u) for at in (0, 1))):
            return evenly
        if length < margin.distance < np.inf:
            # Towards a fold the plate moves ever faster with the load, but evenly with its margin.
            return float(np.clip(margin.onward(length), evenly, 2 * evenly))
        if self._fork is not None and evenly > 0:
            # Past a fork the new shape grows as the root of the load beyond it.
            roots = np.sqrt(np.abs(np.array([before.factor, last.factor, factor]) - self._fork))
            if roots[0] < roots[1]:
                return (roots[2] - roots[1]) / (roots[1] - roots[0])
        return evenly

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
        return min(self._predictor_error(point, guess), self._error_in_hindsight(point)) <= _PREDICTOR_ERROR

    def _error_in_hindsight(self, point: Point) -> float:
        """Return the error that the predictor would have had, if it had known how far the margin would fall."""
        before, last = self._before, self.last
        if before is None or not point.margin < last.margin < before.margin < SOFT:
            return np.inf
        evenly = (point.factor - last.factor) / (last.factor - before.factor)
        onward = min((last.margin - point.margin) / (before.margin - last.margin), 2 * evenly)
        return self._distance(point.u, last.u + onward * (last.u - before.u))

    def _predictor_error(self, point: Point, guess: Start) -> float:
        return self._distance(point.u, self._plate.energy.discrete.box.clip(np.asarray(guess.u)))

    def _growth(self, point: Point, guess: Start) -> float:
        """Return the factor on the next step. The error grows as the step's square, but a small margin warns."""
        is_steady = abs(point.margin - self.last.margin) < 1e-3 * point.margin
        if point.margin < SOFT and not is_steady:
            return 2 if point.margin < self.last.margin else 4
        most = 300 if is_steady else 10
        return float(np.clip(np.sqrt(_PREDICTOR_ERROR / 4 / (self._predictor_error(point, guess) or 1e-9)), 1.5, most))

    def _cross(self, beyond: Point, place: float, is_early: bool) -> Iterator[Point]:
        """Pass the place just after the last point where the branch could not be followed.

        ``is_early`` says that the margin was to vanish only well beyond it.
        """
        last, state, accuracy = self.last, beyond.result.state, self._minimiser.work.accuracy
        still_touching = self._plate.energy.discrete.box.active(state.u, state.gradient)
        is_saddle = beyond.result.left_saddle or (beyond.result.stability is not None and not beyond.is_stable)
        if self._until_loss and (is_saddle or self._margin_vanishes(still_touching, is_early)):
            self.stability_loss = self.end = place
            return
        landed = beyond
        if not (self._has_crossed and beyond.is_stable):
            box = self._use(beyond.factor)
            landed = Point(beyond.factor, self._minimiser.solve(box, Start(last.u), True, accuracy))
        if breakdown := self._plate.breakdown(landed.result):
            self._stop_before(landed, breakdown, place)
            return
        has_jumped = landed.result.outcome is Outcome.CONVERGED and self._is_jump(landed)
        is_saddle = is_saddle or landed.result.left_saddle
        if self._until_loss and (has_jumped or is_saddle):
            self.stability_loss = self.end = place
            return
        has_forked = not has_jumped and self.stability_loss is None and landed.result.left_saddle
        if has_jumped or (
            self.stability_loss is None and (is_saddle or self._margin_vanishes(still_touching, is_early))
        ):
            self.stability_loss = place if self.stability_loss is None else self.stability_loss
            if has_jumped:
                self.jumps.append(place)
                self._last_jump = len(self._margins)
            yield self._used(last)
            if landed.result.outcome is Outcome.CONVERGED:
                yield self._used(landed)
        self._earlier, self.last, self._has_crossed = [], self._used(landed), True
        self._fork = place if has_forked else None if has_jumped else self._fork
        if has_forked:
            self._earlier = [Point(place, last.result)]

    def _stop_before(self, landed: Point, breakdown: Breakdown, place: float) -> None:
        """End the path between the last point and one that is outside the range of the model."""
        self.end, self.ended_by = place, breakdown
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
        back = self._minimiser.solve(self._use(self.last.factor), Start(landed.u), False, self._minimiser.work.accuracy)
        return self._distance(back.state.u, self.last.u) > moved / 2

    def _margin_vanishes(self, still_touching: Mask, is_early: bool) -> bool:
        """Return whether the last stable state is at its limit, if only with the contact that the next step kept."""
        if self._may_tilt:
            return False
        state = self.last.result.state
        touching = self._use(self.last.factor).active(state.u, state.gradient)
        if count(self._comm, touching & ~still_touching):
            margin = self._minimiser.margins.with_held(state, touching & still_touching)
        else:
            margin = np.inf if is_early else self.last.margin
        return margin < _NEAR_FOLD * max(1, *self._margins)
