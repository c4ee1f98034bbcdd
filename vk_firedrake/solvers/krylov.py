"""Iterative solves with an operator that is not assembled."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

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


def rough_solution(
    comm: MPI.Comm, operator: Operator, precondition: Operator, right_side: Array
) -> tuple[Array, Array]:
    """Return the solution and the residual after a few steps of conjugate gradients.

    The solution is zero wherever the preconditioner gives zero, and the residual there is the force that holds it.
    """
    solution, residual = np.zeros(len(right_side)), right_side
    direction = precondition(residual)
    size = first_size = dot(comm, residual, direction)
    if not np.isfinite(size):
        raise Uphill
    for iteration in range(_MAX_ITERATIONS):
        if size <= _ROUGHLY**2 * first_size:
            break
        product = operator(direction)
        curvature = dot(comm, direction, product)
        if not curvature > 0:
            raise Uphill
        length = size / curvature
        solution, residual = solution + length * direction, residual - length * product
        # Most steps are ripples near the contact, which the preconditioner gets right. A length of 1 suggests that.
        if iteration == 0 and abs(length - 1) < _ROUGHLY / 3:
            break
        preconditioned = precondition(residual)
        size, before = dot(comm, residual, preconditioned), size
        direction = preconditioned + size / before * direction
    return solution, residual


def exact_solution(
    work: Workspace, hessian: Operator, precondition: Operator, movable: Mask, right_side: Array, prefix: str
) -> Array | None:
    """Solve on the movable dofs, or return None if there is no solution. MINRES allows for a saddle."""
    matrix = work.metric.matrix
    operator = Shell(lambda x: hessian(x * movable) * movable).matrix_like(matrix)
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(work.prefix + prefix)
    ksp.setOperators(operator)
    ksp.setType("minres")
    ksp.setTolerances(rtol=1e-7, atol=0, max_it=1000)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(Shell(lambda residual: precondition(residual * movable)))
    ksp.setFromOptions()
    solution, given = matrix.createVecs()
    # PETSc's MINRES gives up on a solution whose norm is large, whatever its units.
    size = largest(work.comm, np.abs(precondition(right_side * movable)), 0) or 1
    given.array[:] = right_side * movable / size
    ksp.solve(given, solution)
    ksp.destroy()
    operator.destroy()
    # MINRES may call the nearest thing to a solution converged, where a singular Hessian leaves none.
    result = size * solution.array * movable
    left_over, whole = (
        dot(work.comm, each, work.metric.solve(each))
        for each in ((hessian(result) - right_side) * movable, right_side * movable)
    )
    return result if left_over <= 1e-6 * whole else None
