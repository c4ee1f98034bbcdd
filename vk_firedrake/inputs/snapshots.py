"""Copies of UFL that keep today's values, whatever is assigned to its Constants and Functions later."""

from typing import TypeVar

import firedrake as fd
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
            copies[function] = function.copy(deepcopy=True)
    return fd.replace(expression, copies) if copies else expression
