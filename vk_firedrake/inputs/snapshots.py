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
    copies = {each: joined(frozen_parts(each), each.ufl_shape) for each in live_in(expression) if each is not but}
    return fd.replace(expression, copies) if copies else expression


def live_in(expression: Expr | Form) -> list[fd.Constant | fd.Function]:
    """Return the Constants and Functions in an expression or a form, in the same order on every rank."""
    # A kernel depends on the order in which its Constants were made, and ranks with different kernels would hang.
    constants = sorted(extract_type(expression, fd.Constant), key=lambda constant: constant.count())
    return [*constants, *extract_coefficients(expression)]


def frozen_parts(given: fd.Constant | fd.Function) -> list[fd.Constant | fd.Function]:
    """Return a copy of each part. One in the space "R" becomes a Constant, which goes with any mesh."""
    if isinstance(given, fd.Constant) or is_number(given):
        return [fd.Constant(given.dat.data_ro.reshape(given.ufl_shape).copy())]
    return [frozen_parts(part)[0] if is_number(part) else part for part in copied_parts(given)]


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


def is_component(given: object) -> bool:
    """Return whether something is ``c.sub(i)`` of a vector or a tensor. A tape does not tie that to ``c``."""
    return isinstance(given, fd.Function) and given.function_space().component is not None
