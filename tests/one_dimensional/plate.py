"""The description of a disc or a strip. Up is positive, and units are SI wherever there is a voltage.

This folder is a second solver, which recomputes the values that docs/validation.md gives the source "1D". It is a
check only as long as it shares no code with the package, so it uses nothing but NumPy and SciPy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

# A number, or a function of the radius. On a strip, the distance from its left end takes the radius's place.
Profile = float | Callable


def sample(profile, r):
    return (profile(r) if callable(profile) else profile) + np.zeros_like(r)


def graded(*breaks, cells=40):
    """Return nodes that include the breaks and crowd towards them, because that is where a plate bends sharply."""
    steps = (1 - np.cos(np.linspace(0, np.pi, cells // (len(breaks) - 1), endpoint=False))) / 2
    return np.r_[*(start + (end - start) * steps for start, end in zip(breaks, breaks[1:], strict=False)), breaks[-1]]


@dataclass(frozen=True)
class Layer:
    thickness: Profile
    modulus: float
    poisson_ratio: float
    density: float = 0
    prestress: float = 0
    # A piezoelectric layer has the further stress -e31 V / thickness, inside the radius of its electrode.
    e31: float = 0
    permittivity: float = 0
    electrode_radius: float = 0


@dataclass(frozen=True)
class Plate:
    nodes: np.ndarray
    # From the bottom up. Heights count from the middle of the first.
    layers: list[Layer]
    # What is zero at the first node and at the last: the deflection "w", its "slope", the radial displacement "u".
    inner: tuple = ("slope", "u")
    outer: tuple = ("w", "slope", "u")
    is_strip: bool = False
    is_linear: bool = False
    pressure: float = 0
    bow_slope: Profile = 0
    natural_curvature: float = 0
    # The least deflection that the obstacle allows.
    floor: Profile = -np.inf
    voltage: float = 0
    # From the flat plate down to an electrode, where an insulator counts as its thickness over its permittivity.
    electrode_gap: Profile = np.inf
    # The pressure and the volume of the gas below the flat plate.
    sealed_gas: tuple | None = None

    def but(self, **changes):
        return replace(self, **changes)
