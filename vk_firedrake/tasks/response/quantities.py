"""What one mesh finds of a response, as quantities."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...analysis.quantities import SMALL_PART, Measured, Quantity, Role, declare
from ...runtime.parallel import Array
from .curves import COLUMNS, amplitudes
from .model import Mode, Model
from .peaks import Peak, sound_bandwidths
from .reduction import BEYOND_RANGE
from .request import some_of

# An accuracy is judged at up to so many of the frequencies.
_JUDGED = 24
# In contact, no accuracy asks for less than this part of a frequency, as for the natural modes.
_FINEST = (0.005, 0.005)
# A peak's height goes as the stiffness, and so has twice that doubt, besides its own change.
_FINEST_PEAK = (0.02, 0.02)


@dataclass(frozen=True)
class Resonances:
    """The model up to the angular frequency ``end``, with its modes and peaks, and the ``shapes`` at those.

    The rim of a contact may falsify the stiffness by the part ``doubt``.
    """

    model: Model
    end: float
    modes: Sequence[Mode]
    peaks: Sequence[Peak]
    shapes: Sequence[Array]
    doubt: float

    @property
    def reach(self) -> float:
        """The angular frequency up to which the model has been checked."""
        return BEYOND_RANGE * self.end

    def frequencies(self, omegas: Sequence[float] | Array) -> list[Measured]:
        """Return some angular frequencies in cycles, with that doubt."""
        return [Measured(omega / (2 * np.pi), tolerance=self.doubt / 2 * omega / (2 * np.pi)) for omega in omegas]


@dataclass(frozen=True)
class Samples:
    """The curves at some of the ``frequencies`` that were asked for. They serve only to judge an accuracy."""

    resonances: Resonances
    frequencies: Array

    @cached_property
    def measured(self) -> dict[str, list[Measured]]:
        """Each column's values. Near a resonance, an error counts against what a small shift of that would do."""
        model, judged = self.resonances.model, some_of(self.frequencies, _JUDGED)
        found, shifted = (amplitudes(model, judged * factor) for factor in (1, 1 + 1e-7))
        mean = found.by_column["mean_deflection"]
        slope = np.abs(shifted.by_column["mean_deflection"] - mean) / 1e-7
        # In contact the resonances themselves are known no better than the accuracy.
        slope *= 1 if self.resonances.doubt else SMALL_PART
        sizes = np.maximum(np.abs(mean), np.maximum(slope, SMALL_PART * found.typical_deflection))
        slack = sizes / np.maximum(np.abs(mean), 1e-300)
        measured = {
            name: [
                Measured(abs(z), size=abs(z) * more, nearby=(z.real, z.imag))
                for z, more in zip(values, slack, strict=True)
            ]
            for name, values in found.by_column.items()
        }
        if found.admittance is not None:
            pairs = list(zip(found.admittance, slack, strict=True))
            measured["conductance"] = [Measured(y.real, size=abs(y.real) * more) for y, more in pairs]
            measured["susceptance"] = [Measured(y.imag, size=abs(y) * more) for y, more in pairs]
        return measured


def _with_doubt(values: Iterable[float], part: float) -> list[Measured]:
    return [
        Measured(value, tolerance=part * value) if math.isfinite(value) else Measured(value, singular=True)
        for value in values
    ]


def _sound_at_peaks(found: Resonances) -> list[Measured]:
    if found.model.sound is None or not found.peaks:
        return []
    frequencies = np.array([peak.omega for peak in found.peaks]) / (2 * np.pi)
    return _with_doubt(np.abs(amplitudes(found.model, frequencies).by_column["sound_pressure"]), found.doubt)


def _sound_bandwidths(found: Resonances) -> list[Measured]:
    widths = sound_bandwidths(found.model, found.modes, found.peaks, found.reach)
    return _with_doubt((width / (2 * np.pi) for width in widths), found.doubt)


def _listed(column: str, label: str, dimension: str, value: object, name: str, **facts: object) -> Quantity:
    return Quantity(column, label, dimension, Resonances, value, name=name, is_listed=True, **facts)  # type: ignore[arg-type]


def _sampled(column: str) -> Quantity:
    label, dimension = COLUMNS[column]
    return Quantity(
        f"sampled_{column}_{{}}", f"{label} at sample {{}}", dimension, Samples, lambda each: each.measured.get(column)
    )


declare(
    _listed(
        "resonance_{}",
        "resonance {}",
        "frequency",
        lambda found: found.frequencies([peak.omega for peak in found.peaks]),
        "resonances",
        role=Role.HEADLINE,
        finest_at_rim=_FINEST,
    ),
    _listed(
        "quality_factor_{}",
        "quality factor {}",
        "none",
        lambda found: _with_doubt((peak.quality for peak in found.peaks), found.doubt / 2),
        "quality_factors",
        finest_at_rim=_FINEST_PEAK,
        role=Role.HEADLINE,
    ),
    _listed(
        "peak_deflection_{}",
        "mean deflection at resonance {}",
        "length",
        lambda found: _with_doubt((peak.height for peak in found.peaks), found.doubt),
        "peak_deflections",
        finest_at_rim=_FINEST_PEAK,
    ),
    _listed(
        "peak_sound_pressure_{}",
        "sound pressure at resonance {}",
        "pressure",
        _sound_at_peaks,
        "peak_sound_pressures",
        role=Role.HEADLINE,
        finest_at_rim=_FINEST_PEAK,
    ),
    _listed(
        "sound_bandwidth_{}",
        "the sound's -6 dB bandwidth {}",
        "frequency",
        _sound_bandwidths,
        "sound_bandwidths",
        finest_at_rim=_FINEST_PEAK,
    ),
    _listed(
        "antiresonance_{}",
        "antiresonance {}, in a vacuum",
        "frequency",
        lambda found: found.frequencies(found.model.antiresonances(found.end)),
        "antiresonances",
        finest_at_rim=_FINEST,
    ),
    *(_sampled(column) for column in COLUMNS if column not in ("frequency", "phase")),
)
