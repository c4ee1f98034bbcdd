"""Interpolation on one mesh, as a block on pyadjoint's tape.

Firedrake's own block has no Hessian for an expression that is not linear, and no gradient by a Function in "R".
"""

from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import Block, annotate_tape, get_working_tape, stop_annotating
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.classes import Expr, Zero

from ..inputs.snapshots import is_number
from ..runtime.kernels import Constant
from ..runtime.parallel import total


def interpolate_into(target: fd.Function, expression: Expr) -> None:
    """Interpolate an expression into a Function, and record that while annotating."""
    with stop_annotating():
        target.interpolate(expression)
    if annotate_tape():
        block = _InterpolationBlock(expression, target.function_space())
        get_working_tape().add_block(block)
        block.add_output(target.create_block_variable())


def _change(expression: Expr, function: fd.Function, direction: Expr) -> Expr:
    return expand_derivatives(fd.derivative(expression, function, direction))


class _InterpolationBlock(Block):
    """Interpolation is linear, so each derivative is the interpolant of that of the expression, or its transpose."""

    def __init__(self, expression: Expr, space: fd.FunctionSpace) -> None:
        super().__init__()
        self._expression, self._space, self._functions = expression, space, extract_coefficients(expression)
        for function in self._functions:
            self.add_dependency(function)

    def __str__(self) -> str:
        return "vk_firedrake.interpolate"

    def _at(self, inputs: list[fd.Function]) -> Expr:
        return fd.replace(self._expression, dict(zip(self._functions, inputs, strict=True)))

    def _tangent(self, inputs: list[fd.Function]) -> Expr:
        """Return the change of the expression along the directions of the tangent linear model."""
        expression, ways = self._at(inputs), (variable.tlm_value for variable in self.get_dependencies())
        changes = (_change(expression, *pair) for pair in zip(inputs, ways, strict=True) if pair[1] is not None)
        return sum(changes, fd.zero(*expression.ufl_shape))

    def _slope(self, expression: Expr, function: fd.Function, weights: fd.Cofunction) -> fd.Cofunction:
        """Return the derivative by a Function of the weighted sum of an interpolant's coefficients."""
        space = function.function_space()
        slope = fd.Cofunction(space.dual())
        if not is_number(function):
            change = _change(expression, function, fd.TestFunction(space))
            return slope if isinstance(change, Zero) else fd.assemble(fd.interpolate(change, weights))
        for index, way in enumerate(np.eye(slope.dat.data.size)):
            direction = Constant(way.reshape(function.ufl_shape))
            change = fd.Function(self._space).interpolate(_change(expression, function, direction))
            slope.dat.data.flat[index] = total(function.comm, weights.dat.data_ro * change.dat.data_ro)
        return slope

    def recompute_component(self, inputs: list, *_: Any) -> fd.Function:
        return fd.Function(self._space).interpolate(self._at(inputs))

    def evaluate_tlm_component(self, inputs: list, *_: Any) -> fd.Function:
        return fd.Function(self._space).interpolate(self._tangent(inputs))

    def evaluate_adj_component(self, inputs: list, weights: list, variable: Any, index: int, *_: Any) -> fd.Cofunction:
        return self._slope(self._at(inputs), inputs[index], weights[0])

    def evaluate_hessian_component(
        self, inputs: list, changes: list, weights: list, variable: Any, index: int, *_: Any
    ) -> fd.Cofunction:
        slope = self._slope(self._at(inputs), inputs[index], changes[0])
        slope += self._slope(self._tangent(inputs), inputs[index], weights[0])
        return slope
