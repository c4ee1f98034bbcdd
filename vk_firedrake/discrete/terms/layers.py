"""The terms of a layered plate, whose stretching and bending are coupled. :mod:`..stack` has the energy density.

The curvature κ in the membrane's strain is the scheme's own: the polynomial on each cell on which any moment does the
work that it does on the Hessian and on the kinks. So the moment in the edge terms is the whole one, and the penalty
that serves a single layer serves the stack.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ... import forms
from ...runtime.parallel import Array, dot
from ...solvers.linear import Operator, multiply
from ...solvers.term import Share
from ..assembly import Assembler, assemble_matrix
from ..discretisation import Discretisation
from ..recovery import cell_tensors
from .displacements import Displacements
from .plate_term import PlateTerm


def _tensor(strain: Expr) -> Expr:
    """Return the tensor of a strain or a curvature (xx, yy, 2 xy)."""
    return fd.as_matrix([[strain[0], strain[2] / 2], [strain[2] / 2, strain[1]]])


class _BuiltIn:
    """The stack's built-in ``strain`` or ``curvature``, as a tensor that follows the data."""

    def __init__(self, discrete: Discretisation, name: str) -> None:
        nodes, self._name = discrete.nodes, name
        per_degree = cell_tensors(nodes, getattr(discrete.stack.per_degree, name))
        self._own, self._warming = fd.Function(per_degree.function_space()), fd.Function(nodes.space)
        self.tensor = _tensor(self._own + self._warming * per_degree)

    def use_data(self, discrete: Discretisation) -> None:
        self._own.dat.data_wo[:] = getattr(discrete.stack.built_in(discrete.problem), self._name)
        self._warming.dat.data_wo[:] = discrete.values.get("temperature_change", 0.0)


class StackCurvature(PlateTerm):
    """The work of the moment that would hold the stack flat, and the flat stack's energy of bending."""

    def __init__(self, discrete: Discretisation) -> None:
        super().__init__(discrete)
        self._curvature = _BuiltIn(discrete, "curvature")
        self._known: tuple[Array, float] | None = None

    def use_data(self, discrete: Discretisation) -> None:
        self.discrete, self._known = discrete, None

    @property
    def curvature(self) -> Expr:
        """The curvature that the stack takes by itself."""
        self._curvature.use_data(self.discrete)
        return self._curvature.tensor

    @cached_property
    def _assemblers(self) -> list[Assembler]:
        arguments, curvature = self.discrete.bending_arguments, self._curvature.tensor
        moment = forms.hooke(arguments["stiffness"], curvature)
        work = forms.moment_work(moment, self.discrete.nodes.arguments[1], arguments["clamped"])
        return [Assembler(work), Assembler(fd.inner(moment, curvature) / 2 * fd.dx)]

    @property
    def _load_and_energy(self) -> tuple[Array, float]:
        if self._known is None:
            self._curvature.use_data(self.discrete)
            self._known = self._assemblers[0](), self._assemblers[1]()
        return self._known

    @property
    def size(self) -> float:
        """The energy norm of the built-in curvature."""
        return float(np.sqrt(2 * abs(self._load_and_energy[1])))

    def at(self, u: Array) -> Share:
        load, flat = self._load_and_energy
        return Share(flat - dot(self.comm, u, load), -load)

    def hessian(self, u: Array, share: Share, assembled: bool) -> None:
        return None

    def along(self, u: Array, share: Share, step: Array) -> Sequence[float]:
        return 0, 0, 0


class LayeredMembrane(Displacements):
    """The membrane of a stack. Its strain is that of the reference surface, less the offset Z κ."""

    def __init__(self, discrete: Discretisation, prefix: str) -> None:
        self._strains = fd.VectorFunctionSpace(discrete.mesh, "DG", discrete.nodes.degree - 2, dim=3)
        self._offset, self._step_offset = fd.Function(self._strains), fd.Function(self._strains)
        self._own = _BuiltIn(discrete, "strain")
        self._stretches = fd.Constant(float(discrete.problem.theory != "linear"))
        super().__init__(discrete, prefix)

    def use_data(self, discrete: Discretisation) -> None:
        super().use_data(discrete)
        self._own.use_data(discrete)

    @cached_property
    def _stiffness(self) -> Expr:
        return cell_tensors(self.discrete.nodes, self.discrete.stack.stretching)

    @property
    def _built_in(self) -> Expr:
        return _tensor(self._offset) - self._own.tensor

    @property
    def _step_strain(self) -> Expr:
        return self._change(self._p) - _tensor(self._step_offset)

    def _stretching(self, p: Expr) -> Expr:
        return self._stretches * p

    def stiffening(self, u: Array, share: Share) -> PETSc.Mat | None:
        return super().stiffening(u, share) if float(self._stretches) else None

    @cached_property
    def _masses(self) -> Array:
        """Each owned cell's mass matrix, for one component of the offset."""
        space = fd.FunctionSpace(self.discrete.mesh, "DG", self.discrete.nodes.degree - 2)
        size = space.finat_element.space_dimension()
        matrix = assemble_matrix(fd.TrialFunction(space) * fd.TestFunction(space) * self._dx)
        return matrix.getValuesCSR()[2].reshape(-1, size, size)

    @cached_property
    def _curvature(self) -> tuple[PETSc.Mat, Array | float]:
        """The work of each basis moment on κ, as a matrix for u and the part that a given slope adds."""
        discrete, nodes = self.discrete, self.discrete.nodes
        xx, yy, xy = fd.TestFunction(self._strains)
        moment, n = fd.as_matrix([[xx, xy], [xy, yy]]), fd.FacetNormal(nodes.mesh)
        work = forms.moment_work(moment, nodes.arguments[0], discrete.bending_arguments["clamped"])
        given = discrete.edge_shape and Assembler(discrete.edge_shape.slope * fd.dot(n, moment * n) * fd.ds)()
        return nodes.assemble(work).petscmat, 0.0 if given is None else given

    def _by_cell(self, vector: Array) -> Array:
        return vector.reshape(*self._masses.shape[:2], 3)

    @cached_property
    def _inverse_masses(self) -> Array:
        return np.linalg.inv(self._masses)

    def _offset_of(self, u: Array, is_change: bool = False) -> Array:
        """Return Z κ for a displacement, or for a change of one."""
        matrix, given = self._curvature
        curvature = self._inverse_masses @ self._by_cell(multiply(matrix, u) + (0 if is_change else given))
        return (curvature @ self.discrete.stack.offset.transpose(0, 2, 1)).ravel()

    def _bending_forces(self, works: Array) -> Array:
        """Return the forces at the nodes by which a membrane force bends the stack, given its work on each offset."""
        moment = self._inverse_masses @ self._by_cell(works) @ self.discrete.stack.offset
        return multiply(self._curvature[0], moment.ravel(), transpose=True)

    def _bend_to(self, u: Array) -> None:
        self._offset.dat.data_wo[:] = self._offset_of(u).reshape(-1, 3)

    def _work_on_offsets(self, strain: Expr) -> fd.Form:
        return fd.inner(self._membrane_force(strain), _tensor(fd.TestFunction(self._strains))) * self._dx

    @cached_property
    def _works(self) -> Assembler:
        return Assembler(self._work_on_offsets(self._strain), self._u, self._y)

    @cached_property
    def _works_by_u(self) -> Assembler:
        return Assembler(self._work_on_offsets(self._change(self.discrete.nodes.arguments[0])), self._u)

    @cached_property
    def _works_by_y(self) -> PETSc.Mat:
        return assemble_matrix(self._work_on_offsets(fd.sym(fd.grad(fd.TrialFunction(self._space)))))

    def at(self, u: Array) -> Share:
        self._bend_to(u)
        share = super().at(u)
        return Share(share.value, share.gradient - self._bending_forces(self._works(u, share.inner)), share.inner)

    def hessian(self, u: Array, share: Share, assembled: bool) -> Operator:
        self._bend_to(u)
        direct, mixed = (assembler(u, share.inner) for assembler in self._second_order)
        by_u, by_y, back = self._works_by_u(u), self._works_by_y, partial(multiply, transpose=True)

        def product(x: Array) -> Array:
            offset = self._offset_of(x, is_change=True)
            y = self._solve(back(by_y, offset) - multiply(mixed, x))
            by_offset = (self._masses @ self._by_cell(offset) @ self.discrete.stack.stretching).ravel()
            works = multiply(by_u, x) + multiply(by_y, y) - by_offset
            return multiply(direct, x) + back(mixed, y) - back(by_u, offset) - self._bending_forces(works)

        return product

    def along(self, u: Array, share: Share, step: Array) -> Sequence[float]:
        self._bend_to(u)
        self._step_offset.dat.data_wo[:] = self._offset_of(step, is_change=True).reshape(-1, 3)
        return super().along(u, share, step)

    def incompatibility(self, u: Array, share: Share) -> tuple[float, float, float]:
        self._bend_to(u)
        return super().incompatibility(u, share)

    def force(self, u: Array, inner: Array) -> Expr:
        self._bend_to(u)
        return super().force(u, inner)

    def forces(self, u: Array, inner: Array) -> Array:
        self._bend_to(u)
        return super().forces(u, inner) - self._bending_forces(self._works(u, inner))

    def curvature(self, u: Array, inner: Array) -> Expr:
        """Return the curvature that the membrane force would give the stack, by acting off its neutral surface."""
        self._bend_to(u)
        stack, curvature = self.discrete.stack, fd.Function(self._strains)
        moment = self._inverse_masses @ self._by_cell(self._works(u, inner)) @ stack.offset
        curvature.dat.data_wo[:] = (moment @ np.linalg.inv(stack.bending)).reshape(-1, 3)
        return _tensor(curvature)
