"""A stack of layers as one plate: its stiffnesses and its built-in stress, at some points and without dimensions.

At the height z the strain is e - z κ. With A, B and D as the moments of the layers' stiffness, and Z = A⁻¹ B, the
energy density is a sum of two squares,

    ½ (e - Z κ + e₀) · A (e - Z κ + e₀) + ½ (κ - κ₀) · (D - Zᵀ B) (κ - κ₀).

So the stack is a plate with the rigidity D - Zᵀ B and the natural curvature κ₀, whose membrane also feels κ.
Strains are (xx, yy, 2 xy), and forces and moments are (xx, yy, xy).
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..runtime.parallel import Array

if TYPE_CHECKING:
    from ..model.frozen import FrozenProblem

_ISOTROPIC = np.array([1.0, 1.0, 0.0])


class BuiltIn(NamedTuple):
    """The strain e₀ and the curvature κ₀ at each point."""

    strain: Array
    curvature: Array


def _unless_rounding(values: Array, sizes: Array) -> Array:
    """Return matrices with zeros in place of what rounding left of these sizes. A symmetric stack then stays flat."""
    return np.where(np.abs(values) > 1e-12 * sizes[:, None, None], values, 0.0)


class Stack:
    """The plate itself and its layers, given a row of their physical ``thicknesses`` for each point.

    A layer has no thickness where it is absent. ``driven`` is the part of each that an electrode covers.
    """

    def __init__(self, problem: FrozenProblem, thicknesses: Array, driven: Array) -> None:
        self.thicknesses, self.driven, self._problem = thicknesses, driven, problem
        material = problem.material
        self._length, self._stress = material.height_unit, material.rigidity / material.height_unit
        self._stiffnesses = np.array([layer.stiffness for layer in problem.stack]) * self._length**2 / self._stress
        self._widths = thicknesses / self._length
        tops = np.cumsum(thicknesses, axis=1) - thicknesses[:, :1] / 2 - problem.reference_height
        self._middles = tops / self._length - self._widths / 2

    @cached_property
    def _moments(self) -> list[Array]:
        widths, middles = self._widths, self._middles
        weights = (widths, widths * middles, widths * (middles**2 + widths**2 / 12))
        return [np.einsum("cl,lij->cij", weight, self._stiffnesses) for weight in weights]

    @property
    def stretching(self) -> Array:
        """A."""
        return self._moments[0]

    @cached_property
    def offset(self) -> Array:
        """Z, which for layers with one Poisson ratio is the height of the neutral surface."""
        return _unless_rounding(np.linalg.solve(self._moments[0], self._moments[1]), self._widths.sum(axis=1))

    @cached_property
    def bending(self) -> Array:
        """The rigidity of the stack when it is free to stretch."""
        return self._moments[2] - self._moments[1] @ self.offset

    @property
    def mass(self) -> Array:
        """The physical mass per area."""
        return self.thicknesses @ [layer.density for layer in self._problem.stack]

    def _flat_stresses(self, problem: FrozenProblem) -> Array:
        """Return each layer's stress in the flat plate, for the prestress and the voltages of a scaled problem."""
        drive = self.driven * [layer.driven_force for layer in problem.stack]
        per_thickness = np.divide(drive, self.thicknesses, out=np.zeros_like(drive), where=self.thicknesses > 0)
        return ([layer.flat_stress for layer in problem.stack] + per_thickness[:, :, None] * _ISOTROPIC) / self._stress

    @cached_property
    def _thermal_stresses(self) -> Array:
        """Each layer's stress in the flat plate, per degree."""
        expansions = np.array([layer.thermal_strain for layer in self._problem.stack]) / self._length**2
        return -np.einsum("lij,lj->li", self._stiffnesses, expansions)

    def _relieving(self, stresses: Array) -> BuiltIn:
        forces = self._widths[:, :, None] * stresses
        force, moment = forces.sum(axis=1)[..., None], (self._middles[:, :, None] * forces).sum(axis=1)[..., None]
        sizes = np.abs(forces).sum(axis=(1, 2)) * self._widths.sum(axis=1)
        curvature = np.linalg.solve(
            self.bending, _unless_rounding(moment - self.offset.transpose(0, 2, 1) @ force, sizes)
        )
        return BuiltIn(np.linalg.solve(self.stretching, force)[..., 0], curvature[..., 0])

    def built_in(self, problem: FrozenProblem) -> BuiltIn:
        """Return what a scaled problem's prestresses and voltages build in."""
        return self._relieving(self._flat_stresses(problem))

    @cached_property
    def per_degree(self) -> BuiltIn:
        """What a temperature change of 1 builds in."""
        return self._relieving(self._thermal_stresses)

    def face_stresses(self, problem: FrozenProblem, force: Array, moment: Array, warming: Array) -> Array:
        """Return the physical stresses by row, layer, face (bottom, top) and component.

        ``force`` is the membrane force, and ``moment`` is the bending moment about the reference surface. A
        natural curvature causes no stress beyond those two.
        """
        strain, curvature = (
            own + warming[:, None] * thermal
            for own, thermal in zip(self.built_in(problem), self.per_degree, strict=True)
        )
        about_neutral = moment[..., None] - self.offset.transpose(0, 2, 1) @ force[..., None]
        curvature = curvature - np.linalg.solve(self.bending, about_neutral)[..., 0]
        strain = (np.linalg.solve(self.stretching, force[..., None]) + self.offset @ curvature[..., None])[
            ..., 0
        ] - strain
        heights = self._middles[:, :, None] + self._widths[:, :, None] * [-0.5, 0.5]
        strains = strain[:, None, None] - heights[..., None] * curvature[:, None, None]
        flat = self._flat_stresses(problem) + warming[:, None, None] * self._thermal_stresses
        return self._stress * (np.einsum("lij,clfj->clfi", self._stiffnesses, strains) + flat[:, :, None])
