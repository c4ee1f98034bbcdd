"""A fluid above the plate, and the material's damping. Nothing here imports Firedrake."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..inputs.settings import listed, measure, number
from ..inputs.units import Units
from ..inputs.values import positive, suggestion

# The density and the speed of sound of each, in SI.
FLUIDS = {"water": (1000.0, 1480.0), "air": (1.2, 343.0)}


@dataclass(frozen=True)
class Fluid:
    """A fluid without viscosity. One that has a ``name`` is in SI."""

    density: Any
    speed: Any
    name: str | None = None

    @classmethod
    def read(cls, label: str, given: Any) -> "Fluid | None":
        """Read a name, ``DENSITY,SPEED`` or "none"."""
        if isinstance(given, cls):
            return given
        word = given.strip().lower() if isinstance(given, str) else None
        if word in FLUIDS:
            return cls(*FLUIDS[word], word)
        if word == "none":
            return None
        if len(items := listed(given)) != 2:
            raise InputError(
                f"{label} must be {', '.join(FLUIDS)} or DENSITY,SPEED, not {given!r}.{suggestion(word or '', FLUIDS)}"
            )
        return cls(*(measure(label, item) for item in items))

    def converted(self, label: str, units: Units, comm: Any) -> "Fluid":
        """Return the fluid in the problem's units."""
        if self.name:
            return self
        parts = ((f"{label}'s density", self.density, "density"), (f"{label}'s speed of sound", self.speed, "speed"))
        density, speed = (positive(part[0], units.number(*part)) for part in parts)
        return Fluid(density, speed)

    @property
    def description(self) -> str | list[float]:
        """What summaries record."""
        return self.name or [self.density, self.speed]


def loss_factor(label: str, given: Any) -> float:
    """Read a loss factor."""
    value = number(label, given)
    if not 0 <= value <= 1:
        raise InputError(f"{label} is 1/Q, from 0 to 1, such as 0.001; not {value:g}.")
    return value
