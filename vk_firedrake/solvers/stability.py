"""The stability margin: the lowest eigenvalue of Hessian x = μ metric x, off the active bounds."""

from dataclasses import dataclass

import numpy as np

from ..runtime.parallel import Array, Mask, count, dot
from .energy import State
from .workspace import ACCURACY, Workspace

_MAX_STEPS = 400
_MAX_BASIS, _KEPT_AT_RESTART = 40, 10
# A symmetry makes a margin exactly zero, and rounding must not turn that into a saddle.
_NEUTRAL = 1e-6


@dataclass(frozen=True)
class Stability:
    """The margin μ, and its mode with a(mode, mode) = 1."""

    margin: float
    mode: Array

    @property
    def stable(self) -> bool:
        """Whether no direction lowers the energy."""
        return self.margin > -_NEUTRAL


def lowest_mode(work: Workspace, state: State, active: Mask, mild: bool) -> Stability:
    """Find the margin by Davidson's method, which is Lanczos's when the preconditioner is exact.

    The spectrum's bounds do not depend on the mesh, so neither does the number of steps.
    """
    comm, energy = work.comm, work.energy
    movable = energy.free & ~active
    unknowns = count(comm, movable)
    if not unknowns:
        return Stability(1.0, np.zeros(len(active)))
    hessian = energy.hessian(state, assembled=not mild)
    basis, images = np.empty((_MAX_BASIS, len(active))), np.empty((_MAX_BASIS, len(active)))
    projected, size = np.zeros((_MAX_BASIS, _MAX_BASIS)), 0

    noise = _noise(work)
    direction = work.precondition(active, noise * movable)
    if mild:
        direction = _roughened(work, state, direction, noise * movable)
    for step in range(1, _MAX_STEPS + 1):
        for _ in range(2):
            direction -= comm.allreduce(basis[:size] @ work.energy.metric(direction)) @ basis[:size]
        basis[size] = direction / work.energy.metric.norm(direction)
        images[size] = hessian(basis[size])
        size += 1
        projected[size - 1, :size] = comm.allreduce(basis[:size] @ images[size - 1])
        values, vectors = comm.bcast(np.linalg.eigh(projected[:size, :size]))
        margin, mode = float(values[0]), vectors[:, 0] @ basis[:size]

        residual = (vectors[:, 0] @ images[:size] - margin * work.energy.metric(mode)) * movable
        direction = work.precondition(active, residual)
        error = np.sqrt(abs(dot(comm, residual, direction)))
        # A solve that starts at its answer looks mild whatever the coupling, but the margin then tells.
        mild = mild and margin > 0.9
        if (error <= _tolerance(margin, mild) and step >= (4 if mild else 20)) or error < 1e-7 or size == unknowns:
            break
        # Nobody reads the margin of a rough solve, which has only to be told from a soft state.
        if work.accuracy > ACCURACY and margin > 0.8 and error < 0.1 * margin and step >= 12:
            break
        if size == _MAX_BASIS:
            size = _KEPT_AT_RESTART
            basis[:size], images[:size] = vectors[:, :size].T @ basis, vectors[:, :size].T @ images
            projected[:size, :size] = np.diag(values[:size])
    # The sign is arbitrary. A smooth load fixes it, so that every mesh leaves a saddle on the same side.
    return Stability(margin, mode if dot(comm, mode, _lopsided_load(work)) >= 0 else -mode)


def _roughened(work: Workspace, state: State, smooth: Array, noise: Array) -> Array:
    """Add noise: under mild coupling the lowest mode is often a ripple of a cell's size, which a smooth start lacks."""
    rough = noise * sum(term.soft_spots(share) for term, share in state.shares.items())
    size = work.energy.metric.norm(rough)
    return smooth + 3 * work.energy.metric.norm(smooth) / size * rough if size > 0 else smooth


def _tolerance(margin: float, mild: bool) -> float:
    """Return the residual at which to stop.

    It is far below two digits where the margin is small, because a close lower eigenvalue shows only late.
    Under mild coupling the whole spectrum is near 1, and the tolerance follows the distance from 1.
    """
    return float(np.clip(0.1 * abs(1 - margin), 1e-3, 4e-3) if mild else np.clip(4e-3 * margin**2, 1e-4, 1e-2))


def _lopsided_load(work: Workspace) -> Array:
    """Return an upward load that is the same on every mesh, and has no symmetry by which a mode could cancel it."""
    x, y = work.energy.points.T
    return work.energy.areas * np.exp(2.3 * x + 1.1 * y + 0.9 * x * y)


def _noise(work: Workspace) -> Array:
    """Return a load without symmetry, which depends on neither the numbering nor the units."""
    x, y = work.energy.points.T
    return np.sin(12989.8 * x + 78233.1 * y + 43758.5 * x * y + 31415.9 * (x * x - 0.7 * y * y) + 1)
