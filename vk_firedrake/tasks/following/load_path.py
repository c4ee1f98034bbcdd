"""The solution as a function of a factor on some inputs, on one mesh whose factorisation serves every step."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...discrete.discretisation import Discretisation
from ...discrete.terms.plate_term import Breakdown
from ...runtime.parallel import Array, Mask, count, smallest
from ...solvers.bounded_newton import Outcome
from ...solvers.box import Box
from ...solvers.minimiser import Result, Start
from ...solvers.workspace import ACCURACY
from ..plate_solver import GUESS_ACCURACY, PlateSolver
from .branch import SOFT, Branch, Point
from .forecast import LikelyEnd
from .route import BEFORE_EVENT, SAME_BRANCH, Route, Stage, Stretch, Trail, Waypoint, agree

# These are the relative widths to which the end of a branch and the first touch are located. Narrower ones cost more
# steps.
RESOLUTION, _TOUCH_RESOLUTION = 1e-3, 2e-5
# That near to a fold, the margin has fallen by about the root of the resolution.
_NEAR_FOLD = 0.15
# The least move that is called a jump, as a part of the deflection. A smaller one may be a steep stretch of one branch.
_JUMP = 0.1
# Close to a fold, an error in the state moves the margin far more, so a rough path is solved this well there.
_SOFT_ACCURACY = 1e-6
# A plate whose margin falls below this, and that stays stable, has nearly buckled.
_NEARLY_LOST = 0.1
# A waypoint short of the goal may be this far from its correction, since the steps that follow check the branch again.
_ON_THE_WAY = 4 * SAME_BRANCH


@dataclass
class Events:
    """The factors at which something has happened on a path.

    If the plate leaves the range of the model, the path stops at ``end``, and ``ended_by`` says why. An imperfect
    plate turns aside without losing its stability, and ``near_loss`` is then where its margin was heading for zero.
    """

    first_touch: float | None = None
    stability_loss: float | None = None
    near_loss: float | None = None
    jumps: list[float] = field(default_factory=list)
    end: float | None = None
    ended_by: Breakdown | None = None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Events":
        """Return the events whose fields JSON has kept."""
        return replace(cls(**stored), ended_by=Breakdown(*stored["ended_by"]) if stored["ended_by"] else None)

    @property
    def stage(self) -> Stage:
        """Which events have been passed."""
        return Stage(self.first_touch is not None, self.stability_loss is not None, len(self.jumps))


class LoadPath:
    """Stays on a branch until it ends, and then falls to the nearest minimum, as the plate would.

    ``first`` is a point at a tiny factor, and ``span`` is the largest factor to come. A ``rough`` path solves to full
    accuracy only at its goals. With ``only_goal`` it is rough, and no touch is located. With ``until_loss`` it ends at
    the last point before a loss of stability.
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
    ) -> None:
        self._plate, self._minimiser, self._data, self._span = plate, plate.minimiser, data, span
        self._comm, self._branch = plate.energy.comm, Branch(plate, data, first)
        self._has_crossed, self._is_rough, self._until_loss = False, rough or only_goal, until_loss
        self._step = min(abs(first.factor), RESOLUTION * span) or RESOLUTION * span
        self._margins = [first.margin]
        # Once the plate is on another branch than a route, a waypoint would take it back without an event.
        self._has_left_routes = False
        # The point whose margin came nearest to vanishing, and the factor at which it would have.
        self.heading: tuple[Point, float] | None = None
        self.events, self.trail = Events(ended_by=plate.breakdown(first.result)), Trail(plate.energy, RESOLUTION)
        if only_goal or self._is_first_touch(first):
            self.events.first_touch = 0.0
        if self.events.ended_by:
            self.events.end = first.factor

    @property
    def last(self) -> Point:
        """The point that the path has reached."""
        return self._branch.last

    @property
    def _may_tilt(self) -> bool:
        """Whether the margin may be that of a rigid motion, which says nothing of buckling."""
        problem = self._plate.energy.discrete.problem
        return len(problem.rigid_motions) > 0 and not problem.floats

    @property
    def stayed_stable(self) -> bool:
        """Whether the path has kept so far from any instability that a finer mesh would take the same."""
        margins = self._margins
        if self._may_tilt:
            # While such a plate balances on a point or a line, it tilts at no cost.
            margins = [margin for margin in margins if abs(margin) > 0.01]
        return self.events.stability_loss is None and self.events.end is None and min(margins, default=0) >= SOFT

    def move_to(self, goal: float, route: Route | None = None, roughly: bool = False) -> None:
        """Move to a factor, without stopping at the events on the way."""
        for _event in self.events_until(goal, route, roughly):
            pass

    def events_until(self, goal: float, route: Route | None = None, roughly: bool = False) -> Iterator[Point]:
        """Move to a factor, yielding the points at the events on the way. The plate has the data of each in turn.

        The path stops short of the goal if the plate leaves the range of the model, or if the solver fails. It skips
        the steps that a coarser mesh's ``route`` shows to be needless. With ``roughly``, the goal is solved only well
        enough for error bars.
        """
        branch, events, stretches = self._branch, self.events, route.stretches if route else {}
        untried = dict(stretches)
        # A first short step gives the path's direction.
        step = self._step if branch.before is None else max(self._step, 1e-3 * abs(goal - self.last.factor))
        has_failed, ends = False, LikelyEnd()
        while self.last.factor != goal and events.end is None:
            last, remaining = self.last, goal - self.last.factor
            at_goal = self._on_the_way if roughly else ACCURACY
            if branch.before is not None and (last.factor - branch.before.factor) * remaining < 0:
                branch.earlier = [branch.before]
            if (stretch := untried.pop(events.stage, None)) and self._skip_along(stretch, goal, at_goal):
                ends = LikelyEnd(on_coarser=stretch.end if stretch.end != goal else None)
                step = abs(stretch.end - self.last.factor) or abs(remaining)
                continue

            # The steps close in on the first touch, until it is near enough to be noted and passed.
            touch = branch.distance_to_touch(np.sign(remaining)) if events.first_touch is None else np.inf
            if touch <= _TOUCH_RESOLUTION * abs(last.factor):
                events.first_touch, ends = last.factor + math.copysign(touch, remaining), LikelyEnd()
                if not branch.may_end_near(last):
                    # The secant would pass deep through the obstacle.
                    step, branch.earlier = np.inf, []
                yield self._used(last)
                continue

            # Predict the next state, and correct it.
            margin, ahead = branch.forecast(np.sign(remaining))
            if branch.earlier:
                self._watch_for_near_loss(math.copysign(margin.distance, remaining))
            shortest = RESOLUTION * max(abs(last.factor), RESOLUTION * self._span)
            length = min(step, 0.98 * touch, branch.longest_step(), _approach(ahead, 0.99 * shortest))
            length = min(length, ends.longest_step(last.factor, np.sign(remaining), 0.99 * shortest))
            factor = goal if length >= 0.999 * abs(remaining) else last.factor + math.copysign(length, remaining)
            length, guess = abs(factor - last.factor), branch.guess(factor, margin)
            point = Point(factor, self._solved(factor, guess, at_goal if factor == goal else self._on_the_way))
            if point.result.outcome in (Outcome.STOPPED, Outcome.OUT_OF_STEPS):
                # A limit on the solver ends the path, and shorter steps must not get round it.
                branch.last = point
                return

            # Take the step, halve it, or accept that the branch ends here.
            is_short = length <= shortest
            place = last.factor + math.copysign(ahead if ahead < length else length / 2, remaining)
            if self._may_take(point, guess, is_short):
                step, has_failed = length if has_failed else branch.next_step(point, guess, length, step), False
                branch.extend(point)
            elif not is_short:
                step, has_failed = length / 2, True
                if point.result.outcome is Outcome.STRAYED:
                    ends = ends._replace(fallen_at=factor)
            else:
                landing = stretches[events.stage].landing if events.stage in stretches else None
                yield from self._cross(point, place, 3 * length < margin.distance < np.inf, landing)
                step, has_failed, ends = (2 if branch.earlier else 10) * length, False, LikelyEnd()
                if self.last.result.outcome is not Outcome.CONVERGED:
                    return
            if self.last is not last:
                if self._is_first_touch(self.last):
                    events.first_touch, ends = place, LikelyEnd()
                self._note_last()
        if route and stretches and stretches[max(stretches)].end == self.last.factor:
            self._compare(self.last, route.arrival)
        self._step = step
        self._use(self.last.factor)

    def _compare(self, point: Point, on_route: Array | None) -> None:
        self._has_left_routes |= not agree(self._plate.energy, point.u, on_route, _ON_THE_WAY)

    def _note_last(self, skipped: Waypoint | None = None) -> None:
        self._margins.append(self.last.margin)
        if skipped and skipped.margin_before < SOFT:
            self._margins.append(skipped.margin_before)
        self.trail.add(self.events.stage, self.last, skipped)

    def _skip_along(self, stretch: Stretch, goal: float, at_goal: float) -> bool:
        return not self._has_left_routes and any(self._skip_to(each, goal, at_goal) for each in stretch.waypoints)

    def _skip_to(self, waypoint: Waypoint, goal: float, at_goal: float) -> bool:
        """Go straight to a waypoint that lies ahead, and return whether that has worked."""
        is_goal = waypoint.factor == goal
        if not 0 < (waypoint.factor - self.last.factor) / (goal - self.last.factor) <= 1:
            return False
        result = self._solved(waypoint.factor, waypoint.start, at_goal if is_goal else self._on_the_way)
        point = Point(waypoint.factor, result)
        if not self._has_reached(point, waypoint, SAME_BRANCH if is_goal else _ON_THE_WAY):
            return False
        if self._is_first_touch(point):
            return False
        # So long a secant predicts only where the plate is clearly stable, as it is at a goal.
        self._branch.earlier, self._branch.last = [self.last] if is_goal else [], point
        self._note_last(waypoint)
        return True

    def _has_reached(self, point: Point, waypoint: Waypoint, tolerance: float) -> bool:
        return waypoint.is_reached_by(point, self._plate.energy, tolerance) and not self._plate.breakdown(point.result)

    @property
    def _on_the_way(self) -> float:
        """The accuracy of a point that is not a goal."""
        if not self._is_rough:
            return ACCURACY
        return _SOFT_ACCURACY if self.last.margin < SOFT or self.events.first_touch is None else GUESS_ACCURACY

    def _watch_for_near_loss(self, ahead: float) -> None:
        """Note if a plate that touches nothing has passed the place where its margin should have vanished.

        ``ahead`` leads from the last point to where the margin would vanish now.
        """
        last = self.last
        if self.events.stability_loss is not None or self.events.near_loss is not None or self._may_tilt:
            return
        nearest = abs(self.heading[1] - self.heading[0].factor) if self.heading else abs(last.factor)
        if last.margin < 2 * _NEARLY_LOST and abs(ahead) < nearest:
            self.heading = last, last.factor + ahead
        elif self.heading and abs(last.factor) > 1.15 * abs(self.heading[1]):
            if min(self._margins) < _NEARLY_LOST and smallest(self._comm, self._branch.gaps(last)) > 0:
                self.events.near_loss = self.heading[1]
            else:
                self.heading = None

    def _is_first_touch(self, point: Point) -> bool:
        return self.events.first_touch is None and smallest(self._comm, self._branch.gaps(point)) <= 0

    def _may_take(self, point: Point, guess: Start, is_short: bool) -> bool:
        """Return whether a step stays on the branch, and passes no event that has yet to be located."""
        # A saddle that the descent has left is the first loss of stability.
        if self.events.stability_loss is None and point.result.left_saddle:
            return False
        is_on_branch = self._branch.continues(point, guess) or self._is_less_than_a_jump(point)
        return is_on_branch and (is_short or not self._is_first_touch(point))

    def _is_less_than_a_jump(self, point: Point) -> bool:
        """After the first loss of stability, a smaller move is no event. A contact that peels makes many of them."""
        is_sound = (
            self.events.stability_loss is not None and point.is_stable and not self._plate.breakdown(point.result)
        )
        return is_sound and self._branch.distance(point.u, self.last.u) <= _JUMP

    def _solved(self, factor: float, guess: Start, accuracy: float) -> Result:
        # Newton's method shows where stability is first lost. After that, or if it fails, descent does better.
        box = self._use(factor)
        if not self._has_crossed:
            return self._minimiser.follow(box, guess, accuracy)
        return self._minimiser.solve(box, self._on_leash(guess), stability=True, accuracy=accuracy)

    def _on_leash(self, start: Start) -> Start:
        """Return a start from which the descent stops as soon as it is clear that the plate has left its branch."""
        return replace(start, leash=2 * _JUMP * self._branch.size)

    def _use(self, factor: float) -> Box:
        self._plate.energy.use_data(self._data(factor))
        return self._plate.energy.discrete.box

    def _used(self, point: Point) -> Point:
        self._use(point.factor)
        return point

    def _cross(self, beyond: Point, place: float, is_early: bool, landing: Waypoint | None) -> Iterator[Point]:
        """Pass the place just after the last point where the branch could not be followed.

        ``is_early`` says that the margin was to vanish only well beyond it. Coarser meshes may know the ``landing``.
        """
        last, state = self.last, beyond.result.state
        still_touching = self._plate.energy.discrete.box.active(state.u, state.gradient)
        is_saddle = beyond.result.left_saddle or (beyond.result.stability is not None and not beyond.is_stable)
        if self._until_loss and (is_saddle or self._margin_vanishes(still_touching, is_early)):
            self.events.stability_loss = self.events.end = place
            return
        if landing and (self._has_left_routes or abs(landing.factor - place) > BEFORE_EVENT * abs(place)):
            landing = None
        landed = beyond if self._has_crossed and beyond.is_stable else self._fallen(beyond, landing)
        if breakdown := self._plate.breakdown(landed.result):
            self._stop_before(landed, breakdown, place)
            return
        has_jumped = landed.result.outcome is Outcome.CONVERGED and self._is_jump(landed)
        if has_jumped and landing:
            self._compare(landed, landing.start.u)
        is_saddle = is_saddle or landed.result.left_saddle
        if self._until_loss and (has_jumped or is_saddle):
            self.events.stability_loss = self.events.end = place
            return
        has_forked = not has_jumped and self.events.stability_loss is None and landed.result.left_saddle
        if has_jumped or (
            self.events.stability_loss is None and (is_saddle or self._margin_vanishes(still_touching, is_early))
        ):
            self.events.stability_loss = place if self.events.stability_loss is None else self.events.stability_loss
            if has_jumped:
                self.events.jumps.append(place)
            yield self._used(last)
            if landed.result.outcome is Outcome.CONVERGED:
                yield self._used(landed)
        self._branch.earlier, self._branch.last, self._has_crossed = [], self._used(landed), True
        self._branch.fork = place if has_forked else None if has_jumped else self._branch.fork
        if has_forked:
            self._branch.earlier = [Point(place, last.result)]

    def _fallen(self, beyond: Point, landing: Waypoint | None) -> Point:
        """Return the minimum that the plate falls to from the last point. A long fall is cut short at a ``landing``."""
        box, accuracy = self._use(beyond.factor), self._minimiser.work.accuracy

        def solved(start: Start) -> Point:
            return Point(beyond.factor, self._minimiser.solve(box, start, True, accuracy))

        start, falling = Start(self.last.u), beyond
        if beyond.result.outcome is not Outcome.STRAYED:
            falling = solved(self._on_leash(start) if landing else start)
        if falling.result.outcome is not Outcome.STRAYED:
            return falling
        if landing and self._has_reached(landed := solved(landing.start), landing, _ON_THE_WAY):
            return landed
        return solved(Start(falling.u))

    def _stop_before(self, landed: Point, breakdown: Breakdown, place: float) -> None:
        """End the path between the last point and one that is outside the range of the model."""
        self.events.end, self.events.ended_by = place, breakdown
        if breakdown.is_a_touch and self.events.first_touch is None:
            self.events.first_touch = self.events.end
        if self._branch.distance(landed.u, self.last.u) > _JUMP:
            self.events.jumps.append(self.events.end)
            if self.events.stability_loss is None:
                self.events.stability_loss = self.events.end

    def _is_jump(self, landed: Point) -> bool:
        """Return whether the plate has moved far, and stays there if the factor goes back."""
        moved = self._branch.distance(landed.u, self.last.u)
        if moved <= _JUMP:
            return False
        back = self._minimiser.solve(self._use(self.last.factor), Start(landed.u), False, self._minimiser.work.accuracy)
        return self._branch.distance(back.state.u, self.last.u) > moved / 2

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


def _approach(distance: float, short: float) -> float:
    """Return a step that goes most of the way to the forecast end of the branch or, once that is near, past it."""
    if distance <= 0.8 * short:
        return short
    return min((0.8 if distance > 15 * short else 0.93) * distance, distance - short / 3)
