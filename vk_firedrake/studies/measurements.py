"""A measured curve as the goal of a fit: which of its columns were varied, which were measured, and how exactly."""

import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..analysis.least_squares import usual_noise
from ..errors import InputError, NotConvergedError, warn
from ..inputs.samples.curves import Column, Curve, read_curve
from ..inputs.units import is_quantity, with_unit
from ..mesh.nodes import Nodes
from ..model.problem import ObstacleProblem
from ..model.settings import EFFECT_RESULTS, PROBLEM_SETTINGS, SCALES
from ..runtime.parallel import Array, shared_failure
from ..tasks.response.curves import COLUMNS as OF_RESPONSE
from ..tasks.transient.gauges import COLUMNS as OF_MOTION
from .experiments import Experiment, FrequencyResponse, Loading, MotionInTime
from .goals import Goal, value_of
from .numbers import NUMBERS, as_name, number_in, result_dimension, stands_for, with_numbers
from .result import rows_of
from .trials import Trials

# Inputs that are no settings.
_OTHERS = {"scale": "none", "force": "force", "time": "time"}
_OF_PROBES = {"deflection": "length", "phase": "angle"}
# Of a motion, these are smooth enough to be matched.
_SMOOTH_IN_TIME = re.compile("|".join(["mean_deflection", r"probe_\d+_displacement", *EFFECT_RESULTS]))
_DEFLECTIONS = re.compile(r"deflection|displacement_m..|probe_\d+_displacement")
_LOADS = ("scale", "force", *(settings[0] for name, settings in SCALES.items() if name != "obstacle"))
# A plate counts as bent at rest from this part of the largest measured deflection on. Data that were zeroed at rest
# would then mislead the fit.
_BENT = 0.01


def _dimension_in_response(name: str) -> str | None:
    at_probe = re.fullmatch(r"probe_\d+_(deflection|phase)", name)
    return _OF_PROBES[at_probe[1]] if at_probe else OF_RESPONSE[name][1] if name in OF_RESPONSE else None


def column_dimension(name: str) -> str | None:
    """Return the dimension of a column of measurements: an input, a result or its uncertainty."""
    result = name.removesuffix("_error")
    of_results = result_dimension(result) or _dimension_in_response(result) or OF_MOTION.get(result)
    return _OTHERS.get(name) or NUMBERS.get(name) or of_results


def _used_columns(is_in_time: bool, names: list[str]) -> list[str]:
    """Return the columns that belong to one kind of experiment, which the time or the frequency among them shows."""
    settings = [name for name in names if name in NUMBERS or name == "scale"]
    of_states = [name for name in names if result_dimension(name)]
    of_response = [name for name in names if _dimension_in_response(name) and name != "frequency"]
    # Only our own motions have the time, a setting and an energy. A static test may have the first two.
    if "time" in names and (is_in_time or "kinetic_energy" in names or not (settings or "force" in names)):
        smooth = list(filter(_SMOOTH_IN_TIME.fullmatch, names))
        inputs, results = ["time", *settings], smooth or [name for name in of_states if name == "deflection"]
    elif "frequency" in names and of_response and (not of_states or not settings):
        inputs, results = ["frequency", *settings], of_response
    else:
        has_force = "force" in names and not {"load", "scale"} & set(names)
        inputs = settings + ["force"] * has_force
        results = of_states + ["frequency"] * ("frequency" in names and "frequency_1" not in names)
    return [name for name in names if name in inputs or name.removesuffix("_error") in results]


def _suffice(names: list[str]) -> bool:
    """Return whether columns have both a setting and a result of a plate at rest."""
    return any(name in NUMBERS or name == "scale" for name in names) and any(map(result_dimension, names))


class Measurements(Goal):
    """Results that were measured for several values of some inputs.

    ``noise`` is the size by which each misfit is divided, and ``stated`` is each value's own uncertainty, if given.
    ``shaking`` and ``ringing`` hold the arguments that were given for a response and for a motion.
    """

    def __init__(
        self,
        problem: ObstacleProblem,
        data: Any,
        scale: str,
        can_follow_paths: bool,
        shaking: Mapping[str, Any],
        ringing: Mapping[str, Any],
    ) -> None:
        self._scale, self._has_units, used = scale, problem.has_units, partial(_used_columns, bool(ringing))
        is_file = isinstance(data, str | os.PathLike)
        with shared_failure(problem.mesh.comm):
            curve = read_curve(data, column_dimension, used, _suffice) if is_file else _as_curve(data, used)
            self._curve = curve = _with_resonance(curve)
            columns = curve.in_units(problem.has_units)
        self.lacks_units = is_file and problem.has_units and not curve.states_units
        inputs = {name: values for name, values in columns.items() if name in (*NUMBERS, *_OTHERS, "frequency")}
        if SCALES[scale][0] in inputs:
            inputs.pop("scale", None)
        # A column of zeros, such as the contact force of a plate in the air, says nothing about any setting.
        measured = {
            name: values
            for name, values in columns.items()
            if name not in (*inputs, "scale") and not name.endswith("_error") and np.nanmax(np.abs(values), initial=0)
        }
        measured = _with_limits(measured, columns)
        used_names = [name for name in columns if name.removesuffix("_error") in inputs | measured]
        self.account = [curve.only(used_names).tell(problem.has_units)] if is_file else []
        if not (inputs and measured):
            raise InputError(
                f"{curve.where} needs a column for a setting, such as the load, and one with values of a result, such "
                f"as the deflection. It has {', '.join(columns)}. Name others as in '{curve.where}[deflection=2]'."
            )
        self.measured, self._known = measured, np.isfinite(list(measured.values()))
        self._check_inputs(problem, inputs)
        self._check_units(problem)
        self.experiment = self._experiment(inputs, can_follow_paths, shaking, ringing)
        self.inputs, self.is_moving = self.experiment.inputs, self.experiment.is_moving
        self.names = [name for name, known in zip(measured, self._known, strict=True) for _ in range(known.sum())]
        self.wanted = self._flat(measured)
        self._is_angle = np.array([column_dimension(name) == "angle" for name in self.names])
        self.noise, self.stated = self._flat({name: usual_noise(values) for name, values in measured.items()}), None
        stated = self._flat({name: columns.get(f"{name}_error", np.nan * measured[name]) for name in measured})
        if (stated < 0).any() or (stated == 0).all():
            raise InputError(f"the {self.names[np.nanargmin(stated)]}_error of {curve.where} must be above zero.")
        if (is_stated := stated > 0).any():
            if not is_stated.all():
                self.account += [
                    f"{(~is_stated).sum()} value(s) have no error, and count as no more exact than any other."
                ]
                logging.getLogger("vk_firedrake").info(self.account[-1])
            self.stated = np.where(is_stated, stated, self.noise * (stated / self.noise)[is_stated].max())
            self.noise = self.stated * np.sqrt(np.mean((self.wanted / self.stated) ** 2))

    def _experiment(
        self, inputs: dict[str, Array], can_follow_paths: bool, shaking: Mapping[str, Any], ringing: Mapping[str, Any]
    ) -> Experiment:
        for arguments, column in ((shaking, "frequency"), (ringing, "time")):
            if arguments and column not in inputs:
                given = next(iter(arguments)).replace("_", " ")
                raise InputError(f"the {given} is for data against the {column}, which {self._curve.where} are not.")
        if "frequency" in inputs:
            return FrequencyResponse(inputs, self._scale, shaking)
        if "time" not in inputs:
            return Loading(inputs, self._scale, list(self.measured), can_follow_paths)
        driven = [name for name in inputs if name != "time"]
        if set(driven) - {"scale", SCALES[self._scale][0]}:
            raise InputError(f"{self._curve.where} has the {driven[0]} against the time. Give that as the scale too.")
        own = {"signal": inputs, "start_at": None} if driven else {"signal": 1, "start_at": 0}
        return MotionInTime(inputs["time"], self._scale, own | dict(ringing), next(iter(self.measured.values())))

    def _check_inputs(self, problem: ObstacleProblem, inputs: dict[str, Array]) -> None:
        curve = self._curve
        for name, values in inputs.items():
            for row in np.flatnonzero(np.isnan(values))[:1]:
                raise InputError(
                    f"{curve.where}, line {curve.lines[row]}: the {name} is missing. Give it, or remove the row."
                )
            if name not in NUMBERS:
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

    def _check_units(self, problem: ObstacleProblem) -> None:
        if not self.lacks_units:
            return
        width = Nodes(problem.mesh).extent
        for name, values in self.measured.items():
            if column_dimension(name) == "length" and (size := np.nanmax(np.abs(values))) > width / 2:
                raise self.without_units(f"the {name} would be {with_unit(size, 'length', True)}")
        # Our own tables are in SI, and have a bar for each result.
        if not all(f"{name}_error" in self._curve.columns for name in self.measured):
            warn(
                f"{self._curve.where} states no units, so its numbers are taken as SI. "
                "Write 'load (kPa)' for another unit."
            )

    def without_units(self, sign: str) -> InputError:
        """Return the error for a file that states no units, and whose numbers cannot be in SI."""
        curve, name = self._curve, next(iter(self.measured))
        return InputError(
            f"{curve.where}, line {curve.header}: the columns have no units, and in SI {sign}. Add the units there, or "
            f"give them as in '{curve.where}[{name}={curve.columns[name].label} (UNIT)]'. If they are in SI and "
            "include a constant, such as that of pads, add offset to what is to be found."
        )

    def _flat(self, columns: Mapping[str, Array]) -> Array:
        return np.array(list(columns.values()))[self._known]

    def predict(self, problem: ObstacleProblem, trials: Trials) -> Array:
        found = self.experiment.predict(problem, list(self.measured), trials).T[self._known]
        # Phases that differ by a turn are the same.
        return np.where(self._is_angle, self.wanted + (found - self.wanted + 180) % 360 - 180, found)

    def residuals(self, predicted: Array) -> Array:
        return (predicted - self.wanted) / self.noise

    def typical(self, problem: ObstacleProblem, predicted: Array, trials: Trials) -> ObstacleProblem:
        return self.experiment.typical(problem, trials)

    def doubts(self, problem: ObstacleProblem, trials: Trials) -> Iterator[str]:
        """Warn if a gauge that was zeroed on the unloaded plate would have read something else than we compute."""
        names = list(filter(_DEFLECTIONS.fullmatch, self.measured))
        if self.is_moving or len(self.inputs) > 1 or not names or (driven := next(iter(self.inputs))) not in _LOADS:
            return
        if driven in NUMBERS:
            unloaded = with_numbers(problem, {driven: 0})
        else:
            unloaded = problem.scaled(self._scale if driven == "scale" else "load", 0)
        try:
            at_rest = value_of(names[0], trials.results(unloaded, names[:1], "at rest"))
        except (InputError, NotConvergedError):
            return
        if abs(at_rest) > _BENT * np.nanmax(np.abs(self.measured[names[0]])):
            yield (
                f"the plate is bent at rest, by {with_unit(at_rest, 'length', self._has_units)}, and the {names[0]} "
                "counts from its flat shape. If the gauge was zeroed at rest, add offset to what is to be found."
            )

    def rows(self, predicted: Array) -> list[dict[str, Any]]:
        fitted = np.full(self._known.shape, np.nan)
        fitted[self._known] = predicted
        columns = dict(self.inputs)
        for (name, values), row in zip(self.measured.items(), fitted, strict=True):
            columns |= {name: values, f"{name}_fitted": row}
        return rows_of(columns)


def _with_resonance(curve: Curve) -> Curve:
    """Return a curve whose frequency, if that is a result, is the lowest mode's. A constant one is a meter's own."""
    column = curve.columns.get("frequency")
    if column is None or any(_dimension_in_response(name) for name in curve.columns if name != "frequency"):
        return curve
    others = {name: each for name, each in curve.columns.items() if name not in ("frequency", "frequency_error")}
    if len(column.values) > 1 and not np.ptp(column.values) and any(map(result_dimension, others)):
        note = f"{column.label!r} does not change, so it is taken for a meter's frequency, and is not used."
        return replace(curve, columns=others, left_out=(*curve.left_out, note))
    renamed = {"frequency": "frequency_1", "frequency_error": "frequency_1_error"}
    return replace(curve, columns={renamed.get(name, name): each for name, each in curve.columns.items()})


def _with_limits(measured: dict[str, Array], columns: dict[str, Array]) -> dict[str, Array]:
    """Leave out the results whose bars are blank beside those of others, as are those of singular stresses."""
    blank = [name for name in measured if np.isnan(columns.get(f"{name}_error", 0.0)).all()]
    return measured if len(blank) == len(measured) else {name: measured[name] for name in measured if name not in blank}


def _as_curve(data: Any, used: Callable[[list[str]], list[str]]) -> Curve:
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
    found = {name: Column(columns[name], column_dimension(name) or "", label=name) for name in used(list(columns))}
    return Curve("the table of data", found, list(range(1, shape[0] + 1)))
