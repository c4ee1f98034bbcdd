"""Cheap ways to bring a good guess's contact set closer to the solution's, for ``vinewtonrsls`` to finish."""

from __future__ import annotations

import numpy as np

from ..parallel import Array, Mask, count, same
from .box import Box
from .contact_inverse import PatchInverse
from .energy import State
from .linear import multiply
from .workspace import Workspace

# Relative to the bending matrix's diagonal: from a reach of several cells to nearly rigid.
_STIFFNESSES = 1e-3 * 3.0 ** np.arange(7)
# Springs do not help contact along a curve, where fewer of the vertices than this start in the obstacle.
_REGION_FRACTION = 0.08
_MAX_PATCH_STEPS = 40


def settle_on_springs(work: Workspace, box: Box, guess: Array) -> Array:
    """Replace the obstacles with springs, and take one semismooth Newton step for each of a rising stiffness.

    Full steps first put a whole region in contact and then release it a layer of vertices at a time. Soft
    springs let the plate sink in a little, so that it lifts off over many cells at once.
    """
    bounded = np.isfinite(box.lower) | np.isfinite(box.upper)
    if count(work.comm, box.reached(guess)) <= _REGION_FRACTION * count(work.comm, bounded):
        return box.clip(guess)
    diagonal, gradient = work.energy.matrix.getDiagonal().array, work.energy(guess).gradient
    u = guess
    for stiffness in _STIFFNESSES[: work.steps_left]:
        rest = box.clip(u)
        springs = np.where(box.reached(u), stiffness * diagonal, 0)
        u = guess + work.inverse.with_springs(springs, springs * (rest - guess) - gradient)
        work.steps += 1
    return box.clip(u)


def settle_in_patch(work: Workspace, inverse: PatchInverse, box: Box, start: State) -> State:
    """Take full steps on the quadratic model within the preconditioner's small space, until contact settles."""
    subspace = inverse.subspace(box.active(start.u, start.gradient))
    if subspace is None:
        return start
    basis, kept, small = subspace
    local = Box(box.lower[kept], box.upper[kept])
    centre, slope = start.u[kept], multiply(basis, start.gradient, transpose=True)
    values = centre
    sets: list[Mask] = []
    for _ in range(min(_MAX_PATCH_STEPS, work.steps_left)):
        gradient = slope + multiply(small.matrix, values - centre)
        active = local.active(values, gradient)
        if sets and same(work.comm, active, sets[-1]):
            break
        values = local.clip(values - small(active, gradient))
        sets.append(active)
        work.steps += 1
    if len(sets) <= 1:
        return start
    u = start.u + multiply(basis, values - centre)
    u[kept] = values
    return work.energy(box.clip(u))
