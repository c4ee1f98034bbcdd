"""The layers of a plate as one section, in UFL and in the problem's units. :mod:`.stack` gives the energy density.

This is the definition, and a ``Stack`` is the same in NumPy.
"""

from collections.abc import Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from ..inputs.constants import is_uniform
from ..model.layers import Layer
from .built_in import ISOTROPIC
from .coefficients import Coefficients


class Section:
    """The matrices that give the force and the moment, and what is built in. Strains are (xx, yy, 2 xy).

    Attributes
    ----------
    stretching, offset, bending : Expr
        A, Z and D - Zᵀ B.
    strain, curvature : Expr
        e₀ and κ₀.
    """

    def __init__(self, data: Coefficients) -> None:
        self._data, self._layers, self._sampled = data, data.settings.stack, data.discrete.section
        discrete, warming = data.discrete, data.at_nodes("temperature_change")
        natural = ISOTROPIC * data.in_cells(
            data.settings.natural_curvature, discrete.curvature_samples, lambda: discrete.values["natural_curvature"]
        )
        if data.settings.layers:
            self._stack(natural, warming)
        else:
            self._single_layer(natural, warming)

    def _single_layer(self, natural: Expr, warming: Expr) -> None:
        layer, stiffness = self._layers[0], self._stiffness(self._layers[0])
        # The dimensionless plate has the rigidity 1 and the modulus 1.
        thickness = self.thicknesses[0]
        cube = 12 * (1 - self.poisson_ratio**2) if layer.thickness is None else self._kept(thickness**3)
        self.stretching, self.bending = thickness * stiffness, cube / 12 * stiffness
        self.offset, self.curvature = fd.zero(3, 3), natural
        self.strain = fd.zero(3)
        if layer.prestress:
            self.strain += fd.inv(stiffness) * self._prestress(layer)
        if layer.thermal_expansion is not None:
            self.strain -= warming * self._thermal_strain(layer)

    def _stack(self, natural: Expr, warming: Expr) -> None:
        layers, widths = self._layers, self.thicknesses
        stiffnesses = [self._stiffness(layer) for layer in layers]
        reference = self._reference_height(stiffnesses)
        middles = [self._kept(middle - reference) for middle in _middles(widths)]

        def moment(power: int, values: Sequence[Expr]) -> Expr:
            """Return the integral through the thickness of z to a power, times a value for each layer."""
            weights = (t * [1, z, z**2 + t**2 / 12][power] for t, z in zip(widths, middles, strict=True))
            first, *others = (weight * value for weight, value in zip(weights, values, strict=True))
            return sum(others, first)

        # Each result is kept at the samples before the next uses it, which makes the kernels far shorter.
        self.stretching, coupling = (self._kept(moment(power, stiffnesses)) for power in (0, 1))
        compliance = self._kept(fd.inv(self.stretching))
        self.offset = self._kept(compliance * coupling)
        self.bending = self._kept(moment(2, stiffnesses) - coupling * self.offset)

        def relieving(stresses: Sequence[Expr]) -> tuple[Expr, Expr]:
            force, about_reference = (self._kept(moment(power, stresses)) for power in (0, 1))
            curvature = fd.inv(self.bending) * (about_reference - self.offset.T * force)
            return self._kept(compliance * force), self._kept(curvature)

        self.strain, self.curvature = self.offset * natural, natural
        strain, curvature = relieving([self._flat_stress(index) for index in range(len(layers))])
        self.strain, self.curvature = self.strain + strain, self.curvature + curvature
        if layers[0].thermal_expansion is not None:
            pairs = zip(stiffnesses, layers, strict=True)
            strain, curvature = relieving([-stiffness * self._thermal_strain(layer) for stiffness, layer in pairs])
            self.strain, self.curvature = self.strain + warming * strain, self.curvature + warming * curvature

    def _kept(self, expression: Expr) -> Expr:
        return self._data.interpolated(expression, self._sampled.samples.space(expression.ufl_shape))

    @cached_property
    def thicknesses(self) -> list[Expr]:
        """Each layer's thickness, which is 0 where it is absent. That of the dimensionless plate is 1."""
        return [self._thickness(index, layer) for index, layer in enumerate(self._layers)]

    def _thickness(self, index: int, layer: Layer) -> Expr:
        data, sampled, given = self._data, self._sampled, 1.0 if layer.thickness is None else layer.thickness
        if not isinstance(given, Expr) and layer.region is not None:
            return data.fixed(sampled.samples.function(sampled.stack.thicknesses[:, index]))
        thickness = data.in_cells(given, sampled.samples, lambda: sampled.stack.thicknesses[:, index])
        if isinstance(given, Expr) and sampled.samples.degree:
            is_rough = data.following(lambda latest: latest.section.is_rough)
            at_centres = data.interpolated(data.number(given), is_rough.function_space())
            thickness = is_rough * at_centres + (1 - is_rough) * thickness
        if layer.region is None:
            return thickness
        return thickness * data.fixed(sampled.samples.function(np.sign(sampled.stack.thicknesses[:, index])))

    @cached_property
    def poisson_ratio(self) -> Expr:
        """That of the plate's own material, if it is isotropic."""
        return self._data.number(self._data.settings.poisson_ratio)

    @property
    def mass(self) -> Expr:
        """The mass per area."""
        pairs = zip(self.thicknesses, self._layers, strict=True)
        return sum(thickness * self._data.number(layer.density) for thickness, layer in pairs)

    def _stiffness(self, layer: Layer) -> Expr:
        """Return a layer's plane-stress stiffness."""
        number = self._data.number
        if layer.orthotropic is None:
            modulus, ratio = (
                number(1.0 if layer.thickness is None else layer.youngs_modulus),
                number(layer.poisson_ratio),
            )
            return modulus / (1 - ratio**2) * fd.as_matrix([[1, ratio, 0], [ratio, 1, 0], [0, 0, (1 - ratio) / 2]])
        first, second, ratio, shear = map(number, layer.orthotropic[:4])
        reduced = 1 - ratio**2 * second / first
        along = fd.as_matrix([[first, ratio * second, 0], [ratio * second, second, 0], [0, 0, shear * reduced]])
        c, s = fd.cos(self._angle(layer)), fd.sin(self._angle(layer))
        turn = fd.as_matrix([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
        return turn.T * along * turn / reduced

    def _angle(self, layer: Layer) -> Expr:
        return fd.pi / 180 * self._data.number(layer.orthotropic[4] if len(layer.orthotropic or ()) > 4 else 0)

    def _thermal_strain(self, layer: Layer) -> Expr:
        given = layer.thermal_expansion
        if not isinstance(given, tuple):
            return self._data.number(given) * ISOTROPIC
        (first, second), twice = map(self._data.number, given), 2 * self._angle(layer)
        turned = fd.as_vector([fd.cos(twice), -fd.cos(twice), 2 * fd.sin(twice)])
        return (first + second) / 2 * ISOTROPIC + (first - second) / 2 * turned

    def _prestress(self, layer: Layer) -> Expr:
        parts = [self._data.number(part) for part in layer.prestress or [0]]
        return parts[0] * ISOTROPIC if len(parts) == 1 else fd.as_vector(parts)

    def _flat_stress(self, index: int) -> Expr:
        """Return a layer's stress in the flat plate, from its prestress and its voltage."""
        data, layer, thickness = self._data, self._layers[index], self.thicknesses[index]
        if layer.e31 is None:
            return self._prestress(layer)
        driven = data.fixed(self._sampled.samples.function(self._sampled.stack.driven[:, index]))
        stress = driven * data.number(layer.driven_force) / fd.conditional(thickness > 0, thickness, 1)
        return self._prestress(layer) + stress * ISOTROPIC

    def _reference_height(self, stiffnesses: Sequence[Expr]) -> Expr:
        """Return the height of the neutral surface of the layers that have no region, each at its mean thickness."""
        means, weights = [], []
        for index, (layer, stiffness) in enumerate(zip(self._layers, stiffnesses, strict=True)):
            if layer.region is None:
                means.append(self._mean_thickness(index))
                weights.append(means[-1] * (stiffness[0, 0] + stiffness[1, 1]))
        return sum(weight * middle for weight, middle in zip(weights, _middles(means), strict=True)) / sum(weights)

    def _mean_thickness(self, index: int) -> Expr:
        data, given = self._data, self._layers[index].thickness
        if not isinstance(given, Expr):
            return data.number(data.settings.mean_thicknesses[index])
        return (
            data.number(given)
            if is_uniform(given)
            else data.following(lambda latest: latest.problem.mean_thicknesses[index])
        )


def _middles(thicknesses: Sequence[Expr]) -> list[Expr]:
    """Return the height of each layer's middle above that of the first."""
    return [sum(thicknesses[: index + 1]) - (thicknesses[0] + own) / 2 for index, own in enumerate(thicknesses)]
