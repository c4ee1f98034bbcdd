"""The least-squares search for some settings, on one mesh."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, NotConvergedError
from ..inputs.values import suggestion
from ..model.problem import ObstacleProblem
from ..model.settings import KEYED_NUMBERS
from ..runtime.memory import free_garbage
from ..runtime.parallel import Array
from .goals import Goal
from .numbers import NUMBERS, as_name, is_event, number_in, with_numbers
from .trials import Trials

OFFSET = "offset"
_POSITIVE = ("thickness", "youngs_modulus", "density", "gravity", "edge_stiffness", "loss_factor")
# The search is local, so it stays within this factor of the given values.
REACH = 100
# The steps of the Jacobian's differences. An event is located only to a thousandth, and needs a longer one.
_STEP, _STEP_FOR_EVENTS = 1e-3, 2e-2
# A Jacobian serves until an unknown has moved this far.
_STALE = 0.05
# Each step costs a whole solve or sweep, so a search that does not settle is stopped after so many.
_MOST_STEPS = 40


class Unknowns:
    """The settings to find, as numbers that start at 1: multiples of the given values, or 1 plus their logarithms.

    An offset of the goal's results starts at zero, and its number counts in the size of those.
    """

    def __init__(self, problem: ObstacleProblem, find: object, goal: Goal) -> None:
        listed = find.split(",") if isinstance(find, str) else find
        if not isinstance(listed, list | tuple) or not listed:
            raise InputError(f"a fit needs the names of the settings to find, such as thickness; not {find!r}.")
        self.names = list(dict.fromkeys(map(as_name, listed)))
        self._is_offset = np.equal(self.names, OFFSET)
        if OFFSET in self.names and (len(set(goal.names)) > 1 or len(goal.names) < 2):
            raise InputError("an offset is added to a measured curve, so it needs data with one column of results.")
        for name in (each for each in self.names if each != OFFSET):
            if name not in NUMBERS:
                known = [each for each in NUMBERS if each not in KEYED_NUMBERS or KEYED_NUMBERS[each][1] == 0]
                raise InputError(
                    f"a fit cannot find '{name}'.{suggestion(name, NUMBERS)} It can find {', '.join([*known, OFFSET])}."
                )
            if not number_in(problem, name):
                raise InputError(
                    f"to find the {name}, give it as one number other than zero, for the search to start from."
                )
        size = np.abs(goal.wanted).max()
        self.given = np.array([size if name == OFFSET else number_in(problem, name) for name in self.names], float)
        self._is_positive = np.array([name.endswith(_POSITIVE) for name in self.names])
        reach = np.log(REACH)
        self.bounds = np.where(self._is_positive, [[1 - reach], [1 + reach]], [[-REACH], [REACH]])
        for index in np.flatnonzero([name.endswith("poisson_ratio") for name in self.names]):
            self.bounds[:, index] = np.sort(np.array([-0.99, 0.5]) / self.given[index])

    def values(self, x: Array) -> Array:
        """Return the settings that the numbers stand for."""
        return self.given * np.where(self._is_positive, np.exp(np.minimum(x, 100) - 1), x - self._is_offset)

    def slopes(self, x: Array) -> Array:
        """Return how much each setting changes with its number."""
        return np.abs(np.where(self._is_positive, self.values(x), self.given))

    def problem_at(self, problem: ObstacleProblem, x: Array) -> ObstacleProblem:
        """Return a problem with the settings that the numbers stand for."""
        values = dict(zip(self.names, self.values(x), strict=True))
        return with_numbers(problem, {name: value for name, value in values.items() if name != OFFSET})

    def apart(self, x: Array) -> tuple[tuple, float]:
        """Return the numbers as they would be without any offset, and that offset."""
        return tuple(np.where(self._is_offset, 1, x)), float(self.values(x) @ self._is_offset)


@dataclass(frozen=True)
class Best:
    """Where a search ended, whether it had settled there, and each of the ``trials`` with what it predicted."""

    x: Array
    predicted: Array
    residuals: Array
    jacobian: Array
    has_settled: bool
    trials: list[tuple[Array, Array]]

    @property
    def misfit(self) -> float:
        """The root of the residuals' mean square."""
        return float(np.sqrt(np.mean(self.residuals**2)))


def search(
    goal: Goal,
    unknowns: Unknowns,
    problem: ObstacleProblem,
    trials: Trials,
    start: Array,
    known: Array | None,
    best: list[dict[str, float]],
) -> Best:
    """Minimise the squares of a goal's residuals. The Jacobian at the start may be ``known``.

    The one row of ``best`` always has the best values so far, for an interruption to find.
    """
    from scipy.optimize import least_squares  # slow to import

    step = _STEP_FOR_EVENTS if any(map(is_event, goal.names)) else _STEP
    predictions: dict[tuple, Array] = {}
    jacobians: list[tuple[Array, Array]] = [] if known is None else [(start, known)]

    def predicted(x: Array) -> Array:
        key, offset = unknowns.apart(x)
        if key not in predictions:
            trials.begin_prediction()
            predictions[key] = goal.predict(unknowns.problem_at(problem, x), trials)
            free_garbage(problem.mesh.comm)
        return predictions[key] + offset

    def residuals(x: Array) -> Array:
        try:
            found = goal.residuals(predicted(x))
        except (InputError, NotConvergedError):
            # A trial may pass the plate through its obstacle or collapse it, and the search then takes a shorter step.
            if not predictions:
                raise
            return np.full(len(goal.wanted), np.nan)
        misfit = float(np.sqrt(np.mean(found**2)))
        if not best or misfit < best[0]["misfit"]:
            best[:] = [dict(zip(unknowns.names, unknowns.values(x).tolist(), strict=True)) | {"misfit": misfit}]
        return found

    def slope(x: Array, way: Array) -> Array:
        forwards = residuals(x + step * way)
        if np.isfinite(forwards).all():
            return (forwards - residuals(x)) / step
        return (residuals(x) - goal.residuals(predicted(x - step * way))) / step

    def jacobian(x: Array) -> Array:
        if not jacobians or np.abs(x - jacobians[-1][0]).max() > _STALE:
            jacobians.append((x.copy(), np.column_stack([slope(x, way) for way in np.eye(len(x))])))
        return jacobians[-1][1]

    # The first trust region is as large as the start, so each search counts from 1.
    shift = start - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        found = least_squares(
            lambda y: residuals(y + shift),
            np.ones(len(start)),
            lambda y: jacobian(y + shift),
            bounds=unknowns.bounds - shift,
            ftol=1e-3 / len(goal.wanted),
            xtol=step / 5,
            gtol=1e-12,
            max_nfev=_MOST_STEPS,
        )
    x = found.x + shift
    tried = [(unknowns.values(np.array(trial)), results) for trial, results in predictions.items()]
    return Best(x, predicted(x), found.fun, jacobian(x), found.status > 0, tried)
