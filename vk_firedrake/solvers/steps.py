"""The moves that the methods for large data are made of: convex subproblems and an exact line search."""

from __future__ import annotations

import numpy as np

from ..parallel import Array, dot
from .bounded_newton import BoundedNewton, Objective, Outcome
from .box import Box
from .energy import PlateEnergy, State
from .interior_point import predict_contact
from .linear import Operator

# An interior-point prediction costs about this many factorisations, so full steps get no more.
_FULL_STEPS = 20


def quadratic_model(energy: PlateEnergy, centre: Array, slope: Array, hessian: Operator | None = None) -> Objective:
    """Return slope · d + d · H d / 2, where d = u - centre and H is by default the bending matrix."""
    bent_centre = energy.bend(centre)

    def model(u: Array) -> State:
        step = u - centre
        bent = energy.bend(step)
        curved = bent if hessian is None else hessian(step)
        value = dot(energy.comm, step, slope + curved / 2)
        return State(u.copy(), bent_centre + bent, slope + curved, value, np.empty(0))

    return model


def minimise_model(chord: BoundedNewton, box: Box, centre: Array, slope: Array) -> State:
    """Return the minimiser in the box of the convex model whose Hessian is the bending matrix."""
    model = quadratic_model(chord.work.energy, centre, slope)
    run = chord.run(model, box, model(box.clip(centre)), _FULL_STEPS)
    if run.outcome is Outcome.STALLED:
        run = chord.run(model, box, model(predict_contact(chord.work, box, run.best)), _FULL_STEPS)
    return run.last if run.outcome is Outcome.CONVERGED else run.best


def project(chord: BoundedNewton, box: Box, point: Array) -> Array:
    """Return the nearest feasible point in the energy norm. Clipping would leave spikes of high energy."""
    return minimise_model(chord, box, point, np.zeros(len(point))).u


def line_search(energy: PlateEnergy, box: Box, state: State, end: Array) -> tuple[float, Array]:
    """Return the change of energy and the point, for the best step towards a feasible end."""
    quartic = energy.along(state, end - state.u)
    roots: list[complex] = quartic.deriv().trim().roots().tolist() if np.isfinite(quartic.coef).all() else []
    best = min([1.0, *(root.real for root in roots if 0 < root.real < 1)], key=quartic)
    # Only the full step lands on the bounds, so it is taken whenever it is nearly as good.
    if quartic(1.0) <= 0.5 * quartic(best) or not quartic(best) < 0:
        return float(quartic(1.0)), end
    return float(quartic(best)), box.clip(state.u + best * (end - state.u))
