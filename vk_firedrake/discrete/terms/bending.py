"""Bending: ½ a(u, u)."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from ... import forms
from ...runtime.parallel import Array, dot
from ...solvers.energy import Share
from ...solvers.linear import Operator, eliminate, multiply
from .base import PlateTerm, assemble_matrix


class Bending(PlateTerm):
    """The quadratic term whose matrix is also the solvers' metric."""

    def form(self, p: Expr, q: Expr) -> Form:
        """Return a(p, q) for this plate's edges."""
        return forms.bending(p, q, **self.discrete.bending_arguments)

    @cached_property
    def matrix(self) -> PETSc.Mat:
        """The matrix of a, with the identity at fixed dofs."""
        return eliminate(assemble_matrix(self.form(*self.discrete.nodes.arguments)), self.discrete.fixed)

    def at(self, u: Array) -> Share:
        bent = multiply(self.matrix, u)
        return Share(dot(self.comm, u, bent) / 2, bent)

    def hessian(self, u: Array, share: Share, assembled: bool) -> Operator:
        return partial(multiply, self.matrix)

    def along(self, u: Array, share: Share, step: Array) -> Sequence[float]:
        return self.at(step).value, 0, 0

    def forces(self, u: Array, inner: Any) -> Array:
        nodes = self.discrete.nodes
        return fd.assemble(self.form(nodes.function(u), fd.TestFunction(nodes.space))).dat.data_ro
