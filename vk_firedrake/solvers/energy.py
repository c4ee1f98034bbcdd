"""An energy as the solvers see it: a sum of terms, and a metric to measure steps in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.polynomial import Polynomial

from ..runtime.parallel import Array, Mask, dot
from .linear import DirectSolver, Operator, multiply


@dataclass(frozen=True)
class Share:
    """A term's value and gradient at a point. ``inner`` is the unknown that it eliminated, if it has one."""

    value: float
    gradient: Array
    inner: Any = None


class Term:
    """A function of the owned dofs. Vectors have entries for the fixed dofs too, which :class:`Energy` drops."""

    # Whether a solve in which the metric served as the Hessian cannot have ended on a saddle of this term.
    mild_means_stable = True

    def at(self, u: Array) -> Share:
        """Return the value and the gradient."""
        raise NotImplementedError

    def hessian(self, u: Array, share: Share, assembled: bool) -> Operator | None:
        """Return the product with the Hessian, or None if that is zero. ``assembled`` announces many products."""
        raise NotImplementedError

    def along(self, u: Array, share: Share, step: Array) -> Sequence[float] | None:
        """Return the coefficients of t², t³ and t⁴ at u + t step, if the term is a quartic."""
        return None

    def incompatibility(self, u: Array, share: Share) -> tuple[float, float, float]:
        """Return the residual of the equation for ``inner``, rounding's part in it, and the size of ``inner``."""
        return 0.0, 0.0, 0.0

    def stiffening(self, u: Array, share: Share) -> PETSc.Mat | None:
        """Return a positive semidefinite part of the Hessian that is worth adding to the metric, if there is one."""
        return None

    def soft_spots(self, share: Share) -> Array | float:
        """Return weights for the dofs at which the lowest mode may be a ripple."""
        return 0.0

    def destroy(self) -> None:
        """Free the factorisations."""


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
    """A point, and an objective's value and gradient there. ``shares`` is empty for a quadratic model."""

    u: Array
    gradient: Array
    energy: float
    shares: Mapping[Term, Share] = field(default_factory=dict)


class Metric:
    """A positive definite matrix near the Hessian, with the identity at fixed dofs. It is factored once."""

    def __init__(self, matrix: PETSc.Mat, free: Mask, prefix: str) -> None:
        self.matrix, self.free, self.comm = matrix, free, matrix.comm.tompi4py()
        self.solve = DirectSolver(matrix, prefix + "plate_", free=free)

    def __call__(self, u: Array) -> Array:
        """Return the product with the matrix."""
        return multiply(self.matrix, u)

    def norm(self, u: Array) -> float:
        """Return the energy norm."""
        return float(np.sqrt(abs(dot(self.comm, u, self(u)))))


class Energy:
    """A sum of terms on the free dofs.

    ``points`` are the dofs' positions divided by ``extent``, their width. They make a start for eigenproblems that
    depends on neither the numbering nor the units.
    """

    comm: MPI.Comm
    terms: Sequence[Term]
    metric: Metric
    free: Mask
    points: Array
    extent: float
    # The diagonal that makes the metric definite where the Hessian may be singular.
    springs: Array | float = 0.0
    # The size below which a solution counts as zero.
    least_size = 0.0

    @property
    def mild_means_stable(self) -> bool:
        """Whether a mild solve needs no check of its stability."""
        return all(term.mild_means_stable for term in self.terms)

    def __call__(self, u: Array) -> State:
        """Return the energy and its gradient at u."""
        shares = {term: term.at(u) for term in self.terms}
        gradient = np.asarray(sum(share.gradient for share in shares.values())) * self.free
        return State(u.copy(), gradient, sum(share.value for share in shares.values()), shares)

    def hessian(self, state: State, assembled: bool = True, springs: float = 1e-3) -> Operator:
        """Return the product with the Hessian. It holds until the next call."""
        parts = [term.hessian(state.u, share, assembled) for term, share in state.shares.items()]
        # A trace of the springs keeps a motion that costs nothing from looking like a saddle.
        parts.append(lambda x: springs * self.springs * x)
        return lambda x: np.asarray(sum(part(x) for part in parts if part is not None)) * self.free

    def along(self, state: State, step: Array) -> Polynomial | None:
        """Return the change of energy at u + t step, free of cancellation, if every term is a quartic."""
        higher = np.zeros(3)
        for term, share in state.shares.items():
            coefficients = term.along(state.u, share, step)
            if coefficients is None:
                return None
            higher += coefficients
        return Polynomial([0, dot(self.comm, state.gradient, step), *higher])

    def destroy(self) -> None:
        """Free the factorisations."""
        self.metric.solve.destroy()
        for term in self.terms:
            term.destroy()
