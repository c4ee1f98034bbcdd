"""The peaks of the mean deflection, and frequencies that resolve them however sharp they are."""

import math
from collections.abc import Sequence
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


def peaks_of(model: Model, modes: Sequence[Mode], top: float) -> list[Peak]:
    """Return each local maximum of the mean deflection up to an angular frequency, given the modes below that."""
    modes = [mode for mode in modes if mode.has_peak]
    if not (model.losses and modes):
        return [Peak(mode.omega, math.inf, math.inf, mode.shape) for mode in modes]

    def height(omega: float) -> float:
        return float(abs(model.mean_deflections(model.motions(np.array([omega])).driven)[0]))

    omegas = np.union1d(frequencies_near(modes), np.geomspace(modes[0].omega / 20, top, 200))
    omegas = omegas[omegas <= top]
    heights, found = np.abs(model.mean_deflections(model.motions(omegas).driven)), []
    for index in np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])) + 1:
        low, high = omegas[index - 1], omegas[index + 1]
        best = minimize_scalar(
            lambda part, low=low, high=high: -height(low + part * (high - low)), bounds=(0, 1), options={"xatol": 1e-6}
        )
        omega, half = low + best.x * (high - low), -best.fun / math.sqrt(2)
        ends = []
        for side in (np.flatnonzero(omegas < omega)[::-1], np.flatnonzero(omegas > omega)):
            # The curve must fall to half power before it rises to a higher peak.
            stop = side[(heights[side] < half) | (heights[side] > -best.fun * (1 + 1e-6))][:1]
            if len(stop) and heights[stop[0]] < half:
                inner = omega if stop[0] == side[0] else omegas[side[side.tolist().index(stop[0]) - 1]]
                ends.append(brentq(lambda at, half=half: height(at) - half, inner, omegas[stop[0]], xtol=1e-13 * omega))
        quality = omega / (ends[1] - ends[0]) if len(ends) == 2 else math.nan
        found.append(Peak(omega, -best.fun, quality, model.motions(np.array([omega])).driven[0]))
    return found
