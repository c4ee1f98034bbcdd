"""What a fit aims at, and the solves that predict it: targets for some results, or a measured curve."""

import itertools
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..analysis.least_squares import usual_noise
from ..analysis.quantities import Readings
from ..errors import InputError, Refusal, warn
from ..inputs.samples.curves import Column, Curve, read_curve
from ..inputs.units import Units, is_quantity
from ..model.problem import ObstacleProblem
from ..model.settings import EFFECT_LOADS, PROBLEM_SETTINGS, SCALES
from ..runtime.parallel import Array, shared_failure
from .numbers import (
    NUMBERS,
    as_name,
    check_result,
    column_dimension,
    is_event,
    is_of_response,
    number_in,
    result_dimension,
    stands_for,
    with_numbers,
)
from .trials import Trials

# A path is followed to these multiples of the scale at which an event is wanted, until the event is on it.
_REACHES = (1.2, 5, 30)
# So many values of a load are solved for one by one sooner than a sweep passes through them.
_FEW = 8


class Goal:
    """Some ``wanted`` values, and the ``names`` of the results that they are for."""

    names: list[str]
    wanted: Array

    def predict(self, problem: ObstacleProblem, trials: Trials) -> Array:
        """Return what a problem gives for each wanted value."""
        raise NotImplementedError

    def residuals(self, predicted: Array) -> Array:
        """Return how far each prediction is off, as a relative error."""
        raise NotImplementedError

    def typical(self, problem: ObstacleProblem, predicted: Array) -> ObstacleProblem:
        """Return the one state that the mesh is made for, and that the fit reports."""
        raise NotImplementedError

    def rows(self, predicted: Array) -> list[dict[str, Any]]:
        """Return the table of what was wanted and what was reached."""
        raise NotImplementedError


def _present(name: str, readings: Readings) -> float:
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
        return np.array([_present(name, found) for name in self.names])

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

    def typical(self, problem: ObstacleProblem, predicted: Array) -> ObstacleProblem:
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


class Measurements(Goal):
    """Results that were measured for several values of some settings.

    ``noise`` is the size by which each misfit is divided, and ``stated`` is each value's own uncertainty, if given.
    """

    def __init__(self, problem: ObstacleProblem, data: Any, scale: str) -> None:
        self._scale = scale
        with shared_failure(problem.mesh.comm):
            curve = read_curve(data, column_dimension) if isinstance(data, str | os.PathLike) else _as_curve(data)
            columns = curve.in_units(problem.has_units)
        if (
            problem.has_units
            and not isinstance(data, Mapping)
            and not any(each.unit for each in curve.columns.values())
        ):
            warn(f"{curve.where} states no units, so its numbers are taken as SI. Write 'load (kPa)' for another unit.")
        self.inputs = {name: values for name, values in columns.items() if name in NUMBERS}
        if "scale" in columns and SCALES[scale][0] not in columns:
            self.inputs["scale"] = columns["scale"]
        # A column of zeros, such as the contact force of a plate in the air, says nothing about any setting.
        measured = {
            name: values
            for name, values in columns.items()
            if result_dimension(name) and np.nanmax(np.abs(values), initial=0)
        }
        if not (self.inputs and measured):
            raise InputError(
                f"{curve.where} needs a column for a setting, such as the load, and one with values of a result, such "
                f"as the deflection. It has {', '.join(columns)}."
            )
        self._check_inputs(problem, curve)
        self.measured, self._known = measured, np.isfinite(list(measured.values()))
        self.names = [name for name, known in zip(measured, self._known, strict=True) for _ in range(known.sum())]
        self.wanted = self._flat(measured)
        self.noise, self.stated = self._flat({name: usual_noise(values) for name, values in measured.items()}), None
        if any(f"{name}_error" in columns for name in measured):
            self.stated = self._flat({name: columns.get(f"{name}_error", np.nan * measured[name]) for name in measured})
            if not (self.stated > 0).all():
                name = self.names[np.argmin(self.stated > 0)]
                raise InputError(f"{curve.where} needs a {name}_error above zero in every row, or no errors at all.")
            self.noise = self.stated * np.sqrt(np.mean((self.wanted / self.stated) ** 2))

    def _check_inputs(self, problem: ObstacleProblem, curve: Curve) -> None:
        for name, values in self.inputs.items():
            for row in np.flatnonzero(np.isnan(values))[:1]:
                raise InputError(
                    f"{curve.where}, line {curve.lines[row]}: the {name} is missing. Give it, or remove the row."
                )
            if name == "scale":
                continue
            given = number_in(problem, name)
            if (
                given is None
                and name in PROBLEM_SETTINGS
                and (problem.has(name) or stands_for(problem, name) != [name])
            ):
                raise InputError(
                    f"{curve.where} gives the {name} as a number, but the problem's is none. Leave the problem's out, "
                    "or give factors on it in a column named scale."
                )
            if name == "load" and given and (values * given <= 0).all():
                raise InputError(
                    f"the loads in {curve.where} have the other sign than the problem's. Up is positive, for loads and "
                    "deflections alike: change the signs in one of them."
                )

    def _flat(self, columns: Mapping[str, Array]) -> Array:
        return np.array(list(columns.values()))[self._known]

    def predict(self, problem: ObstacleProblem, trials: Trials) -> Array:
        names, swept = list(self.measured), self._swept(problem)
        if swept and swept != "scale" and (_are_few_and_rising(self.inputs[swept]) or not trials.can_follow_paths):
            swept = None
        others = [name for name in self.inputs if name != swept]
        keys = [tuple(self.inputs[name][row] for name in others) for row in range(self._known.shape[1])]
        found: dict[int, Readings] = {}
        for key in dict.fromkeys(keys):
            rows = [row for row, each in enumerate(keys) if each == key]
            plate = with_numbers(problem, dict(zip(others, key, strict=True)))
            if swept:
                found |= zip(rows, self._along_path(plate, swept, self.inputs[swept][rows], trials), strict=True)
            else:
                found |= dict.fromkeys(rows, trials.results(plate, names))
        return self._flat({name: np.array([_present(name, found[row]) for row in range(len(keys))]) for name in names})

    def _swept(self, problem: ObstacleProblem) -> str | None:
        """Return the input that one sweep can take through all its values: the one with the most of them."""
        if "scale" in self.inputs:
            return "scale"
        alone = [
            first
            for first, *rest in SCALES.values()
            if first != "obstacle"
            and not problem.has(*(set(rest) - set(EFFECT_LOADS if getattr(problem, first) is None else ())))
        ]
        varying = [name for name in alone if name in self.inputs and self.inputs[name].any()]
        return max(varying, key=lambda name: len(set(self.inputs[name])), default=None)

    def _along_path(self, problem: ObstacleProblem, swept: str, values: Array, trials: Trials) -> list[Readings]:
        """Return a path's row for each value. It takes them in the order of the measurement, as the plate did."""
        unit = 1.0
        if swept != "scale":
            unit = max(self.inputs[swept], key=abs)
            problem = with_numbers(problem, {swept: unit})
        # A path cannot stop at the very start.
        factors = np.where(values == 0, 1e-7 * np.abs(self.inputs[swept] / unit).max(), values / unit).tolist()
        stops = [(factor, len(list(repeats))) for factor, repeats in itertools.groupby(factors)]
        scaled = self._scale if swept == "scale" else swept.replace("_", "-")
        path = trials.path(problem, scaled, [factor for factor, _ in stops])
        if (events := path.details.events).ended_by:
            raise Refusal(
                f"the plate does not get through the measured values: its path ends by {events.ended_by.name} at the "
                f"{swept} {events.end * unit:.4g}. Start from other values, or leave those rows out.",
                abs(events.end) / max(map(abs, factors)),
            )
        return [row.readings for (_, repeats), row in zip(stops, path.rows, strict=True) for _ in range(repeats)]

    def residuals(self, predicted: Array) -> Array:
        return (predicted - self.wanted) / self.noise

    def typical(self, problem: ObstacleProblem, predicted: Array) -> ObstacleProblem:
        row = np.argmax(np.abs(self.inputs[self._swept(problem) or next(iter(self.inputs))]))
        problem = with_numbers(problem, {name: values[row] for name, values in self.inputs.items() if name != "scale"})
        return problem.scaled(self._scale, self.inputs["scale"][row]) if "scale" in self.inputs else problem

    def rows(self, predicted: Array) -> list[dict[str, Any]]:
        fitted = np.full(self._known.shape, np.nan)
        fitted[self._known] = predicted
        columns = dict(self.inputs)
        for (name, values), row in zip(self.measured.items(), fitted, strict=True):
            columns |= {name: values, f"{name}_fitted": row}
        table = np.transpose(list(columns.values())).tolist()
        return [
            {name: None if np.isnan(cell) else cell for name, cell in zip(columns, row, strict=True)} for row in table
        ]


def _are_few_and_rising(values: Array) -> bool:
    """Return whether each value was reached straight from zero, as a solve reaches it, and solves are the quicker."""
    is_one_way = (values >= 0).all() or (values <= 0).all()
    return len(set(values)) <= _FEW and bool(is_one_way and (np.diff(np.abs(values)) >= 0).all())


def _as_curve(data: Any) -> Curve:
    """Return the curve in a mapping from names to columns, whose numbers are in the problem's units."""
    try:
        # Pint's quantities would lose their units without a word.
        columns = {as_name(name): np.array(each, dtype=float) for name, each in data.items() if not is_quantity(each)}
    except (AttributeError, TypeError, ValueError):
        columns = {}
    shapes = {values.shape for values in columns.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or len(columns) != len(data):
        raise InputError("the data must be a file, or give equally long lists of plain numbers by name.")
    for name in columns:
        if column_dimension(name) is None:
            raise InputError(f"the data's column '{name}' is neither a setting nor a result. Name it as in path.csv.")
    found = {name: Column(values, column_dimension(name) or "") for name, values in columns.items()}
    return Curve("the table of data", found, list(range(1, shape[0] + 1)))
