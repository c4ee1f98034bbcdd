"""An energy as the solvers see it: a sum of terms, and a metric to measure steps in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..runtime.parallel import Array, Mask, dot
from .linear import DirectSolver, Operator, multiply
from .term import Share, Term


class MixedTerm(Term):
    """A term that can also keep its inner unknown, for Newton's method on both at once."""

    inner_free: Mask

    def residuals(self, u: Array, inner: Array) -> tuple[Array, Array]:
        """Return the derivatives by u and by the inner unknown, of a function that is stationary in the latter."""
        raise NotImplementedError

    def blocks(self, u: Array, inner: Array) -> tuple[PETSc.Mat, PETSc.Mat, PETSc.Mat]:
        """Return new matrices of its second derivatives: by u twice, by both, and by the inner unknown twice."""
        raise NotImplementedError


@dataclass(frozen=True)
class State:
    """A point, and an objective's value and gradient there.

    ``shares`` is empty for a quadratic model. ``floor`` is a residual that such a model need not go below.
    """

    u: Array
    gradient: Array
    energy: float
    shares: Mapping[Term, Share] = field(default_factory=dict)
    floor: float = 0.0


class Metric:
    """A positive definite matrix near the Hessian, with the identity at fixed dofs. It is factored once."""

    def __init__(self, matrix: PETSc.Mat, free: Mask, prefix: str) -> None:
        self.matrix, self.free, self.comm = matrix, free, matrix.comm.tompi4py()
        self.solve = DirectSolver(matrix, prefix + "plate_", free=free)

    @cached_property
    def diagonal(self) -> Array:
        """The matrix's diagonal."""
        return self.matrix.getDiagonal().array

    def forget_values(self) -> None:
        """Drop what was derived from the matrix's values, which have changed."""
        vars(self).pop("diagonal", None)
        self.solve.forget_values()

    def __call__(self, u: Array) -> Array:
        """Return the product with the matrix."""
        return multiply(self.matrix, u)

    def norm(self, u: Array) -> float:
        """Return the energy norm."""
        return float(np.sqrt(abs(dot(self.comm, u, self(u)))))


class Energy:
    """A sum of terms on the free dofs.

    ``points`` are the dofs' positions divided by ``extent``, their width. They make a start for eigenproblems that
    depends on neither the numbering nor the units. ``areas`` are weights by which a sum over dofs is an integral.
    """

    comm: MPI.Comm
    terms: Sequence[Term]
    metric: Metric
    free: Mask
    points: Array
    areas: Array
    extent: float
    # The diagonal that makes the metric definite where the Hessian may be singular.
    springs: Array | float = 0.0
    # The size below which a solution counts as zero.
    least_size = 0.0
    # Whether neighbouring dofs within a cell have bounds, for which full steps tend to cycle.
    has_dense_bounds = False
    # The terms are functions of u plus this, which lets the fixed dofs have values other than zero.
    lift: Array | float = 0.0
    # The last state whose Hessian was asked for, and the terms' products.
    _linearised: tuple[State, list[Operator | None]] | None = None

    @property
    def deflection_scale(self) -> float:
        """The least deflection over which a force changes much."""
        return 1.0

    @property
    def mild_means_stable(self) -> bool:
        """Whether a mild solve needs no check of its stability."""
        return all(term.mild_means_stable for term in self.terms)

    def deformation(self, u: Array) -> Array:
        """Return u less any rigid motion, which only the metric's springs would resist."""
        return u

    def is_lost(self, state: State) -> bool:
        """Return whether the model has ceased to hold at a state, so that descending further is pointless."""
        return False

    def __call__(self, u: Array) -> State:
        """Return the energy and its gradient at u."""
        shares = {term: term.at(u + self.lift) for term in self.terms}
        gradient = np.asarray(sum(share.gradient for share in shares.values())) * self.free
        return State(u.copy(), gradient, sum(share.value for share in shares.values()), shares)

    def hessian(self, state: State, springs: float = 1e-3) -> Operator:
        """Return the product with the Hessian. It holds until the next call."""
        if not (self._linearised and self._linearised[0] is state):
            products = [term.hessian(state.u + self.lift, share) for term, share in state.shares.items()]
            self._linearised = state, products
        # A trace of the springs keeps a motion that costs nothing from looking like a saddle.
        parts = [*self._linearised[1], lambda x: springs * self.springs * x]
        return lambda x: np.asarray(sum(part(x) for part in parts if part is not None)) * self.free

    def destroy(self) -> None:
        """Free the factorisations."""
        self.metric.solve.destroy()
        for term in self.terms:
            term.destroy()
