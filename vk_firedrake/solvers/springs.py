"""A predictor that turns a good guess into the solution's contact set, for ``vinewtonrsls`` to finish.

Full steps put a whole region in contact and then release it a layer of vertices at a time, at one factorisation
each. Here each vertex near an obstacle is tied by a spring to an anchor within the bounds. Solves for the plate
alternate with moves of the anchors (the alternating direction method of multipliers), so that one factorisation
serves a dozen changes of the contact set. The limit is the same for any stiffness, which only sets the speed.
"""

from dataclasses import dataclass

import numpy as np

from ..runtime.parallel import Array, Mask, count, largest
from .box import Box
from .contact_inverse import Subspace
from .linear import grown
from .workspace import Workspace

# Stiffnesses are relative to the metric's diagonal. Springs in contact stiffen from round to round, and so
# settle ever finer detail. The others must let the plate move over tens of cells.
_IN_CONTACT = (3e-3, 1e-2, 3e-2, 0.1, 0.1, 0.1, 0.1)
_OUT_OF_CONTACT = 1e-5
# One factorisation serves so many sweeps. More would save factorisations, but put off the stiffer springs.
_SWEEPS_PER_ROUND = 12
# Over-relaxation speeds the method up, which converges only for factors below 2.
_OVER_RELAXATION = 1.6
# Contact rarely comes to a vertex whose gap is more than this many times the guess's deepest penetration.
_REACH = 3
# Contact has settled once the last three sweeps of a round change no more than this part of it.
_SETTLED = 0.003


@dataclass
class _Springs:
    """Where each spring is anchored, and the force of the obstacle on that anchor."""

    anchor: Array
    force: Array


def settle_on_springs(work: Workspace, box: Box, guess: Array) -> Array:
    """Return a point near the solution, or the guess if the coupling is not mild."""
    comm, energy = work.comm, work.energy
    if not (work.steps_left and count(comm, np.isfinite(box.gap(guess)))):
        return guess
    u, gradient = guess, energy(guess).gradient
    if not count(comm, box.reached(u)):
        # Contact may be about to begin, and a step that ignores the obstacles shows where.
        work.steps += 1
        u, gradient = u - work.metric.solve(gradient), np.zeros(len(u))
    if work.steps_left and count(comm, box.reached(u)):
        settled = _rounds(work, box, u, gradient)
        u = guess if settled is None else settled
    return u


def _rounds(work: Workspace, box: Box, u: Array, gradient: Array) -> Array | None:
    """Stiffen the springs until contact settles; return None if the coupling is too strong for that."""
    comm, energy = work.comm, work.energy
    gap = box.gap(u)
    pressed, watched = box.reached(u), gap <= _REACH * largest(comm, -gap)
    springs = _Springs(box.clip(u), np.zeros(len(u)))
    diagonal = work.metric.diagonal
    last_size = np.inf
    for stiffness in _IN_CONTACT[: work.steps_left]:
        work.steps += 1
        space = work.inverse.subspace(watched)
        tied = grown(work.metric.matrix, watched, 1) & np.isfinite(gap)
        stiffnesses = np.where(pressed, stiffness, _OUT_OF_CONTACT) * diagonal * tied
        u, gradient, changes = _sweep(space, box, springs, stiffnesses, u, gradient)
        pressed, missed = springs.force != 0, box.reached(u) & ~tied
        watched |= missed
        # The sweeps saw neither the change of the stress nor the detail outside the subspace.
        correction = work.metric.solve(energy(u).gradient - gradient)
        size = work.metric.norm(correction)
        if not size <= work.metric.norm(u):
            return None
        if size > last_size:
            break
        u, last_size = u - correction, size
        if sum(changes[-3:]) <= _SETTLED * count(comm, pressed) and not count(comm, missed):
            break
    return _pinned(work.inverse.subspace(pressed), pressed, springs.anchor, u, gradient)


def _sweep(
    space: Subspace, box: Box, springs: _Springs, stiffnesses: Array, u: Array, gradient: Array
) -> tuple[Array, Array, list[int]]:
    """Move the plate and the springs in turn, on the quadratic model at u.

    Returns the plate, the forces that hold it there, and how many vertices each sweep moved in or out of contact.
    """
    tied = stiffnesses > 0
    among_kept, local = tied[space.kept], Box(box.lower[tied], box.upper[tied])
    stiffness, start, anchor, force = stiffnesses[tied], u[tied], springs.anchor[tied], springs.force[tied]
    solve, slope = space.inverse.shifted(stiffnesses[space.kept]), space.restrict(gradient)
    changes: list[int] = []
    while len(changes) < _SWEEPS_PER_ROUND and changes[-2:] != [0, 0]:
        load = -slope
        load[among_kept] += stiffness * (anchor - start) + force
        step = solve(load)
        plate = start + step[among_kept]
        reaction = stiffness * (anchor - plate) + force
        unbounded = anchor + _OVER_RELAXATION * (plate - anchor) - force / stiffness
        anchor = local.clip(unbounded)
        changes.append(count(space.inverse.comm, (force != 0) != (anchor != unbounded)))
        force = stiffness * (anchor - unbounded)

    u, reactions = u + space.extend(step), np.zeros(len(u))
    springs.anchor = box.clip(u)
    springs.anchor[tied], springs.force[tied], reactions[tied] = anchor, force, reaction
    return u, reactions, changes


def _pinned(space: Subspace, pressed: Mask, heights: Array, u: Array, gradient: Array) -> Array:
    """Return the minimiser of the quadratic model at u that has these heights at the pressed vertices."""
    lift = np.where(pressed, heights - u, 0)[space.kept]
    step = lift - space.inverse(pressed[space.kept], space.restrict(gradient) + space.times(lift))
    return np.where(pressed, heights, u + space.extend(step))
