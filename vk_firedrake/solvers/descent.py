"""Descent on the energy, for data under which Newton's method diverges or ends on a saddle."""

from functools import partial

import numpy as np
from firedrake.petsc import PETSc

from ..runtime.parallel import Array, Mask, dot, largest
from ..runtime.petsc_options import temporary_options
from .bounded_newton import BoundedNewton, Outcome
from .box import Box
from .energy import State
from .krylov import krylov_method, solved_by
from .linear import Operator
from .stability import Stability
from .steps import line_search, minimise_model, move_to, project

# The descent is the last resort, so it gets far more steps than Newton's method does.
_MAX_STEPS = 500


class Descent:
    """A trust-region method in which every step lowers the energy.

    A step has three parts. A gradient step in the energy norm, within the bounds, picks the
    contact set. Truncated conjugate gradients minimise the Newton model with that set fixed. The result is
    projected on the bounds in the same metric. The first and last are convex problems for ``vinewtonrsls``.
    The descent gives up if any dof moves further than the ``leash`` from the ``guess``.
    """

    def __init__(self, chord: BoundedNewton, box: Box, guess: Array | None = None, leash: float = np.inf) -> None:
        self.chord, self.box, self._guess, self._leash = chord, box, guess, leash
        self.work, self.energy = chord.work, chord.work.energy

    def run(self, state: State) -> tuple[State, Outcome]:
        """Descend to a point that passes the first-order conditions."""
        work, energy = self.work, self.energy
        radius, stiffness = 0.0, 1.0
        for _ in range(_MAX_STEPS):
            if energy.is_lost(state):
                return state, Outcome.LOST
            work.stiffen(state)
            residual = work.residual(state, self.box.active(state.u, state.gradient))
            if not np.isfinite(residual + work.target(state)):
                return state, Outcome.STALLED
            if residual <= work.target(state):
                return state, Outcome.CONVERGED
            if not work.steps_left:
                return state, Outcome.OUT_OF_STEPS
            work.steps += 1

            hessian = energy.hessian(state)
            cauchy = minimise_model(self.chord, self.box, state.u, state.gradient / stiffness)
            step = cauchy.u - state.u
            curved, length = hessian(step), self.work.metric.norm(step)
            radius = radius or max(length, 0.1 * self.work.metric.norm(state.u))
            face = self.box.active(cauchy.u, cauchy.gradient)
            forcing = np.clip(residual / max(work.size(state), residual), 1e-4, 1e-2)
            target = cauchy.u + self._newton_step(hessian, face, state.gradient + curved, radius, forcing)
            trial = self._project(target, face, cauchy.u)

            newton, gradient = (line_search(self.energy, self.box, state, end) for end in (trial, cauchy.u))
            best = newton if newton.change <= gradient.change else gradient
            if not best.change < 0:
                break
            radius = max(self.work.metric.norm(best.state.u - state.u), radius / 4)
            radius *= 2 if best is newton and best.fraction == 1 else 1
            if length > 0:
                stiffness = max(1.0, dot(work.comm, step, curved) / length**2)
            state = best.state
            if self._guess is not None and largest(work.comm, np.abs(state.u - self._guess), 0) > self._leash:
                return state, Outcome.STRAYED
        residual = work.residual(state, self.box.active(state.u, state.gradient))
        return state, Outcome.CONVERGED if residual <= work.tolerance(state) else Outcome.STALLED

    def leave_saddle(self, state: State, lowest: Stability) -> State | None:
        """Return a point of lower energy along a direction of negative curvature, if the bounds allow one."""
        face, signs = lowest.held, (1, -1) if lowest.reach is None else (1,)
        mode, curvature = lowest.mode, lowest.margin / 2
        length = max(self.energy.deflection_scale / 3 / largest(self.work.comm, np.abs(mode)), lowest.reach or 0)
        for _ in range(8):
            ends = [self._project(state.u + sign * length * mode, face, state.u) for sign in signs]
            moves = [move_to(self.energy, state, end) for end in ends]
            (lower, change, *_), (other, other_change, *_) = moves[0], moves[-1]
            # Mirror images differ by the saddle's own error, which must not choose between them. A nearly flat
            # saddle has next to none, and the smallest load then chooses the side.
            tie = 1e-10 + 1e-3 * min(1, self.work.metric.norm(state.u) / length)
            if other_change < change - tie * abs(change):
                change, lower = other_change, other
            if change < 1e-3 * curvature * length**2:
                return lower
            length /= 4
        return None

    def _project(self, target: Array, face: Mask, anchor: Array) -> Array:
        """Return the feasible point nearest to the target, among those equal to the anchor on the face."""
        box = Box(np.where(face, anchor, self.box.lower), np.where(face, anchor, self.box.upper))
        return project(self.chord, box, target)

    def _newton_step(self, hessian: Operator, face: Mask, gradient: Array, radius: float, rtol: float) -> Array:
        """Minimise the Newton model off the face, within a radius in the energy norm."""
        prefix, precondition = self.work.prefix + "descent_", partial(self.work.precondition, face)
        with krylov_method(self.work, "stcg", lambda x: np.where(face, 0, hessian(x)), precondition) as ksp:
            ksp.setOptionsPrefix(prefix)
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
            ksp.setTolerances(rtol=rtol, atol=0, max_it=200)
            # petsc4py has no setters for these two.
            with temporary_options({"ksp_cg_radius": radius, "ksp_cg_dtype": "preconditioned"}, prefix):
                ksp.setFromOptions()
            ksp.setErrorIfNotConverged(False)
            return solved_by(ksp, np.where(face, 0, -gradient)) * self.energy.free
