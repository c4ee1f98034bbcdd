"""How a table of measurements came about: by loading slowly, by shaking, or in time. Each can be computed again."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..errors import InputError, Refusal
from ..model.problem import ObstacleProblem
from ..model.settings import KEYED_LOADS, SCALES
from ..runtime.parallel import Array
from .goals import value_of
from .numbers import is_of_response, with_numbers
from .trials import Trials

# So many values of a load are solved for one by one sooner than a sweep passes through them.
_FEW = 8
# Between the values that are solved for, a curve is interpolated where that is right to this part of its size.
_SMOOTH = 1e-5
# A ring-down takes so many steps for each swing of the measured curve, and at least as many in all.
_STEPS_PER_PERIOD = 200


class Experiment:
    """The ``inputs`` that were varied, as columns. ``scale`` is what a column of that name multiplies.

    The column ``along`` is computed at once for all rows that agree in the others.
    """

    # Whether the plate's mass and its damping play a part.
    is_moving = False

    def __init__(self, inputs: Mapping[str, Array], scale: str) -> None:
        self.inputs, self._scale = inputs, scale

    def along(self, problem: ObstacleProblem) -> str | None:
        """Return the name of that column, if there is one."""
        raise NotImplementedError

    def curve(self, problem: ObstacleProblem, along: str, values: Array, names: Sequence[str], trials: Trials) -> Array:
        """Return a row of some results for each of its values."""
        raise NotImplementedError

    def predict(self, problem: ObstacleProblem, names: Sequence[str], trials: Trials) -> Array:
        """Return a row of some results for each row of the inputs."""
        along = self.along(problem)
        others = [name for name in self.inputs if name != along]
        count, groups = len(next(iter(self.inputs.values()))), dict[tuple, list[int]]()
        for row in range(count):
            groups.setdefault(tuple(self.inputs[name][row] for name in others), []).append(row)
        found = np.zeros((count, len(names)))
        for key, rows in groups.items():
            plate = self._with_inputs(problem, dict(zip(others, key, strict=True)), trials)
            if along:
                found[rows] = self.curve(plate, along, self.inputs[along][rows], names, trials)
            else:
                readings = trials.results(plate, names)
                found[rows] = [value_of(name, readings) for name in names]
        return found

    def typical(self, problem: ObstacleProblem, trials: Trials) -> ObstacleProblem:
        """Return the plate under the largest of the measured loads."""
        static = {name: values for name, values in self.inputs.items() if name not in ("time", "frequency")}
        if not static:
            return problem
        row = np.argmax(np.abs(static.get(self.along(problem) or "", next(iter(static.values())))))
        return self._with_inputs(problem, {name: values[row] for name, values in static.items()}, trials)

    def _with_inputs(self, problem: ObstacleProblem, values: dict[str, float], trials: Trials) -> ObstacleProblem:
        factor, force = values.pop("scale", None), values.pop("force", None)
        problem = with_numbers(problem, values)
        problem = problem if force is None else problem.scaled("load", force / trials.applied_force(problem))
        return problem if factor is None else problem.scaled(self._scale, factor)


class Loading(Experiment):
    """The plate is taken slowly through the rows, in their order."""

    def __init__(self, inputs: Mapping[str, Array], scale: str, names: Sequence[str], can_follow_paths: bool) -> None:
        super().__init__(inputs, scale)
        self.is_moving = any(map(is_of_response, names))
        # A path gives no resonances, so each row of those is loaded from zero.
        self._can_follow_paths = can_follow_paths and not self.is_moving

    def along(self, problem: ObstacleProblem) -> str | None:
        """Return the input that one sweep can take through all its values: the one with the most of them."""
        if not self._can_follow_paths:
            return None
        if factors := [name for name in ("scale", "force") if name in self.inputs]:
            return factors[0]
        alone = [
            first
            for first, *rest in SCALES.values()
            if first != "obstacle"
            and not problem.has(*(set(rest) - set(KEYED_LOADS if getattr(problem, first) is None else ())))
        ]
        varying = [name for name in alone if name in self.inputs and self.inputs[name].any()]
        swept = max(varying, key=lambda name: len(set(self.inputs[name])), default=None)
        return None if swept and len(set(self.inputs[swept])) <= _FEW and _only_rises(self.inputs[swept]) else swept

    def curve(self, problem: ObstacleProblem, along: str, values: Array, names: Sequence[str], trials: Trials) -> Array:
        scaled, unit = {"scale": self._scale, "force": "load"}.get(along, along.replace("_", "-")), 1.0
        if along == "force":
            unit = trials.applied_force(problem)
        elif along != "scale":
            unit = max(self.inputs[along], key=abs)
            problem = with_numbers(problem, {along: unit})
        # A path cannot stop at the very start.
        factors = np.where(values == 0, 1e-7 * np.abs(self.inputs[along] / unit).max(), values / unit)

        def on_path(through: Array) -> Array:
            stops = [(factor, len(list(repeats))) for factor, repeats in itertools.groupby(through.tolist())]
            path = trials.path(problem, scaled, [factor for factor, _ in stops])
            if (events := path.details.events).ended_by:
                raise Refusal(
                    f"the plate does not get through the measured values: its path ends by {events.ended_by.name} at "
                    f"the {along} {events.end * unit:.4g}. Start from other values, or leave those rows out.",
                    abs(events.end) / np.abs(factors).max(),
                )
            found = [[value_of(name, row.readings) for name in names] for row in path.rows]
            return np.repeat(found, [repeats for _, repeats in stops], axis=0)

        has_one_state = problem.theory == "linear" and not problem.depends_on_path
        return _interpolated(on_path, factors) if has_one_state or _only_rises(factors) else on_path(factors)


def _only_rises(values: Array) -> bool:
    """Return whether each value was reached straight from zero, as a solve reaches it."""
    return bool(((values >= 0).all() or (values <= 0).all()) and (np.diff(np.abs(values)) >= 0).all())


def _interpolated(compute: Callable[[Array], Array], factors: Array) -> Array:
    """Compute a curve at a few of its factors, and at more wherever a spline through those has missed a new one."""
    sign = -1 if (factors <= 0).all() else 1
    places, rows = np.unique(sign * factors, return_inverse=True)
    if len(places) <= _FEW + 1:
        return compute(sign * places)[rows]
    known = np.linspace(0, len(places) - 1, _FEW + 1).round().astype(int)
    first = compute(sign * places[known])
    found = np.zeros((len(places), first.shape[1]))
    found[known], known, new = first, known[::2], known[1::2]
    while len(new):
        misses = np.abs(CubicSpline(places[known], found[known])(places[new]) - found[new])
        rough = new[(misses > _SMOOTH * np.abs(found).max(axis=0)).any(axis=1)]
        known = np.union1d(known, new)
        at = np.searchsorted(known, rough)
        new = np.setdiff1d(np.append(known[at - 1] + rough, rough + known[at + 1]) // 2, known)
        if len(new):
            found[new] = compute(sign * places[new])
    return CubicSpline(places[known], found[known])(places)[rows]


class FrequencyResponse(Experiment):
    """The plate is driven at the frequencies of a column. ``asked`` has the drive, and where the sound is heard."""

    is_moving = True

    def __init__(self, inputs: Mapping[str, Array], scale: str, asked: Mapping[str, Any]) -> None:
        super().__init__(inputs, scale)
        self._asked = asked

    def along(self, problem: ObstacleProblem) -> str:
        return "frequency"

    def curve(self, problem: ObstacleProblem, along: str, values: Array, names: Sequence[str], trials: Trials) -> Array:
        return _columns(trials.response(problem, values, **self._asked), names, "response")


class MotionInTime(Experiment):
    """The plate follows a signal from rest. ``asked`` has that signal, the factor that it starts at and any step."""

    is_moving = True

    def __init__(self, times: Array, scale: str, asked: Mapping[str, Any], measured: Array) -> None:
        super().__init__({"time": times}, scale)
        swings = measured[np.isfinite(measured)] - np.nanmean(measured)
        # Noise near the mean would count as swings.
        periods = np.count_nonzero(np.diff(np.sign(swings[np.abs(swings) > 0.1 * np.abs(swings).max()]))) / 2
        self._asked = {"time_step": (np.ptp(times) or times.max()) / (_STEPS_PER_PERIOD * max(periods, 1))} | dict(
            asked
        )

    def along(self, problem: ObstacleProblem) -> str:
        return "time"

    def curve(self, problem: ObstacleProblem, along: str, values: Array, names: Sequence[str], trials: Trials) -> Array:
        history = trials.motion(problem, self._scale, values.max(), **self._asked)
        found = _columns({name: history.column(name) for name in history.rows[0]}, names, "motion")
        # Before t = 0 the plate rests.
        return CubicSpline(history.column("time"), found)(np.maximum(values, 0))


def _columns(table: Mapping[str, Array], names: Sequence[str], what: str) -> Array:
    for name in (each for each in names if each not in table):
        raise InputError(f"this plate's {what} has no {name}. Give what that needs, such as a voltage or a probe.")
    return np.column_stack([table[name] for name in names])
