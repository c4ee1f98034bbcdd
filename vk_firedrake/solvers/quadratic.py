"""The convex model of the energy that has the bending matrix as its Hessian."""

from __future__ import annotations

import numpy as np

from ..parallel import Array, dot
from .bounded_newton import BoundedNewton, Outcome
from .box import Box
from .energy import State
from .interior_point import predict_contact
from .workspace import Workspace

# An interior-point prediction costs about this many factorisations, so full steps get no more.
_FULL_STEPS = 20


def minimise_model(work: Workspace, newton: BoundedNewton, box: Box, centre: Array, slope: Array) -> State:
    """Return the minimiser in the box of slope · d + a(d, d) / 2, where d = u - centre."""
    bent_centre = work.energy.bend(centre)

    def model(u: Array) -> State:
        step = u - centre
        bent = work.energy.bend(step)
        return State(u.copy(), bent_centre + bent, slope + bent, dot(work.comm, step, slope + bent / 2), np.empty(0))

    run = newton.run(model, box, model(box.clip(centre)), _FULL_STEPS)
    if run.outcome is Outcome.STALLED:
        run = newton.run(model, box, model(predict_contact(work, box, run.best)), _FULL_STEPS)
    return run.last if run.outcome is Outcome.CONVERGED else run.best
