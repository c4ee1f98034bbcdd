"""The material, and the scaling between its units and the dimensionless problem."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..runtime.parallel import Array

DEFAULT_POISSON_RATIO = 0.3


@dataclass(frozen=True, eq=False)
class Material:
    """The uniform isotropic plate that sets the scales. Without a thickness it is dimensionless, and every scale is 1.

    ``orthotropic`` is the true plane-stress stiffness over this one's modulus, on the strains (xx, yy, 2 xy).
    """

    thickness: float | None = None
    youngs_modulus: float | None = None
    poisson_ratio: float = DEFAULT_POISSON_RATIO
    orthotropic: Array | None = None

    @property
    def stiffness(self) -> Array:
        """The bending stiffness over D, on the curvatures (xx, yy, 2 xy)."""
        ratio = self.poisson_ratio
        isotropic = np.array([[1, ratio, 0], [ratio, 1, 0], [0, 0, (1 - ratio) / 2]])
        return isotropic if self.orthotropic is None else self.orthotropic

    @property
    def rigidity(self) -> float:
        """The bending stiffness D, which is also the unit of the stress function and of membrane forces."""
        if self.thickness is None or self.youngs_modulus is None:
            return 1.0
        return self.youngs_modulus * self.thickness * self.height_unit**2

    @property
    def height_unit(self) -> float:
        """The deflection c that the dimensionless problem calls 1. Strains have the unit c²."""
        if self.thickness is None:
            return 1.0
        return self.thickness / math.sqrt(12 * (1 - self.poisson_ratio**2))

    @property
    def force_unit(self) -> float:
        """The factor D c from dimensionless loads and forces to physical ones."""
        return self.rigidity * self.height_unit

    @property
    def energy_unit(self) -> float:
        """The factor D c² from the dimensionless energy to the physical one."""
        return self.force_unit * self.height_unit


def checked_material(
    thickness: float | None, youngs_modulus: float | None, poisson_ratio: float | None, orthotropic: tuple | None
) -> Material:
    """Return the material that users' values describe. The Poisson ratio may stand alone."""
    if orthotropic is not None:
        if youngs_modulus is not None or poisson_ratio is not None:
            raise InputError("orthotropic takes the place of Young's modulus and the Poisson ratio. Leave those out.")
        if thickness is None:
            raise InputError("an orthotropic material needs the thickness too.")
        stiffness = _orthotropic_stiffness(*orthotropic)
        return Material(thickness, stiffness.max(), 0.0, stiffness / stiffness.max())
    ratio = DEFAULT_POISSON_RATIO if poisson_ratio is None else poisson_ratio
    if not -1 < ratio <= 0.5:
        raise InputError(f"the Poisson ratio must be above -1 and at most 0.5, not {ratio:g}.")
    if thickness is None and youngs_modulus is None:
        return Material(poisson_ratio=ratio)
    given = {"thickness": thickness, "Young's modulus": youngs_modulus, "Poisson ratio": poisson_ratio}
    if missing := [name for name, value in given.items() if value is None]:
        raise InputError(
            "physical units need the thickness, Young's modulus and the Poisson ratio together. "
            f"Give the {' and the '.join(missing)} too."
        )
    return Material(thickness, youngs_modulus, ratio)


def _orthotropic_stiffness(first: float, second: float, ratio: float, shear: float, degrees: float = 0) -> Array:
    """Return the plane-stress stiffness of a material whose first axis is turned anticlockwise from x."""
    if min(first, second, shear) <= 0 or ratio**2 * second >= first:
        raise InputError("an orthotropic material needs E1, E2 and G12 above 0, and NU12² below E1/E2.")
    along = np.linalg.inv([[1 / first, -ratio / first, 0], [-ratio / first, 1 / second, 0], [0, 0, 1 / shear]])
    c, s = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    turn = np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
    return turn.T @ along @ turn
