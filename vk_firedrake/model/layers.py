"""The layers on top of a plate, as users give them. Nothing here imports Firedrake."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..inputs.keyed import Keyed
from ..inputs.settings import Reader, data, measure, numbers, positive_measure
from ..inputs.units import VACUUM_PERMITTIVITY

if TYPE_CHECKING:
    from ..inputs.fields import Field
    from ..runtime.parallel import Array
    from .material import Material


def expansion(name: str, value: Any) -> Any:
    """Read a coefficient of expansion, or one for each of the material's two axes."""
    values = numbers("A", "A1,A2")(name, value)
    return values if len(values) == 2 else values[0]


# Each key's reader, and the dimension of each of its numbers.
_KEYS: dict[str, tuple[Reader, str]] = {
    "thickness": (data, "length"),
    "youngs_modulus": (positive_measure, "pressure"),
    "poisson_ratio": (measure, "none"),
    "orthotropic": (numbers("E1,E2,NU12,G12", "E1,E2,NU12,G12,DEGREES"), "pressure,pressure,none,pressure,angle"),
    "density": (positive_measure, "density"),
    "prestress": (numbers("S", "SXX,SYY,SXY"), "pressure,pressure,pressure"),
    "thermal_expansion": (expansion, "per temperature,per temperature"),
    "region": (data, "none"),
    "e31": (measure, "charge per area"),
    "d31": (measure, "length per voltage"),
    "voltage": (measure, "voltage"),
    "electrode": (data, "none"),
    "permittivity": (measure, "none"),
}
LAYER_LOADS = {"layer_prestress": "prestress", "layer_voltage": "voltage"}


@dataclass(frozen=True)
class Layer(Keyed):
    """One layer."""

    noun, readers, loads = "layer", _KEYS, LAYER_LOADS
    example = "'thickness=1um; youngs-modulus=79GPa; poisson-ratio=0.42'"
    number_keys = (
        "thickness",
        *(key for key, (read, _) in _KEYS.items() if read in (measure, positive_measure, expansion)),
        "prestress",
    )

    thickness: Any = None
    youngs_modulus: Any = None
    poisson_ratio: Any = None
    orthotropic: Any = None
    density: Any = None
    prestress: Any = None
    thermal_expansion: Any = None
    region: Any = None
    e31: Any = None
    voltage: Any = None
    electrode: Any = None
    permittivity: Any = None
    d31: Any = None

    def _check(self, name: str) -> None:
        if self.thickness is None:
            raise InputError(f"{name} needs a thickness and a material, as in {self.example}.")
        try:
            self.material  # noqa: B018
        except InputError as error:
            raise InputError(f"in {name}: {error}".replace("physical units need", "a layer needs")) from None
        constants = [key for key in ("e31", "d31") if getattr(self, key) is not None]
        for key in ("voltage", "electrode", "permittivity"):
            if getattr(self, key) is not None and not constants:
                raise InputError(f"{name} has the key {key}, which needs the key e31 too, or d31.")
        if constants and self.voltage is None:
            raise InputError(f"{name} has the key {constants[0]}, which needs the key voltage too.")
        if self.d31 is not None and (self.e31 is not None or self.orthotropic):
            raise InputError(f"{name} has the key d31, which goes with neither e31 nor orthotropic. Give e31 alone.")
        if self.permittivity is not None and self.permittivity < 1:
            raise InputError(
                f"the permittivity of {name} is relative to that of the vacuum, and so at least 1, not "
                f"{self.permittivity:g}."
            )

    @property
    def material(self) -> Material:
        """The layer's material, at a thickness of 1."""
        from .material import checked_material  # --help must not wait for NumPy

        return checked_material(1.0, self.youngs_modulus, self.poisson_ratio, self.orthotropic)

    @property
    def stiffness(self) -> Array:
        """The plane-stress stiffness, on the strains (xx, yy, 2 xy)."""
        return 12 * self.material.rigidity * self.material.stiffness

    @property
    def flat_stress(self) -> Array:
        """The prestress as (xx, yy, xy)."""
        import numpy as np

        stress = np.array(self.prestress or [0.0])
        return stress * [1, 1, 0] if len(stress) == 1 else stress

    @property
    def thermal_strain(self) -> tuple[float, float, float]:
        """The strain (xx, yy, 2 xy) of the free layer, per degree."""
        given = self.thermal_expansion or 0.0
        first, second = given if isinstance(given, tuple) else (given, given)
        twice = 2 * math.radians(self.orthotropic[4]) if self.orthotropic and len(self.orthotropic) > 4 else 0.0
        mean, half = (first + second) / 2, (first - second) / 2
        return mean + half * math.cos(twice), mean - half * math.cos(twice), 2 * half * math.sin(twice)

    @property
    def driven_force(self) -> float:
        """The force per length that the voltage causes in the flat layer, where its ``driven_region`` is not zero."""
        e31 = self.d31 * self.youngs_modulus / (1 - self.poisson_ratio) if self.d31 else self.e31
        return -e31 * self.voltage if e31 else 0.0

    @property
    def bias(self) -> float | None:
        """The voltage across the layer, if it is piezoelectric."""
        return self.voltage

    @property
    def absolute_permittivity(self) -> float:
        """The permittivity in farads per metre, which is 0 if none is given."""
        return VACUUM_PERMITTIVITY * (self.permittivity or 0)

    def with_signal(self, signal: float) -> Layer:
        """Return the layer with a voltage that is higher by so much."""
        return replace(self, voltage=self.voltage + signal) if signal else self

    @property
    def driven_region(self) -> Field | None:
        """Where the electrode is, unless it covers the whole layer."""
        return self.electrode


def check_stack(layers: tuple[Layer, ...], is_heated: bool, needs_mass: bool) -> None:
    """Raise an InputError if a layer lacks a value that the rest of the problem needs of it."""
    for index, each in enumerate(layers, 1):
        if is_heated and each.thermal_expansion is None:
            raise InputError(f"the temperature change needs the thermal expansion of layer {index} too. It may be 0.")
        if not is_heated and each.thermal_expansion is not None:
            raise InputError(f"the thermal expansion of layer {index} needs the temperature change too.")
        if needs_mass and each.density is None:
            raise InputError(f"gravity and modes need the density of layer {index} too.")
