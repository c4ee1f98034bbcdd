"""What a path on one mesh tells the same path on a finer one: how far it can go in a single step."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...discrete.discretisation import Discretisation
from ...runtime.parallel import Array, largest
from ...solvers.minimiser import Start
from ..plate_solver import PlateSolver
from ..task import Move
from .branch import SOFT, Point

# Two meshes are on one branch if they differ by less than this part of the deflection.
SAME_BRANCH = 0.05
# A coarser mesh than this says too little about where the plate is stable.
_LEAST_DOFS = 200
# The finer mesh may meet an event earlier, by about this part of the factor.
_BEFORE_EVENT = 0.06

# Which events a path has passed: the first touch, the loss of stability, and how many jumps.
Stage = tuple[bool, bool, int]


class Waypoint(NamedTuple):
    """A state that a path reached without any event, and without coming near to an instability."""

    factor: float
    u: Array
    margin: float
    is_mild: bool

    def reached(
        self, plate: PlateSolver, data: Callable[[float], Discretisation], accuracy: float, is_goal: bool
    ) -> Point | None:
        """Return the same point on this mesh, unless the plate is soft there or has another shape."""
        discrete = data(self.factor)
        plate.energy.use_data(discrete)
        point = Point(self.factor, plate.minimiser.follow(discrete.box, Start(self.u, self.is_mild), accuracy))
        moved, size = (largest(discrete.comm, np.abs(u), 0) for u in (point.u - self.u, self.u))
        # Short of the goal, the steps that follow check the branch again.
        is_same = point.margin >= min(self.margin, SOFT) / 2 and moved <= (1 if is_goal else 4) * SAME_BRANCH * size
        return point if is_same and not plate.breakdown(point.result) else None


# For each stage of a path, the waypoint to which it can go straight on entering that stage.
Route = dict[Stage, Waypoint]


def moved_route(route: Route, move: Move) -> Route:
    """Return a route on the next mesh."""
    return {stage: waypoint._replace(u=move(waypoint.u)) for stage, waypoint in route.items()}


class _Stretch:
    """The clearly stable points with which a stage begins. Only the last few can become a waypoint."""

    def __init__(self) -> None:
        self.points: deque[Point] = deque(maxlen=12)
        self.least_margin, self.end = np.inf, 0.0

    def add(self, point: Point) -> None:
        self.least_margin, self.end = min(self.least_margin, point.margin), point.factor
        if self.least_margin >= SOFT / 3:
            self.points.append(point)

    def last_safe_point(self, goal: float | None) -> Point | None:
        if self.end == goal and self.least_margin >= SOFT:
            return self.points[-1]
        safe = [point for point in self.points if abs(point.factor - self.end) > _BEFORE_EVENT * abs(self.end)]
        return safe[-1] if safe else None


class Trail:
    """The points that a path has taken, as far as a route needs them."""

    def __init__(self, dofs: int) -> None:
        self._is_believed = dofs >= _LEAST_DOFS
        self._stretches: dict[Stage, _Stretch] = {}

    def add(self, stage: Stage, point: Point) -> None:
        """Note a point that the path has reached."""
        self._stretches.setdefault(stage, _Stretch()).add(point)

    def route(self, goal: float | None = None) -> Route:
        """Return the route since the last call, on which a waypoint may be the goal itself."""
        stretches, self._stretches = self._stretches, {}
        points = {stage: stretch.last_safe_point(goal) for stage, stretch in stretches.items() if self._is_believed}
        return {
            stage: Waypoint(point.factor, point.u, point.margin, point.result.mild)
            for stage, point in points.items()
            if point
        }
