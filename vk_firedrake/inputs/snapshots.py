"""Copies of UFL that keep today's values, whatever is assigned to its Constants and Functions later."""

from collections.abc import Sequence
from typing import TypeVar

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

_UFL = TypeVar("_UFL", Expr, Form)


def snapshot(expression: _UFL, but: fd.Function | None = None) -> _UFL:
    """Return an expression or a form with a copy of each Constant and Function in it, except for one."""
    copies = {}
    # A kernel depends on the order in which its Constants were made, and ranks with different kernels would hang.
    for constant in sorted(extract_type(expression, fd.Constant), key=lambda constant: constant.count()):
        copies[constant] = fd.Constant(constant.dat.data_ro.reshape(constant.ufl_shape).copy())
    for function in extract_coefficients(expression):
        if function is not but:
            copies[function] = joined(copied_parts(function), function.ufl_shape)
    return fd.replace(expression, copies) if copies else expression


def copied_parts(function: fd.Function) -> list[fd.Function]:
    """Return a plain copy of each part of a mixed Function, or else one of the Function, which may be a component."""
    parts = [fd.Function(space.collapse()) for space in function.function_space()]
    for part, values in zip(parts, function.dat, strict=True):
        part.dat.data_wo[...] = values.data_ro
    return parts


def joined(parts: Sequence[Expr], shape: tuple[int, ...]) -> Expr:
    """Return the expression that equals a Function of this shape, given its parts."""
    if len(parts) == 1 and parts[0].ufl_shape == shape:
        return parts[0]
    return fd.as_vector([part[index] if index else part for part in parts for index in np.ndindex(part.ufl_shape)])


def is_number(function: fd.Function) -> bool:
    """Return whether a Function is in the space "R", and so has one value for the whole mesh."""
    return function.ufl_element().family() == "Real"
