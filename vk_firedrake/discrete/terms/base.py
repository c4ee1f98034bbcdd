"""What the models of stretching share."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ...runtime.parallel import Array
from ...solvers.term import Share
from ..assembly import Assembler
from ..plate_fields import Held, PlateFields
from .plate_term import PlateTerm


class Membrane(PlateTerm):
    """A model of stretching. Where it is taut, its tension is the plate's main stiffness."""

    _cell_sums: Assembler | None = None

    def force(self, u: Array, inner: Array) -> Expr:
        """Return the membrane force inside the cells, as an expression that follows each later call."""
        raise NotImplementedError

    @property
    def spaces(self) -> list[fd.FunctionSpace]:
        """The space of each unknown that the form has besides the displacement."""
        return []

    def unknowns(self, u: Array) -> list[Array]:
        """Return the physical coefficients of those unknowns, at which the form is stationary for a displacement."""
        return []

    def held(self, plate: PlateFields) -> list[Held]:
        """Return the conditions on those unknowns."""
        return []

    @cached_property
    def _tensile(self) -> tuple[fd.Function, Assembler]:
        (trial, test), force = (
            self.discrete.nodes.arguments,
            fd.Function(fd.TensorFunctionSpace(self.discrete.mesh, "DG", 0)),
        )
        return force, Assembler(fd.inner(force * fd.grad(trial), fd.grad(test)) * fd.dx, force)

    def stiffening(self, u: Array, share: Share) -> PETSc.Mat | None:
        (force, assembler), in_cells = self._tensile, self.force(u, share.inner)
        if self._cell_sums is None:
            measure = fd.dx(degree=2 * self.discrete.nodes.degree - 2)
            self._cell_sums = Assembler(fd.inner(in_cells, fd.TestFunction(force.function_space())) * measure)
        values, vectors = np.linalg.eigh(
            np.nan_to_num(self._cell_sums().reshape(-1, 2, 2)) / self.discrete.nodes.cell_areas[:, None, None]
        )
        return assembler((vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1))
