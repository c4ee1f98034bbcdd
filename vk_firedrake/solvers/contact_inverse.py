"""Inverses of the metric on the dofs that are not in contact."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from firedrake.petsc import PETSc

from ..runtime.parallel import Array, Mask, count, same
from .linear import DirectSolver, Operator, eliminate, grown, multiply

# The patch is the contact set and this many rings of neighbours in the matrix's graph.
_PATCH_RINGS = 4
# Contact may spread over this many of them before the patch is drawn again.
_CORE_RINGS = 2


class Coarsening(Protocol):
    """A coarser space, whose functions are given by their values at some of the dofs."""

    @property
    def is_coarse_node(self) -> Mask: ...

    def basis(self, kept: Mask, free: Mask) -> PETSc.Mat: ...


class RefactoredInverse:
    """The exact inverse, at one numerical factorisation per contact set."""

    def __init__(
        self, matrix: PETSc.Mat, prefix: str, unconstrained: Operator | None = None, dissect: bool = False
    ) -> None:
        self.matrix = matrix
        self.comm = matrix.comm.tompi4py()
        self._prefix, self._dissect = prefix, dissect
        self._unconstrained = unconstrained
        self._factored: Mask | None = None

    @cached_property
    def _solver(self) -> DirectSolver:
        return DirectSolver(self.matrix.duplicate(copy=True), self._prefix, dissect=self._dissect)

    def __call__(self, active: Mask, residual: Array) -> Array:
        """Return the solution that is zero at the active dofs, whatever the residual is there."""
        if self._unconstrained is not None and not count(self.comm, active):
            return self._unconstrained(residual)
        if self._factored is None or not same(self.comm, active, self._factored):
            eliminate(self._fresh_copy(), active)
            self._factored = active.copy()
        return self._solver(np.where(active, 0, residual))

    def forget_values(self) -> None:
        """Factor again at the next call, since the matrix's values have changed."""
        self._factored = None

    def shifted(self, diagonal: Array) -> Operator:
        """Return the inverse of the matrix plus a diagonal. It holds until the next call of any kind."""
        shift = self.matrix.createVecLeft()
        shift.array[:] = diagonal
        self._fresh_copy().setDiagonal(shift, PETSc.InsertMode.ADD_VALUES)
        self._factored = None
        return self._solver

    def subspace(self, contact: Mask) -> Subspace:
        """Return the whole space."""
        return Subspace(self, np.ones(len(contact), dtype=bool))

    def _fresh_copy(self) -> PETSc.Mat:
        # The pattern never changes, so the ordering and the symbolic factorisation are reused.
        return self.matrix.copy(self._solver.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    def destroy(self) -> None:
        """Free the factorisation."""
        if solver := vars(self).pop("_solver", None):
            solver.destroy()
        self._factored = None


@dataclass(frozen=True)
class Subspace:
    """Functions given by their values at the kept nodes, and the inverse of the metric among them."""

    inverse: RefactoredInverse
    kept: Mask
    basis: PETSc.Mat | None = None

    def extend(self, values: Array) -> Array:
        """Return the function with these values at the kept nodes."""
        return values if self.basis is None else multiply(self.basis, values)

    def restrict(self, forces: Array) -> Array:
        """Return the forces at the kept nodes that do the same work on every function of the subspace."""
        return forces if self.basis is None else multiply(self.basis, forces, transpose=True)

    def times(self, values: Array) -> Array:
        """Return the product with the metric."""
        return multiply(self.inverse.matrix, values)

    def destroy(self) -> None:
        """Free the matrices and the factorisation, unless they are those of the whole space."""
        if self.basis is not None:
            self.inverse.destroy()
            self.inverse.matrix.destroy()
            self.basis.destroy()


class PatchInverse:
    """A close approximation, which keeps the whole matrix's factor when the contact set changes.

    Let W be a coarse space enriched with every fine dof near contact, and X the extension of values at the
    active dofs that has the least energy in W. Then Π = I - X removes a function's active values, and
    Π A⁻¹ Πᵀ would be the exact inverse if W were the whole space. Only W's small matrix is refactored.
    ``solve`` is A⁻¹, and ``exact`` takes over when the patch would be most of the dofs.
    """

    def __init__(self, exact: RefactoredInverse, solve: Operator, free: Mask, coarse: Coarsening, prefix: str) -> None:
        self.exact = exact
        self.comm = exact.comm
        self._solve = solve
        self._free = free
        self._coarse = coarse
        self._prefix = prefix
        self._core = np.zeros(len(free), dtype=bool)
        self._patched: Subspace | None = None
        self._most_contact = np.inf

    def __call__(self, active: Mask, residual: Array) -> Array:
        """Return the approximate solution that is zero at the active dofs."""
        space = self.subspace(active)
        if space.inverse is self.exact or not count(self.comm, active):
            return self.exact(active, residual)
        pinned = active[space.kept]

        residual = np.where(active, 0, residual)
        restricted = space.restrict(residual)
        residual[active] = (space.times(space.inverse(pinned, restricted)) - restricted)[pinned]
        result = self._solve(residual)

        excess = np.where(pinned, result[space.kept], 0)
        result -= space.extend(excess - space.inverse(pinned, space.times(excess)))
        result[active] = 0
        return result

    def subspace(self, contact: Mask) -> Subspace:
        """Return W, drawn anew if contact has come too near the patch's rim, or else the whole space."""
        if count(self.comm, contact & ~self._core):
            if count(self.comm, contact) > self._most_contact:
                return self.exact.subspace(contact)
            self.destroy()
            self._draw(contact)
        return self._patched or self.exact.subspace(contact)

    def _draw(self, contact: Mask) -> None:
        matrix = self.exact.matrix
        self._core = grown(matrix, contact, _CORE_RINGS)
        patch = grown(matrix, self._core, _PATCH_RINGS - _CORE_RINGS)
        if count(self.comm, patch) > 0.6 * count(self.comm, self._free):
            # It is worth another try only when contact has shrunk a lot.
            self._core[:], self._most_contact = False, count(self.comm, contact) / 2
            return
        kept = (patch | self._coarse.is_coarse_node) & self._free
        basis = self._coarse.basis(kept, self._free)
        self._patched = Subspace(RefactoredInverse(matrix.ptap(basis), self._prefix), kept, basis)

    def destroy(self) -> None:
        """Free the small factorisation."""
        if self._patched is not None:
            self._patched.destroy()
            self._patched = None
