"""The material, and the scaling between its units and the dimensionless problem."""

import math
from dataclasses import dataclass

from ..errors import InputError

DEFAULT_POISSON_RATIO = 0.3


@dataclass(frozen=True)
class Material:
    """An isotropic plate. Without a thickness it is dimensionless, and every scale is 1."""

    thickness: float | None = None
    youngs_modulus: float | None = None
    poisson_ratio: float = DEFAULT_POISSON_RATIO

    @property
    def rigidity(self) -> float:
        """The bending stiffness D, which is also the unit of the stress function."""
        if self.thickness is None or self.youngs_modulus is None:
            return 1.0
        return self.youngs_modulus * self.thickness * self.height_unit**2

    @property
    def height_unit(self) -> float:
        """The deflection c that the dimensionless problem calls 1."""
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


def checked_material(thickness: float | None, youngs_modulus: float | None, poisson_ratio: float | None) -> Material:
    """Return the material that users' values describe. The Poisson ratio may stand alone."""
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
