"""The shapes in which a flat plate buckles first, with or without a wall."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.parallel import Array, count, dot
from .bounded_newton import BoundedNewton
from .cone import Cone, Mode, lowest_near, starts_in
from .eigenpairs import Pencil, improving_pairs, noise, upright
from .workspace import Workspace

# Further modes are followed, since a finer mesh may put close ones in another order.
_SPARE = 2
# The residual at which to stop, beside the eigenvalue. That then has about twice the digits.
_TOLERANCE = 1e-3
# A search that starts from a coarser mesh's modes gets this much noise, so that it still finds those that it lacked.
_FRESH = 0.1
# A mesh resolves the buckles if a finer one changes the lowest eigenvalue by less than this part.
_RESOLVED = 0.15


class Spectrum(NamedTuple):
    """The lowest modes that ignore the cone, and those within it that buckle. Both have some to spare."""

    free: list[Mode]
    allowed: list[Mode]
    is_converged: bool = True


def buckling_modes(
    chord: BoundedNewton, pencil: Pencil, cone: Cone, wanted: int, coarser: Spectrum | None = None
) -> Spectrum:
    """Return the lowest modes of a pencil whose negative eigenvalues are -1 over the critical factors.

    ``coarser`` is what a coarser mesh found, with its shapes on this one.
    """
    work = chord.work
    free, is_converged = _free_modes(work, pencil, cone, wanted, coarser.free if coarser else [])
    buckling = [mode for mode in free if mode.value < 1e-9 * -abs(free[-1].value)]
    if not (buckling and count(work.comm, cone.side != 0)):
        return Spectrum(free, buckling, is_converged)

    floor = free[0].value
    if coarser and len(coarser.allowed) >= wanted and abs(coarser.free[0].value / floor - 1) < _RESOLVED:
        last = coarser.allowed[wanted - 1].value
        starts = [mode.shape for mode in coarser.allowed[: wanted + _SPARE] if mode.value < (1 - _RESOLVED / 2) * last]
    else:
        starts = [start for mode in buckling for start in starts_in(work, cone, mode.shape)]
    found = [lowest_near(chord, pencil, cone, start, floor) for start in starts]
    allowed: list[Mode] = []
    for mode in sorted(found, key=lambda mode: round(mode.value / -floor, 4)):
        weighted = pencil.mass(mode.shape)
        if mode.value < 0 and all(dot(work.comm, other.shape, weighted) < 0.9 for other in allowed):
            allowed.append(mode)
    return Spectrum(free, allowed, is_converged)


def _free_modes(
    work: Workspace, pencil: Pencil, cone: Cone, wanted: int, guesses: Sequence[Mode]
) -> tuple[list[Mode], bool]:
    """Return the lowest eigenpairs with only the cone's ``held`` dofs at zero, and whether they converged."""
    movable = work.energy.free & ~cone.held
    starts: list[Array] = []
    for index in range(min(wanted + _SPARE, count(work.comm, movable))):
        start = work.precondition(cone.held, noise(work, index) * movable)
        if index < len(guesses):
            guess = guesses[index].shape * movable
            start = guess + _FRESH * work.metric.norm(guess) / work.metric.norm(start) * start
        starts.append(start)
    modes, is_converged = [], True
    for step, (values, shapes, errors) in enumerate(improving_pairs(work, pencil, cone.held, starts), 1):
        modes = [Mode(float(value), shape) for value, shape in zip(values, shapes, strict=True)]
        is_converged = bool((errors <= _TOLERANCE * np.abs(values))[:wanted].all())
        # Under tension alone the lowest eigenvalues crowd above zero, and none of them is wanted.
        if (is_converged and step >= 5) or (values[0] >= 0 and step >= 100):
            break
    return [Mode(mode.value, upright(work, mode.shape)) for mode in modes], is_converged
