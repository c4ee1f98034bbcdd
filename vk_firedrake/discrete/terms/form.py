"""A term that is given as UFL, and that UFL differentiates."""

from functools import cached_property, partial
from typing import Any

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr

from ...runtime.kernels import Constant
from ...runtime.parallel import Array
from ...solvers.linear import Operator, multiply
from ...solvers.term import Share
from ..assembly import Assembler
from ..discretisation import Discretisation
from .plate_term import PlateTerm


class FormTerm(PlateTerm):
    """An energy in the problem's units, as a form in the dimensionless displacement ``u``."""

    mild_means_stable = False
    is_load = True

    def __init__(self, discrete: Discretisation, u: fd.Function, energy: Form) -> None:
        super().__init__(discrete)
        self._u, self._form = u, Constant(1 / discrete.problem.material.energy_unit) * energy

    @cached_property
    def _derivatives(self) -> list[Assembler]:
        gradient = fd.derivative(self._form, self._u)
        return [Assembler(form, self._u, is_hot=True) for form in (self._form, gradient)]

    @cached_property
    def _hessian(self) -> Assembler | None:
        form = expand_derivatives(fd.derivative(fd.derivative(self._form, self._u), self._u))
        return None if form.empty() else Assembler(form, self._u)

    @property
    def is_quadratic(self) -> bool:
        """Whether its Hessian is the same at every displacement."""
        second = expand_derivatives(fd.derivative(fd.derivative(self._form, self._u), self._u))
        return self._u not in second.coefficients()

    def at(self, u: Array) -> Share:
        return Share(*(assembler(u) for assembler in self._derivatives))

    def hessian(self, u: Array, share: Share) -> Operator | None:
        return self._hessian and partial(multiply, self._hessian(u))

    def pressure(self, u: fd.Function, inner: Any) -> Expr:
        nodes = self.discrete.nodes
        inside = [each for each in self._form.integrals() if each.integral_type() != "exterior_facet"]
        if not any(self._u in extract_coefficients(each) for each in inside):
            return nodes.cell_function(0)
        gradient = Assembler(fd.derivative(Form(inside), self._u), self._u)(u.dat.data_ro)
        # The force at the nodes furthest inside a cell, over the area that they stand for, is about its pressure.
        forces, areas = (nodes.on_cells(each)[:, nodes.element.innermost] for each in (-gradient, nodes.integrals()))
        return nodes.cell_function((forces / areas).mean(axis=1))

    def edge_loads(self, u: fd.Function) -> list[tuple[Expr, Expr]]:
        """Return, for each integral over the boundary, its derivatives by the deflection and by the outward slope."""
        nodes, loads = self.discrete.nodes, []
        change, n = fd.Function(nodes.space), fd.FacetNormal(nodes.mesh)
        slope, curvature = fd.grad(change), fd.grad(fd.grad(change))
        for integral in self._form.integrals_by_type("exterior_facet"):
            work = fd.replace(expand_derivatives(fd.derivative(integral.integrand(), self._u, change)), {self._u: u})
            force, moment = (
                fd.replace(work, {change: rise, slope: turn * n, curvature: 0 * curvature})
                for rise, turn in ((1, 0), (0, 1))
            )
            where = self._indicator(integral.subdomain_id())
            loads.append((where * force, where * moment))
        return loads

    def _indicator(self, markers: Any) -> Expr | float:
        if markers == "everywhere":
            return 1
        nodes = self.discrete.nodes
        marked = np.any([nodes.marked(int(marker)) for marker in np.ravel(markers)], axis=0)
        return nodes.edge_indicator(nodes.boundary_edges[marked[nodes.boundary_edges].all(axis=1)])
