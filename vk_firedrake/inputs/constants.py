"""UFL expressions that are one number: Constants, Functions in the space "R", and formulas of those."""

import firedrake as fd
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.classes import Expr, GeometricQuantity

from ..errors import InputError


def is_uniform(expression: Expr) -> bool:
    """Return whether an expression is the same all over the plate, whatever is assigned to it."""
    is_real = (each.ufl_element().family() == "Real" for each in extract_coefficients(expression))
    return all(is_real) and not extract_type(expression, GeometricQuantity)


def value_of(name: str, expression: Expr) -> float:
    """Return the number that an expression is now."""
    if expression.ufl_shape or not is_uniform(expression):
        fault = f"has the shape {expression.ufl_shape}" if expression.ufl_shape else "varies over the plate"
        raise InputError(
            f'{name} must be one number, but this expression {fault}. Use a Constant, or a Function in the space "R".'
        )
    functions = extract_coefficients(expression)
    numbers = {each: fd.Constant(each.dat.data_ro.reshape(each.ufl_shape).copy()) for each in functions}
    try:
        return float(fd.replace(expression, numbers)(()))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(f"{name} must be a finite number, but {expression} is none: {error}.") from None
