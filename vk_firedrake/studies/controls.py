"""A copy of a solve's arguments that no user can change, with a place in it for each object that pyadjoint follows."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat
from ufl import Form
from ufl.core.expr import Expr

from ..inputs.fields import builds_ufl
from ..inputs.snapshots import frozen_parts, is_number, joined, live_in
from ..inputs.units import is_quantity
from ..model.settings import KEYED
from ..runtime.parallel import Array
from .untaped import named_by

# This argument only chooses a branch. A small change of it changes nothing, so it counts as no setting.
GUESS = "initial guess"


@dataclass(eq=False)
class Source:
    """A user's AdjFloat, Constant or Function.

    Attributes
    ----------
    parts : list
        The Constants and plain Functions that stand for it in the copy. Only a mixed Function has several.
    settings : list of str
        The settings that hold it.
    hidden_in : list of str
        Those in which a callable turns it into plain numbers, so that it cannot be followed.
    """

    given: Any
    parts: list[Any]
    settings: list[str] = field(default_factory=list)
    hidden_in: list[str] = field(default_factory=list)

    @property
    def is_only_guess(self) -> bool:
        """Whether nothing but the initial guess holds it."""
        return not (self.settings or self.hidden_in)

    def holds(self, value: Any) -> bool:
        """Return whether the parts have the values of an object like the given one, on this rank."""
        pairs = zip(self.parts, _arrays(value), strict=True)
        return all(np.array_equal(part.dat.data_ro.ravel(), array.ravel()) for part, array in pairs)

    def take(self, value: Any) -> None:
        """Give the parts the values of an object like the given one."""
        for part, array in zip(self.parts, _arrays(value), strict=True):
            write(part, array)


def of_an_item(setting: str, key: str) -> str:
    """Return the name under which a key of a setting's items, such as a layer's thickness, counts as a setting."""
    return f"{key.strip().lower().replace('-', '_')} of a {KEYED[setting].noun}"


def write(part: fd.Constant | fd.Function, values: Array) -> None:
    """Change the values of a Constant or a Function, and leave no trace on the tape."""
    part.dat.data[...] = values.reshape(part.dat.data_ro.shape)


def _arrays(value: Any) -> list[Array]:
    return [each.data_ro for each in value.dat] if hasattr(value, "dat") else [np.array(value, dtype=float)]


@dataclass(frozen=True, eq=False)
class _Number:
    """Stands for an AdjFloat, which may be the magnitude of a Pint ``quantity``."""

    ufl: fd.Constant
    quantity: Any = None

    def value(self) -> Any:
        """Return the plain number, or the quantity, that it is now."""
        number = float(self.ufl)
        return number if self.quantity is None else type(self.quantity)(number, self.quantity.units)


@dataclass(frozen=True, eq=False)
class Written:
    """A term or a callable of x and y, as the UFL that it gave for its ``variable``.

    Calling the user's own again would read its variables as they are by then, which in a loop are the last ones.
    """

    ufl: Expr | Form
    variable: Expr

    def __call__(self, *values: Any) -> Expr | Form:
        return fd.replace(self.ufl, {self.variable: fd.as_vector(values) if self.variable.ufl_shape else values[0]})


class Controls:
    """Copies some ``arguments``, and the ``terms``, each of which comes with the form that it gave on the ``mesh``.

    Attributes
    ----------
    sources : list of Source
        All that pyadjoint could follow in them, in the same order on every rank.
    callables : list
        The name and the callable of those data that work on plain numbers, and so cannot be copied.
    """

    def __init__(
        self, arguments: Mapping[str, Any], terms: list[tuple[Callable, Written]], mesh: fd.MeshGeometry
    ) -> None:
        self.sources: list[Source] = []
        self.callables: list[tuple[str, Callable]] = []
        self._mesh = mesh
        self._ufl: dict[str, list[Expr | Form]] = defaultdict(list)
        self._copies = {name: self._copied_setting(name, value) for name, value in arguments.items()}
        self._copies["terms"] = [self._written("terms", *pair) for pair in terms]

    def arguments(self) -> dict[str, Any]:
        """Return the arguments, with the values that the sources' parts have now."""
        return _mapped(self._copies, lambda item: item.value() if isinstance(item, _Number) else item)

    def settings_of(self, part: Any) -> list[str]:
        """Return the names of the settings that hold a part of a source."""
        (source,) = (source for source in self.sources if any(each is part for each in source.parts))
        return [
            name for name in source.settings if any(each is part for ufl in self._ufl[name] for each in live_in(ufl))
        ]

    def _source(self, given: Any) -> Source:
        # AdjFloats that are equal may be different controls, so each is known by its identity.
        for source in self.sources:
            if source.given is given:
                return source
        self.sources.append(Source(given, frozen_parts(given if hasattr(given, "dat") else fd.Constant(float(given)))))
        return self.sources[-1]

    def _stand_in(self, name: str, given: Any) -> Expr:
        source = self._source(given)
        source.settings += [name] * (name not in (*source.settings, GUESS))
        return joined(source.parts, getattr(given, "ufl_shape", ()))

    def _with_stand_ins(self, name: str, ufl: Expr | Form, but: Expr | None = None) -> Expr | Form:
        stand_ins = {each: self._stand_in(name, each) for each in live_in(ufl) if each is not but}
        self._ufl[name].append(fd.replace(ufl, stand_ins) if stand_ins else ufl)
        return self._ufl[name][-1]

    def _number(self, name: str, given: AdjFloat, quantity: Any = None) -> _Number:
        self._ufl[name].append(self._stand_in(name, given))
        return _Number(self._ufl[name][-1], quantity)

    def _copied_setting(self, name: str, value: Any) -> Any:
        if name in KEYED and isinstance(value, Mapping):
            return {key: self._copied_setting(of_an_item(name, str(key)), item) for key, item in value.items()}
        if name in KEYED and isinstance(value, list | tuple):
            return [self._copied_setting(name, item) for item in value]
        return _mapped(value, partial(self._copied, name))

    def _copied(self, name: str, item: Any) -> Any:
        if isinstance(item, AdjFloat):
            return self._number(name, item)
        if is_quantity(item) and isinstance(item.magnitude, AdjFloat):
            return self._number(name, item.magnitude, item)
        if isinstance(item, Expr):
            return self._with_stand_ins(name, item)
        if not callable(item) or hasattr(item, "evaluate"):
            return item
        if builds_ufl(item):
            place = fd.SpatialCoordinate(self._mesh)
            return self._written(name, item, Written(item(*place), place))
        self.callables.append((name, item))
        self._hide(name, named_by(item))
        return item

    def _hide(self, name: str, objects: list[Any]) -> None:
        for each in objects if name != GUESS else ():
            self._source(each).hidden_in.append(name)

    def _written(self, name: str, function: Callable, written: Written) -> Written:
        visible = {id(each) for each in live_in(written.ufl)}
        unseen = [each for each in named_by(function) if id(each) not in visible]
        # UFL takes a plain number for an AdjFloat, and for float(c). A field may be named for its mesh or its parts.
        self._hide(name, [each for each in unseen if not isinstance(each, fd.Function) or is_number(each)])
        return Written(self._with_stand_ins(name, written.ufl, but=written.variable), written.variable)


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """Return new containers, with a change made to each item in them."""
    if isinstance(value, Mapping):
        return {key: _mapped(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return (list if isinstance(value, list) else tuple)(_mapped(item, change) for item in value)
    if isinstance(value, np.ndarray):
        return _mapped(value.tolist(), change) if value.dtype == object else value.copy()
    return change(value)
