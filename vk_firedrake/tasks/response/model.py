"""The equation (K - ω² M + Z(ω)) w = f among a few shapes. It needs no mesh, and each frequency is a small solve."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.optimize import brentq

from ...model.drives import Drive
from ...runtime.parallel import Array
from .losses import OfFrequency

# A mode counts as driven, or as moving the mean, if it does so by this part of what the main mode does. A mesh
# without symmetry excites every mode a little.
_WEAK = 0.01
# A weaker mode still shows if its peak is this part of the curve there, down to what the basis resolves at all.
_VISIBLE, _FAINTEST = 0.1, 1e-4
# The stiffness of a rigid motion is this part of the shift or less, but for rounding.
_RIGID = 1e-6
# The small matrices of many frequencies are solved together, up to so many entries, to bound the memory.
_ENTRIES_AT_ONCE = 1_000_000


class Mode(NamedTuple):
    """A mode that shows in the curves, with any added mass. Its ``loss`` is about 1 / Q."""

    omega: float
    shape: Array
    loss: float
    is_driven: bool
    moves_mean: bool

    @property
    def has_peak(self) -> bool:
        """Whether it counts among the resonances, which are those of the mean deflection."""
        return self.is_driven and self.moves_mean


class Motions(NamedTuple):
    """For each frequency, a row with the amplitude of each shape: under the drive, and under one volt."""

    driven: NDArray
    per_volt: NDArray | None


@dataclass(frozen=True)
class Model:
    """Matrices and vectors among the shapes of a :class:`Basis`, whose first is the rise of the supports.

    Attributes
    ----------
    drive : str
        One of ``DRIVES``.
    shift : float
        A square of an angular frequency that is small, but that keeps K + shift M definite.
    volumes : ndarray
        The integral of each shape.
    charges : ndarray or None
        The charge that each shape moves, which is also the force of one volt on it.
    held_charge : float
        The charge per volt while the plate does not deflect.
    probes : ndarray
        A row for each probe, with each shape's value there.
    highest : float
        The angular frequency up to which the losses are known.
    """

    drive: str
    stiffness: Array
    mass: Array
    shift: float
    volumes: Array
    charges: Array | None
    held_charge: float
    probes: Array
    losses: Sequence[OfFrequency] = ()
    sound: OfFrequency | None = None
    highest: float = math.inf

    @property
    def without_loss(self) -> "Model":
        """The same plate in a vacuum, and without damping."""
        return replace(self, losses=(), sound=None, highest=math.inf)

    def motions(self, omegas: Array) -> Motions:
        """Return the motion at some angular frequencies."""
        batches = np.array_split(omegas, 1 + len(omegas) * self.mass.size // _ENTRIES_AT_ONCE)
        both = np.concatenate([self._motions(batch) for batch in batches])
        return Motions(both[..., 0], None if self.charges is None else both[..., 1])

    def mean_deflections(self, driven: NDArray) -> NDArray:
        """Return the mean over the plate's area, relative to the supports."""
        return driven[:, 1:] @ self.volumes[1:] / self.volumes[0]

    def sound_pressures(self, omegas: Array, driven: NDArray) -> NDArray:
        """Return the sound of the motion at each angular frequency. There must be a listener."""
        assert self.sound is not None
        return (self.sound(omegas) * driven).sum(axis=1)

    def modes(self, up_to: float) -> Iterator[Mode]:
        """Yield the modes that show in the curves, from the lowest up to an angular frequency."""
        up_to, load = min(up_to, self.highest), self._load
        for index in np.flatnonzero(self._spectrum(up_to)[0] < up_to**2):
            omega = self._frequency_of(int(index), up_to)
            squares, shapes = self._spectrum(omega)
            if omega and (share := _shares(load @ shapes, squares + self.shift)[index]) > _FAINTEST:
                shape, mass = shapes[:, index], (squares[index] + self.shift) ** -1
                loss = shape @ self._losses(np.array([omega]))[0].imag @ shape / (omega**2 * mass)
                part_of_volume = abs(self.volumes @ shape) / self.volumes[0] * math.sqrt(self.mass[0, 0] / mass)
                if share > min(_WEAK, _VISIBLE * loss or _WEAK):
                    yield Mode(omega, shape, max(loss, 0), share > _WEAK, part_of_volume > _WEAK)

    def antiresonances(self, up_to: float) -> Array:
        """Return the angular frequencies at a fixed charge, in a vacuum, for the modes that a voltage drives.

        There is one for each such mode that the drive would meet up to a frequency, and at least one.
        """
        if self.charges is None or not self.charges[1:].any():
            return np.zeros(0)
        number = max(sum(mode.is_driven for mode in replace(self, drive=Drive.VOLTAGE).modes(up_to)), 1)
        squares, shapes = self.without_loss._spectrum(0)
        shifted, charges = squares + self.shift, self.charges @ shapes
        driven = _shares(charges, shifted) > _WEAK
        stiffness = np.eye(driven.sum()) + np.outer(charges[driven], charges[driven]) / self.held_charge
        inverses = eigh(np.diag(1 / shifted[driven]), stiffness, eigvals_only=True)[::-1][:number]
        return np.sqrt(np.maximum(1 / inverses[inverses > 0] - self.shift, 0))

    @property
    def is_stable(self) -> bool:
        """Whether no shape lowers the energy."""
        return np.linalg.eigvalsh((self.stiffness + _RIGID * self.shift * self.mass)[1:, 1:])[0] > -self._rounding

    @property
    def _rounding(self) -> float:
        return 1e-12 * np.abs(self.stiffness).max()

    @property
    def _load(self) -> Array:
        """The force of the drive, without any that the losses add."""
        if self.drive == Drive.VOLTAGE:
            assert self.charges is not None
            return self.charges
        return self.volumes if self.drive == Drive.PRESSURE else -self.mass[0]

    def _losses(self, omegas: Array) -> NDArray:
        return sum((loss(omegas) for loss in self.losses), np.zeros((len(omegas), *self.mass.shape), complex))

    def _motions(self, omegas: Array) -> NDArray:
        matrices = self.stiffness - omegas[:, None, None] ** 2 * self.mass + self._losses(omegas)
        loads, motions = np.zeros((2, len(omegas), len(self.mass), 2), complex)
        if self.drive == Drive.ACCELERATION:
            motions[:, 0, 0] = -1 / omegas**2
            loads[..., 0] = -matrices[:, :, 0] * motions[:, :1, 0]
        else:
            loads[..., 0] = self._load
        loads[..., 1] = 0 if self.charges is None else self.charges
        motions[:, 1:] = np.linalg.solve(matrices[:, 1:, 1:], loads[:, 1:])
        return motions

    def _spectrum(self, omega: float) -> tuple[Array, Array]:
        """Return ω² for each mode, ascending, and the shapes as columns, with the added mass of one frequency."""
        mass = self.mass
        if self.losses and 0 < omega < math.inf:
            mass = mass - self._losses(np.array([omega]))[0].real / omega**2
        # The inverse problem keeps the digits of the lowest modes.
        inverses, shapes = eigh(mass[1:, 1:], (self.stiffness + self.shift * mass)[1:, 1:])
        inverses = np.maximum(inverses[::-1], 1e-16 * inverses[-1])
        return 1 / inverses - self.shift, np.insert(shapes[:, ::-1], 0, 0, axis=0)

    def _frequency_of(self, index: int, up_to: float) -> float:
        """Return the frequency at which a mode has the added mass of that frequency; 0 for a rigid motion."""
        least = math.sqrt(_RIGID * self.shift)
        if (square := self._spectrum(min(least, up_to))[0][index]) <= least**2:
            return 0.0
        if not self._losses(np.array([least])).real.any():
            return math.sqrt(square)
        return brentq(lambda omega: self._spectrum(omega)[0][index] - omega**2, least, up_to, xtol=1e-9 * least)


def _shares(loads: Array, squares: Array) -> Array:
    """Return how much some loads excite each mode, beside the main one. The shapes have equal strain energies."""
    per_mass = np.abs(loads) * np.sqrt(squares)
    return per_mass / per_mass[np.argmax(np.abs(loads))]
