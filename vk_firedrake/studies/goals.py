"""What a fit aims at, and the solves that predict it. A measured curve has a module of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..analysis.quantities import Readings
from ..errors import InputError, Refusal
from ..inputs.units import Units, is_quantity
from ..model.problem import ObstacleProblem
from ..model.settings import SCALES
from ..runtime.parallel import Array
from .numbers import (
    NUMBERS,
    as_name,
    check_result,
    is_event,
    is_of_response,
    number_in,
    result_dimension,
)
from .trials import Trials

# A path is followed to these multiples of the scale at which an event is wanted, until the event is on it.
_REACHES = (1.2, 5, 30)


class Goal:
    """Some ``wanted`` values, and the ``names`` of the results that they are for."""

    names: list[str]
    wanted: Array
    # Whether the plate's mass and its damping play a part.
    is_moving = False

    def predict(self, problem: ObstacleProblem, trials: Trials) -> Array:
        """Return what a problem gives for each wanted value."""
        raise NotImplementedError

    def residuals(self, predicted: Array) -> Array:
        """Return how far each prediction is off, as a relative error."""
        raise NotImplementedError

    def typical(self, problem: ObstacleProblem, predicted: Array, trials: Trials) -> ObstacleProblem:
        """Return the one state that the mesh is made for, and that the fit reports."""
        raise NotImplementedError

    def rows(self, predicted: Array) -> list[dict[str, Any]]:
        """Return the table of what was wanted and what was reached."""
        raise NotImplementedError


def value_of(name: str, readings: Readings) -> float:
    """Return a result, or raise an InputError if the plate lacks it."""
    if name not in readings:
        raise InputError(
            f"this plate has no {name}. Give what it needs, such as modes, a probe, a material or an insulator."
        )
    if is_of_response(name) and not np.isfinite(readings[name].value):
        raise InputError(
            f"the {readings[name].label} has no value here. A peak needs a loss factor or a fluid, and not so much "
            "loss that it never falls to half power."
        )
    return readings[name].value


class Targets(Goal):
    """A value for each of some results. That of an event is its scale or, with a unit, the scaled input there."""

    def __init__(self, problem: ObstacleProblem, targets: Any, scale: str) -> None:
        if not isinstance(targets, Mapping) or not targets:
            raise InputError(
                f"the target must give a value for each result, as in {{'deflection': -1}}; not {targets!r}."
            )
        self._scale, self.names = scale, [as_name(name) for name in targets]
        self.wanted = np.array([self._read(problem, *pair) for pair in zip(self.names, targets.values(), strict=True)])
        self.is_moving = any(map(is_of_response, self.names))
        self._events = np.array([is_event(name) for name in self.names])

    def _read(self, problem: ObstacleProblem, name: str, value: Any) -> float:
        check_result(name)
        setting, label, units = SCALES[self._scale][0], f"the target {name}", Units()
        has_unit = is_quantity(value) or (isinstance(value, str) and not _is_number(value))
        dimension = result_dimension(name) or (NUMBERS[setting] if has_unit else "none")
        units.record("the problem", "its other values", problem.has_units)
        number = units.number(label, value, dimension)
        units.settle()
        if is_event(name) and has_unit:
            if not (given := number_in(problem, setting)):
                raise InputError(f"{label} has a unit, so the {setting} must be given as one number. Or give a scale.")
            # The input's own sign says which way it acts.
            number = abs(number / given)
        if is_event(name) and number <= 0:
            raise InputError(f"{label} is a scale above zero, not {number:g}.")
        if number == 0:
            raise InputError(f"{label} is met to a part of itself, so it cannot be zero. Aim at a small value.")
        return number

    def predict(self, problem: ObstacleProblem, trials: Trials) -> Array:
        plain = [name for name in self.names if not is_event(name)]
        found = trials.results(problem, plain) if plain else {}
        if self._events.any():
            found |= self._events_of(problem, trials)
        return np.array([value_of(name, found) for name in self.names])

    def _events_of(self, problem: ObstacleProblem, trials: Trials) -> Readings:
        for reach in _REACHES:
            path = trials.path(problem, self._scale, [reach * self.wanted[self._events].max()])
            missing = [name for name in filter(is_event, self.names) if name not in path.readings]
            if not missing:
                return path.readings
            if path.details.events.ended_by:
                break
        raise (Refusal if path.details.events.ended_by else InputError)(
            f"there is no {missing[0]} as the {self._scale} rises to {path.rows[-1].factor:.4g} times its value, "
            "so that target cannot be reached from here. Check what is scaled and its sign, or start from other values."
        )

    def residuals(self, predicted: Array) -> Array:
        # Results go as powers of the settings, which a logarithm makes straight. This one can pass through zero.
        return np.arcsinh(100 * predicted / self.wanted) - np.arcsinh(100)

    def typical(self, problem: ObstacleProblem, predicted: Array, trials: Trials) -> ObstacleProblem:
        if not self._events.all() or not predicted.min():
            return problem
        return problem.scaled(self._scale, 0.99 * predicted.min())

    def rows(self, predicted: Array) -> list[dict[str, Any]]:
        entries = zip(self.names, self.wanted.tolist(), predicted.tolist(), strict=True)
        return [{"result": name, "target": wanted, "fitted": reached} for name, wanted, reached in entries]


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
