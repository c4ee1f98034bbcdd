"""Our own check of a point, whatever the solver that found it says."""

from dataclasses import dataclass

import numpy as np

from ..runtime.parallel import Array, largest, total
from .box import Box
from .energy import State
from .workspace import Workspace

# Rounding in the bending matrix acts as a small load, so forces cannot balance as closely as the other residuals.
BALANCE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Residuals:
    """The optimality check. Each residual is relative to the size of the solution.

    Attributes
    ----------
    equilibrium, compatibility : float
        The two equations' residuals, in the norm that is dual to the energy norm.
    feasibility : float
        The largest violation of a bound, or movement of a dof that a support fixes.
    complementarity : float
        The sum of the magnitude of λ times the gap.
    tolerance : float
        What each of those may be: 1e-8, or more on meshes so fine that rounding alone exceeds that.
    balance : float or None
        The force or moment that nothing takes up, relative to all forces on the plate. It may be 1e-3, whatever the
        rounding. It is None in a file of format version 1 or 2.
    """

    equilibrium: float
    compatibility: float
    feasibility: float
    complementarity: float
    tolerance: float
    balance: float | None = None

    def limit(self, name: str) -> float:
        """Return what a residual may be."""
        return BALANCE_TOLERANCE if name == "balance" else self.tolerance

    @property
    def failures(self) -> dict[str, float]:
        """The residuals that exceed their limits."""
        measured = {name: value for name, value in vars(self).items() if value is not None}
        return {name: value for name, value in measured.items() if not value <= self.limit(name)}


def multiplier(box: Box, state: State) -> Array:
    """Return λ: the gradient where the plate presses on a bound, and zero elsewhere.

    Its sign is right by construction; a force of the wrong sign counts against equilibrium.
    """
    return np.where(box.active(state.u, state.gradient), state.gradient, 0)


def check_optimality(work: Workspace, box: Box, state: State, balance: float | None = None) -> Residuals:
    """Return the residuals, each relative to the size of the solution. The ``balance`` is measured elsewhere."""
    comm, u = work.comm, state.u
    size = work.size(state)
    force = multiplier(box, state)
    gap = np.where(force > 0, u - box.lower, np.where(force < 0, box.upper - u, 0))

    misfits = [term.incompatibility(u + work.energy.lift, share) for term, share in state.shares.items()]
    incompatibility, noise, inner_size = np.max(misfits, axis=0)
    # Both norms come from a linear solver that users' options can spoil.
    unmeasured = work.metric.solve.defect
    allowed = np.where(work.energy.free, box.clip(u), 0)
    return Residuals(
        equilibrium=unmeasured or _ratio(work.residual(state, force != 0), size),
        compatibility=unmeasured or _ratio(incompatibility, max(size, inner_size)),
        feasibility=_ratio(largest(comm, np.abs(u - allowed), 0), largest(comm, np.abs(u), 0)),
        complementarity=_ratio(total(comm, np.abs(force * gap)), size**2),
        tolerance=max(
            _ratio(work.tolerance(state), size) or 10 * work.accuracy,
            0 if unmeasured else 10 * _ratio(noise, max(size, inner_size)),
        ),
        balance=balance,
    )


def _ratio(value: float, scale: float) -> float:
    """Return value / scale; against a zero scale, any value but zero is entirely wrong."""
    return float(value / scale) if scale else float(value != 0)
