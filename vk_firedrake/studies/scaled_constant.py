"""A user's own Constant as the input that a sweep or a buckling analysis multiplies."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from functools import lru_cache, partial, wraps
from typing import Any

import firedrake as fd
from pyadjoint import no_annotations
from ufl import Form
from ufl.core.expr import Expr

from ..discrete.discretisation import Discretisation
from ..discrete.terms.displacements import check_in_plane
from ..discrete.user_forms import as_written
from ..errors import InputError
from ..inputs.factored_data import FactoredData
from ..inputs.factors import marked, marks_in, powers_of_factor, with_factor
from ..inputs.fields import Field, as_field, builds_ufl
from ..inputs.snapshots import is_number, snapshot
from ..inputs.values import choice, finite
from ..model.arguments import factor_on, given_arguments
from ..model.frozen import FrozenProblem
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import APPLIED_LOADS, KEYED, PROBLEM_SETTINGS, SCALES, parsed_setting
from ..tasks.following.scaled_input import NamedScaling, ScaledInput, Scaling
from .untaped import named_by

# A step of a path asks again and again for the data at its last few factors.
_KEPT_FACTORS = 8
_CAN_CHANGE = {"terms", *(name for settings in SCALES.values() for name in settings)}

# The keys, indices and attributes that lead from a problem to one of its numbers or fields.
Place = tuple[Any, ...]


def frozen_with_scaling(problem: ObstacleProblem, scale: Any, label: str) -> tuple[FrozenProblem, Scaling]:
    """Return a problem's data as they are now, and the scaling for the argument ``scale``, which has this label."""
    frozen = frozen_copy(problem)
    if isinstance(scale, Expr):
        scaling = ConstantScaling(problem, frozen, scale)
        return scaling.problem, scaling
    return frozen, NamedScaling.given_in(frozen, choice(label, scale, SCALES))


class ConstantScaling(Scaling):
    """Multiplies a Constant, or a Function in the space "R", wherever it stands. It works on copies.

    Its ``problem`` is the frozen one, whose terms have the Constant marked.
    """

    name, is_multiple = "constant", False

    @no_annotations
    def __init__(self, given: ObstacleProblem, frozen: FrozenProblem, constant: Expr) -> None:
        value = _present_value(constant)
        self._expressions = dict(_marked_settings(given, constant))
        self.problem = copy.copy(frozen)
        self.problem.terms = tuple(_marked_term(term, constant) for term in frozen.terms)
        written = [as_written(term, frozen.mesh)[1] for term in self.problem.terms]
        for term, form in zip(frozen.terms, written, strict=True):
            _check_visible("a term", term, constant, form)
        forms = list(filter(marks_in, written))
        self.settings = tuple(dict.fromkeys([*map(_setting_at, self._expressions), *["terms"] * bool(forms)]))
        self._check_settings()
        self.is_affine = all(powers_of_factor(each) <= {0, 1} for each in (*self._expressions.values(), *forms))
        self.shown = ScaledInput(self.name, "none", value, not set(self.settings).isdisjoint(SCALES["obstacle"]))
        # What is a multiple of the Constant is sampled once for a mesh, and anything else at each factor.
        self._multiples = [name for name in self.settings if self._is_multiple(name)]
        self._on_mesh: dict[Place, FactoredData] = {}
        self._data = lru_cache(_KEPT_FACTORS)(self._checked_data)

    @property
    def inputs(self) -> dict[str, Any]:
        return super().inputs | {"constant": self.shown.value, "constant_in": list(self.settings)}

    def data(self, discrete: Discretisation, factor: float) -> Discretisation:
        return self._data(discrete, float(factor))

    def _check_settings(self) -> None:
        if not self.settings:
            raise InputError(
                "the problem does not hold this Constant. Use the same object in a setting or a term, and not its "
                "value, as float(c) or an interpolation gives. To make a new problem for each value, use vary."
            )
        for name in self.settings:
            words = name.replace("_", " ")
            if name not in _CAN_CHANGE:
                raise InputError(
                    f"the Constant stands in the {words}, which a path cannot change. Use vary, which solves afresh "
                    "for each value."
                )
            # The model of the plate is chosen for the data at scale 1.
            if name not in ("terms", *SCALES["obstacle"]) and not self.problem.has(name):
                raise InputError(f"the {words} is zero at the Constant's present value. Assign one at which it acts.")

    def _is_multiple(self, name: str) -> bool:
        whole = self._expressions.get((name,))
        # The applied loads share one vector.
        has_company = name in APPLIED_LOADS and self.problem.has(*set(APPLIED_LOADS) - {name})
        return whole is not None and powers_of_factor(whole) == {1} and not has_company

    @no_annotations
    def _checked_data(self, discrete: Discretisation, factor: float) -> Discretisation:
        """Return the data at a factor. Unlike a multiple, they may be wrong though those at other factors are not."""
        try:
            data = discrete.scaled([*self._multiples, "factor_in_terms"], factor)
            if changed := [name for name in self.settings if name not in (*self._multiples, "terms")]:
                data = data.resampled(self._with_values(data.problem, factor), changed)
            # At zero two obstacles may meet, but a path begins just beyond it.
            if self.shown.moves_obstacle and factor:
                data.check_obstacles()
            check_in_plane(data)
        except InputError as error:
            raise InputError(f"at {factor:.6g} times the Constant, {error}") from None
        return data

    def _with_values(self, problem: FrozenProblem, factor: float) -> FrozenProblem:
        """Return a problem in which each expression that holds the Constant has its value at a factor."""
        problem = copy.copy(problem)
        for place in self._expressions:
            name, *inside = place
            if name not in self._multiples:
                changed = _with_change(getattr(problem, name), inside, partial(self._value, place, factor))
                setattr(problem, name, changed)
        return problem

    def _value(self, place: Place, factor: float, old: Field | float) -> Field | float:
        """Return the field or the number that takes the place of an old one at a factor."""
        expression = self._expressions[place]
        if isinstance(old, Field) and old.on_mesh:
            if place not in self._on_mesh:
                self._on_mesh[place] = FactoredData(old.name, expression, old.has_units, self.problem.outline.arcs)
            return replace(old, evaluate=partial(self._on_mesh[place], factor))
        expression = with_factor(expression, fd.Constant(factor))
        if isinstance(old, Field):
            return as_field(old.name, expression, old.comm, units=old.units)
        return finite(f"the {_setting_at(place).replace('_', ' ')}", expression)


def _present_value(constant: Expr) -> float | None:
    """Return the value of a Constant if it is one number, or raise an InputError if it cannot be scaled."""
    if not (isinstance(constant, fd.Constant) or (isinstance(constant, fd.Function) and is_number(constant))):
        raise InputError(
            'only a Constant, or a Function in the space "R", can be scaled, and not a field or an expression. '
            "Multiply that by c = Constant(1) in the problem, and scale c."
        )
    if not constant.dat.data_ro.any():
        raise InputError(
            "the Constant is zero, and so is every multiple of it. Assign its value at scale 1, or use vary."
        )
    return None if constant.ufl_shape else float(constant.dat.data_ro.item())


def _check_visible(name: str, function: Callable, constant: Expr, result: Expr | Form) -> None:
    """Raise an InputError if a callable uses the Constant, but its marked result does not show that."""
    if not marks_in(result) and any(each is constant for each in named_by(function)):
        raise InputError(
            f"{name} turns the Constant into a plain number, as float(c) does, which a path cannot change. Write it "
            "in UFL, or use vary."
        )


def _marked_term(term: Callable, constant: Expr) -> Callable:
    @wraps(term)
    def with_mark(w: Expr) -> Any:
        form = term(w)
        return marked(form, constant) if isinstance(form, Form) else form

    with_mark.__name__ = getattr(term, "__name__", type(term).__name__)
    return with_mark


def _marked_settings(problem: ObstacleProblem, constant: Expr) -> Iterator[tuple[Place, Expr]]:
    """Yield a marked copy of each expression in the settings that holds the Constant, with its place."""
    arguments = given_arguments(problem)
    for name in PROBLEM_SETTINGS:
        # The reader of a plain number would take a Constant's value at once.
        given = arguments[name]
        is_whole = isinstance(given, Expr) and name not in _CAN_CHANGE
        for place, item in _items(given if is_whole else parsed_setting(name, given), (name,)):
            built = item
            if is_callable := callable(item) and not isinstance(item, Expr | Field):
                built = item(*fd.SpatialCoordinate(problem.mesh)) if builds_ufl(item) else None
            expression = marked(built, constant) if isinstance(built, Expr) else fd.zero()
            if is_callable:
                _check_visible(f"the {_setting_at(place).replace('_', ' ')}", item, constant, expression)
            if marks_in(expression):
                times = factor_on(problem, _setting_at(place))
                yield place, snapshot(expression if times == 1 else fd.Constant(times) * expression)


def _items(value: Any, place: Place) -> Iterator[tuple[Place, Any]]:
    """Yield all that the containers of a setting hold."""
    if is_dataclass(value) and not callable(value):
        value = {item.name: getattr(value, item.name) for item in fields(value)}
    if isinstance(value, dict | tuple | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _items(item, (*place, key))
    else:
        yield place, value


def _with_change(value: Any, place: list, change: Callable[[Any], Any]) -> Any:
    """Return a setting with one of its items changed."""
    if not place:
        return change(value)
    key, *inside = place
    if isinstance(value, dict):
        return value | {key: _with_change(value[key], inside, change)}
    if isinstance(value, tuple):
        return (*value[:key], _with_change(value[key], inside, change), *value[key + 1 :])
    return replace(value, **{key: _with_change(getattr(value, key), inside, change)})


def _setting_at(place: Place) -> str:
    """Return the name of the setting that has this place, or of that part of it which is no load."""
    name, *inside = place
    if kind := KEYED.get(name):
        loads = {key: load for load, key in kind.loads.items()}
        return loads.get(inside[1], f"{inside[1]} of {kind.noun} {inside[0] + 1}")
    is_position = (name == "point_loads" and inside[1] < 2) or (name == "line_loads" and inside[1] == "curve")
    return f"position of the {name}" if is_position else name
