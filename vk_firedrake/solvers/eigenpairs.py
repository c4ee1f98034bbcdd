"""The lowest eigenpairs of a symmetric pencil, by Davidson's method."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..runtime.parallel import Array, Mask, count, dot
from .linear import Operator
from .workspace import Workspace

# Callers stop when their pairs are good enough, so this only ends a search that does not converge.
_MAX_STEPS = 400
# The basis may have so many vectors, and keeps so many at a restart. Each further pair adds to both. A larger basis
# needs fewer steps, but more memory.
_MAX_BASIS, _KEPT_AT_RESTART = 40, 10


class Pencil(NamedTuple):
    """The eigenproblem ``stiffness`` x = θ ``mass`` x. The mass is positive definite.

    Ripples of a cell's size have eigenvalues near ``ceiling``, and those of interest lie below it.
    """

    stiffness: Operator
    mass: Operator
    ceiling: float


class Pairs(NamedTuple):
    """Approximate eigenvalues in ascending order, their modes with a mass of 1, and the norms of the residuals."""

    values: Array
    modes: Array
    errors: Array


def improving_pairs(
    work: Workspace, pencil: Pencil, held: Mask, starts: Sequence[Array], precondition: Operator | None = None
) -> Iterator[Pairs]:
    """Yield ever better pairs, as many as there are starts, with the ``held`` dofs at zero. The caller stops.

    The preconditioner is by default the metric's inverse. With an exact one this is Lanczos's method. The spectrum's
    bounds do not depend on the mesh, so neither does the number of steps.
    """
    comm, movable, wanted = work.comm, work.energy.free & ~held, len(starts)
    precondition = precondition or partial(work.precondition, held)
    unknowns, most = count(comm, movable), _MAX_BASIS + 6 * (wanted - 1)
    basis, images, weighted = (np.empty((most, len(held))) for _ in range(3))
    projected, size = np.zeros((most, most)), 0
    directions = [start * movable for start in starts]
    for _ in range(_MAX_STEPS):
        size_before = size
        for direction in directions[: unknowns - size]:
            length = dot(comm, direction, direction)
            for _ in range(2):
                direction = direction - comm.allreduce(weighted[:size] @ direction) @ basis[:size]
            if not dot(comm, direction, direction) > 1e-20 * length:
                continue
            image = pencil.mass(direction)
            norm = np.sqrt(abs(dot(comm, direction, image)))
            basis[size], weighted[size] = direction / norm, image / norm
            images[size] = pencil.stiffness(basis[size])
            size += 1
            projected[size - 1, :size] = comm.allreduce(basis[:size] @ images[size - 1])
        if size == size_before:
            return
        values, vectors = comm.bcast(np.linalg.eigh(projected[:size, :size]))
        lowest = vectors[:, :wanted].T
        residuals = (lowest @ images[:size] - values[:wanted, None] * (lowest @ weighted[:size])) * movable
        directions = [precondition(residual) for residual in residuals]
        errors = np.sqrt(np.abs(comm.allreduce((residuals * directions).sum(axis=1))))
        yield Pairs(values[:wanted], lowest @ basis[:size], errors)
        if size + wanted > most:
            kept = _KEPT_AT_RESTART + 2 * (wanted - 1)
            for array in (basis, images, weighted):
                array[:kept] = vectors[:, :kept].T @ array[:size]
            projected[:kept, :kept], size = np.diag(values[:kept]), kept


def noise(work: Workspace, seed: int = 0) -> Array:
    """Return a load without symmetry, which depends on neither the numbering nor the units."""
    x, y = work.energy.points.T
    return np.sin((1 + seed) * (12989.8 * x + 78233.1 * y + 43758.5 * x * y + 31415.9 * (x * x - 0.7 * y * y)) + 1)


def upright(work: Workspace, mode: Array) -> Array:
    """Return a mode with the same sign on every mesh: that in which a smooth load without symmetry does work on it."""
    x, y = work.energy.points.T
    return mode if dot(work.comm, mode, work.energy.areas * np.exp(2.3 * x + 1.1 * y + 0.9 * x * y)) >= 0 else -mode
