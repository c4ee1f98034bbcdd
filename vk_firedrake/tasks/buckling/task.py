"""A flat plate's critical factors are eigenvalues. Any other is followed until it loses its stability."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...analysis.quantities import read
from ...analysis.solution import Solution
from ...discrete.discretisation import Discretisation
from ...errors import NotConvergedError, Refusal
from ...runtime.parallel import count, largest, smallest
from ...runtime.petsc_options import log_stage
from ...solvers.bounded_newton import Outcome
from ...solvers.cone import Mode
from ...solvers.critical import Spectrum
from ...solvers.minimiser import Start
from ...solvers.workspace import ACCURACY
from ..following.branch import Point
from ..following.load_path import LoadPath
from ..following.route import Route
from ..following.scaled_input import Scaling
from ..following.slow_loading import before_scaling, check_start
from ..plate_solver import PlateSolver
from ..task import Answer, Effort, Move, Task
from .critical import LARGEST_FACTOR, Critical, NoBuckling, is_overstrained
from .flat import analyse_flat

# A path starts at this factor, which puts it on the branch that starts at zero. A plate may never buckle, so the path
# is given up at so many times the factor that bent it.
_FIRST, _BEYOND_BENDING = 1e-7, 300
# A plate that is still stable at this multiple of its classical load has taken that shape by bending.
_BEYOND_CLASSICAL = 2


@dataclass(frozen=True)
class BucklingHandover:
    """The state without the scaled input, and from there a flat plate's modes or another plate's route."""

    beginning: Start = Start()
    spectrum: Spectrum | None = None
    route: Route = field(default_factory=Route)

    def moved(self, move: Move) -> "BucklingHandover":
        """Return this on the next mesh."""

        def moved_modes(modes: list[Mode]) -> list[Mode]:
            return [Mode(mode.value, move(mode.shape)) for mode in modes]

        spectrum = self.spectrum and Spectrum(moved_modes(self.spectrum.free), moved_modes(self.spectrum.allowed))
        return BucklingHandover(self.beginning.moved(move), spectrum, self.route.moved(move))


class BucklingTask(Task[BucklingHandover]):
    """Finds so many critical factors on the input that is scaled."""

    def __init__(self, scaling: Scaling, wanted: int) -> None:
        self._scaling, self._wanted, self._name, self._data = scaling, wanted, scaling.words, scaling.data

    def check_carried(self, discrete: Discretisation) -> None:
        if not (self._scaling.is_load and discrete.can_be_held):
            discrete.check_carried()
        check_start(self._data(discrete, _FIRST), self._scaling)

    def run(self, plate: PlateSolver, given: BucklingHandover | None, effort: Effort) -> Answer[BucklingHandover]:
        given, is_reported = given or BucklingHandover(), effort is Effort.REPORT
        if effort is Effort.START:
            return Answer(given)
        try:
            with log_stage("vk: solve"):
                critical, handover = self._critical(plate, given)
        except (NoBuckling, NotConvergedError):
            if is_reported:
                raise
            return Answer(given)
        critical.shapes = [shape / largest(plate.energy.comm, np.abs(shape)) for shape in critical.shapes]
        shapes = self._as_deflections(plate, critical)
        result, data = critical.point.result, self._data(plate.discrete, critical.point.factor)
        plate.energy.use_data(data)
        if critical.is_on_path and is_reported:
            result = plate.minimiser.follow(data.box, Start(result.state.u), ACCURACY)
        solution = plate.solution_for(plate.logged(result), is_reported)
        return Answer(
            handover,
            solution,
            dict(enumerate([solution, *shapes])) if solution else {},
            readings=read(critical),
            is_about_solution=False,
            warnings=critical.warnings,
            remarks=critical.remarks,
            details=critical,
        )

    def _as_deflections(self, plate: PlateSolver, critical: Critical) -> list[Solution]:
        """The estimator of a flat plate knows nothing of the shapes, so it is shown each as a small deflection."""
        plate.energy.use_data(self._data(plate.discrete, critical.scales[0]))
        return [plate.as_deflection(shape, critical.point.u) for shape in critical.shapes]

    def _critical(self, plate: PlateSolver, given: BucklingHandover) -> tuple[Critical, BucklingHandover]:
        factor = 0.0 if self._scaling.may_leave_flat else _FIRST
        start = Start() if plate.study.problem.depends_on_path else given.beginning
        result, breakdown = before_scaling(plate, self._scaling, factor, start)
        if breakdown := breakdown or plate.breakdown(result):
            raise Refusal(f"without the {self._name}, {breakdown.event}. Change the inputs that are not scaled.")
        if result.outcome is not Outcome.CONVERGED:
            plate.solution(result)
        first = Point(factor, result)
        flat = analyse_flat(plate, first, self._scaling, self._wanted, given.spectrum)
        handover = BucklingHandover(Start(first.u if count(plate.energy.comm, first.u != 0) else None), flat.spectrum)
        if flat.critical:
            return flat.critical, handover
        path = self._followed(plate, first, given.route, flat.classical)
        return self._on_path(path, flat.classical), replace(handover, route=path.trail.route(math.inf, given.route))

    def _followed(self, plate: PlateSolver, first: Point, route: Route, classical: float | None) -> LoadPath:
        """Follow the path until it loses its stability, or shows that it will not."""
        data, energy = partial(self._data, plate.discrete), plate.energy
        if not first.is_stable:
            raise NoBuckling(
                f"the plate is unstable even without the {self._name}. Support it, or lower the other loads."
            )
        known = [waypoint.factor for stretch in route.stretches.values() for waypoint in stretch.waypoints]
        span = max(known, default=1.0)
        path = LoadPath(plate, data, first, span, only_goal=True, until_loss=True)
        events, farthest = path.events, _BEYOND_CLASSICAL * classical if classical else math.inf
        goal, limit = 4 * span if known else 1.0, min(LARGEST_FACTOR, farthest)
        while events.end is None and events.near_loss is None and path.last.factor < limit:
            goal = min(goal, farthest)
            path.move_to(goal, route)
            if events.end is None and path.last.factor != goal:
                solution = plate.solution(path.last.result)
                raise NotConvergedError(f"the path did not get beyond the scale {path.last.factor:.6g}.", solution)
            moved = largest(energy.comm, np.abs(energy.deformation(path.last.u - first.u)))
            if moved > energy.deflection_scale / 2 or smallest(energy.comm, data(goal).obstacles.gap(path.last.u)) <= 0:
                limit = min(limit, _BEYOND_BENDING * goal)
            if is_overstrained(plate, path.last.result.state, self._scaling):
                break
            goal *= 4
        return path

    def _on_path(self, path: LoadPath, classical: float | None) -> Critical:
        """Return where a path has lost its stability."""
        events, warnings = path.events, []
        if events.near_loss is not None and path.heading is not None:
            point, scale = path.heading
            warnings.append(
                "the plate comes close to buckling at this factor, but then turns aside and stays stable, since it "
                "or its mesh lacks a symmetry. The factor is where its margin was heading for zero. A sweep shows more."
            )
        elif events.stability_loss is not None:
            point, scale = path.last, events.stability_loss
        else:
            raise NoBuckling(self._why_stable(path, classical))
        remark = "The plate bends before it buckles, so only its first loss of stability is defined."
        assert point.result.stability is not None and math.isfinite(scale)
        return Critical([scale], [point.result.stability.mode], point, True, warnings, [remark] * (self._wanted > 1))

    def _why_stable(self, path: LoadPath, classical: float | None) -> str:
        ended_by = path.events.ended_by
        stable = f"stays stable up to {path.last.factor:.4g} times the {self._name}"
        stable += f", where {ended_by.event}" if ended_by else ""
        if classical and not ended_by:
            return (
                f"there is no critical load: the {self._name} bends the plate from the start, as it does an "
                f"unsymmetric stack. A plate that stayed flat would buckle at about {classical:.3g} times it, but this "
                f"one bends ever more, and {stable}. A sweep shows its path."
            )
        advice = "Check the sign, or scale another input"
        if self._scaling.stretches:
            advice = "It is not flat, so it bends more and more instead. Leave out what bends it, or check the sign"
        return f"the plate {stable}. {advice}. A sweep shows its path."
