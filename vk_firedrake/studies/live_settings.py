"""A problem's settings with the user's own Constants and Functions in them, and whether those have changed."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from ..discrete.user_forms import as_written
from ..errors import InputError
from ..inputs.fields import Field, builds_ufl
from ..inputs.settings import number, positive_number
from ..inputs.snapshots import is_number, live_in
from ..model.arguments import factor_on, given_arguments
from ..model.frozen import FrozenProblem
from ..model.problem import ObstacleProblem
from ..model.settings import KEYED, KEYED_LOADS, PROBLEM_SETTINGS, REGIONS, parsed_setting
from ..runtime.parallel import Array, same
from .untaped import named_by


class LiveSettings:
    """The settings of a problem that hold a Constant or a Function, as they were given.

    Attributes
    ----------
    names : list of str
        Those settings, and the loads that items such as layers have among them.
    """

    def __init__(self, problem: ObstacleProblem) -> None:
        self._problem, self._comm, arguments = problem, problem.mesh.comm, given_arguments(problem)
        as_ufl = partial(_as_ufl, fd.SpatialCoordinate(problem.mesh))
        parsed = {name: _mapped(as_ufl, _parsed(name, arguments[name])) for name in PROBLEM_SETTINGS}
        self._parsed = {name: value for name, value in parsed.items() if _objects(value)}
        self.names = list(self._parsed)
        for load, (name, key) in KEYED_LOADS.items():
            self.names += [load] if _objects([getattr(each, key) for each in parsed[name]]) else []
        written = [(term, *as_written(term, problem.mesh)) for term in problem.terms]
        in_terms = [each for _, w, form in written for each in live_in(form) if each is not w]
        self._watched = [*_objects(self._parsed), *in_terms]
        self.accept()

        fixed = [
            (f"the place of the {name} has changed, but the mesh was made for the old one", _objects(places))
            for name, places in _places(parsed)
        ]
        callables = [
            *problem.terms,
            *(each for name in PROBLEM_SETTINGS for each in _leaves(arguments[name]) if _is_callable(each)),
        ]
        hidden = [each for function in callables for each in named_by(function) if self._is_hidden(each)]
        fixed.append(
            ("a Constant has changed that a callable turns into a plain number, which UFL cannot follow", hidden)
        )
        self._fixed = [(fault, objects, _values(objects)) for fault, objects in fixed if objects]

    def _is_hidden(self, named: Any) -> bool:
        # A field may be named only for its mesh or its parts.
        is_one_number = isinstance(named, fd.Constant) or (isinstance(named, fd.Function) and is_number(named))
        return is_one_number and not any(named is each for each in self._watched)

    def in_place_of_values(self, frozen: FrozenProblem) -> FrozenProblem:
        """Return a copy of the frozen problem, with each live expression in place of its value."""
        settings = copy.copy(frozen)
        for name, parsed in self._parsed.items():
            if name not in ("support", "rest", *REGIONS):
                setattr(settings, name, _merged(getattr(frozen, name), self._scaled(name, parsed)))
        return settings

    def _scaled(self, name: str, parsed: Any) -> Any:
        if name not in KEYED:
            return _times(factor_on(self._problem, name), parsed)
        factors = {key: factor_on(self._problem, load) for load, key in KEYED[name].loads.items()}
        scaled = ({key: _times(factor, getattr(each, key)) for key, factor in factors.items()} for each in parsed)
        return tuple(replace(each, **changes) for each, changes in zip(parsed, scaled, strict=True))

    def have_changed(self) -> bool:
        """Return whether a value differs from that at the last call. Collective."""
        for fault, objects, values in self._fixed:
            if not same(self._comm, values, _values(objects)):
                raise InputError(f"{fault}. Call variational_problem again.")
        return not same(self._comm, self._last, _values(self._watched))

    def accept(self) -> None:
        """Take the present values as the last ones."""
        self._last = _values(self._watched)


def _parsed(name: str, given: Any) -> Any:
    """Return a setting in one form. Unlike its reader, this leaves a Constant that is the whole setting as it is."""
    is_whole = isinstance(given, Expr) and PROBLEM_SETTINGS[name].read in (number, positive_number)
    return given if is_whole else parsed_setting(name, given)


def _places(parsed: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the parts of the settings that say where something is."""
    for name in ("support", "rest", *REGIONS):
        yield name, parsed[name]
    yield "point load", [load[:2] for load in parsed["point_loads"]]
    yield "line load", [load.curve for load in parsed["line_loads"]]
    for name, kind in KEYED.items():
        yield kind.noun, [getattr(each, key) for each in parsed[name] for key in kind.region_keys()]


def _leaves(value: Any) -> Iterator[Any]:
    """Yield the values in a setting."""
    if is_dataclass(value) and not isinstance(value, Field):
        value = [getattr(value, item.name) for item in fields(value)]
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)
    else:
        yield value


def _objects(value: Any) -> list[Expr]:
    """Return the Constants and the Functions in a setting."""
    return [each for leaf in _leaves(value) if isinstance(leaf, Expr) for each in live_in(leaf)]


def _values(objects: list[Expr]) -> Array:
    return np.concatenate([[], *(part.data_ro.ravel() for each in objects for part in each.dat)])


def _is_callable(value: Any) -> bool:
    return callable(value) and not isinstance(value, Expr | Field)


def _mapped(change: Callable[[Any], Any], parsed: Any) -> Any:
    """Return a parsed setting with a change made to each of its values."""
    if isinstance(parsed, dict):
        return {part: _mapped(change, item) for part, item in parsed.items()}
    if isinstance(parsed, tuple):
        return tuple(_mapped(change, item) for item in parsed)
    if isinstance(parsed, Field) or not is_dataclass(parsed) or isinstance(parsed, type):
        return change(parsed)
    return replace(parsed, **{item.name: _mapped(change, getattr(parsed, item.name)) for item in fields(parsed)})


def _as_ufl(place: Expr, value: Any) -> Any:
    """Return the expression that a callable of x and y builds, since it may hold Constants."""
    return value(*place) if _is_callable(value) and builds_ufl(value) else value


def _times(factor: float, parsed: Any) -> Any:
    return _mapped(lambda value: factor * value if isinstance(value, Expr) else value, parsed)


def _merged(frozen: Any, parsed: Any) -> Any:
    """Return a frozen setting, with each live expression of the parsed one in place of its value."""
    if not _objects(parsed):
        return frozen
    if isinstance(parsed, Expr):
        return parsed
    if isinstance(parsed, dict):
        return {part: _merged(item, parsed[part]) for part, item in frozen.items()}
    if isinstance(parsed, tuple):
        return tuple(map(_merged, frozen, parsed))
    names = [item.name for item in fields(parsed)]
    return replace(frozen, **{name: _merged(getattr(frozen, name), getattr(parsed, name)) for name in names})
