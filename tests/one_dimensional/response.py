"""The harmonic response of a disc in a rigid wall, under a fluid of density ρ and speed c.

With time as exp(iωt), a small motion obeys (K - ω² (M + F)) w = f. By Hankel's transform ŵ(k) = ∫ w J₀(kr) dA,
Rayleigh's integral gives the fluid the complex mass

    Fᵢⱼ = ρ/2π ∫ ŵᵢ ŵⱼ k dk / √(k² - k₀²),   with k₀ = ω/c.

Waves with k < k₀ carry sound away, and the others only move the fluid to and fro.
"""

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import j0

from .elements import gauss
from .small_changes import Tangent

WATER, AIR = (1000, 1480), (1.2, 343)


class Response(Tangent):
    def __init__(self, found, fluid, by_voltage=True):
        super().__init__(found)
        self.density, self.speed = fluid
        self.drive = self.per_volt if by_voltage else self.unit_pressure
        shapes, areas = found.energy.shapes, found.energy.areas
        self.r, self.area = shapes.r, areas.sum()
        # This takes the unknowns to the volumes w dA of the rings at Gauss's points.
        volumes = np.zeros((len(areas), shapes.size))
        np.put_along_axis(volumes, shapes.unknowns, areas[:, None] * shapes.w, axis=1)
        self.volumes = volumes[:, found.is_free]

    def fluid_mass(self, omega):
        # The substitutions k = k₀ sin θ and k² = k₀² + t² remove the root's singularity.
        k0 = omega / self.speed
        angle, d_angle = gauss([0, np.pi / 2], 16)
        t, dt = gauss(np.linspace(0, 60 / self.r[-1], 16), 8)
        k, weights = np.r_[k0 * np.sin(angle), np.hypot(k0, t)], np.r_[-1j * k0 * np.sin(angle) * d_angle, dt]
        transforms = j0(np.outer(k, self.r)) @ self.volumes
        return self.density / (2 * np.pi) * (transforms.T * weights) @ transforms

    def motion(self, frequency):
        omega = 2 * np.pi * frequency
        matrix = self.stiffness - omega**2 * (self.mass + self.fluid_mass(omega))
        # Deflections and slopes have different units, which would mislead the pivoting.
        scale = self.stiffness.diagonal() ** -0.5
        return scale * np.linalg.solve(scale[:, None] * matrix * scale, scale * self.drive)

    def mean_deflection(self, frequency):
        return abs(self.unit_pressure @ self.motion(frequency)) / self.area

    def admittance(self, frequency):
        return 2j * np.pi * frequency * (self.found.capacitance + self.per_volt @ self.motion(frequency))

    def sound(self, frequency, height):
        """Return the pressure on the axis: ρ ω² |∫ w exp(-i k₀ R) / 2πR dA|, with the distance R."""
        omega, distance = 2 * np.pi * frequency, np.hypot(self.r, height)
        waves = np.exp(-1j * omega / self.speed * distance) / (2 * np.pi * distance)
        return self.density * omega**2 * abs(waves @ self.volumes @ self.motion(frequency))

    def peak(self, low, high):
        """Return the frequency of the one peak in this range, and its Q: that over its width at half power."""
        top = minimize_scalar(lambda f: -self.mean_deflection(f), bounds=(low, high), options={"xatol": 1e-6 * low})

        def above_half_power(frequency):
            return self.mean_deflection(frequency) + top.fun / np.sqrt(2)

        left, right = (brentq(above_half_power, end, top.x, rtol=1e-8) for end in (low, high))
        return top.x, top.x / (right - left)
