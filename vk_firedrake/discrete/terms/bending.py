"""Bending: ½ a(u, u)."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from ... import forms
from ...mesh.boundary import CLAMPED
from ...runtime.parallel import Array, dot
from ...solvers.linear import Operator, eliminate, multiply
from ...solvers.term import Share
from ..assembly import Assembler, assemble_matrix, times
from ..balance import RigidMotions
from ..plate_fields import PlateFields
from ..recovery import recovery
from .plate_term import PlateTerm


class Bending(PlateTerm):
    """The quadratic term whose matrix is also the solvers' metric."""

    def form(self, plate: PlateFields) -> Form:
        section, arguments = plate.section, self.discrete.bending_arguments | {"penalty": plate.penalty}
        if "stiffness" in arguments:
            energy = self.energy_with(plate.w, arguments | {"stiffness": section.bending}, plate.edge_slope)
        else:
            ratio = {"poisson_ratio": section.poisson_ratio} if "poisson_ratio" in arguments else {}
            energy = times(section.bending[0, 0], self.energy_with(plate.w, arguments | ratio, plate.edge_slope))
        if not plate.settings.has("edge_stiffness"):
            return energy
        springs = plate.data.on_edges("edge_stiffness", self.discrete.edges.has_spring)
        return energy + forms.edge_springs(plate.w, plate.w, springs / 2)

    @staticmethod
    def energy_with(w: Expr, arguments: dict[str, Any], slope: Expr | None) -> Form:
        """Return ½ a(w, w) for some arguments. On clamped edges, the kink counts from any given slope."""
        twice = forms.bending(w, w, **arguments)
        if slope is not None:
            law = {name: value for name, value in arguments.items() if name != "clamped"}
            twice += slope * (forms.clamping_moment(w, **law) + forms.clamping_moment(w, **law, slope=slope)) * fd.ds
        return 0.5 * twice

    @cached_property
    def matrix(self) -> PETSc.Mat:
        """The matrix of a, with the identity at fixed dofs."""
        return eliminate(
            assemble_matrix(self.discrete.bending_form(*self.discrete.nodes.arguments)), self.discrete.fixed
        )

    @cached_property
    def _rigid(self) -> RigidMotions:
        return self.discrete.rigid

    def deformation(self, u: Array) -> Array:
        """Return u less its rigid motion, or u itself if the supports allow none."""
        return self._rigid.deformation(u)

    def product(self, u: Array) -> Array:
        """Return the matrix times u.

        The rounded matrix resists a rigid motion a little, which can outweigh the soft springs under a stiff plate.
        So rigid motions are taken out of u, and their forces out of the result.
        """
        return self.deformation(multiply(self.matrix, self.deformation(u)))

    def at(self, u: Array) -> Share:
        # The lift is in equilibrium by itself, so it adds only a constant.
        shape = self.discrete.edge_shape
        u = u - shape.lift if shape else u
        bent = self.product(u)
        return Share(dot(self.comm, self.deformation(u), bent) / 2 + (shape.energy if shape else 0), bent)

    def hessian(self, u: Array, share: Share) -> Operator:
        return self.product

    def forces(self, u: Array, inner: Any) -> Array:
        shape = self.discrete.edge_shape
        return self.exact_product(u) - (shape.load if shape else 0)

    def exact_product(self, u: Array) -> Array:
        """Return a(u, ·) at all dofs. It comes from the form, and so is free of the matrix's rounding."""
        return self._product(self.deformation(u))

    @cached_property
    def _product(self) -> Assembler:
        u = fd.Function(self.discrete.nodes.space)
        return Assembler(self.discrete.bending_form(u, self.discrete.nodes.arguments[1]), u)

    @cached_property
    def moments(self) -> Callable[[Array], Array]:
        """The function that takes u to its moment at the ``stress_nodes``, if the plate is flat when at rest."""
        discrete = self.discrete
        law = partial(forms.hooke, -discrete.bending_stiffness)
        return recovery(
            discrete.nodes, law, discrete.bending_arguments | discrete.edge_slope, discrete.edges_of(CLAMPED)
        )
