"""What the solvers on one mesh share: operators, the measure of a residual, and the count of steps."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from ..runtime.parallel import Array, Mask, count, dot, same
from .contact_inverse import Coarsening, PatchInverse, RefactoredInverse
from .energy import Energy, Metric, State
from .linear import eliminate, multiply

# A solve aims at this relative residual, which is a tenth of what the optimality check accepts.
ACCURACY = 1e-9
# The sum of the forces is rounded to a little less than this, so no solve aims any lower.
TIGHTEST = 1e-13

# All methods on a mesh share these steps. Each has its own lower limit, so this only ends a solve that gets nowhere.
_DEFAULT_MAX_STEPS = 3000
# A metric serves while it is within this factor of the stiffness along the solution.
_STALE = 2.0
# That is not looked into again until the solution has changed by this part.
_NEARBY = 0.05


class Workspace:
    """The operators of one mesh. ``coarse`` allows the preconditioner that does not refactor the whole matrix."""

    def __init__(self, energy: Energy, prefix: str, coarse: Coarsening | None = None) -> None:
        self.energy, self.metric, self.comm, self.prefix = energy, energy.metric, energy.comm, prefix
        self.dofs = count(self.comm, energy.free)
        self._coarse = coarse
        self._invert_metric()
        self._remembered: tuple[Mask, Array, Array] | None = None
        self.restart(ACCURACY)
        asked = PETSc.Options(prefix).getReal("snes_rtol", -1)
        self._aim = max(asked, TIGHTEST) if 0 <= asked < ACCURACY else ACCURACY
        # PETSc's words "unlimited", "default" and "decide" read as negative numbers.
        limit = PETSc.Options(prefix).getInt("snes_max_it", -1)
        self._max_steps = limit if limit >= 0 else 10**9 if limit == PETSc.UNLIMITED else _DEFAULT_MAX_STEPS

    def _invert_metric(self) -> None:
        metric, prefix = self.metric, self.prefix + "plate_"
        # Dense bounds take a dozen factorisations for each contact, which repay a better ordering.
        self.exact_inverse = RefactoredInverse(metric.matrix, prefix, metric.solve, self.energy.has_dense_bounds)
        self.inverse: RefactoredInverse | PatchInverse = self.exact_inverse
        if self._coarse is not None:
            self.inverse = PatchInverse(self.exact_inverse, metric.solve, metric.free, self._coarse, prefix)

    def restart(self, accuracy: float) -> None:
        """Begin a solve to this relative residual."""
        self.accuracy, self.steps, self.least_size = accuracy, 0, self.energy.least_size
        self._fitted_at: Array | None = None

    @property
    def steps_left(self) -> int:
        """How many more SNES steps this mesh may take, over all methods."""
        return max(self._max_steps - self.steps, 0)

    def use_exact_inverse(self) -> None:
        """Give up the approximate preconditioner, if it is in use."""
        self._coarse = None
        if self.inverse is not self.exact_inverse:
            self.inverse.destroy()
            self.inverse, self._remembered = self.exact_inverse, None

    @property
    def is_stiffened(self) -> bool:
        """Whether the metric is no longer the energy's own."""
        return self.metric is not self.energy.metric

    def stiffen(self, state: State) -> None:
        """Fit the metric to the terms' stiffening at a state, if it is far off. That costs a factorisation."""
        own, u = self.energy.metric, state.u
        if self._fitted_at is not None and self.metric.norm(u - self._fitted_at) < _NEARBY * self.metric.norm(u):
            return
        self._fitted_at = u
        parts = [
            part
            for term, share in state.shares.items()
            if (part := term.stiffening(u + self.energy.lift, share)) is not None
        ]
        least = own.norm(u) ** 2
        wanted, present = least + sum(dot(self.comm, u, multiply(part, u)) for part in parts), self.metric.norm(u) ** 2
        if not np.isfinite(wanted) or present / _STALE <= wanted <= _STALE * present:
            return
        self._free_metric()
        self.metric = own
        if wanted > _STALE * least:
            matrix = own.matrix.duplicate(copy=True)
            for part in parts:
                matrix.axpy(1, part, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            self.metric = Metric(eliminate(matrix, ~own.free), own.free, self.prefix)
        self._invert_metric()

    def take_changed_metric(self) -> None:
        """Go on with the energy's own metric, whose values have changed. Its ordering is kept."""
        self.energy.metric.forget_values()
        self.use_exact_inverse()
        if self.is_stiffened:
            self._free_metric()
            self.metric = self.energy.metric
            self._invert_metric()
        self.exact_inverse.forget_values()
        self._remembered = None

    def _free_metric(self) -> None:
        self.inverse.destroy()
        self.exact_inverse.destroy()
        self._remembered = None
        if self.is_stiffened:
            self.metric.solve.destroy()

    def precondition(self, active: Mask, residual: Array) -> Array:
        """Apply the inverse of the metric on the inactive dofs."""
        residual = np.where(active, 0, residual)
        # The convergence test has usually just computed the very step that the SNES asks for next.
        known = self._remembered
        if known is None or not (same(self.comm, known[1], residual) and same(self.comm, known[0], active)):
            known = self._remembered = (active.copy(), residual, self.inverse(active, residual))
        return known[2].copy()

    def residual(self, state: State, active: Mask, cheaply: bool = False) -> float:
        """Return the dual norm of the gradient on the inactive dofs, or cheaply an upper bound on it."""
        gradient = np.where(active, 0, state.gradient)
        step = self.metric.solve(gradient) if cheaply else self.precondition(active, gradient)
        return float(np.sqrt(abs(dot(self.comm, gradient, step))))

    def size(self, state: State) -> float:
        """Return the scale of the forces that the residual is the sum of, in the same norm."""
        norm = self.metric.norm(state.u)
        works = [abs(dot(self.comm, state.u, share.gradient)) for share in state.shares.values()]
        # The springs under a free plate are no force on it, and may be far stiffer than what does carry it.
        deformation = self.energy.deformation(state.u)
        elastic = norm if deformation is state.u else self.metric.norm(deformation)
        return max(elastic, max(works, default=0) / (norm or 1), self.least_size)

    def noise(self, u: Array) -> float:
        """Return the residual that rounding alone leaves at u."""
        deformation = self.energy.deformation(u)
        noise = self.metric.solve.noise(deformation)
        if deformation is u:
            return noise
        # A rigid motion is never multiplied by the matrix, but its last digit bends the plate.
        return noise + np.finfo(float).eps * np.sqrt(dot(self.comm, u, self.metric.diagonal * u))

    def target(self, state: State) -> float:
        """Return the residual at which the solvers stop. ``snes_rtol`` can tighten that of a solve to be reported."""
        return self._residual_for(self._aim if self.accuracy == ACCURACY else self.accuracy, state)

    def tolerance(self, state: State) -> float:
        """Return the residual that the optimality check accepts."""
        return 10 * self._residual_for(self.accuracy, state)

    def _residual_for(self, accuracy: float, state: State) -> float:
        return max(accuracy * self.size(state), self.noise(state.u), state.floor)

    def destroy(self) -> None:
        """Free the factorisations."""
        self._free_metric()
        self.energy.destroy()


@contextmanager
def closing_work(energy: Energy, prefix: str) -> Iterator[Workspace]:
    """Yield an energy's operators, and free them afterwards."""
    work = Workspace(energy, prefix)
    try:
        yield work
    finally:
        work.destroy()
