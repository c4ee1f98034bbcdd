"""A predictor of the contact set that cannot cycle, and whose cost hardly depends on the start."""

from __future__ import annotations

import numpy as np

from ..runtime.parallel import Array, count, dot, largest, total
from .box import Box
from .energy import State
from .linear import Operator
from .workspace import Workspace

_MAX_STEPS = 60
_GAP_REDUCTION = 1e-16


def predict_contact(work: Workspace, box: Box, start: State) -> Array:
    """Minimise the quadratic model at ``start`` by Mehrotra's method, and snap the result to its bounds."""
    comm, size = work.comm, len(start.u)
    below, above = np.flatnonzero(np.isfinite(box.lower)), np.flatnonzero(np.isfinite(box.upper))
    # Constraint k reads: slack = sign * (u[dof] - bound) >= 0.
    dofs = np.concatenate([below, above])
    signs = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
    bounds = np.concatenate([box.lower[below], box.upper[above]])

    def spread(values: Array) -> Array:
        return np.bincount(dofs, values, minlength=size).astype(float)

    u = start.u - work.metric.solve(start.gradient)
    violation = signs * (bounds - u[dofs])
    height = largest(comm, violation, 0)
    if height == 0:
        return u
    constraints = comm.allreduce(len(dofs))
    # Start from multipliers that together would just push the plate out by its deepest violation.
    response = largest(comm, np.abs(work.metric.solve(spread(np.ones(len(dofs))))))
    slack = np.maximum(-violation, 0) + height
    force = height**2 / response / slack
    stiffness = work.metric.matrix.getDiagonal().array[dofs]

    def newton_step(solve: Operator, product: Array) -> tuple[Array, Array, Array]:
        """Return the changes of u, slack and force that aim at slack * force = product."""
        mismatch = signs * (u[dofs] - bounds) - slack
        gradient = start.gradient + work.metric(u - start.u)
        change = solve(spread(signs * (product - force * mismatch) / slack) - gradient)
        slack_change = signs * change[dofs] + mismatch
        return change, slack_change, (product - force * slack_change) / slack - force

    def reach(slack_change: Array, force_change: Array) -> float:
        return 1 / largest(comm, np.concatenate([-slack_change / slack, -force_change / force]), 1)

    first_gap = dot(comm, slack, force)
    for _ in range(_MAX_STEPS):
        gap = dot(comm, slack, force)
        if gap < _GAP_REDUCTION * first_gap:
            break
        solve = work.exact_inverse.shifted(spread(force / slack))
        _, slack_change, force_change = newton_step(solve, np.zeros(len(dofs)))
        t = reach(slack_change, force_change)
        centring = (total(comm, (slack + t * slack_change) * (force + t * force_change)) / gap) ** 3
        changes = newton_step(solve, centring * gap / constraints - slack_change * force_change)
        if count(comm, ~np.isfinite(changes[0])):
            break
        t = 0.995 * reach(*changes[1:])
        u, slack, force = u + t * changes[0], slack + t * changes[1], force + t * changes[2]

    touching = force > stiffness * slack
    u[dofs[touching]] = bounds[touching]
    return box.clip(u)
