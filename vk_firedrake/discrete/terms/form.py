"""A term that is given as UFL, and that UFL differentiates."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import firedrake as fd
from ufl import Form
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ...errors import InputError
from ...runtime.parallel import Array
from ...solvers.energy import Share
from ...solvers.linear import Operator, multiply
from ..discretisation import Discretisation
from .base import Assembler, PlateTerm


class FormTerm(PlateTerm):
    """The energy that a function returns, in the problem's units, for the displacement."""

    mild_means_stable = False

    def __init__(self, discrete: Discretisation, energy: Callable[[Expr], Form]) -> None:
        super().__init__(discrete)
        material, self._u = discrete.problem.material, fd.Function(discrete.nodes.space)
        form = energy(fd.Constant(material.height_unit) * self._u)
        if not isinstance(form, Form) or form.arguments() or self._u not in form.coefficients():
            raise InputError("a term must return an integral of the displacement, such as k / 2 * w**2 * dx.")
        self._form = fd.Constant(1 / material.energy_unit) * form

    @cached_property
    def _derivatives(self) -> list[Assembler]:
        gradient = fd.derivative(self._form, self._u)
        return [Assembler(form, self._u) for form in (self._form, gradient)]

    @cached_property
    def _hessian(self) -> Assembler | None:
        form = expand_derivatives(fd.derivative(fd.derivative(self._form, self._u), self._u))
        return None if form.empty() else Assembler(form, self._u)

    def at(self, u: Array) -> Share:
        return Share(*(assembler(u) for assembler in self._derivatives))

    def hessian(self, u: Array, share: Share, assembled: bool) -> Operator | None:
        return self._hessian and partial(multiply, self._hessian(u))

    def pressure(self, u: fd.Function, inner: Any) -> Expr:
        # A midpoint's basis function has a third of its cells' area as its integral.
        nodes = self.discrete.nodes
        areas = nodes.scatter_add(nodes.cells, nodes.cell_areas[:, None] / 3)
        return nodes.cell_function(nodes.on_cells(-self.at(u.dat.data_ro).gradient / areas)[:, 3:].mean(axis=1))
