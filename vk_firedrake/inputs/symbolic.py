"""Data as UFL expressions of the coordinates, which can be differentiated."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from numbers import Real
from typing import Any

import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.classes import Expr, SpatialCoordinate

from ..errors import InputError
from .fields import Field
from .formulas import parse_formula
from .values import names_file


def _truth(condition: Expr) -> Expr:
    return ufl.conditional(condition, 1.0, 0.0)


def _choice(condition: Any, a: Any, b: Any) -> Expr:
    return ufl.conditional(ufl.ne(condition, 0), a, b)


_COMPARISONS = {"<": ufl.lt, "<=": ufl.le, ">": ufl.gt, ">=": ufl.ge, "==": ufl.eq, "!=": ufl.ne}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(ufl, name)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "ln", "sqrt", "sign", "erf")
    },
    **{prefix + name: getattr(ufl, "a" + name) for name in ("sin", "cos", "tan") for prefix in ("a", "arc")},
    "+": lambda *terms: reduce(operator.add, terms),
    "-": lambda a, b=None: -a if b is None else a - b,
    "*": operator.mul,
    "/": operator.truediv,
    "abs": abs,
    "log": ufl.ln,
    "log10": lambda a: ufl.ln(a) / math.log(10),
    "log2": lambda a: ufl.ln(a) / math.log(2),
    "hypot": lambda a, b: ufl.sqrt(a**2 + b**2),
    "mod": lambda a, b: b / 2 + b / math.tau * ufl.atan2(-ufl.sin(math.tau * a / b), -ufl.cos(math.tau * a / b)),
    "and": lambda a, b: _choice(a, _choice(b, 1.0, 0.0), 0.0),
    "or": lambda a, b: _choice(a, 1.0, _choice(b, 1.0, 0.0)),
    "not": lambda a: _choice(a, 0.0, 1.0),
    "else": lambda a, condition, b: _choice(condition, a, b),
    **dict.fromkeys(("if", "where", "conditional"), _choice),
    **dict.fromkeys(("atan2", "arctan2"), ufl.atan2),
    **dict.fromkeys(("min", "minimum", "min_value"), lambda *terms: reduce(ufl.min_value, terms)),
    **dict.fromkeys(("max", "maximum", "max_value"), lambda *terms: reduce(ufl.max_value, terms)),
}


def as_expression(field: Field, given: Any, position: SpatialCoordinate) -> Expr:
    """Return the data that a field was made from, or raise an InputError if they have no derivatives."""
    if field.constant is not None:
        found: Any = field.constant
    elif isinstance(given, str) and not names_file(given):
        found = _of_formula(field.name, given, position)
    elif isinstance(given, Expr):
        found = ufl.replace(given, dict.fromkeys(extract_type(given, SpatialCoordinate), position))
    else:
        try:
            found = given(*position)
        except Exception:
            # A file cannot be called, and NumPy's functions do not take UFL.
            found = None
    if not isinstance(found, Expr | Real) or extract_coefficients(ufl.as_ufl(found)):
        raise InputError(
            f"the {field.name} must be differentiated, so give it as a formula, as UFL in the coordinates, or as a "
            "callable that uses UFL's functions and not NumPy's."
        )
    return ufl.as_ufl(found)


def _of_formula(name: str, text: str, position: SpatialCoordinate) -> Expr:
    x, y = position

    def call(operation: str, comparisons: tuple[str, ...], operands: list) -> Expr:
        if comparisons:
            tests = (
                _COMPARISONS[each](*pair) for each, *pair in zip(comparisons, operands, operands[1:], strict=False)
            )
            return _truth(reduce(ufl.And, tests))
        if operation in ("pow", "power"):
            return _power(*operands)
        if operation not in _OPERATIONS:
            raise InputError(f"the {name} must be differentiated, but UFL has no '{operation}'. Write it without.")
        return _OPERATIONS[operation](*operands)

    return parse_formula(text).built({"x": x, "y": y, "r": ufl.sqrt(x**2 + y**2), "theta": ufl.atan2(y, x)}, call)


def _power(base: Any, exponent: Any) -> Expr:
    """Return a power whose derivatives are finite wherever they exist, as those of r² and of x² are at the origin."""
    if isinstance(base, ufl.classes.Sqrt):
        base, exponent = base.ufl_operands[0], exponent / 2
    return base ** (int(exponent) if isinstance(exponent, float) and exponent.is_integer() else exponent)
