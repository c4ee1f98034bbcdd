"""The settings that a fit can find or a measurement can vary, and the results that it can match, by name."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.fields import Field
from ..inputs.units import DIMENSIONS
from ..inputs.values import suggestion
from ..model.arguments import given_arguments, with_arguments
from ..model.layers import LAYER_LOADS, Layer, layer
from ..model.problem import ObstacleProblem
from ..model.settings import DIMENSIONS_OF, EFFECT_RESULTS, PROBLEM_GROUPS, PROBLEM_SETTINGS

_OF_THE_METHOD = {setting.name for group in ("the solver", "results") for setting in PROBLEM_GROUPS[group]}
# The settings that can be one number, each with its dimension.
NUMBERS = {
    name: DIMENSIONS_OF[name][0] or "none"
    for name, setting in PROBLEM_SETTINGS.items()
    if setting.name not in _OF_THE_METHOD
    and re.fullmatch(r"(\[NAMES=\])?[A-Z_]+(\|[A-Z,]+)?", setting.value or "")
    and (DIMENSIONS_OF[name][0] not in ("", "none") or name == "poisson_ratio")
}
# So can those of the first layers, under names such as layer_1_prestress.
_OF_A_LAYER = ("thickness", "youngs_modulus", "poisson_ratio", "density", "thermal_expansion", *LAYER_LOADS.values())
_LAYER_NUMBERS = {f"layer_{index + 1}_{key}": (index, key) for index in range(9) for key in (*_OF_A_LAYER, "e31")}
NUMBERS |= {name: NUMBERS.get(key, "charge per area") for name, (_, key) in _LAYER_NUMBERS.items()}
_RESULTS = {
    "deflection": "length",
    "displacement_min": "length",
    "displacement_max": "length",
    "contact_force": "force",
    "upper_contact_force": "force",
    "contact_area": "area",
    "upper_contact_area": "area",
    "energy": "energy",
    **EFFECT_RESULTS,
}
_DETAILS = {
    r"frequency_[1-9]\d*": "frequency",
    r"probe_[1-9]\d*_(displacement|height)": "length",
    r"(peak|probe_[1-9]\d*)_(von_mises|tensile|top|bottom)_stress": "pressure",
}
_EVENTS = r"first_touch|stability_loss|end|jump_[1-9]\d*"
_EXAMPLES = (*_RESULTS, "frequency_1", "probe_1_displacement", "peak_von_mises_stress")


def as_name(text: Any) -> str:
    """Return a flag's or a result's name with underscores."""
    return re.sub(r"[-\s]+", "_", str(text).strip().lstrip("-").lower())


def is_event(name: str) -> bool:
    """Return whether a name is that of an event on a sweep's path."""
    return re.fullmatch(_EVENTS, name) is not None


def result_dimension(name: str) -> str | None:
    """Return the dimension of a column of ``path.csv`` that a fit can match, and None for any other name."""
    return _RESULTS.get(name) or next((each for form, each in _DETAILS.items() if re.fullmatch(form, name)), None)


def column_dimension(name: str) -> str | None:
    """Return the dimension of a column of measurements: a setting, the scale, a result or its uncertainty."""
    return "none" if name == "scale" else NUMBERS.get(name) or result_dimension(name.removesuffix("_error"))


def check_result(name: str) -> None:
    """Raise an InputError unless a target can have this name."""
    if not (is_event(name) or result_dimension(name)):
        known = (*_EXAMPLES, "first_touch", "stability_loss", "jump_1")
        raise InputError(
            f"there is no result '{name}' to aim at.{suggestion(name, known)} There are {', '.join(known)}."
        )


def results_of(solution: Solution, names: list[str], probes: list) -> dict[str, float | None]:
    """Return some results of a solution, with None for those that it lacks."""
    details = solution.details(probes) if set(names) - _RESULTS.keys() else {}
    details["deflection"] = max(solution.displacement_min, solution.displacement_max, key=abs)
    return {name: details[name] if name in details else getattr(solution, name, None) for name in names}


def setting_of(problem: ObstacleProblem, name: str) -> Any:
    """Return a setting of a problem, or of one of its layers."""
    if name not in _LAYER_NUMBERS:
        return getattr(problem, name)
    index, key = _LAYER_NUMBERS[name]
    if index >= len(problem.layers):
        raise InputError(f"{name} needs a layer {index + 1}, but the plate has {len(problem.layers)} on top of it.")
    return getattr(problem.layers[index], key)


def number_in(problem: ObstacleProblem, name: str) -> float | None:
    """Return the one number that a setting consists of, if it is given and does."""
    value = setting_of(problem, name)
    if isinstance(value, Field):
        return value.constant
    if isinstance(value, dict):
        value = tuple(each for each in dict.fromkeys(value.values()) if each)
    if isinstance(value, tuple):
        value = value[0] if len(value) == 1 else None
    return value if isinstance(value, int | float) else None


def with_numbers(problem: ObstacleProblem, numbers: Mapping[str, float]) -> ObstacleProblem:
    """Return a problem with other numbers for some settings. They are in SI if the problem has units."""
    changes: dict[str, Any] = {}
    for name, number in numbers.items():
        unit = DIMENSIONS[NUMBERS[name]].si.removeprefix("1") if problem.has_units else ""
        value = f"{float(number)!r} {unit}" if unit else float(number)
        if name in _LAYER_NUMBERS:
            (index, key), layers = _LAYER_NUMBERS[name], changes.setdefault("layers", _given_layers(problem))
            layers[index] = replace(layers[index], **{key: getattr(layer(name, {key: value}), key)})
        elif isinstance(per_edge := getattr(problem, name), dict) and any(per_edge.values()):
            changes[name] = {part: value if old else old for part, old in per_edge.items()}
        else:
            changes[name] = value
    return with_arguments(problem, changes)


def _given_layers(problem: ObstacleProblem) -> list[Layer]:
    given = given_arguments(problem)["layers"]
    return [layer("the layer", each) for each in ([given] if isinstance(given, str | Mapping | Layer) else given)]
