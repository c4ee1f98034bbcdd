"""What a harmonic response is asked for: the drive, the frequencies and the places."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import InputError
from ...inputs.points import as_points
from ...inputs.settings import listed, whole_number
from ...inputs.units import Units, is_quantity
from ...inputs.values import choice, positive
from ...model.drives import DRIVES
from ...model.frozen import FrozenProblem
from ...runtime.parallel import Array

# Each frequency costs a dense solve and a row of the tables, so this bounds the time and the files.
MAX_FREQUENCIES = 100_000
# So many frequencies draw a smooth curve, since each resonance gets more of its own.
_IN_A_RANGE = 200
# A range whose ends differ by more than this factor is spaced evenly in the logarithm.
_WIDE = 100


@dataclass(frozen=True)
class Request:
    """The arguments of ``respond``, in the problem's units.

    Attributes
    ----------
    drive : str or None
        One of ``DRIVES``, or None for a voltage if the plate has one that moves it, and otherwise a pressure.
    frequencies : ndarray or None
        They ascend. Without any, the range covers so many of the ``lowest`` modes that the drive excites, or
        with ``counts_peaks`` so many resonances.
    is_range : bool
        Whether further frequencies are added round each resonance.
    listen : float or None
        The height above the plate's centre at which the sound is heard.
    """

    drive: str | None = None
    frequencies: Array | None = None
    is_range: bool = True
    listen: float | None = None
    probes: Array = field(default_factory=lambda: np.zeros((0, 2)))
    lowest: int = 3
    counts_peaks: bool = False

    @classmethod
    def of(cls, problem: FrozenProblem, drive: Any, frequencies: Any, listen: Any, probes: Any) -> "Request":
        """Return the request that some arguments make, or raise an InputError."""
        units = Units()
        units.record("the problem", "its other values", problem.has_units)
        is_range = frequencies is None or (isinstance(frequencies, str) and ":" in frequencies)
        if frequencies is not None:
            frequencies = _range(frequencies, units) if is_range else _list(frequencies, units)
        if listen is not None:
            listen = positive("the distance to listen at", units.number("the distance to listen at", listen, "length"))
            if problem.fluid is None:
                raise InputError("there is no sound to listen to without a fluid. Give one, such as water or air.")
        units.settle()
        drive = None if drive is None else choice("the drive", drive, DRIVES)
        return cls(drive, frequencies, is_range, listen, as_points(probes, problem.has_units))


def spaced(low: float, high: float, number: int = _IN_A_RANGE) -> Array:
    """Return so many frequencies from one to another."""
    return np.geomspace(low, high, number) if high > _WIDE * low else np.linspace(low, high, number)


def some_of(frequencies: Array, number: int) -> Array:
    """Return up to so many of some frequencies, from the first to the last."""
    return frequencies[np.unique(np.linspace(0, len(frequencies) - 1, number).astype(int))]


def _frequency(given: Any, units: Units) -> float:
    return positive("a frequency", units.number("a frequency", given, "frequency"))


def _check_number(number: int) -> None:
    if not 0 < number <= MAX_FREQUENCIES:
        raise InputError(f"there may be from 1 to {MAX_FREQUENCIES:,} frequencies, not {number:,}.")


def _range(text: str, units: Units) -> Array:
    parts = text.split(":")
    if len(parts) > 3:
        raise InputError(f"a range of frequencies is LOW:HIGH or LOW:HIGH:N, not {text!r}.")
    number = whole_number("the number of frequencies", parts[2]) if parts[2:] else _IN_A_RANGE
    _check_number(number)
    low, high = (_frequency(part, units) for part in parts[:2])
    if not (low < high and number > 1):
        raise InputError(f"a range goes up from LOW to HIGH, with at least 2 frequencies; {text!r} does not.")
    return spaced(low, high, number)


def _list(given: Any, units: Units) -> Array:
    if is_quantity(given):
        # Pint would convert each of many values by itself, which takes long.
        unit = units.number("the frequencies", 1 * given.units, "frequency")
        return _list(unit * np.ravel(given.magnitude), Units())
    items = listed(given)
    _check_number(len(items))
    return np.unique([_frequency(item, units) for item in items])
