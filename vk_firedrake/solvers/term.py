"""One term of an energy, as the solvers see it. Nothing here imports PETSc, so declaring a term is cheap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firedrake.petsc import PETSc

    from ..runtime.parallel import Array
    from .linear import Operator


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

    def hessian(self, u: Array, share: Share) -> Operator | None:
        """Return the product with the Hessian, or None if that is zero."""
        raise NotImplementedError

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
