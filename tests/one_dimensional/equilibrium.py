"""Newton's method for a plate at rest, whose nodes stay above the floor."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.optimize import nnls

from .elements import W
from .energy import Energy
from .plate import sample


@dataclass
class Equilibrium:
    energy: Energy
    state: np.ndarray
    # The forces with which the supports and the floor hold each unknown.
    reactions: np.ndarray
    # The unknowns that no support holds.
    is_free: np.ndarray

    @property
    def w(self):
        return self.state[W]

    @property
    def capacitance(self):
        return self.energy.capacitance(self.state)


def solve(plate, start=None, held=None):
    """Return the equilibrium that is reached from a state. ``held`` gives values to further unknowns, by index."""
    energy = Energy(plate)
    state = np.zeros(energy.shapes.size) if start is None else start.copy()
    is_free = energy.is_free.copy()
    for index, value in (held or {}).items():
        state[index], is_free[index] = value, False
    state = newton(energy.derivatives, state, is_free, lower_bounds(plate, state))
    return Equilibrium(energy, state, energy.derivatives(state)[0], is_free)


def lower_bounds(plate, state):
    bounds = np.full_like(state, -np.inf)
    bounds[W] = sample(plate.floor, plate.nodes)
    return bounds


def newton(derivatives, state, is_free, bounds):
    state = state.copy()
    for _ in range(200):
        gradient, hessian = derivatives(state)
        step = np.zeros_like(state)
        step[is_free] = bounded_step(gradient[is_free], hessian[is_free][:, is_free], (bounds - state)[is_free])
        state += step
        if np.abs(step[W]).max() <= 1e-6 * np.abs(state[W]).max():
            return state
    raise RuntimeError("Newton's method did not converge")


def bounded_step(gradient, hessian, least):
    """Return the step d ≥ least that minimises g·d + d·Hd/2.

    With H = L Lᵀ, and d counted from its bounds, the floor's forces f ≥ 0 minimise |L⁻¹(f - g)|. SciPy solves that
    exactly, by an active set.
    """
    lower = positive_factor(hessian)
    step = -cho_solve((lower, True), gradient)
    if (step >= least).all():
        return step
    is_bounded = np.isfinite(least)
    origin = np.where(is_bounded, least, 0)
    columns = solve_triangular(lower, np.eye(len(least))[:, is_bounded], lower=True)
    columns /= np.linalg.norm(columns, axis=0)
    target = solve_triangular(lower, gradient, lower=True) + lower.T @ origin
    size = np.linalg.norm(target)
    forces, _ = nnls(columns, target / size, maxiter=100 * len(least))
    return origin + solve_triangular(lower.T, size * columns @ forces - target)


def positive_factor(hessian):
    """Return Cholesky's factor, stiffened if the plate is loose or unstable. That alters the path but not its end."""
    for shift in np.logspace(-15, 0, 31):
        try:
            return cholesky(hessian + np.diag(shift * np.abs(hessian.diagonal())), lower=True)
        except LinAlgError:
            continue
    raise RuntimeError("the plate is far from stable")
