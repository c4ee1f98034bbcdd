"""UFL expressions that are one number: Constants, Functions in the space "R", and formulas of those."""

from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.classes import Expr, GeometricQuantity

from ..errors import InputError
from .snapshots import is_number, snapshot


def is_uniform(expression: Expr) -> bool:
    """Return whether an expression is the same all over the plate, whatever is assigned to it."""
    return all(map(is_number, extract_coefficients(expression))) and not extract_type(expression, GeometricQuantity)


def value_of(name: str, expression: Expr) -> float:
    """Return the number that an expression is now."""
    if expression.ufl_shape or not is_uniform(expression):
        fault = f"has the shape {expression.ufl_shape}" if expression.ufl_shape else "varies over the plate"
        raise InputError(
            f'{name} must be one number, but this expression {fault}. Use a Constant, or a Function in the space "R".'
        )
    try:
        return float(snapshot(expression)(()))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(f"{name} must be a finite number, but {expression} is none: {error}.") from None
