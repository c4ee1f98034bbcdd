"""The settings that a fit can find or a measurement can vary, and the results that it can match, by name."""

import re
from collections.abc import Mapping
from typing import Any

from ..analysis.quantities import QUANTITIES, Quantity, quantity_in
from ..analysis.results import Probes
from ..analysis.state import PlateState
from ..errors import InputError
from ..inputs.fields import Field
from ..inputs.units import DIMENSIONS
from ..inputs.values import suggestion
from ..model.arguments import given_arguments, with_arguments
from ..model.problem import ObstacleProblem
from ..model.settings import DIMENSIONS_OF, EFFECT_LOADS, KEYED, KEYED_LOADS, KEYED_NUMBERS, PROBLEM_SETTINGS, with_key
from ..tasks.path.events import Events
from ..tasks.response.quantities import Resonances

# The settings that can be one number, each with its dimension.
NUMBERS = {name: DIMENSIONS_OF[name][0] or "none" for name, setting in PROBLEM_SETTINGS.items() if setting.is_number}
NUMBERS |= {name: KEYED[items].dimensions(key)[0] for name, (items, _, key) in KEYED_NUMBERS.items()}


def as_name(text: Any) -> str:
    """Return a flag's or a result's name with underscores."""
    return re.sub(r"[-\s]+", "_", str(text).strip().lstrip("-").lower())


def is_event(name: str) -> bool:
    """Return whether a name is that of an event on a sweep's path."""
    found = quantity_in(name)
    return found is not None and found[0].subject is Events


def is_of_response(name: str) -> bool:
    """Return whether a name is that of a result of the harmonic response, such as a resonance."""
    found = quantity_in(name)
    return found is not None and found[0].subject is Resonances


def _can_be_matched(quantity: Quantity) -> bool:
    return quantity.has_bar and quantity.subject in (PlateState, Probes, Resonances)


def result_dimension(name: str) -> str | None:
    """Return the dimension of a column of ``path.csv`` that a fit can match, and None for any other name."""
    found = quantity_in(name)
    return found[0].dimension if found and _can_be_matched(found[0]) else None


def check_result(name: str) -> None:
    """Raise an InputError unless a target can have this name."""
    if not (is_event(name) or result_dimension(name)):
        aims = [each for each in QUANTITIES.values() if _can_be_matched(each) or each.subject is Events]
        known = [each.column.format(1, 1) for each in aims]
        raise InputError(
            f"there is no result '{name}' to aim at.{suggestion(name, known)} There are {', '.join(known)}."
        )


def stands_for(problem: ObstacleProblem, name: str) -> list[str]:
    """Return the numbers that a name means. An effect's load that is not given means the same key of its items."""
    if name not in EFFECT_LOADS or getattr(problem, name) is not None:
        return [name]
    settings = [items for items, key in KEYED_LOADS.values() if key == name]
    given = {
        each: value
        for each, (items, index, key) in KEYED_NUMBERS.items()
        if items in settings and key == name and index < len(getattr(problem, items))
        if (value := setting_of(problem, each)) is not None
    }
    # Those at zero stay there while others act.
    return [each for each, value in given.items() if value] or list(given) or [name]


def setting_of(problem: ObstacleProblem, name: str) -> Any:
    """Return a setting of a problem, or a key of one of its items."""
    if name not in KEYED_NUMBERS:
        return getattr(problem, name)
    items, index, key = KEYED_NUMBERS[name]
    if index >= len(given := getattr(problem, items)):
        raise InputError(f"{name} needs a {KEYED[items].noun} {index + 1}, but the plate has {len(given)}.")
    return getattr(given[index], key)


def number_in(problem: ObstacleProblem, name: str) -> float | None:
    """Return the one number that a setting consists of, if it is given and does."""
    value, *others = (setting_of(problem, each) for each in stands_for(problem, name))
    if any(other != value for other in others):
        return None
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
    meant = {each: number for name, number in numbers.items() for each in stands_for(problem, name)}
    for name, number in meant.items():
        unit = DIMENSIONS[NUMBERS[name]].si.removeprefix("1") if problem.has_units else ""
        value = f"{float(number)!r} {unit}" if unit else float(number)
        if name in KEYED_NUMBERS:
            items = KEYED_NUMBERS[name][0]
            changes[items] = with_key(changes.get(items, given_arguments(problem)[items]), name, value)
        elif isinstance(per_edge := getattr(problem, name), dict) and any(per_edge.values()):
            changes[name] = {part: value if old else old for part, old in per_edge.items()}
        else:
            changes[name] = value
    return with_arguments(problem, changes)
