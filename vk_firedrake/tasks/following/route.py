"""What a path on one mesh tells the same path on a finer one: how far it can go in a single step.

A finer mesh corrects the coarser one's states, and checks that each is stable on it too and much the same. It locates
the events itself, from the states just before them.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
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
# Two flat states differ only by the solver's error, so a deflection counts as at least this part of a thickness.
_FLAT = 1e-3


class Stage(NamedTuple):
    """Which events a path has passed."""

    has_touched: bool
    has_lost_stability: bool
    jumps: int


class Waypoint(NamedTuple):
    """A state that a path reached, and the ``least_margin`` with which another mesh may take it for the same.

    A mesh that skips to it keeps in mind that the margin was as low as ``margin_before`` on the way.
    """

    factor: float
    start: Start
    least_margin: float
    margin_before: float = np.inf

    @classmethod
    def at(cls, point: Point, least_margin: float, margin_before: float = np.inf) -> "Waypoint":
        """Return the waypoint at a point."""
        return cls(point.factor, Start(point.u, point.result.mild), least_margin, margin_before)

    def moved(self, move: Move) -> "Waypoint":
        """Return this on the next mesh."""
        return self._replace(start=self.start.moved(move))

    def is_reached_by(self, point: Point, energy: PlateEnergy, tolerance: float = SAME_BRANCH) -> bool:
        """Return whether the solution that went on from it is as stable, and has much the same shape."""
        is_stable = point.margin >= self.least_margin and not point.result.left_saddle
        return is_stable and agree(energy, point.u, self.start.u, tolerance)


def agree(energy: PlateEnergy, u: Array, other: Array | None, tolerance: float = SAME_BRANCH) -> bool:
    """Return whether two states differ by a small part of the deflection."""
    size = largest(energy.comm, np.abs(u), _FLAT * energy.deflection_scale)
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
    is_from_coarser: bool = False

    def moved(self, move: Move) -> "Route":
        """Return this on the next mesh."""
        stretches = {stage: each.moved(move) for stage, each in self.stretches.items()}
        arrival = None if self.arrival is None else move(self.arrival)
        return replace(self, stretches=stretches, arrival=arrival, is_from_coarser=True)

    def without_waypoints(self) -> "Route":
        """Return what serves only to confirm the next mesh's route."""
        return replace(self, stretches={stage: Stretch(each.end) for stage, each in self.stretches.items()})


class _Points:
    """The first point of a stage and its last few, each with the least margin up to it."""

    def __init__(self, first: Point) -> None:
        self.first, self.least_margin, self.began_with_skip = first, np.inf, False
        self.latest: deque[tuple[Point, float]] = deque(maxlen=_KEPT)

    def add(self, point: Point, skipped: Waypoint | None) -> None:
        self.least_margin = min(self.least_margin, point.margin, skipped.margin_before if skipped else np.inf)
        self.began_with_skip |= skipped is not None
        self.latest.append((point, self.least_margin))

    @property
    def last(self) -> Point:
        return self.latest[-1][0]

    def waypoints(self, distances: Sequence[float], may_be_soft: bool) -> tuple[Waypoint, ...]:
        """Return the last safe point before each of some distances from the end, as parts of its factor."""
        end = self.last.factor
        safe = [
            Waypoint.at(point, 0 if may_be_soft else min(point.margin, SOFT) / 2, margin)
            for point, margin in self.latest
            if may_be_soft or margin >= SOFT / 3
        ]
        chosen: dict[float, Waypoint] = {}
        for distance in distances:
            earlier = [each for each in safe if abs(each.factor - end) >= distance * abs(end)]
            # A mesh that skipped to a point near the end has none further back.
            if not earlier and self.began_with_skip:
                earlier = safe[:1]
            chosen |= {each.factor: each for each in earlier[-1:]}
        return tuple(chosen.values())


class Trail:
    """The points that a path has taken, as far as a route needs them."""

    def __init__(self, energy: PlateEnergy, resolution: float) -> None:
        self._energy, self._resolution = energy, resolution
        self._stages: dict[Stage, _Points] = {}

    def add(self, stage: Stage, point: Point, skipped: Waypoint | None = None) -> None:
        """Note a point that the path has reached, and any waypoint by which it did."""
        self._stages.setdefault(stage, _Points(point)).add(point, skipped)

    def route(self, goal: float, given: Route | None) -> Route:
        """Return the route since the last call. An earlier one to the same goal may have been ``given``."""
        stages, self._stages, given = self._stages, {}, given or Route()
        if self._energy.discrete.dofs < LEAST_DOFS or not stages:
            return Route()
        arrival = stages[max(stages)].last.u
        is_same = max(stages) == max(given.stretches, default=None) and agree(self._energy, arrival, given.arrival)
        # A second run on one mesh adds no evidence.
        is_confirmed = is_same and (given.is_from_coarser or given.is_confirmed)
        stretches, shifts = {}, [0.0 if given.is_from_coarser else given.shift]
        for stage, following in zip_longest(stages, list(stages)[1:]):
            points, before = stages[stage], given.stretches.get(stage)
            end = points.last.factor
            shifts.append(0 if end == goal else abs(before.end / end - 1) if before and end else np.inf)
            # After the first loss of stability only jumps are events, and two meshes have found none here.
            may_be_soft = is_confirmed and stage.has_lost_stability
            if end != goal:
                distances = [float(np.clip(shifts[-1], self._resolution, BEFORE_EVENT)), BEFORE_EVENT]
            else:
                distances = [0 if may_be_soft or points.least_margin >= SOFT else BEFORE_EVENT]
            has_landed = is_confirmed and following is not None and following.jumps > stage.jumps
            landing = Waypoint.at(stages[following].first, 0) if has_landed else None
            stretches[stage] = Stretch(end, points.waypoints(distances, may_be_soft), landing)
        return Route(stretches, arrival, is_confirmed, max(shifts))
