"""The terms of a layered plate, whose stretching and bending are coupled. :mod:`..stack` has the energy density.

The curvature κ in the membrane's strain is the scheme's own: the polynomial on each cell on which any moment does the
work that it does on the Hessian and on the kinks. So the moment in the edge terms is the whole one, and the penalty
that serves a single layer serves the stack.
"""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from ... import forms
from ...runtime.kernels import Constant
from ...runtime.parallel import Array
from ...solvers.linear import multiply
from ...solvers.term import Share
from ..assembly import Assembler, assemble_matrix
from ..built_in import BuiltIn, as_tensor
from ..discretisation import Discretisation
from ..plate_fields import PlateFields
from .displacement_forms import oblique_springs, stretching_energy
from .displacements import Displacements


def _moment_tensor(moment: Expr) -> Expr:
    """Return the tensor of a moment (xx, yy, xy)."""
    return fd.as_matrix([[moment[0], moment[2]], [moment[2], moment[1]]])


class LayeredMembrane(Displacements):
    """The membrane of a stack. Its strain is that of the reference surface, less the offset Z κ."""

    def __init__(self, discrete: Discretisation, prefix: str) -> None:
        self._strains = fd.VectorFunctionSpace(discrete.mesh, "DG", discrete.nodes.degree - 2, dim=3)
        self._bent, self._step_bent = fd.Function(self._strains), fd.Function(self._strains)
        self._offset = discrete.section.samples.function(discrete.section.stack.offset)
        self._own = BuiltIn(discrete, "strain")
        self._stretches = Constant(float(discrete.problem.theory != "linear"))
        super().__init__(discrete, prefix)

    def form(self, plate: PlateFields) -> Form:
        """The multiplier is the moment of the membrane force, and it makes κ the curvature of the displacement."""
        _, curvature, multiplier = plate.inner
        energy = stretching_energy(plate, self._dx, plate.section.offset * curvature)
        bent = self._work_on_curvature(multiplier, plate.w)
        if plate.edge_slope is not None:
            bent += self._work_on_slope(multiplier, plate.edge_slope)
        return energy + oblique_springs(plate, self._solve) + bent - fd.dot(multiplier, curvature) * self._dx

    @property
    def spaces(self) -> list[fd.FunctionSpace]:
        return [*super().spaces, self._strains, self._strains]

    def unknowns(self, u: Array) -> list[Array]:
        material, y = self.discrete.problem.material, self.at(u).inner
        moment = -self._from_works(self._works(u, y))
        return [material.height_unit**2 * y, material.height_unit * self._curvature_of(u), material.force_unit * moment]

    def _work_on_curvature(self, moment: Expr, w: Expr) -> Form:
        return forms.moment_work(_moment_tensor(moment), w, self.discrete.bending_arguments["clamped"])

    def _work_on_slope(self, moment: Expr, slope: Expr) -> Form:
        n = fd.FacetNormal(self.discrete.mesh)
        return slope * fd.dot(n, _moment_tensor(moment) * n) * fd.ds

    def use_data(self, discrete: Discretisation) -> None:
        super().use_data(discrete)
        self._own.use_data(discrete)

    @cached_property
    def _stiffness(self) -> Expr:
        return self.discrete.section.samples.function(self.discrete.section.stack.stretching)

    @property
    def _built_in(self) -> Expr:
        return as_tensor(self._offset * self._bent) - self._own.tensor

    @property
    def _strain_change(self) -> Expr:
        return super()._strain_change - as_tensor(self._offset * self._step_bent)

    def _stretching(self, p: Expr) -> Expr:
        return self._stretches * p

    def stiffening(self, u: Array, share: Share) -> PETSc.Mat | None:
        return super().stiffening(u, share) if float(self._stretches) else None

    @cached_property
    def _inverse_masses(self) -> Array:
        """The inverse of each owned cell's mass matrix, for one component of κ."""
        space = fd.FunctionSpace(self.discrete.mesh, "DG", self.discrete.nodes.degree - 2)
        size = space.finat_element.space_dimension()
        matrix = assemble_matrix(fd.TrialFunction(space) * fd.TestFunction(space) * self._dx)
        return np.linalg.inv(matrix.getValuesCSR()[2].reshape(-1, size, size))

    @cached_property
    def _curvature(self) -> tuple[PETSc.Mat, Array | float]:
        """The work of each basis moment on κ, as a matrix for u and the part that a given slope adds."""
        discrete, nodes = self.discrete, self.discrete.nodes
        moment = fd.TestFunction(self._strains)
        work = self._work_on_curvature(moment, nodes.arguments[0])
        given = discrete.edge_shape and Assembler(self._work_on_slope(moment, discrete.edge_shape.slope))()
        return nodes.assemble(work).petscmat, 0.0 if given is None else given

    def _from_works(self, works: Array) -> Array:
        """Return the coefficients of the polynomial that does these works on the basis."""
        return (self._inverse_masses @ works.reshape(*self._inverse_masses.shape[:2], 3)).reshape(-1, 3)

    def _curvature_of(self, u: Array, is_change: bool = False) -> Array:
        """Return κ for a displacement, or for a change of one."""
        matrix, given = self._curvature
        return self._from_works(multiply(matrix, u) + (0 if is_change else given))

    def _bending_forces(self, works: Array) -> Array:
        """Return the forces at the nodes by which a membrane force bends the stack, given its work on each offset."""
        return multiply(self._curvature[0], self._from_works(works).ravel(), transpose=True)

    def _bend_to(self, u: Array) -> None:
        self._bent.dat.data_wo[:] = self._curvature_of(u)

    def _work_on_offsets(self, strain: Expr) -> Form:
        offset = as_tensor(self._offset * fd.TestFunction(self._strains))
        return fd.inner(self._membrane_force(strain), offset) * self._dx

    @cached_property
    def _works(self) -> Assembler:
        return Assembler(self._work_on_offsets(self._strain), self._u, self._y, is_hot=True)

    @cached_property
    def _change_of_works(self) -> Assembler:
        return Assembler(self._work_on_offsets(self._strain_change), is_hot=True)

    def at(self, u: Array) -> Share:
        self._bend_to(u)
        share = super().at(u)
        return Share(share.value, share.gradient - self._bending_forces(self._works(u, share.inner)), share.inner)

    def _hessian_times(self, u: Array, y: Array, p: Array) -> Array:
        self._bend_to(u)
        self._step_bent.dat.data_wo[:] = self._curvature_of(p, is_change=True)
        return super()._hessian_times(u, y, p) - self._bending_forces(self._change_of_works())

    def incompatibility(self, u: Array, share: Share) -> tuple[float, float, float]:
        self._bend_to(u)
        return super().incompatibility(u, share)

    def force(self, u: Array, inner: Array) -> Expr:
        self._bend_to(u)
        return super().force(u, inner)

    def forces(self, u: Array, inner: Array) -> Array:
        self._bend_to(u)
        return super().forces(u, inner) - self._bending_forces(self._works(u, inner))

    def pull_in_plane(self, u: Array) -> Array:
        """Return the forces with which a deflection and the built-in strain move the plate in its plane."""
        self._bend_to(u)
        return -self._first_order[1](u, self._shift)

    def curvature(self, u: Array, inner: Array) -> Expr:
        """Return the curvature that the membrane force would give the stack, by acting off its neutral surface."""
        self._bend_to(u)
        section, moment = self.discrete.section, fd.Function(self._strains)
        moment.dat.data_wo[:] = self._from_works(self._works(u, inner))
        return as_tensor(section.samples.function(np.linalg.inv(section.stack.bending)) * moment)
