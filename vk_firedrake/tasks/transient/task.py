"""A mesh that is compared also finds how short the steps must be, and the reported mesh takes those steps."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...analysis.quantities import Readings, Role, read
from ...analysis.solution import Solution
from ...discrete.discretisation import Discretisation
from ...inputs.signals import Timetable
from ...inputs.units import with_unit
from ...mesh.level_sets import overshoot_of
from ...runtime.parallel import Array
from ...runtime.petsc_options import log_stage
from ...solvers.bounded_newton import Outcome
from ...solvers.minimiser import Result
from ..journal import Journal
from ..plate_solver import PlateSolver
from ..storage import Storage
from ..study import Study
from ..task import Answer, Effort, Move, Task
from .gauges import Gauges
from .pace import AdaptivePace, Pace
from .quantities import Overview
from .run import JOURNAL_ARRAYS, History, Run
from .scheme import Moment, Scheme
from .start import Rest

# The steps' share of an error bar is this many times what halving them has changed, as the mesh's is.
OF_SHORTER = 2
# They may take this part of the accuracy.
_SHARE = 0.5
# Before any halving, a step may end this part of the accuracy, times the amplitude, off its extrapolation.
_FIRST_TOLERANCE = 0.2
# Each halving doubles the time of a run, so there are no more once it has so many steps.
_MOST_TO_HALVE = 20_000
# A motion is unstable if a disturbance of this part of the thickness, or of the gap, grows so many times.
_DISTURBANCE, _UNSTABLE = 1e-3, 20
_EXTREMES = ("least_displacement", "greatest_displacement")
# The mesh is refined for so many of the frames, besides the most stressed.
_GUIDES = 3


class StepErrors(NamedTuple):
    """By how much each result changed when the steps were last halved, and the two histories that show it."""

    changes: dict[str, float]
    shorter: History
    longer: History
    # By how much a small disturbance has changed the extremes, if it has grown.
    instability: float = 0.0


@dataclass(frozen=True)
class Timing:
    """What the meshes so far have found: the ``amplitude`` of the motion, and the ``halvings`` it needs."""

    amplitude: float | None = None
    halvings: int = 1
    doubts: StepErrors | None = None

    def moved(self, move: Move) -> "Timing":
        """None of this is a deflection."""
        return self


class MotionDetails(NamedTuple):
    """A history, the solution in each of its frames if it is reported, and the frequency that the damping suits."""

    history: History
    solutions: list[Solution]
    doubts: StepErrors | None
    damping: float


@dataclass(frozen=True)
class TransientTask(Task[Timing]):
    """Follows a signal from rest, in steps of the ``time_step`` or else in those that the ``accuracy`` needs."""

    rest: Rest
    timetable: Timetable
    time_step: float | None
    accuracy: float
    probes: Array
    storage: Storage

    def begin(self, study: Study, chooses_mesh: bool) -> None:
        self.storage.begin(study, chooses_mesh)

    def check(self, discrete: Discretisation) -> None:
        for factor in sorted({self.timetable.least, self.timetable.greatest} - {0}):
            self.rest.scaling.data(discrete, factor).check_data()

    def check_carried(self, discrete: Discretisation) -> None:
        self.rest.check_carried(discrete)

    def run(self, plate: PlateSolver, given: Timing | None, effort: Effort) -> Answer[Timing]:
        timing = given or Timing()
        if effort is Effort.START:
            return Answer(timing)
        with log_stage("vk: solve"), self.rest.scheme_on(plate) as (scheme, start):
            gauges = Gauges(scheme, start, self.rest.scaling.shown, self.probes)

            def run(timing: Timing, journal: Journal | None = None) -> History:
                history = Run(scheme, gauges, self._pace(timing), start, journal).to_end()
                _log(scheme, history)
                return history

            def settled(timing: Timing) -> Timing:
                return self._with_instability(self._settled(run, timing), scheme, start)

            if timing.amplitude is None and self.time_step is None:
                timing = replace(timing, amplitude=run(replace(timing, halvings=0)).tally.amplitude)
            if effort is Effort.SURVEY:
                history = states = run(replace(timing, halvings=0))
            elif effort is Effort.COMPARE:
                timing = settled(timing)
                assert timing.doubts is not None
                # The states with longer steps are compared, so that the bars of the states count the steps too.
                history, states = timing.doubts.shorter, timing.doubts.longer
            else:
                timing = timing if timing.doubts or self.time_step else settled(timing)
                journal = self.storage.journal_for(plate.study, plate.discrete, JOURNAL_ARRAYS, self.timetable.samples)
                history = states = run(timing, journal)
            return self._answer(scheme, timing, history, states, effort)

    def _pace(self, timing: Timing) -> Pace:
        if self.time_step is not None:
            return Pace(self.timetable, self.time_step * 2 ** (1 - timing.halvings))
        # The first run has no tolerance, and only shows how far the plate moves.
        tolerance = _FIRST_TOLERANCE * self.accuracy * (timing.amplitude or math.inf)
        return AdaptivePace(self.timetable, tolerance, timing.halvings)

    def _settled(self, run: Callable[[Timing], History], timing: Timing) -> Timing:
        """Halve the steps until that changes the main results little enough, and the energy balances."""
        longer = run(replace(timing, halvings=timing.halvings - 1))
        while True:
            shorter = run(timing)
            readings, others = read(Overview(shorter)), read(Overview(longer))
            changes = {name: each.change_from(others[name]) for name, each in readings.items() if name in others}
            timing = replace(timing, doubts=StepErrors(changes, shorter, longer))
            is_settled = Overview(shorter).part_lost_by_scheme <= self.accuracy and all(
                OF_SHORTER * changes.get(name, math.inf) <= _SHARE * self.accuracy * each.size
                for name, each in (others | readings).items()
                if each.role >= Role.MAIN
            )
            if is_settled or self.time_step is not None or shorter.tally.steps > _MOST_TO_HALVE:
                return timing
            timing, longer = replace(timing, halvings=timing.halvings + 1), shorter

    def _with_instability(self, timing: Timing, scheme: Scheme, start: Moment) -> Timing:
        """Repeat the longer steps from a disturbed start. Perfect data stay symmetric where no real plate would."""
        energy, problem = scheme.plate.energy, scheme.plate.study.problem
        assert timing.doubts is not None
        if problem.theory == "linear" and not (problem.depends_on_path or problem.terms):
            return timing
        size = _DISTURBANCE * energy.deflection_scale
        disturbed = scheme.disturbed(start, size)
        least = _UNSTABLE * math.sqrt(scheme.inertia.squared_norm(disturbed.state.u - start.state.u))
        pace = self._pace(Timing(max(timing.amplitude or 0, least), timing.halvings - 1))
        gauges = Gauges(scheme, disturbed, self.rest.scaling.shown, self.probes)
        ours, theirs = (
            read(Overview(each)) for each in (Run(scheme, gauges, pace, disturbed, None).to_end(), timing.doubts.longer)
        )
        change = max(abs(ours[name].value - theirs[name].value) for name in _EXTREMES)
        if change <= max(
            _UNSTABLE * size * problem.material.height_unit, 2 * self.accuracy * theirs[_EXTREMES[0]].size
        ):
            return timing
        changes = timing.doubts.changes | {
            name: abs(ours[name].value - theirs[name].value) for name in ours.keys() & theirs.keys()
        }
        return replace(timing, doubts=timing.doubts._replace(changes=changes, instability=change))

    def _answer(
        self, scheme: Scheme, timing: Timing, history: History, states: History, effort: Effort
    ) -> Answer[Timing]:
        frames = states.frames
        chosen = np.unique(np.linspace(0, len(frames) - 1, _GUIDES + 1).astype(int)[1:]).tolist()
        guides = {index: frames[index].solution(scheme) for index in chosen}
        featured = states.most_stressed.solution(scheme)
        # Vibrations that the steps have damped away are missing from every run alike.
        damped = Overview(history).part_lost_by_scheme
        whole = Overview(history, _overshoot(featured) + min(damped, 1) * (damped > 2 * self.accuracy))
        solutions = [frame.solution(scheme) for frame in frames] if effort is Effort.REPORT else []
        return Answer(
            timing,
            guides[len(frames) - 1],
            {-1: featured} | guides,
            featured=featured,
            readings=_with_step_errors(read(whole), timing.doubts),
            is_about_solution=False,
            warnings=list(self._warnings(whole, timing.doubts, featured.has_units)),
            details=MotionDetails(history, solutions, timing.doubts, scheme.damping),
        )

    def _warnings(self, whole: Overview, errors: StepErrors | None, has_units: bool) -> Iterator[str]:
        if errors and errors.instability:
            yield (
                "the motion is unstable: a tiny bend at the start changes the extremes of the deflection by "
                f"{with_unit(errors.instability, 'length', has_units)}, which the bars include. A real plate "
                "would buckle or snap there. Give it a small bow without symmetry, and see how much that matters."
            )
        if (part := whole.part_lost_by_scheme) > 2 * self.accuracy:
            yield (
                f"the balance of energy is off by {min(part, 1):.1%} of the motion's, so the steps are too long for "
                "some of its vibrations, and damp them. Give a shorter time step."
            )
        elif (part := whole.part_gained) > 2 * self.accuracy:
            yield f"the steps have added {part:.1%} to the energy of the motion. Give a shorter time step."


def _log(scheme: Scheme, history: History) -> None:
    """Log a run by its most stressed state, which also shows whether the coupling has held."""
    frame = history.most_stressed
    state = scheme.restored(frame.factor, frame.u, frame.gradient)
    scheme.plate.logged(Result(state, Outcome.CONVERGED, steps=history.tally.steps))


def _overshoot(solution: Solution) -> float:
    nodes, extreme = solution.discretisation.nodes, solution.deflection
    return overshoot_of(nodes, nodes.on_cells(solution.displacement.dat.data_ro), extreme) / abs(extreme or 1)


def _with_step_errors(readings: Readings, doubts: StepErrors | None) -> Readings:
    """Add the steps' error to each tolerance. A result that longer steps did not find is in doubt as a whole."""
    if doubts is None:
        return readings
    return {
        name: replace(each, tolerance=each.tolerance + OF_SHORTER * doubts.changes.get(name, abs(each.value) / 2))
        for name, each in readings.items()
    }
