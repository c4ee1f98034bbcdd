"""The settings that a user gave, in words and with their units."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from ..analysis.solution import Solution
from ..inputs.keyed import Keyed
from ..mesh.boundary import EVERYWHERE
from ..model.settings import DIMENSIONS_OF, KEYED, PROBLEM_SETTINGS, ProblemSettings
from .display import Display, label_of

_DEFAULTS = {item.name: item.default for item in fields(ProblemSettings)}


def given_settings(solution: Solution) -> list[tuple[str, str]]:
    """Return the domain and each setting of the plate that is not its default."""
    display, inputs = Display.of(solution), solution.inputs
    rows = [
        (name, _shown(inputs[name], ["length"], display)) for name in ("domain", "size") if inputs.get(name, 1) != 1
    ]
    for name in PROBLEM_SETTINGS:
        value, default = inputs.get(name), _DEFAULTS[name]
        if kind := KEYED.get(name):
            rows += [
                (f"{kind.noun} {number}", _keys(kind, each, display)) for number, each in enumerate(value or (), 1)
            ]
        elif value not in (None, [], {}, default, {EVERYWHERE: default}):
            rows.append((label_of(name), _shown(value, DIMENSIONS_OF[name], display)))
    return rows + [("terms", ", ".join(terms)) for terms in [inputs.get("terms")] if terms]


def _keys(kind: type[Keyed], given: dict[str, Any], display: Display) -> str:
    return "; ".join(f"{label_of(key)} {_shown(item, kind.dimensions(key), display)}" for key, item in given.items())


def _shown(value: Any, dimensions: Sequence[str], display: Display) -> str:
    """Return a number, a list of them with a dimension each, a list of those, or one of those for each edge."""
    if isinstance(value, dict):
        named = sorted(value.items(), key=lambda pair: pair[0] == EVERYWHERE)
        rest = "elsewhere" if len(named) > 1 else "everywhere"
        return "; ".join(
            f"{rest if at == EVERYWHERE else at}: {_shown(item, dimensions, display)}" for at, item in named
        )
    if isinstance(value, list) and any(isinstance(item, list) for item in value):
        return "; ".join(_shown(item, dimensions, display) for item in value)
    if isinstance(value, list):
        last = len(dimensions) - 1
        return ", ".join(_shown(item, dimensions[min(index, last) :], display) for index, item in enumerate(value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return display.text(dimensions[0] or "none", value) if isinstance(value, float) else str(value)
