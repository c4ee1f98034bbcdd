"""A term that is given as UFL, and that UFL differentiates."""

from functools import cached_property, partial
from typing import Any

import firedrake as fd
from ufl import Form
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ...runtime.parallel import Array
from ...solvers.linear import Operator, multiply
from ...solvers.term import Share
from ..discretisation import Discretisation
from .base import Assembler
from .plate_term import PlateTerm


class FormTerm(PlateTerm):
    """An energy in the problem's units, as a form in the dimensionless displacement ``u``."""

    mild_means_stable = False
    is_load = True

    def __init__(self, discrete: Discretisation, u: fd.Function, energy: Form) -> None:
        super().__init__(discrete)
        self._u, self._form = u, fd.Constant(1 / discrete.problem.material.energy_unit) * energy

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
        nodes = self.discrete.nodes
        return nodes.cell_function(nodes.mean_density(-self.at(u.dat.data_ro).gradient))
