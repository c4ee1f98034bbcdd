"""The single plate that sets the scales of a stack of layers."""

from dataclasses import replace

import numpy as np

from ..runtime.parallel import Array
from .layers import Layer
from .material import Material


def neutral_height(layers: list[Layer], thicknesses: Array) -> float:
    """Return the height above the first layer's middle at which a force in the plane bends the stack least."""
    middles = np.cumsum(thicknesses) - (thicknesses + thicknesses[0]) / 2
    weights = thicknesses * [np.trace(each.stiffness[:2, :2]) for each in layers]
    return float(weights @ middles / weights.sum())


def equivalent_material(layers: list[Layer], thicknesses: Array) -> Material:
    """Return a plate of the first layer's kind that sets the scales: as thick as the stack, and about as stiff."""
    heights = np.cumsum(thicknesses) - (thicknesses + thicknesses[0]) / 2 - neutral_height(layers, thicknesses)
    rigidity = (thicknesses**3 + 12 * thicknesses * heights**2) @ [each.material.rigidity for each in layers]
    first, whole = layers[0].material, float(thicknesses.sum())
    return replace(first, thickness=whole, youngs_modulus=first.youngs_modulus * rigidity / first.rigidity / whole**3)
