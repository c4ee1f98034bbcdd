"""A fluid above a plate that is set in a rigid wall.

Rayleigh's integral gives its pressure: p(x) = -ω² ρ ∫ w(y) exp(-ikR) / (2πR) dy, with R = |x - y| and k = ω / c. On a
grid that is a convolution. Among the shapes it is smooth in k, and is interpolated between Chebyshev's points.
"""

import math
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import fft

from ...errors import InputError
from ...mesh.nodes import Nodes
from ...model.fluids import Fluid
from ...runtime.parallel import Array, total
from .basis import Basis
from .grid import Grid
from .losses import Loss, OfFrequency

# The grid's spacing is this many times that of the dofs.
_PER_DOF = 1.5
# It is also at most this many radians of the shortest wave, and this part of the distance to the listener.
_PER_WAVE, _OF_DISTANCE = 0.4, 0.5
# This bounds the time and memory of the Fourier transforms, and with that the plate's width in wavelengths.
_MOST_POINTS = 250_000
# The mesh that is compared gets a grid that is so many times coarser, so that the bars include the grid's error.
_COARSER = 1.5
# The number of shapes times that of the grid's points. Each pair takes about 80 bytes on every rank.
_MOST_PAIRS = 25_000_000
# With this weight, over the spacing, at R = 0, the trapezoidal rule for 1 / R is of third order. It is -4 ζ(½) β(½).
_AT_THE_POLE = 3.900264920001956


class Radiation(Loss):
    """The fluid's load for angular frequencies up to ``highest``, and its sound at any height that is listened at.

    A mesh that ``is_compared`` with a finer one gets a coarser grid, so that the error bars include the grid's error.
    """

    def __init__(self, nodes: Nodes, fluid: Fluid, highest: float, listen: float | None, is_compared: bool) -> None:
        speed = fluid.speed
        self._density, self._speed, self._highest, self._listen = fluid.density, speed, highest, listen
        self._grid = grid = Grid(nodes, _spacing(nodes, highest / speed, listen, _COARSER if is_compared else 1))
        self._centre = np.array([total(nodes.comm, nodes.integrals() * side) for side in nodes.points.T]) / nodes.area
        self._padded = tuple(2 * count for count in grid.shape)
        self._distances = grid.spacing * np.hypot(*np.ogrid[: grid.shape[0] + 1, : grid.shape[1] + 1])
        # The phase across the plate says how many points the interpolation needs.
        phase = highest / speed * float(np.linalg.norm(nodes.box[1] - nodes.box[0]))
        places = chebyshev.chebpts1(math.ceil(0.6 * phase) + 9)
        self._wavenumbers = (places + 1) / 2 * highest / speed
        self._to_series = np.linalg.inv(chebyshev.chebvander(places, len(places) - 1))
        # For each shape so far: its volumes and their transform. For each wavenumber: the integral among the shapes.
        self._volumes, self._spectra = np.zeros((0, *grid.shape)), np.zeros((0, *self._kernel(1.0).shape), complex)
        self._among = np.zeros((len(places), 0, 0), complex)

    def projected(self, basis: Basis) -> OfFrequency:
        self._extend(basis)
        # The imaginary part vanishes as k does, and keeps its digits at low frequencies only if it is divided by k.
        values = self._among.real + 1j * self._among.imag / self._wavenumbers[:, None, None]
        series = np.tensordot(self._to_series, values, 1)
        return partial(_impedance, series, self._highest, self._density, self._speed)

    def forces(self, basis: Basis, omega: float, motion: NDArray) -> NDArray:
        self._extend(basis)
        kernel, (across, along) = self._kernel(omega / self._speed), self._grid.shape
        real, imaginary = (np.tensordot(part, self._spectra, 1) for part in (motion.real, motion.imag))
        spectra = kernel.real * real - kernel.imag * imaginary, kernel.real * imaginary + kernel.imag * real
        real, imaginary = (self._grid.forces(fft.irfft2(each, self._padded)[:across, :along]) for each in spectra)
        return -(omega**2) * self._density * (real + 1j * imaginary)

    def sound(self, basis: Basis) -> OfFrequency | None:
        """Return the pressure that each shape causes at the listener, but for the delay of the straight way there."""
        if self._listen is None:
            return None
        self._extend(basis)
        x, y = (axis - centre for axis, centre in zip(self._grid.axes, self._centre, strict=True))
        squares = (x[:, None] ** 2 + y**2).ravel()
        distances, volumes = np.sqrt(squares + self._listen**2), self._volumes.reshape(len(basis), -1)
        detours = squares / (distances + self._listen)
        values = [volumes @ (np.exp(-1j * k * detours) / (2 * np.pi * distances)) for k in self._wavenumbers]
        return partial(_pressure, self._to_series @ values, self._highest, self._density)

    def _kernel(self, k: float) -> NDArray:
        """Return the transform of exp(-ikR) / (2πR). It is even in x and y, so its two parts each have a real one."""
        distances = self._distances.copy()
        distances[0, 0] = 1
        values = np.exp(-1j * k * distances) / distances
        values[0, 0] = _AT_THE_POLE / self._grid.spacing - 1j * k
        quarter = fft.dctn(values / (2 * np.pi), type=1)
        return np.vstack([quarter, quarter[-2:0:-1]])

    def _extend(self, basis: Basis) -> None:
        """Take in the shapes that the basis has gained."""
        known, size = len(self._volumes), len(basis)
        if known == size:
            return
        if size * math.prod(self._grid.shape) > _MOST_PAIRS:
            raise InputError(
                f"the fluid's grid has room for fewer than {size} shapes. Ask for lower frequencies, listen from "
                "further away, or use a coarser mesh."
            )
        volumes = np.array([self._grid.volumes(shape) for shape in basis.shapes[known:]])
        self._volumes = np.concatenate([self._volumes, volumes])
        self._spectra = np.concatenate([self._spectra, fft.rfft2(volumes, self._padded)])
        # In Parseval's sum, all columns but the first and the last stand for their mirror images too.
        weights = np.r_[1, np.full(self._grid.shape[1] - 1, 2), 1] / np.prod(self._padded)
        rows = self._spectra.reshape(size, -1).view(float)
        self._among = np.pad(self._among, ((0, 0), (0, size - known), (0, size - known)))
        for among, k in zip(self._among, self._wavenumbers, strict=True):
            kernel = np.repeat((weights * self._kernel(k)).ravel(), 2)
            among[known:] = (rows[known:] * kernel.real) @ rows.T + 1j * ((rows[known:] * kernel.imag) @ rows.T)
            among[:, known:] = among[known:].T.copy()


def _spacing(nodes: Nodes, wavenumber: float, listen: float | None, coarser: float) -> float:
    finest = math.sqrt(np.prod(nodes.box[1] - nodes.box[0]) / _MOST_POINTS)
    if _PER_WAVE / wavenumber < finest:
        waves, most = (nodes.extent * k / (2 * np.pi) for k in (wavenumber, _PER_WAVE / finest))
        raise InputError(
            f"the plate is {waves:.3g} wavelengths of sound across, a little above the highest frequency, and the "
            f"limit for its shape is {most:.3g}. Ask for lower frequencies, or check the fluid's speed of sound."
        )
    if listen is not None and _OF_DISTANCE * listen < finest:
        raise InputError(
            f"the distance to listen at is {listen / nodes.extent:.2g} of the plate's width, and must be at least "
            f"{finest / _OF_DISTANCE / nodes.extent:.2g} of it."
        )
    for_mesh = _PER_DOF * math.sqrt(nodes.area / nodes.space.dim())
    return coarser * min(max(for_mesh / coarser, finest), _PER_WAVE / wavenumber, _OF_DISTANCE * (listen or math.inf))


def _interpolated(series: NDArray, highest: float, omegas: Array) -> NDArray:
    return np.tensordot(chebyshev.chebvander(2 * omegas / highest - 1, len(series) - 1), series, 1)


def _impedance(series: NDArray, highest: float, density: float, speed: float, omegas: Array) -> NDArray:
    values, omegas = _interpolated(series, highest, omegas), omegas[:, None, None]
    return -(omegas**2) * density * (values.real + 1j * omegas / speed * values.imag)


def _pressure(series: NDArray, highest: float, density: float, omegas: Array) -> NDArray:
    return -(omegas[:, None] ** 2) * density * _interpolated(series, highest, omegas)
