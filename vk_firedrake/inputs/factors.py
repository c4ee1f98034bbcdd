"""UFL in which one Constant is marked, so that a factor can be put on it later.

The mark is a UFL variable. It stays in place when the Constants are copied, and when a form moves to another mesh.
"""

import math
from collections.abc import Sequence
from typing import TypeVar

import firedrake as fd
from ufl import Form, classes
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

_UFL = TypeVar("_UFL", Expr, Form)
_MARK = classes.Label()

_PRODUCTS = (classes.Product, classes.Inner, classes.Dot, classes.Outer)
# These are linear in their first operand. Any other is an index or a label.
_LINEAR = (
    *(classes.Indexed, classes.IndexSum, classes.ComponentTensor, classes.Variable, classes.Restricted, classes.Conj),
    *(classes.Grad, classes.Div, classes.Trace, classes.Transposed, classes.Sym, classes.Division),
)


def marked(ufl: _UFL, constant: fd.Constant | fd.Function) -> _UFL:
    """Return UFL with a marked copy in place of a Constant, or of a Function in the space "R"."""
    value = constant.dat.data_ro.reshape(constant.ufl_shape).copy()
    return fd.replace(ufl, {constant: classes.Variable(fd.Constant(value), _MARK)})


def marks_in(ufl: Expr | Form) -> list[Expr]:
    """Return the marked Constants."""
    return [each for each in extract_type(ufl, classes.Variable) if each.label() == _MARK]


def with_factor(ufl: _UFL, factor: fd.Constant) -> _UFL:
    """Return UFL in which the marked Constant is multiplied by another."""
    marks = marks_in(ufl)
    return fd.replace(ufl, {each: factor * each.expression() for each in marks}) if marks else ufl


def powers_of_factor(ufl: Expr | Form) -> set[float]:
    """Return the powers of the factor of which UFL is a sum. Infinity stands for any other function of it."""
    if isinstance(ufl, Form):
        return set().union(*(powers_of_factor(each.integrand()) for each in ufl.integrals()))
    found: dict[Expr, set[float]] = {}
    for node in unique_post_traversal(ufl):
        found[node] = _powers(node, [found[operand] for operand in node.ufl_operands])
    return found[ufl]


def _powers(node: Expr, of_operands: Sequence[set[float]]) -> set[float]:
    if isinstance(node, classes.Variable) and node.label() == _MARK:
        return {1}
    if all(each == {0} for each in of_operands):
        return {0}
    first, *rest = of_operands
    if isinstance(node, classes.Sum | classes.ListTensor):
        return first.union(*rest)
    if isinstance(node, classes.Conditional) and first == {0}:
        return rest[0] | rest[1]
    if isinstance(node, _PRODUCTS):
        return {one + other for one in first for other in rest[0]}
    return first if isinstance(node, _LINEAR) and all(each == {0} for each in rest) else {math.inf}
