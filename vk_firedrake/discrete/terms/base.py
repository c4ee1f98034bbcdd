"""What the terms that are made of forms share: repeated assembly, and the two membranes' common part."""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from ...mesh.curved_cells import compiler_parameters
from ...mesh.patterns import facet_matrix
from ...runtime.parallel import Array
from ...solvers.term import Share
from .plate_term import PlateTerm


class Membrane(PlateTerm):
    """A model of stretching. Where it is taut, its tension is the plate's main stiffness."""

    _cell_sums: "Assembler | None" = None

    def force(self, u: Array, inner: Array) -> Expr:
        """Return the membrane force inside the cells, as an expression that follows each later call."""
        raise NotImplementedError

    @cached_property
    def _tensile(self) -> tuple[fd.Function, "Assembler"]:
        (trial, test), force = (
            self.discrete.nodes.arguments,
            fd.Function(fd.TensorFunctionSpace(self.discrete.mesh, "DG", 0)),
        )
        return force, Assembler(fd.inner(force * fd.grad(trial), fd.grad(test)) * fd.dx, force)

    def stiffening(self, u: Array, share: Share) -> PETSc.Mat:
        (force, assembler), in_cells = self._tensile, self.force(u, share.inner)
        if self._cell_sums is None:
            measure = fd.dx(degree=2 * self.discrete.nodes.degree - 2)
            self._cell_sums = Assembler(fd.inner(in_cells, fd.TestFunction(force.function_space())) * measure)
        values, vectors = np.linalg.eigh(
            np.nan_to_num(self._cell_sums().reshape(-1, 2, 2)) / self.discrete.nodes.cell_areas[:, None, None]
        )
        return assembler((vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1))


class Assembler:
    """Assembles one form again and again, for arrays in place of its functions.

    ``like`` is the matrix of another form with interior facets, which spares finding their pattern again.
    """

    def __init__(self, form: Form, *functions: fd.Function, like: PETSc.Mat | None = None) -> None:
        self._functions, self._rank = functions, len(form.arguments())
        self._assembler = get_assembler(
            form, form_compiler_parameters=compiler_parameters(form), **({"mat_type": "aij"} if self._rank == 2 else {})
        )
        if self._rank == 2 and form.integrals_by_type("interior_facet"):
            self._tensor = facet_matrix(form, like)
        else:
            self._tensor = self._assembler.allocate() if self._rank else None

    def __call__(self, *values: Array) -> Any:
        """Return a number, a new array, or a matrix without boundary conditions that holds until the next call."""
        for function, value in zip(self._functions, values, strict=True):
            function.dat.data_wo[:] = value.reshape(function.dat.data_wo.shape)
        result = self._assembler.assemble(tensor=self._tensor)
        return result.petscmat if self._rank == 2 else result.dat.data_ro.flatten() if self._rank else result


def assemble_matrix(form: Form, like: PETSc.Mat | None = None) -> PETSc.Mat:
    """Return a bilinear form's matrix, without boundary conditions."""
    return Assembler(form, like=like)()
