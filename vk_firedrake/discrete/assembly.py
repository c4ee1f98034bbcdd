"""Repeated assembly of one form."""

from typing import Any

import firedrake as fd
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from ..mesh.curved_cells import compiler_parameters
from ..mesh.patterns import facet_matrix
from ..runtime.kernels import compiling
from ..runtime.parallel import Array

# Above this degree, unrolling a kernel's loops takes the compiler seconds, which few solves would win back.
_HIGHEST_OPTIMISED = 3


class Assembler:
    """Assembles one form again and again, for arrays in place of its functions.

    ``like`` is the matrix of another form with interior facets, which spares finding their pattern again. A form
    ``is_hot`` if every step of a solve assembles it.
    """

    def __init__(
        self, form: Form, *functions: fd.Function, like: PETSc.Mat | None = None, is_hot: bool = False
    ) -> None:
        self._functions, self._rank = functions, len(form.arguments())
        degree = max((each.ufl_element().embedded_superdegree for each in form.coefficients()), default=0)
        self._is_hot = is_hot and degree <= _HIGHEST_OPTIMISED
        storage = {"mat_type": "aij"} if self._rank == 2 else {}
        with compiling(self._is_hot):
            self._assembler = get_assembler(form, form_compiler_parameters=compiler_parameters(form), **storage)
            if self._rank == 2 and form.integrals_by_type("interior_facet"):
                self._tensor = facet_matrix(form, like)
            else:
                self._tensor = self._assembler.allocate() if self._rank else None

    def __call__(self, *values: Array) -> Any:
        """Return a number, a new array, or a matrix without boundary conditions that holds until the next call."""
        for function, value in zip(self._functions, values, strict=True):
            function.dat.data_wo[:] = value.reshape(function.dat.data_wo.shape)
        with compiling(self._is_hot):
            result = self._assembler.assemble(tensor=self._tensor)
        return result.petscmat if self._rank == 2 else result.dat.data_ro.flatten() if self._rank else result


def assemble_matrix(form: Form, like: PETSc.Mat | None = None) -> PETSc.Mat:
    """Return a bilinear form's matrix, without boundary conditions."""
    return Assembler(form, like=like)()


def times(factor: Expr, form: Form) -> Form:
    """Return a form times a number that may be a Function in the space "R", which UFL takes only inside integrals."""
    return Form([integral.reconstruct(factor * integral.integrand()) for integral in form.integrals()])
