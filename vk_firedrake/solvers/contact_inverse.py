"""Inverses of the bending matrix on the dofs that are not in contact."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from ..parallel import Array, Mask, count, same
from .coarse_space import CoarseSpace
from .linear import DirectSolver, Operator, eliminate, multiply

# The patch is the contact set and this many rings of neighbours in the matrix's graph.
_PATCH_RINGS = 5
# Contact may spread over this many of them before the patch is drawn again.
_CORE_RINGS = 3


class RefactoredInverse:
    """The exact inverse, at one numerical factorisation per contact set."""

    def __init__(self, matrix: PETSc.Mat, prefix: str, unconstrained: Operator | None = None) -> None:
        self.matrix = matrix
        self.comm = matrix.comm.tompi4py()
        self._prefix = prefix
        self._unconstrained = unconstrained
        self._factored: Mask | None = None

    @cached_property
    def _solver(self) -> DirectSolver:
        return DirectSolver(self.matrix.duplicate(copy=True), self._prefix)

    def __call__(self, active: Mask, residual: Array) -> Array:
        """Return the solution that is zero at the active dofs, whatever the residual is there."""
        if self._unconstrained is not None and not count(self.comm, active):
            return self._unconstrained(residual)
        if self._factored is None or not same(self.comm, active, self._factored):
            eliminate(self._fresh_copy(), active)
            self._factored = active.copy()
        return self._solver(np.where(active, 0, residual))

    def shifted(self, diagonal: Array) -> Operator:
        """Return the inverse of the matrix plus a diagonal. It holds until the next call of any kind."""
        shift = self.matrix.createVecLeft()
        shift.array[:] = diagonal
        self._fresh_copy().setDiagonal(shift, PETSc.InsertMode.ADD_VALUES)
        self._factored = None
        return self._solver

    def with_springs(self, springs: Array, right_side: Array) -> Array:
        """Solve once with a diagonal added to the matrix."""
        return self.shifted(springs)(right_side)

    def _fresh_copy(self) -> PETSc.Mat:
        # The pattern never changes, so the ordering and the symbolic factorisation are reused.
        return self.matrix.copy(self._solver.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    def destroy(self) -> None:
        """Free the factorisation."""
        if solver := vars(self).pop("_solver", None):
            solver.destroy()
        self._factored = None


class PatchInverse:
    """A close approximation, which keeps the whole plate's factor when the contact set changes.

    Let W be a coarse space enriched with every fine dof near contact, and X the extension of values at the
    active dofs that has the least energy in W. Then Π = I - X removes a function's active values, and
    Π A⁻¹ Πᵀ would be the exact inverse if W were the whole space. Only W's small matrix is refactored.

    Parameters
    ----------
    exact : RefactoredInverse
        Takes over when the patch would be most of the plate.
    solve : Operator
        A⁻¹.
    """

    def __init__(self, exact: RefactoredInverse, solve: Operator, free: Mask, coarse: CoarseSpace, prefix: str) -> None:
        self.exact = exact
        self.comm = exact.comm
        self._solve = solve
        self._free = free
        self._coarse = coarse
        self._prefix = prefix
        self._core = np.zeros(len(free), dtype=bool)
        self._small: RefactoredInverse | None = None

    def __call__(self, active: Mask, residual: Array) -> Array:
        """Return the approximate solution that is zero at the active dofs."""
        self._cover(active)
        if self._small is None or not count(self.comm, active):
            return self.exact(active, residual)
        small, pinned = self._small, active[self._kept]

        residual = np.where(active, 0, residual)
        restricted = multiply(self._basis, residual, transpose=True)
        residual[active] = (multiply(small.matrix, small(pinned, restricted)) - restricted)[pinned]
        result = self._solve(residual)

        excess = np.where(pinned, result[self._kept], 0)
        result -= multiply(self._basis, excess - small(pinned, multiply(small.matrix, excess)))
        result[active] = 0
        return result

    def with_springs(self, springs: Array, right_side: Array) -> Array:
        """Solve once, within W, with a diagonal added to the matrix."""
        self._cover(springs != 0)
        if self._small is None:
            return self.exact.with_springs(springs, right_side)
        restricted = multiply(self._basis, right_side, transpose=True)
        return multiply(self._basis, self._small.with_springs(springs[self._kept], restricted))

    def subspace(self, active: Mask) -> tuple[PETSc.Mat, Mask, RefactoredInverse] | None:
        """Return W's basis, the nodes whose values are its coefficients, and its inverse; None if there is no W."""
        self._cover(active)
        return None if self._small is None else (self._basis, self._kept, self._small)

    def _grown(self, mask: Mask, rings: int) -> Mask:
        for _ in range(rings):
            mask = mask | (multiply(self.exact.matrix, mask.astype(float)) != 0)
        return mask

    def _cover(self, active: Mask) -> None:
        """Draw the patch anew if contact has come too near its rim."""
        if not count(self.comm, active & ~self._core):
            return
        self.destroy()
        self._core = self._grown(active, _CORE_RINGS)
        patch = self._grown(self._core, _PATCH_RINGS - _CORE_RINGS)
        if count(self.comm, patch) > 0.6 * count(self.comm, self._free):
            self._core[:] = True
            return
        self._kept = (patch | self._coarse.is_coarse_node) & self._free
        self._basis = self._coarse.basis(self._kept, self._free)
        self._small = RefactoredInverse(self.exact.matrix.ptap(self._basis), self._prefix)

    def destroy(self) -> None:
        """Free the small factorisation."""
        if self._small is not None:
            self._small.destroy()
            self._small.matrix.destroy()
            self._basis.destroy()
            self._small = None
