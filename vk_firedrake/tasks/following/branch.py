"""One branch of solutions: what its last points predict, and whether a new point continues it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...discrete.discretisation import Discretisation
from ...runtime.parallel import Array, largest, same, smallest, total
from ...solvers.minimiser import Result, Start
from ...solvers.optimality import multiplier
from ..plate_solver import PlateSolver
from .forecast import FallingMargin, distance_to_zero

# Below this margin a branch may be about to end, and steps are kept short.
SOFT = 0.5
# As parts of the deflection: the longest of such steps, and the most by which it may miss its prediction.
_LONGEST, _PREDICTOR_ERROR = 0.3, 0.05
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


class Branch:
    """The ``last`` point of a path, with up to two ``earlier`` ones on the same branch.

    ``fork`` is the factor at which this branch left another without a jump, if it did.
    """

    def __init__(self, plate: PlateSolver, data: Callable[[float], Discretisation], first: Point) -> None:
        self._plate, self._data, self._comm = plate, data, plate.energy.comm
        self.last = first
        self.earlier: list[Point] = []
        self.fork: float | None = None

    @property
    def before(self) -> Point | None:
        """The point before the last."""
        return self.earlier[-1] if self.earlier else None

    def extend(self, point: Point) -> None:
        """Make a point the last."""
        self.earlier, self.last = [*self.earlier[-1:], self.last], point

    def forecast(self, direction: float) -> tuple[FallingMargin, float]:
        """Return the margin ahead, and the distance to where it vanishes or a plate that may snap leaves its bounds."""
        points = [*self.earlier, self.last]
        places = [direction * (point.factor - self.last.factor) for point in points]
        if places[0] >= 0:
            return FallingMargin([], []), np.inf
        margin = FallingMargin(places, [point.margin for point in points])
        if not self.may_end_near(self.last):
            return margin, margin.distance
        forces = [
            total(self._comm, np.abs(multiplier(self._data(point.factor).obstacles, point.result.state)))
            for point in points[-2:]
        ]
        return margin, min(margin.distance, distance_to_zero(places, forces))

    def gaps(self, point: Point) -> Array:
        """Return how far a point's nodes are from the obstacles."""
        return self._data(point.factor).obstacles.gap(point.u)

    @property
    def size(self) -> float:
        """The last point's deflection, or at least a thickness or the gap."""
        return largest(self._comm, np.abs(self.last.u), self._plate.energy.deflection_scale)

    def distance(self, one: Array, other: Array) -> float:
        """Return how far two states are apart, as a part of that size."""
        return largest(self._comm, np.abs(one - other), 0) / self.size

    def guess(self, factor: float, margin: FallingMargin) -> Start:
        """Extrapolate along the secant, on which vertices in contact stay in contact."""
        before, last = self.before, self.last
        guess = last.u if before is None else last.u + self._onward(before, factor, margin) * (last.u - before.u)
        return Start(guess, last.result.mild, abs(factor - last.factor) < _SHORT * abs(last.factor))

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
        if self.fork is not None and evenly > 0:
            # Past a fork the new shape grows as the root of the load beyond it.
            roots = np.sqrt(np.abs(np.array([before.factor, last.factor, factor]) - self.fork))
            if roots[0] < roots[1]:
                return (roots[2] - roots[1]) / (roots[1] - roots[0])
        return evenly

    def may_end_near(self, point: Point) -> bool:
        """Return whether the branch may end near this point, so that steps must be short."""
        return point.margin < SOFT or not self._plate.energy.mild_means_stable

    def longest_step(self) -> float:
        """Return the longest step that is safe."""
        if self.before is None or not self.may_end_near(self.last):
            return np.inf
        speed = self.distance(self.before.u, self.last.u) / abs(self.last.factor - self.before.factor)
        return _LONGEST / speed if speed else np.inf

    def distance_to_touch(self, direction: float) -> float:
        """Return how much further the factor can go before the secant reaches an obstacle."""
        if self.before is None:
            return np.inf
        now, before = self.gaps(self.last), self.gaps(self.before)
        now, before = now[np.isfinite(now)], before[np.isfinite(now)]
        closing = direction * (before - now) / (self.last.factor - self.before.factor)
        return smallest(self._comm, now[closing > 0] / closing[closing > 0])

    def continues(self, point: Point, guess: Start) -> bool:
        """Return whether a point is on the branch of the last."""
        if point.result.stability is None or (self.last.is_stable and not point.is_stable):
            return False
        if self._plate.breakdown(point.result):
            return False
        if not (self.may_end_near(point) or self.may_end_near(self.last) or point.result.descended):
            return True
        return min(self._predictor_error(point, guess), self._error_in_hindsight(point)) <= _PREDICTOR_ERROR

    def next_step(self, point: Point, guess: Start, length: float, allowed: float) -> float:
        """Return the step to try after one of this length, which may have been shorter than was allowed."""
        if self.before is None and not self.may_end_near(point):
            return np.inf
        grown = self._growth(point, guess) * length
        return max(grown, allowed) if length < allowed else grown

    def _error_in_hindsight(self, point: Point) -> float:
        """Return the error that the predictor would have had, if it had known how far the margin would fall."""
        before, last = self.before, self.last
        if before is None or not point.margin < last.margin < before.margin < SOFT:
            return np.inf
        evenly = (point.factor - last.factor) / (last.factor - before.factor)
        onward = min((last.margin - point.margin) / (before.margin - last.margin), 2 * evenly)
        return self.distance(point.u, last.u + onward * (last.u - before.u))

    def _predictor_error(self, point: Point, guess: Start) -> float:
        return self.distance(point.u, self._plate.energy.discrete.box.clip(np.asarray(guess.u)))

    def _growth(self, point: Point, guess: Start) -> float:
        """Return the factor on the next step. The error grows as the step's square, but a small margin warns."""
        is_steady = abs(point.margin - self.last.margin) < 1e-3 * point.margin
        if point.margin < SOFT and not is_steady:
            return 2 if point.margin < self.last.margin else 4
        most = 300 if is_steady else 10
        return float(np.clip(np.sqrt(_PREDICTOR_ERROR / 4 / (self._predictor_error(point, guess) or 1e-9)), 1.5, most))
