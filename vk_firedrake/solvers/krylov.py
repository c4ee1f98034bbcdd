"""PETSc's Krylov methods, for an operator that is not assembled."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from ..runtime.parallel import Array, Mask, dot, largest
from .linear import Operator, Shell
from .workspace import Workspace

# A step of Newton's method is solved only so well, since the next one makes up for its residual.
_ROUGHLY, _MAX_ITERATIONS = 0.03, 10


class Uphill(Exception):
    """The Hessian is not positive definite, so the steps would not lead to a minimum."""


def plus_diagonal(operator: Operator, diagonal: Array) -> Operator:
    """Return the sum of an operator and a diagonal matrix."""
    return lambda x: operator(x) + diagonal * x


@contextmanager
def krylov_method(work: Workspace, kind: str, operator: Operator, precondition: Operator) -> Iterator[PETSc.KSP]:
    """Yield a KSP of a kind for two symmetric functions of arrays, and free it afterwards."""
    matrix = Shell(operator).matrix_like(work.metric.matrix)
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType(kind)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(Shell(precondition))
    yield ksp
    # An error may have reached only some of the ranks, and this step needs them all.
    ksp.destroy()
    matrix.destroy()


def solved_by(ksp: PETSc.KSP, right_side: Array) -> Array:
    """Return a KSP's solution."""
    solution, given = ksp.getOperators()[0].createVecs()
    given.array[:] = right_side
    ksp.solve(given, solution)
    return solution.array.copy()


def rough_solution(work: Workspace, operator: Operator, precondition: Operator, right_side: Array) -> Array:
    """Return the solution after a few steps of conjugate gradients. It is zero wherever the preconditioner is."""
    with krylov_method(work, "cg", operator, precondition) as ksp:
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=_ROUGHLY, atol=0, max_it=_MAX_ITERATIONS)
        solution, reason = solved_by(ksp, right_side), ksp.getConvergedReason()
    has_failed = reason < 0 and reason != PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
    # PETSc notices only a change in the sign of the curvature, and not one that is negative from the start.
    if has_failed or not dot(work.comm, solution, right_side) >= 0:
        raise Uphill
    return solution


def exact_solution(
    work: Workspace, hessian: Operator, precondition: Operator, movable: Mask, right_side: Array, prefix: str
) -> Array | None:
    """Solve on the movable dofs, or return None if there is no solution. MINRES allows for a saddle."""
    # PETSc's MINRES gives up on a solution whose norm is large, whatever its units.
    size = largest(work.comm, np.abs(precondition(right_side * movable)), 0) or 1
    with krylov_method(
        work, "minres", lambda x: hessian(x * movable) * movable, lambda residual: precondition(residual * movable)
    ) as ksp:
        ksp.setOptionsPrefix(work.prefix + prefix)
        ksp.setTolerances(rtol=1e-7, atol=0, max_it=1000)
        ksp.setFromOptions()
        result = size * solved_by(ksp, right_side * movable / size) * movable
    # MINRES may call the nearest thing to a solution converged, where a singular Hessian leaves none.
    left_over, whole = (
        dot(work.comm, each, work.metric.solve(each))
        for each in ((hessian(result) - right_side) * movable, right_side * movable)
    )
    return result if left_over <= 1e-6 * whole else None
