"""The total energy of a plate, and its first two derivatives.

With the bow w₀, the strains along the radius and round the hoop at the height z are

    ε = (u' + w₀' w' + w'²/2, u/r) - z (w'' - κ₀, w'/r - κ₀).

A strip has no second component. With each layer's plane stiffness Q and built-in stress σ₀, the energy is

    ∫∫ (ε·Qε/2 + σ₀·ε) dz dA - ∫ p w dA - C V²/2 - p₀ v₀ (ln(v/v₀) - v/v₀ + 1).

The capacitance is C = ∫ ε₀/(gap + w) dA, and a sealed gas has the volume v = v₀ + ∫ w dA.
"""

import numpy as np
from scipy.constants import epsilon_0

from .elements import OFFSETS, PER_NODE, Shapes, gauss, outer
from .plate import sample


def plane_stiffness(layer):
    nu = layer.poisson_ratio
    return layer.modulus / (1 - nu**2) * np.array([[1, nu], [nu, 1]])


def faces(plate, r):
    """Yield each layer with the heights of its bottom and its top."""
    top = -sample(plate.layers[0].thickness, r) / 2
    for layer in plate.layers:
        bottom, top = top, top + sample(layer.thickness, r)
        yield layer, bottom, top


def stress_per_volt(layer, r):
    return -layer.e31 / layer.thickness * (r < layer.electrode_radius) if layer.e31 else 0 * r


def strains(plate, shapes, state):
    """Return the two stretches and the two curvatures at each point, and their derivatives by the unknowns."""
    hoop = (0 if plate.is_strip else 1) / shapes.r[:, None]
    stretch = shapes.du + sample(plate.bow_slope, shapes.r)[:, None] * shapes.dw
    rates = np.stack([stretch, hoop * shapes.u, -shapes.ddw, -hoop * shapes.dw], axis=1)
    values = shapes.evaluate(rates, state)
    values[:, 2:] += plate.natural_curvature
    if not plate.is_linear:
        slope = shapes.evaluate(shapes.dw, state)
        values[:, 0] += slope**2 / 2
        rates[:, 0] += slope[:, None] * shapes.dw
    return values, rates


class Energy:
    def __init__(self, plate):
        r, lengths = gauss(plate.nodes, 5)
        self.plate, self.shapes = plate, Shapes(plate.nodes, r)
        self.areas = lengths if plate.is_strip else 2 * np.pi * r * lengths
        self.gap = sample(plate.electrode_gap, r)
        # The forces and moments are section @ strains + built_in, where the section is [[A, B], [B, D]].
        self.section, self.built_in, self.per_volt = np.zeros((len(r), 4, 4)), *np.zeros((2, len(r), 4))
        mass = 0
        for layer, bottom, top in faces(plate, r):
            a, b, d = ((top**n - bottom**n) / n for n in (1, 2, 3))
            self.section += np.kron(np.transpose([[a, b], [b, d]]), plane_stiffness(layer))
            levers = np.transpose([a, a, b, b])
            self.built_in += layer.prestress * levers
            self.per_volt += stress_per_volt(layer, r)[:, None] * levers
            mass += layer.density * a
        self.built_in += plate.voltage * self.per_volt
        # Only the deflection has inertia: waves in the plane are far faster.
        self.mass = self.shapes.matrix(outer(self.areas * mass, self.shapes.w))
        self.unit_pressure = self.load(1)
        last = PER_NODE * (len(plate.nodes) - 1)
        self.is_free = np.ones(self.shapes.size, bool)
        self.is_free[[OFFSETS[name] for name in plate.inner] + [last + OFFSETS[name] for name in plate.outer]] = False

    def load(self, pressure):
        """Return the forces of a pressure, which is given at Gauss's points."""
        return self.shapes.vector((self.areas * pressure)[:, None] * self.shapes.w)

    def gaps(self, state):
        return self.gap + self.shapes.evaluate(self.shapes.w, state)

    def pull(self, state):
        """Return the pressure with which the electrode pulls the plate down."""
        return epsilon_0 * self.plate.voltage**2 / (2 * self.gaps(state) ** 2)

    def derivatives(self, state):
        """Return the energy's gradient, and its Hessian: the tangent stiffness."""
        plate, shapes, areas = self.plate, self.shapes, self.areas
        values, rates = strains(plate, shapes, state)
        forces = np.einsum("pij,pj->pi", self.section, values) + self.built_in
        gaps, pull = self.gaps(state), self.pull(state)
        gradient = shapes.vector(np.einsum("p,pi,pij->pj", areas, forces, rates)) + self.load(pull - plate.pressure)
        parts = areas[:, None, None] * rates.transpose(0, 2, 1) @ self.section @ rates
        parts -= outer(areas * 2 * pull / gaps, shapes.w)
        if not plate.is_linear:
            parts += outer(areas * forces[:, 0], shapes.dw)
        hessian = shapes.matrix(parts)
        if plate.sealed_gas:
            (pressure, volume), inside = plate.sealed_gas, self.gas_pressure(state)
            gradient -= (inside - pressure) * self.unit_pressure
            hessian += inside**2 / (pressure * volume) * np.outer(self.unit_pressure, self.unit_pressure)
        return gradient, hessian

    def gas_pressure(self, state):
        pressure, volume = self.plate.sealed_gas
        return pressure * volume / (volume + self.unit_pressure @ state)

    def strain_energy(self, state):
        values, _ = strains(self.plate, self.shapes, state)
        return np.einsum("p,pi,pij,pj", self.areas, values, self.section, values) / 2

    def capacitance(self, state):
        """Return the capacitance of the plate while it is held still."""
        films = (layer for layer in self.plate.layers if layer.e31)
        of_films = sum(film.permittivity * np.pi * film.electrode_radius**2 / film.thickness for film in films)
        return epsilon_0 * (self.areas @ (1 / self.gaps(state)) + of_films)

    def capacitance_gradient(self, state):
        return self.load(-epsilon_0 / self.gaps(state) ** 2)

    def force_per_volt(self, state):
        """Return the forces of one more volt. They are also the charges that a unit of each unknown draws."""
        _, rates = strains(self.plate, self.shapes, state)
        of_films = self.shapes.vector(np.einsum("p,pi,pij->pj", self.areas, self.per_volt, rates))
        return self.plate.voltage * self.capacitance_gradient(state) - of_films


def face_stresses(plate, state, r):
    """Return the stresses at one radius, by layer, by face (bottom, top) and by direction (radial, hoop)."""
    r = np.array([r])
    (values,), _ = strains(plate, Shapes(plate.nodes, r), state)
    stresses = []
    for layer, *heights in faces(plate, r):
        built_in = layer.prestress + plate.voltage * stress_per_volt(layer, r)
        stresses.append([plane_stiffness(layer) @ (values[:2] + z * values[2:]) + built_in for z in heights])
    return np.array(stresses)
