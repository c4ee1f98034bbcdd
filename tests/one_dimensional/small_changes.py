"""How an equilibrium answers a small change, through its tangent stiffness K and its mass M."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh

from .energy import Energy


class Tangent:
    """The linear problem about an equilibrium, for the unknowns that are free."""

    def __init__(self, found):
        energy, state, free = found.energy, found.state, found.is_free
        self.found = found
        self.stiffness = energy.derivatives(state)[1][free][:, free]
        self.mass = energy.mass[free][:, free]
        self.unit_pressure = energy.unit_pressure[free]
        self.per_volt = energy.force_per_volt(state)[free]

    def shift_under(self, forces):
        return cho_solve(cho_factor(self.stiffness), forces)

    def frequency(self):
        """Return the lowest frequency of K w = ω² M w."""
        return np.sqrt(least_eigenvalue(self.stiffness, self.mass)) / (2 * np.pi)

    def antiresonance(self):
        """Return the lowest frequency at a fixed charge. That adds b bᵀ / C to K, where b is the force of a volt."""
        stiffness = self.stiffness + np.outer(self.per_volt, self.per_volt) / self.found.capacitance
        return np.sqrt(least_eigenvalue(stiffness, self.mass)) / (2 * np.pi)

    def sensitivity(self):
        """Return the change of the capacitance with a pressure that pushes down."""
        gradient = self.found.energy.capacitance_gradient(self.found.state)[self.found.is_free]
        return gradient @ self.shift_under(-self.unit_pressure)

    def charge_per_volt(self):
        """Return dQ/dV = C + b·K⁻¹b."""
        return self.found.capacitance + self.per_volt @ self.shift_under(self.per_volt)

    def coupling(self):
        """Return k² = 1 - C / (dQ/dV)."""
        return 1 - self.found.capacitance / self.charge_per_volt()


def least_eigenvalue(stiffness, other):
    # The problem is inverted because the other matrix is singular: it has nothing for u.
    return 1 / eigh(other, stiffness, eigvals_only=True)[-1]


def buckling_factor(unstressed, stressed):
    """Return the multiple of a flat plate's prestress under which it buckles."""
    energies = Energy(unstressed), Energy(stressed)
    free = energies[0].is_free
    without, under = (energy.derivatives(np.zeros(len(free)))[1][free][:, free] for energy in energies)
    return least_eigenvalue(without, without - under)
