"""Whether the forces and the moments on a solution balance, and how far rounding has moved it."""

import numpy as np

from ..discrete.energy import PlateEnergy
from ..runtime.parallel import Array, dot, largest, total
from ..solvers.box import Box
from ..solvers.energy import State
from ..solvers.optimality import multiplier
from ..solvers.term import Share
from ..solvers.workspace import Workspace

# Corrections stop at this imbalance, which is well within what the optimality check allows.
_WELL_BALANCED = 1e-5
# Each correction costs a solve and an assembly of the bending form, so only so many are tried.
_MAX_CORRECTIONS = 12


def spurious_load(work: Workspace, energy: PlateEnergy, state: State) -> Array | None:
    """Return the load that the rounding of the bending matrix amounts to, unless it is negligible.

    The matrix's entries grow as 1/h² and cancel. Evaluating the form at u directly does not suffer from that.
    """
    if not _is_rounding_felt(work, state):
        return None
    return (state.shares[energy.bending].gradient - energy.bending.exact_product(state.u)) * energy.free


def rounding_error(work: Workspace, box: Box, state: State, spurious: Array) -> float:
    """Return the plate's response to the spurious load, relative to the largest deflection."""
    response = work.precondition(box.active(state.u, state.gradient), work.energy.deformation(spurious))
    return largest(work.comm, np.abs(response), 0) / largest(work.comm, np.abs(state.u), 0)


def corrected_for_rounding(work: Workspace, energy: PlateEnergy, box: Box, state: State) -> State:
    """Return the state after iterative refinement with the bending form, if rounding has upset its balance.

    A long beam on a fine mesh needs this. Each step is kept only if it improves the balance.
    """
    if not _is_rounding_felt(work, state):
        return state
    best = _with_exact_bending(energy, state)
    unbalanced = imbalance(energy, box, best, None)
    for _ in range(_MAX_CORRECTIONS):
        if unbalanced <= _WELL_BALANCED:
            break
        step = work.precondition(box.active(best.u, best.gradient), best.gradient)
        trial = _with_exact_bending(energy, energy(box.clip(best.u - step)))
        left_over = imbalance(energy, box, trial, None)
        if not left_over < 0.8 * unbalanced:
            break
        state = best = trial
        unbalanced = left_over
    return state


def _is_rounding_felt(work: Workspace, state: State) -> bool:
    return work.noise(state.u) > 1e-9 * work.size(state)


def _with_exact_bending(energy: PlateEnergy, state: State) -> State:
    """Return a state whose bending forces and energy come from the form, in place of its rounded matrix."""
    rounded, forces = state.shares[energy.bending], energy.bending.exact_product(state.u) * energy.free
    exact = Share(rounded.value + dot(energy.comm, energy.deformation(state.u), forces - rounded.gradient) / 2, forces)
    gradient = state.gradient + (exact.gradient - rounded.gradient) * energy.free
    return State(state.u, gradient, state.energy + exact.value - rounded.value, {**state.shares, energy.bending: exact})


def imbalance(energy: PlateEnergy, box: Box, state: State, spurious: Array | None) -> float:
    """Return the force or moment that neither a support nor an obstacle takes up, relative to all forces.

    A moment is taken about the middle of the plate, and divided by half its width.
    """
    comm, reactions = energy.comm, multiplier(box, state)
    left_over = state.gradient - reactions
    if spurious is not None:
        left_over = left_over - spurious
    nodes = energy.discrete.nodes
    arms = 2 * (nodes.points - nodes.box.mean(axis=0)) / nodes.extent
    resultants = comm.allreduce(left_over @ np.insert(arms, 0, 1, axis=1))

    # Bending only passes on the other forces, and its own are swollen by rounding.
    acting = [share.gradient for term, share in state.shares.items() if term is not energy.bending]
    size = total(comm, np.abs([reactions, *acting]))
    if energy.built_in or energy.opposed_force or not (energy.is_pushed or energy.discrete.problem.terms):
        # A plate that is unloaded, bends by itself or is pulled both ways may carry no force at all.
        # The force that would bend it this far then sets the scale.
        size += energy.least_size / energy.extent + largest(comm, np.abs(state.u), 0) / energy.extent**2
    worst = float(np.abs(resultants).max())
    return worst / size if size else float(worst != 0)
