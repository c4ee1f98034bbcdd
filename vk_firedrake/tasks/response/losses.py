"""What a loss has to say for itself, and the material's own."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...runtime.parallel import Array
from .basis import Basis

# Takes some angular frequencies, and returns an array with an entry for each.
OfFrequency = Callable[[Array], NDArray]


class Loss:
    """The matrix Z(ω) in (K - ω² M + Z) w = f. Its real part is an added mass, and its imaginary part takes power."""

    def projected(self, basis: Basis) -> OfFrequency:
        """Return Z among the shapes. The result outlives the mesh, and so must hold only small arrays."""
        raise NotImplementedError

    def forces(self, basis: Basis, omega: float, motion: NDArray) -> NDArray:
        """Return Z w at the dofs, where w is the sum of the shapes times the ``motion``."""
        raise NotImplementedError


class MaterialLoss(Loss):
    """Z = i η K, which gives each mode the quality factor 1 / η."""

    def __init__(self, factor: float) -> None:
        self._factor = factor

    def projected(self, basis: Basis) -> OfFrequency:
        matrix = 1j * self._factor * stiffness_of(basis)
        return lambda omegas: np.broadcast_to(matrix, (len(omegas), *matrix.shape))

    def forces(self, basis: Basis, omega: float, motion: NDArray) -> NDArray:
        return 1j * self._factor * combined(motion, basis.stiffness)


def stiffness_of(basis: Basis) -> Array:
    """Return K among the shapes."""
    matrix = basis.projected(basis.stiffness)
    matrix[:, 0] = 0
    return (matrix + matrix.T) / 2


def combined(motion: NDArray, rows: Array) -> NDArray:
    """Return a complex sum of real rows, without a complex copy of them all."""
    return motion.real @ rows + 1j * (motion.imag @ rows)
