"""How many digits of the displacement survive rounding."""

from __future__ import annotations

import numpy as np

from ..parallel import largest
from .box import Box
from .energy import State
from .workspace import Workspace


def rounding_error(work: Workspace, box: Box, state: State) -> float | None:
    """Return the error that the rounded matrix causes, relative to the largest deflection.

    The matrix's entries grow as 1/h² and cancel, so their rounding acts as a spurious load. Evaluating the form
    at u directly does not suffer from that, and the plate's response to the difference is the error.
    None means that a bound on the error already shows it to be negligible.
    """
    energy = work.energy
    size = largest(work.comm, np.abs(state.u), 0)
    if not size > 0 or energy.residual_noise(state.u) < 1e-9 * work.size(state):
        return None
    spurious = (state.bent - energy.discrete.bending_forces(state.u)) * energy.free
    response = work.precondition(box.active(state.u, state.gradient), spurious)
    return largest(work.comm, np.abs(response), 0) / size
