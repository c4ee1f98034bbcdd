"""The objects in a problem's arguments that pyadjoint can follow, and the same arguments with other values for them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import firedrake as fd
from pyadjoint import AdjFloat
from ufl import Form
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from ..discrete.user_forms import as_written
from ..inputs.fields import _builds_ufl
from ..model.arguments import given_arguments
from ..model.problem import ObstacleProblem


class Controls:
    """Each AdjFloat, Constant and Function in a problem's arguments, and the names of the ``settings`` that hold it."""

    def __init__(self, problem: ObstacleProblem) -> None:
        arguments = given_arguments(problem)
        self.mesh, self._terms = arguments.pop("mesh"), arguments.pop("terms")
        self.arguments = {name: _as_ufl(value, problem.mesh) for name, value in arguments.items()}
        written = [as_written(term, problem.mesh) for term in self._terms]
        unknowns, forms = {id(unknown) for unknown, _ in written}, [form for _, form in written]
        # AdjFloats that are equal may be different controls, so each is known by its identity.
        found: dict[int, tuple[Any, list[str]]] = {}
        for name, value in (self.arguments | {"terms": forms}).items():
            for item in _followed(value):
                if id(item) not in unknowns and name not in (names := found.setdefault(id(item), (item, []))[1]):
                    names.append(name)
        self.objects = [item for item, _ in found.values()]
        self.settings = [names for _, names in found.values()]

    def arguments_at(self, values: list[Any]) -> dict[str, Any]:
        """Return the arguments that hold a control, given a value for each of the ``objects``."""
        pairs = list(zip(self.objects, values, strict=True))
        names = {name for names in self.settings for name in names}
        changed = {name: _replaced(value, pairs) for name, value in self.arguments.items() if name in names}
        if "terms" in names:
            changed["terms"] = [_replaced_term(term, pairs) for term in self._terms]
        return changed


def is_field(control: Any) -> bool:
    """Return whether a control varies over the plate."""
    return isinstance(control, fd.Function) and control.ufl_element().family() != "Real"


def _as_ufl(value: Any, mesh: fd.MeshGeometry) -> Any:
    """Return the expression that a callable of x and y builds, since it may hold controls."""
    if callable(value) and not isinstance(value, Expr) and not hasattr(value, "evaluate") and _builds_ufl(value):
        return value(*fd.SpatialCoordinate(mesh))
    return value


def _followed(value: Any) -> Iterator[Any]:
    if isinstance(value, AdjFloat):
        yield value
    elif isinstance(value, Expr | Form):
        # The order must be the same on every rank.
        yield from sorted(extract_type(value, fd.Constant), key=lambda constant: constant.count())
        yield from extract_coefficients(value)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _followed(item)


def _replaced(value: Any, pairs: list[tuple[Any, Any]]) -> Any:
    if isinstance(value, AdjFloat):
        return next(float(new) for old, new in pairs if old is value)
    if isinstance(value, Expr | Form):
        return fd.replace(value, {old: new for old, new in pairs if isinstance(old, Expr)})
    if isinstance(value, Mapping):
        return {key: _replaced(item, pairs) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (
            [_replaced(item, pairs) for item in value]
            if isinstance(value, list)
            else tuple(_replaced(list(value), pairs))
        )
    return value


def _replaced_term(term: Callable, pairs: list[tuple[Any, Any]]) -> Callable:
    return lambda w: _replaced(term(w), pairs)
