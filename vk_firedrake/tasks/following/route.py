"""What a path on one mesh tells the same path on a finer one: how far it can go in a single step.

A finer mesh corrects the coarser one's states, and checks that each is stable on it too and much the same. It locates
the events itself, from the states just before them.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...discrete.energy import PlateEnergy
from ...runtime.parallel import Array, largest
from ...solvers.minimiser import Start
from ..task import Move
from .branch import SOFT, Point

# Two meshes are on one branch if they differ by less than this part of the deflection.
SAME_BRANCH = 0.05
# A coarser mesh than this says too little about where the plate is stable.
LEAST_DOFS = 200
# The finer mesh may meet an event earlier, by up to about this part of the factor.
BEFORE_EVENT = 0.06
# A path takes up to about so many steps from there to the event.
_KEPT = 20


class Stage(NamedTuple):
    """Which events a path has passed."""

    has_touched: bool
    has_lost_stability: bool
    jumps: int


class Waypoint(NamedTuple):
    """A state that a path reached, and the ``least_margin`` with which another mesh may take it for the same."""

    factor: float
    start: Start
    least_margin: float

    @classmethod
    def at(cls, point: Point, least_margin: float) -> "Waypoint":
        """Return the waypoint at a point."""
        return cls(point.factor, Start(point.u, point.result.mild), least_margin)

    def moved(self, move: Move) -> "Waypoint":
        """Return this on the next mesh."""
        return self._replace(start=self.start.moved(move))

    def is_reached_by(self, point: Point, energy: PlateEnergy, tolerance: float = SAME_BRANCH) -> bool:
        """Return whether the solution that went on from it is as stable, and has much the same shape."""
        is_stable = point.margin >= self.least_margin and not point.result.left_saddle
        return is_stable and _agree(energy, point.u, self.start.u, tolerance)


def _agree(energy: PlateEnergy, u: Array, other: Array | None, tolerance: float = SAME_BRANCH) -> bool:
    """Return whether two states differ by a small part of the deflection, or at least of a thickness or the gap."""
    size = largest(energy.comm, np.abs(u), energy.deflection_scale)
    return other is not None and largest(energy.comm, np.abs(u - other), 0) <= tolerance * size


class Stretch(NamedTuple):
    """One stage of a path, which ended at the factor ``end``.

    The ``waypoints`` are to be tried in turn. If the stage ended in a jump, the plate fell to the ``landing``.
    """

    end: float
    waypoints: tuple[Waypoint, ...] = ()
    landing: Waypoint | None = None

    def moved(self, move: Move) -> "Stretch":
        """Return this on the next mesh."""
        waypoints = tuple(each.moved(move) for each in self.waypoints)
        return Stretch(self.end, waypoints, self.landing and self.landing.moved(move))


@dataclass(frozen=True)
class Route:
    """The way to one goal, at which the deflection was ``arrival``.

    It ``is_confirmed`` if the mesh before arrived there too, after the same events. Their factors then differed by
    the part ``shift`` at most.
    """

    stretches: Mapping[Stage, Stretch] = field(default_factory=dict)
    arrival: Array | None = None
    is_confirmed: bool = False
    shift: float = np.inf

    def moved(self, move: Move) -> "Route":
        """Return this on the next mesh."""
        stretches = {stage: each.moved(move) for stage, each in self.stretches.items()}
        return replace(self, stretches=stretches, arrival=None if self.arrival is None else move(self.arrival))

    def without_waypoints(self) -> "Route":
        """Return what serves only to confirm the next mesh's route."""
        return replace(self, stretches={stage: Stretch(each.end) for stage, each in self.stretches.items()})


class _Points:
    """The first point of a stage and its last few, each with the least margin up to it."""

    def __init__(self, first: Point) -> None:
        self.first = first
        self.latest: deque[tuple[Point, float]] = deque([(first, first.margin)], maxlen=_KEPT)

    def add(self, point: Point) -> None:
        self.latest.append((point, min(self.latest[-1][1], point.margin)))

    @property
    def last(self) -> Point:
        return self.latest[-1][0]


class Trail:
    """The points that a path has taken, as far as a route needs them."""

    def __init__(self, energy: PlateEnergy, resolution: float) -> None:
        self._energy, self._resolution = energy, resolution
        self._stages: dict[Stage, _Points] = {}

    def add(self, stage: Stage, point: Point) -> None:
        """Note a point that the path has reached."""
        if stage in self._stages:
            self._stages[stage].add(point)
        else:
            self._stages[stage] = _Points(point)

    def route(self, goal: float, given: Route | None) -> Route:
        """Return the route since the last call. The mesh before may have ``given`` its own to the same goal."""
        stages, self._stages, given = self._stages, {}, given or Route()
        if self._energy.discrete.dofs < LEAST_DOFS or not stages:
            return Route()
        *_, (last_stage, last) = stages.items()
        is_confirmed = last_stage == max(given.stretches, default=None) and _agree(
            self._energy, last.last.u, given.arrival
        )
        stretches, shifts = {}, [0.0]
        for stage, points in stages.items():
            before, end = given.stretches.get(stage), points.last.factor
            shifts.append(0 if end == goal else abs(before.end / end - 1) if before and end else np.inf)
            # After the first loss of stability only jumps are events, and two meshes have found none here.
            may_be_soft = is_confirmed and stage.has_lost_stability
            after_jump = (each.first for later, each in stages.items() if later.jumps == stage.jumps + 1)
            landing = next(after_jump, None) if is_confirmed else None
            stretches[stage] = Stretch(
                end,
                self._waypoints(points, goal, shifts[-1], may_be_soft, bool(before and before.waypoints)),
                landing and Waypoint.at(landing, 0),
            )
        return Route(stretches, last.last.u, is_confirmed, max(shifts))

    def _waypoints(
        self, points: _Points, goal: float, shift: float, may_be_soft: bool, has_skipped: bool
    ) -> tuple[Waypoint, ...]:
        """Return the goal, or else a point as far before the end as that has just shifted, and one further back."""

        def waypoint(point: Point) -> Waypoint:
            return Waypoint.at(point, 0 if may_be_soft else min(point.margin, SOFT) / 2)

        end, least_margin = points.last.factor, points.latest[-1][1]
        if end == goal and (may_be_soft or least_margin >= SOFT):
            return (waypoint(points.last),)
        safe = [point for point, margin in points.latest if may_be_soft or margin >= SOFT / 3]
        near = BEFORE_EVENT if end == goal else np.clip(shift, self._resolution, BEFORE_EVENT)
        chosen: dict[float, Waypoint] = {}
        for distance in (near, BEFORE_EVENT):
            # A mesh that began this stage near its end has no point further back than its first.
            earlier = [each for each in safe if abs(each.factor - end) > distance * abs(end)] or safe[:has_skipped]
            chosen |= {each.factor: waypoint(each) for each in earlier[-1:]}
        return tuple(chosen.values())
