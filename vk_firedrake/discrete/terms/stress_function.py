"""Stretching by way of Airy's stress function: ½ a(v, v), where a(v, ·) = b(u, u, ·) + (g, ·), with the source g."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from ... import forms
from ...runtime.kernels import Constant
from ...runtime.parallel import Array, Mask, dot, largest
from ...solvers.energy import Metric, MixedTerm
from ...solvers.linear import DirectSolver, Operator, eliminate, multiply
from ...solvers.term import Share
from ..assembly import Assembler, assemble_matrix, times
from ..discretisation import Discretisation
from ..plate_fields import Held, PlateFields
from ..recovery import cell_polynomials, recovery
from .base import Membrane

# The paper's coupling crumples the mesh once |v| nears 0.4 of the penalty.
_SAFE_STRESS = 0.1


class CouplingOutgrown(Exception):
    """The stress function is too large for the paper's coupling, and the study must start again."""


class StressFunction(Membrane, MixedTerm):
    """The membrane of a plate whose edges all slide, or are all held.

    ``bending`` gives the metric, whose factor also serves v if the plate is the paper's.
    """

    def __init__(self, discrete: Discretisation, prefix: str, bending: Callable[[], Metric]) -> None:
        super().__init__(discrete)
        self._prefix, self._bending = prefix, bending
        self._held = discrete.problem.all_held
        sliding = forms.coupling if discrete.coupling == "paper" else forms.conservative_coupling
        self._b = forms.held_coupling if self._held else sliding
        self._pair = [fd.Function(discrete.nodes.space) for _ in range(2)]
        self._v = fd.Function(discrete.nodes.space)
        self.arguments: dict[str, Any] = {"penalty": Constant(discrete.penalty)}
        if self._held:
            self.arguments |= {"poisson_ratio": Constant(-discrete.problem.material.poisson_ratio), "clamped": 0}
        # A source stresses even the flat plate, which may then be unstable.
        self.mild_means_stable = not discrete.problem.unscaled.has("source")
        self.use_data(discrete)

    def use_data(self, discrete: Discretisation) -> None:
        self.discrete = discrete
        self._source: fd.Function | float = 0.0
        self._source_vector: Array | float = 0.0
        if "source" in discrete.values:
            nodes, unit = discrete.nodes, discrete.problem.material.height_unit**2
            self._source = discrete.source_samples.function(discrete.values["source"] / unit)
            self._source_vector = (
                nodes.assemble(self._source * nodes.arguments[1] * fd.dx).dat.data_ro * self.inner_free
            )

    def form(self, plate: PlateFields) -> Form:
        (v,), ratio = plate.inner, plate.section.poisson_ratio
        arguments = self.arguments | {"penalty": plate.penalty} | ({"poisson_ratio": -ratio} if self._held else {})
        modulus_times_thickness = (1 - ratio**2) * plate.section.stretching[0, 0]
        coupling = self._b(plate.w, plate.w, v)
        if plate.switch is not None:
            coupling = (1 - plate.switch) * coupling + plate.switch * forms.conservative_coupling(plate.w, plate.w, v)
        if plate.settings.source is not None:
            samples, values = self.discrete.source_samples, self.discrete.values["source"]
            coupling += plate.data.in_cells(plate.settings.source, samples, lambda: values) * v * fd.dx
        return coupling - times(0.5 / modulus_times_thickness, forms.bending(v, v, **arguments))

    @property
    def spaces(self) -> list[fd.FunctionSpace]:
        return [self.discrete.nodes.space]

    def unknowns(self, u: Array) -> list[Array]:
        return [self.discrete.problem.material.rigidity * self.at(u).inner]

    def held(self, plate: PlateFields) -> list[Held]:
        return [Held(1, ~self.inner_free)]

    @cached_property
    def inner_free(self) -> Mask:  # type: ignore[override]
        """Where v is not zero: off the boundary or, in a held plate, but for three vertices."""
        nodes = self.discrete.nodes
        return ~nodes.far_vertices if self._held else nodes.scatter_add(nodes.boundary_edges) == 0

    def matrix(self) -> PETSc.Mat:
        """Return the matrix of v's form."""
        form = forms.bending(*self.discrete.nodes.arguments, **self.arguments)
        return eliminate(assemble_matrix(form, self._bending().matrix), ~self.inner_free)

    @cached_property
    def _solve(self) -> DirectSolver:
        if self.discrete.problem.all_clamped and not (self._held or self.discrete.problem.support):
            return self._bending().solve
        return DirectSolver(self.matrix(), self._prefix + "plate_", free=self.inner_free)

    @cached_property
    def _vectors(self) -> list[Assembler]:
        (p, q), test = self._pair, self.discrete.nodes.arguments[1]
        return [Assembler(form, p, q, is_hot=True) for form in (self._b(p, q, test), self._b(p, test, q))]

    @cached_property
    def _matrices(self) -> list[Assembler]:
        """The matrices of b(u, trial, test) and b(trial, test, v), which only the paper's solver needs."""
        p, (trial, test) = self._pair[0], self.discrete.nodes.arguments
        parts = (self._b(p, trial, test), self._b(trial, test, p))
        return [Assembler(form, p, like=self._bending().matrix) for form in parts]

    def _stretch(self, p: Array, q: Array) -> Array:
        """Return the vector b(p, q, ·)."""
        return self._vectors[0](p, q) * self.inner_free

    def _right_side(self, u: Array) -> Array:
        """Return that of v's equation."""
        return self._stretch(u, u) + self._source_vector

    def _pull(self, p: Array, v: Array) -> Array:
        """Return the vector 2 b(p, ·, v)."""
        return 2 * self._vectors[1](p, v)

    def _check_coupling(self, v: Array) -> None:
        """Crumpling takes long, so an iterate far beyond the limit ends the solve at once."""
        if self.discrete.problem.coupling == "auto" and self.outgrows_coupling(v / 3):
            raise CouplingOutgrown

    def outgrows_coupling(self, v: Array) -> bool:
        """Return whether the paper's coupling is in use, and v is too large for it."""
        limit = _SAFE_STRESS * self.discrete.penalty
        return self.discrete.coupling == "paper" and largest(self.comm, np.abs(v), 0) > limit

    def at(self, u: Array) -> Share:
        right_side = self._right_side(u)
        v = self._solve(right_side)
        return Share(dot(self.comm, v, right_side) / 2, self._pull(u, v), v)

    def hessian(self, u: Array, share: Share) -> Operator:
        self._check_coupling(share.inner)
        return lambda x: self._pull(x, share.inner) + self._pull(u, self._solve(2 * self._stretch(u, x)))

    def incompatibility(self, u: Array, share: Share) -> tuple[float, float, float]:
        misfit = self._right_side(u) - multiply(self._solve.matrix, share.inner)
        # A solve rounds about ten times as much as a product, since the factor's rows are far longer.
        noise = 10 * self._solve.noise(share.inner)
        return np.sqrt(abs(dot(self.comm, misfit, self._solve(misfit)))), noise, np.sqrt(abs(2 * share.value))

    def soft_spots(self, share: Share) -> Array | float:
        # Tension stiffens ripples least, wherever they are. The paper's coupling softens the mesh where v peaks.
        return 1.0 if self._held else (share.inner / (largest(self.comm, np.abs(share.inner), 0) or 1)) ** 16

    def residuals(self, u: Array, inner: Array) -> tuple[Array, Array]:
        return self._pull(u, inner), self._right_side(u) - multiply(self._solve.matrix, inner)

    def blocks(self, u: Array, inner: Array) -> tuple[PETSc.Mat, PETSc.Mat, PETSc.Mat]:
        self._check_coupling(inner)
        stretch, tension = self._matrices[0](u), self._matrices[1](inner)
        return 2 * tension, 2 * stretch, -self._solve.matrix

    def force(self, u: Array, inner: Array) -> Expr:
        self._v.dat.data_wo[:] = inner
        return forms.cofactor(forms.hessian(self._v))

    def forces(self, u: Array, inner: Array) -> Array:
        return self._pull(u, inner)

    def pressure(self, u: fd.Function, inner: Array) -> Expr:
        return forms.bracket(u, self.discrete.nodes.function(inner))

    def squared_indicator(self, u: fd.Function, inner: Array) -> Array:
        nodes = self.discrete.nodes
        v, residual = nodes.function(inner), forms.bracket(u, u) / 2 - self._source
        if nodes.degree > 3:
            curvature = cell_polynomials(nodes, forms.hessian(v), nodes.degree - 2)
            residual = (residual + fd.div(fd.div(curvature))) / nodes.degree**2
        form = forms.squared_indicator(v, residual, nodes.cell_test, **self.arguments)
        return nodes.assemble(form).dat.data_ro

    def membrane_force(self, u: Array, inner: Array) -> Array:
        """Return the membrane force at the ``stress_nodes``."""
        return self._recovery(inner)

    @cached_property
    def _recovery(self) -> Callable[[Array], Array]:
        nodes = self.discrete.nodes
        return recovery(nodes, forms.cofactor, self.arguments, nodes.boundary_edges[: 0 if self._held else None])

    def destroy(self) -> None:
        if solver := vars(self).pop("_solve", None):
            solver.destroy()
