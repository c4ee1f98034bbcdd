"""The peaks of the mean deflection and of the sound, and frequencies that resolve them however sharp they are."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, minimize_scalar

from ...runtime.parallel import Array
from .model import Mode, Model

# A mode without any loss is approached to this part of its frequency.
_NEAREST = 1e-3
# The frequencies round a mode reach this part of it to either side, and lie at most this factor further out each.
_FARTHEST, _OUTWARDS = 0.3, 1.3
# By custom, a Q is measured at -3 dB and a transducer's band at -6 dB.
_HALF_POWER, _HALF_PRESSURE = math.sqrt(0.5), 0.5


class Peak(NamedTuple):
    """A resonance, with the ``motion`` of each shape there.

    Without any loss, its height and its quality factor are infinite. That is NaN if it does not fall to half power.
    """

    omega: float
    height: float
    quality: float
    motion: NDArray


def frequencies_near(modes: Sequence[Mode]) -> Array:
    """Return angular frequencies that crowd towards each mode, from well within its width."""
    found = [np.zeros(0)]
    for mode in modes:
        half_width = min(mode.loss / 2, _FARTHEST) or _NEAREST
        outside = np.geomspace(half_width, _FARTHEST, 2 + int(math.log(_FARTHEST / half_width, _OUTWARDS)))
        offsets = np.append(np.linspace(0, half_width, 6)[:-1] if mode.loss else [], outside)
        found += [mode.omega * (1 + offsets), mode.omega * (1 - offsets)]
    return np.unique(np.concatenate(found))


class _Curve:
    """An amplitude against the angular frequency, sampled finely round each mode."""

    def __init__(self, amplitudes: Callable[[Array], NDArray], modes: Sequence[Mode], top: float) -> None:
        self._amplitudes = amplitudes
        omegas = np.union1d(frequencies_near(modes), np.geomspace(modes[0].omega / 20, top, 200))
        self._omegas = omegas[omegas <= top]
        self._heights = np.abs(amplitudes(self._omegas))

    def _height(self, omega: float) -> float:
        return float(abs(self._amplitudes(np.array([omega]))[0]))

    def summits(self) -> Iterator[tuple[float, float]]:
        """Yield the angular frequency and the height of each local maximum."""
        heights = self._heights
        for index in np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])) + 1:
            yield self._summit_at(int(index))

    def summit_above(self, omega: float) -> tuple[float, float] | None:
        """Return the local maximum that lies uphill from an angular frequency, unless the curve ends first."""
        index = int(np.abs(self._omegas - omega).argmin())
        while 0 < index < len(self._omegas) - 1:
            highest = index - 1 + int(self._heights[index - 1 : index + 2].argmax())
            if self._heights[highest] <= self._heights[index]:
                return self._summit_at(index)
            index = highest
        return None

    def _summit_at(self, index: int) -> tuple[float, float]:
        low, high = self._omegas[index - 1], self._omegas[index + 1]
        best = minimize_scalar(
            lambda part: -self._height(low + part * (high - low)), bounds=(0, 1), options={"xatol": 1e-6}
        )
        return low + best.x * (high - low), -best.fun

    def width(self, omega: float, height: float, part: float) -> float:
        """Return a summit's width at a part of its height, or NaN if the curve rises above it first, or ends."""
        omegas, heights, level, ends = self._omegas, self._heights, part * height, []
        for side in (np.flatnonzero(omegas < omega)[::-1], np.flatnonzero(omegas > omega)):
            stops = np.flatnonzero((heights[side] < level) | (heights[side] > height * (1 + 1e-6)))
            if not len(stops) or heights[side[stops[0]]] >= level:
                return math.nan
            inner, outer = omegas[side[stops[0] - 1]] if stops[0] else omega, omegas[side[stops[0]]]
            ends.append(brentq(lambda at: self._height(at) - level, inner, outer, xtol=1e-13 * omega))
        return ends[1] - ends[0]


def peaks_of(model: Model, modes: Sequence[Mode], top: float) -> list[Peak]:
    """Return each local maximum of the mean deflection up to an angular frequency, given the modes below that."""
    modes = [mode for mode in modes if mode.has_peak]
    if not (model.losses and modes):
        return [Peak(mode.omega, math.inf, math.inf, mode.shape) for mode in modes]
    curve = _Curve(lambda omegas: model.mean_deflections(model.motions(omegas).driven), modes, top)
    return [
        Peak(omega, height, omega / curve.width(omega, height, _HALF_POWER), model.motions(np.array([omega])).driven[0])
        for omega, height in curve.summits()
    ]


def sound_bandwidths(model: Model, modes: Sequence[Mode], peaks: Sequence[Peak], top: float) -> list[float]:
    """Return the width of the sound's own peak beside each of the deflection's, in angular frequency, or NaN."""
    if model.sound is None or not peaks:
        return []
    modes = [mode for mode in modes if mode.has_peak]
    curve = _Curve(lambda omegas: model.sound_pressures(omegas, model.motions(omegas).driven), modes, top)
    summits = (curve.summit_above(peak.omega) for peak in peaks)
    return [curve.width(*summit, _HALF_PRESSURE) if summit else math.nan for summit in summits]
