"""Modes of a plate that touches a bound without pressing on it: it may lift off, but not pass through.

Such disturbances form a cone, and the least Rayleigh quotient over a cone is no ordinary eigenvalue. It has several
local minima, so the search starts from several places.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..runtime.parallel import Array, Mask, count, dot, largest, same, total
from .bounded_newton import BoundedNewton
from .box import Box
from .eigenpairs import Pencil, improving_pairs
from .energy import State
from .linear import grown
from .steps import minimise_model
from .workspace import Workspace

# As parts of the energy's deflection scale, which is about a thickness: a gap that counts as none, and the deflection
# up to which the forces at a node are too weak to be trusted to hold it.
NO_GAP, _WEAK = 1e-6, 0.5
# These bound the time of a search. The face of the cone may change with each step, so a mode on it is improved only a
# few times.
_MAX_STEPS, _STEPS_ON_A_FACE = 40, 6
# A mode is found to this accuracy, and its quotient to about the square of it.
_ACCURACY = 2e-3


@dataclass(frozen=True)
class Cone:
    """The disturbances that are zero at the ``held`` dofs, and have the sign of ``side`` wherever that is not zero."""

    held: Mask
    side: Array

    @property
    def box(self) -> Box:
        """The same as bounds."""
        return Box(np.where(self.held | (self.side > 0), 0, -np.inf), np.where(self.held | (self.side < 0), 0, np.inf))


class Mode(NamedTuple):
    """A Rayleigh quotient, and the shape with a mass of 1 that has it."""

    value: float
    shape: Array


def cone_at(work: Workspace, box: Box, state: State, trust_forces: bool = False, gap: float = NO_GAP) -> Cone:
    """Return the disturbances of a state. A node that presses on a bound is held, unless its forces are weak."""
    no_gap = gap * work.energy.deflection_scale
    side = (state.u - box.lower <= no_gap).astype(float) - (box.upper - state.u <= no_gap)
    held = box.active(state.u, state.gradient)
    if not trust_forces and count(work.comm, held):
        held &= (side == 0) | _has_strong_forces(work, state)
    held |= box.lower == box.upper
    return Cone(held, side * (work.energy.free & ~held))


def _has_strong_forces(work: Workspace, state: State) -> Mask:
    """Return the nodes near forces that would bend the plate noticeably, if they acted all over it.

    Each term's force counts by itself. Just before a plate lets go, their sum is small although they are not.
    """
    energy, metric = work.energy, work.energy.metric
    # The bending matrix's diagonal falls as the area that a node stands for grows, whatever its place in the cell.
    shares = energy.free / metric.diagonal
    weak = shares * _WEAK * energy.deflection_scale / largest(work.comm, np.abs(metric.solve(shares)))
    forces = sum(np.abs(share.gradient) for share in state.shares.values())
    return grown(metric.matrix, (forces > weak) & energy.free, 1)


def starts_in(work: Workspace, cone: Cone, mode: Array) -> Iterator[Array]:
    """Yield places to start from, given a mode that ignores the bounds: its main buckles, each alone."""
    energy, comm = work.energy, work.comm
    covered = total(comm, energy.areas * (cone.held | (cone.side != 0))) / total(comm, energy.areas * energy.free)
    if covered < 0.9:
        yield from (mode, -mode)
    x, y = energy.points.T
    tilt, seen = np.exp(0.5 * x + 0.3 * y), np.zeros(len(mode), dtype=bool)
    # Those at the ends of a row matter most, since an edge restrains a buckle less than the wall does.
    for score in (np.abs(mode) * tilt, np.abs(mode) / tilt, mode * tilt**0.01, -mode * tilt**0.01):
        buckle = score == largest(comm, score)
        height = total(comm, mode[buckle]) / count(comm, buckle)
        if count(comm, buckle & seen) or abs(height) < 0.2 * largest(comm, np.abs(mode)):
            continue
        while not same(comm, wider := grown(work.metric.matrix, buckle, 1) & (mode / height > 0.2), buckle):
            buckle = wider
        seen |= buckle
        sign = -1 if total(comm, cone.side * buckle) < 0 else 1
        yield sign * np.maximum(mode / height, 0) * grown(work.metric.matrix, buckle, 1)


def lowest_near(chord: BoundedNewton, pencil: Pencil, cone: Cone, start: Array, floor: float) -> Mode:
    """Return the local minimum of the quotient that a start leads to. ``floor`` is the minimum without the cone.

    Each step is one of inverse iteration within the bounds, which finds the nodes that stay down. Some steps of
    Davidson's method with those nodes held speed it up.
    """
    work, box, depth = chord.work, cone.box, pencil.ceiling - floor

    def rated(shape: Array) -> tuple[Mode, Array]:
        pushed, weighted = pencil.stiffness(shape), pencil.mass(shape)
        mass = dot(work.comm, shape, weighted)
        if not mass > 0:
            return Mode(pencil.ceiling, shape), shape
        value = dot(work.comm, shape, pushed) / mass
        return Mode(value, shape / np.sqrt(mass)), (pushed - value * weighted) * work.energy.free / np.sqrt(mass)

    def stepped(mode: Mode, residual: Array, length: float) -> tuple[Mode, Array, Mask]:
        slope = length * residual / max(pencil.ceiling - mode.value, 0.1 * depth)
        # These solves are no steps of the solver, and need far less than its accuracy.
        kept = work.steps, work.accuracy, work.least_size
        work.steps, work.accuracy, work.least_size = 0, _ACCURACY, 0.0
        end = minimise_model(chord, box, mode.shape, slope)
        work.steps, work.accuracy, work.least_size = kept
        return *rated(end.u), box.active(end.u, end.gradient) | cone.held

    mode, residual, face = stepped(*rated(start * work.energy.free), 1)
    for _ in range(_MAX_STEPS):
        ahead = mode.shape
        for pairs in islice(improving_pairs(work, pencil, face, [mode.shape]), _STEPS_ON_A_FACE):
            ahead = pairs.modes[0] * np.sign(dot(work.comm, pairs.modes[0], work.metric(mode.shape)))
        trial = stepped(*rated(ahead), 1)
        for length in (1, 0.3, 0.1):
            if trial[0].value < mode.value:
                break
            trial = stepped(mode, residual, length)
        gain = mode.value - trial[0].value
        if gain > 0:
            mode, residual, face = trial
        if gain <= 2e-5 * depth:
            break
    return mode
