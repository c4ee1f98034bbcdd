"""What the solvers on one mesh share: operators, the measure of a residual, and the count of steps."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from ..discretisation import Discretisation
from ..parallel import Array, Mask, dot, same
from .coarse_space import CoarseSpace
from .contact_inverse import PatchInverse, RefactoredInverse
from .energy import PlateEnergy, State

ACCURACY = 1e-9

_DEFAULT_MAX_STEPS = 3000


class Workspace:
    """The operators of one mesh.

    Parameters
    ----------
    coarse : CoarseSpace, optional
        Allows the preconditioner that does not refactor the whole plate.
    """

    def __init__(self, discrete: Discretisation, prefix: str, coarse: CoarseSpace | None = None) -> None:
        self.comm = discrete.comm
        self.prefix = prefix
        self.energy = energy = PlateEnergy(discrete, prefix)
        self.exact_inverse = RefactoredInverse(energy.matrix, prefix + "plate_", energy.solve_bending)
        self.inverse: RefactoredInverse | PatchInverse = self.exact_inverse
        if coarse is not None:
            self.inverse = PatchInverse(
                self.exact_inverse, energy.solve_bending, energy.free, coarse, prefix + "plate_"
            )
        self._remembered: tuple[Mask, Array, Array] | None = None
        self.accuracy = ACCURACY
        self.steps = 0
        # PETSc's words "unlimited", "default" and "decide" read as negative numbers.
        limit = PETSc.Options(prefix).getInt("snes_max_it", -1)
        self._max_steps = limit if limit >= 0 else 10**9 if limit == PETSc.UNLIMITED else _DEFAULT_MAX_STEPS

    @property
    def steps_left(self) -> int:
        """How many more SNES steps this mesh may take, over all methods."""
        return max(self._max_steps - self.steps, 0)

    def use_exact_inverse(self) -> None:
        """Give up the approximate preconditioner, if it is in use."""
        if self.inverse is not self.exact_inverse:
            self.inverse.destroy()
            self.inverse, self._remembered = self.exact_inverse, None

    def precondition(self, active: Mask, residual: Array) -> Array:
        """Apply the inverse of the bending matrix on the inactive dofs."""
        residual = np.where(active, 0, residual)
        # The convergence test has usually just computed the very step that the SNES asks for next.
        known = self._remembered
        if known is None or not (same(self.comm, known[1], residual) and same(self.comm, known[0], active)):
            known = self._remembered = (active.copy(), residual, self.inverse(active, residual))
        return known[2].copy()

    def residual(self, state: State, active: Mask, cheaply: bool = False) -> float:
        """Return the dual norm of the gradient on the inactive dofs, or cheaply an upper bound on it."""
        gradient = np.where(active, 0, state.gradient)
        step = self.energy.solve_bending(gradient) if cheaply else self.precondition(active, gradient)
        return float(np.sqrt(abs(dot(self.comm, gradient, step))))

    def size(self, state: State) -> float:
        """Return the scale of the forces that the residual is the sum of, in the same norm."""
        bending = abs(dot(self.comm, state.u, state.bent))
        if bending == 0:
            return 0.0
        return float(max(bending, abs(dot(self.comm, state.u, self.energy.load))) / np.sqrt(bending))

    def target(self, state: State) -> float:
        """Return the residual at which the solvers stop."""
        return max(self.accuracy * self.size(state), self.energy.residual_noise(state.u))

    def tolerance(self, state: State) -> float:
        """Return the residual that the optimality check accepts."""
        return 10 * self.target(state)

    def destroy(self) -> None:
        """Free the factorisations."""
        self.inverse.destroy()
        self.exact_inverse.destroy()
        self.energy.destroy()
