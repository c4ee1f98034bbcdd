"""A fit on one mesh. It is a task like any other, but one that runs the others."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis import least_squares
from ..analysis.quantities import Measured, Quantity, Role, declare, read
from ..discrete.discretisation import Discretisation
from ..errors import InputError, NotConvergedError, PlateWarning, Refusal
from ..model.problem import ObstacleProblem
from ..runtime.parallel import Array
from ..tasks.following.load_path import RESOLUTION
from ..tasks.plate_solver import PlateSolver
from ..tasks.study import logger
from ..tasks.task import Answer, Effort, Move, Task
from .goals import Goal
from .measurements import Measurements
from .numbers import is_event
from .search import OFFSET, REACH, Best, Unknowns, search
from .trials import Handovers, Trials

# A target is met within this part of it, and a curve whose misfit is larger than the second has another shape.
_MET, _POOR = 3e-3, 0.05
# A trend in the misfits is worth a warning from this size on. A coarse mesh leaves smaller ones.
_MATTERS = 5e-3


class Found(NamedTuple):
    """The settings that one mesh gives, and what the data's scatter leaves of each; NaN if they do not determine it."""

    values: dict[str, Measured]
    scatter: Array
    typical: ObstacleProblem
    # The fits on all meshes so far, each with its dofs.
    fits: tuple[tuple[int, Best], ...]


declare(Quantity("found_{}", "{} that was found", "none", Found, lambda found: found.values, Role.MAIN, name="{}"))


@dataclass(frozen=True)
class FitHandover:
    """The fits so far, each with its dofs, and what the solves at the last one's values have handed over."""

    fits: tuple[tuple[int, Best], ...] = ()
    handovers: Handovers = field(default_factory=dict)

    def moved(self, move: Move) -> "FitHandover":
        """Return this on the next mesh."""
        return replace(self, handovers={key: each.moved(move) for key, each in self.handovers.items()})

    @property
    def jacobian(self) -> Array | None:
        """The last mesh's Jacobian, if it hardly differs from the one before. That spares some solves."""
        if len(self.fits) < 2:
            return None
        before, last = (best.jacobian for _, best in self.fits[-2:])
        has_settled = np.linalg.norm(last - before, axis=0) <= 0.03 * np.linalg.norm(last, axis=0)
        return last if has_settled.all() else None


class FitTask(Task[FitHandover]):
    """Searches on each mesh from the values that the one before has found.

    A mesh that is much better than the data gains nothing, so the ``accuracy`` stops at half their scatter.
    """

    def __init__(
        self, problem: ObstacleProblem, goal: Goal, unknowns: Unknowns, probes: Sequence, accuracy: float
    ) -> None:
        self._problem, self._goal, self._unknowns = problem, goal, unknowns
        self._probes, self._accuracy = probes, accuracy
        # One row with the best values so far. Those of a finer mesh replace those of a coarser one.
        self.best: list[dict[str, float]] = []

    def check(self, discrete: Discretisation) -> None:
        """Each trial checks its own data, since the loads may all come from the measurements."""

    def check_carried(self, discrete: Discretisation) -> None:
        """Each trial checks that too."""

    def run(self, plate: PlateSolver, given: FitHandover | None, effort: Effort) -> Answer[FitHandover]:
        given = given or FitHandover()
        if effort is Effort.START:
            return Answer(given)
        try:
            return self._fitted(plate, given, effort)
        except (InputError, NotConvergedError) as error:
            # A coarse mesh may be too stiff for the target, or have too few dofs for the modes.
            if effort is Effort.REPORT or isinstance(error, Refusal):
                raise
            return Answer(FitHandover())

    def _fitted(self, plate: PlateSolver, given: FitHandover, effort: Effort) -> Answer[FitHandover]:
        trials, fits = Trials(plate, self._probes, given.handovers, effort < Effort.REPORT), given.fits
        if effort > Effort.SURVEY or not fits:
            for row in self.best:
                row["misfit"] = math.inf
            start = fits[-1][1].x if fits else np.ones(len(self._unknowns.names))
            with _quietly():
                best = search(self._goal, self._unknowns, self._problem, trials, start, given.jacobian, self.best)
            logger.info("%9d dofs: %4d trials, %s", plate.discrete.dofs, len(best.trials), self._described(best))
            self._check_met(best)
            fits += ((plate.discrete.dofs, best),)
        best = fits[-1][1]
        fitted, goal = self._unknowns.problem_at(self._problem, best.x), self._goal
        with _quietly():
            typical = goal.typical(fitted, best.predicted, trials)
            state = trials.solution(typical, name="typical")
            may_lack_offset = effort is Effort.REPORT and OFFSET not in self._unknowns.names
            of_zero = list(goal.doubts(fitted, trials)) if may_lack_offset and isinstance(goal, Measurements) else []
        scatter = self._scatter(best)
        found = Found(self._measured(best, scatter), scatter, typical, fits)
        return Answer(
            FitHandover(fits, given.handovers | trials.handovers),
            state,
            readings=read(found),
            is_about_solution=False,
            warnings=[*of_zero, *self._doubts(best, scatter)],
            details=found,
        )

    def _measured(self, best: Best, scatter: Array) -> dict[str, Measured]:
        """Return the values that the data determine. What a target still lacks counts as their tolerance."""
        goal, unknowns = self._goal, self._unknowns
        missed = np.abs(best.residuals) + RESOLUTION / 2 * np.array([is_event(name) for name in goal.names])
        follows = unknowns.slopes(best.x)[:, None] * np.abs(least_squares.response(best.jacobian))
        tolerances = follows @ missed * (not isinstance(goal, Measurements))
        sizes = np.fmax(self._sizes(best), scatter / 2 / self._accuracy)
        columns = zip(unknowns.names, unknowns.values(best.x), tolerances, sizes, scatter, strict=True)
        return {
            name: Measured(float(value), tolerance=float(tolerance), size=float(size))
            for name, value, tolerance, size, left in columns
            if not math.isnan(left)
        }

    def _scatter(self, best: Best) -> Array:
        goal, scatter = self._goal, np.zeros(len(best.x))
        if isinstance(goal, Measurements):
            # The noise of a column may be the same in each row, or in proportion to the values.
            sizes = np.array([np.abs(goal.wanted[np.equal(goal.names, name)]).max() for name in goal.measured])
            even = sizes[[list(goal.measured).index(name) for name in goal.names]]
            shapes = [even, np.abs(goal.wanted)] if goal.stated is None else [goal.stated]
            stated = None if goal.stated is None else goal.stated / goal.noise
            shapes = [shape / goal.noise for shape in shapes]
            scatter = least_squares.scatter_errors(best.jacobian, best.residuals, shapes, stated)
        scatter[least_squares.without_effect(best.jacobian) + least_squares.inseparable(best.jacobian)] = np.nan
        return self._unknowns.slopes(best.x) * scatter

    def _sizes(self, best: Best) -> Array:
        """Return what each value's error is measured against. One near zero is measured against its start."""
        return np.maximum(np.abs(self._unknowns.values(best.x)), self._unknowns.slopes(best.x) / 10)

    def _described(self, best: Best) -> str:
        values = zip(self._unknowns.names, self._unknowns.values(best.x), strict=True)
        return ", ".join(f"{name} {value:.6g}" for name, value in values)

    def _check_met(self, best: Best) -> None:
        goal = self._goal
        worst = int(np.argmax(np.abs(best.residuals)))
        if isinstance(goal, Measurements) and goal.lacks_units and self._at_limits(best):
            raise goal.without_units(f"the search ends at its limit, with {self._described(best)}")
        if isinstance(goal, Measurements) or abs(best.residuals[worst]) <= _MET:
            return
        if np.abs(best.jacobian[worst]).max() < 1e-4:
            cause = (
                "There it does not change with what is to be found: start from other values, or find another setting"
            )
        elif self._at_limits(best):
            cause = f"The search ends there: at a factor of {REACH} from its start, or at the setting's own limit"
        elif len(goal.wanted) > len(best.x):
            cause = "There are more targets than settings to find"
        else:
            cause = "No value near that does better, though one far from it may"
        raise InputError(
            f"the target {goal.names[worst]} = {goal.wanted[worst]:.6g} cannot be reached. The nearest is "
            f"{best.predicted[worst]:.6g}, with {self._described(best)}. {cause}."
        )

    def _at_limits(self, best: Best) -> list[str]:
        is_near = np.abs(self._unknowns.bounds - best.x).min(axis=0) < 0.01
        return [name for name, near in zip(self._unknowns.names, is_near, strict=True) if near]

    def _doubts(self, best: Best, scatter: Array) -> Iterator[str]:
        goal, names = self._goal, np.array(self._unknowns.names)
        what = "data" if isinstance(goal, Measurements) else "targets"
        if idle := least_squares.without_effect(best.jacobian):
            yield f"the {what} do not depend on {listed(names[idle])}, which is therefore not found."
        vague = np.flatnonzero(scatter > self._sizes(best) / 2).tolist()
        if tied := least_squares.inseparable(best.jacobian) or vague * (len(vague) > 1):
            yield (
                f"the {what} cannot tell {listed(names[tied])} apart: a change in one is made up for by another. Fix "
                "one of them, or add another result or a wider range of loads."
            )
        elif vague:
            yield f"the data hardly determine {listed(names[vague])}, beside their scatter."
        if not isinstance(goal, Measurements):
            return
        if (misfit := best.misfit) > _POOR:
            yield (
                f"the best fit still misses the data by {misfit:.0%}. Unless that is their noise, the uncertainties "
                "mean little: check the signs, the units and the supports, or start from other values."
            )
        if trend := self._trend(goal, best):
            yield f"the misfits have a clear trend, so the uncertainties are too small. {trend}"
        if len(goal.wanted) == len(names) and goal.stated is None:
            yield "there are only as many values as settings to find, so the uncertainties leave out their scatter."
        if limited := self._at_limits(best):
            yield f"the search ended at the limit of its range for {listed(limited)}. Start from other values."
        elif not best.has_settled:
            yield "the search had not settled when it ran out of steps. Run it again from the values that it found."

    def _trend(self, goal: Measurements, best: Best) -> str | None:
        """Return what a trend in the misfits of a single result points to, if they have one."""
        if len(goal.measured) > 1:
            is_poor = best.misfit > _POOR and "susceptance" in goal.measured
            return (
                "Pads add to the susceptance in proportion to the frequency: fit the conductance alone."
                if is_poor
                else None
            )
        shifts = least_squares.shifts_with(best.jacobian, best.residuals, 1 / goal.noise)
        if OFFSET not in self._unknowns.names and np.abs(shifts).max() > _MATTERS:
            return (
                "A constant would remove it, such as the capacitance of pads or a gauge's zero. Add offset to what is "
                "to be found."
            )
        if best.misfit > _MATTERS and least_squares.are_correlated(best.residuals):
            return "The model has another shape than the data: check the supports and the settings that are fixed."
        return None


def listed(names: Any) -> str:
    """Return names as a phrase."""
    *first, last = (f"the {name}" for name in names)
    return f"{', '.join(first)} and {last}" if first else last


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back the progress and the warnings of trial solves. Those that still hold come with the last solve."""
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore", category=PlateWarning):
            yield
    finally:
        logger.setLevel(level)
