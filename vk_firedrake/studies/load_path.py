"""The solution as a function of a factor on one input, on one mesh whose factorisation serves every step."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..analysis.solution import Solution
from ..runtime.parallel import Array, Mask, smallest
from ..solvers.bounded_newton import Outcome
from ..solvers.box import Box
from ..solvers.minimiser import Result, Start
from ..solvers.stability import lowest_mode
from .plate_solver import PlateSolver

# The relative width to which the loss of stability is bracketed.
_RESOLUTION = 1e-3
# That near to a fold, the margin has fallen by about the root of the resolution.
_NEAR_FOLD = 0.15


class LoadPath:
    """Follows a stable branch, and notes ``first_touch`` and ``stability_loss`` on the way."""

    def __init__(self, plate: PlateSolver, scale: str, factor: float, start: Start) -> None:
        self._plate, self._minimiser, self._base, self._scale = plate, plate.minimiser, plate.energy.discrete, scale
        self._use(factor)
        self._factor, self._last, self._stiffest = factor, plate.solve(start, stability=False), 1.0
        self._unhindered = Start()
        self._slope: Array | float = 0.0
        self.stability_loss: float | None = None
        self.first_touch: float | None = None
        if self._clearance(1e-6 * factor) <= 0:
            self.first_touch = 0.0
            # A plate that grows with its obstacle stays clear of it.
            self._slope = self._last.state.u / factor * (scale == "obstacle")

    def advance(self, factor: float) -> Solution:
        """Move to a factor."""
        previous, was_stable = self._factor, self.stability_loss is None
        result = self._follow_to(factor) if was_stable else None
        self._use(factor)
        result = self._plate.solve(self._guess(factor), True) if result is None else self._plate.accepted(result)
        solution = self._plate.solution(result)
        self._move_to(factor, result)
        if was_stable and self.stability_loss is not None:
            self._slope = 0.0
        if self.first_touch is None and solution.contact_vertices + solution.upper_contact_vertices:
            self.first_touch = self._touch_between(previous, factor)
        return solution

    def _use(self, factor: float) -> Box:
        self._plate.energy.use_data(self._base.scaled(self._scale, factor))
        return self._plate.energy.discrete.box

    def _guess(self, factor: float) -> Start:
        """Extrapolate along the secant, on which vertices in contact stay in contact."""
        return Start(self._last.state.u + (factor - self._factor) * self._slope, self._last.mild)

    def _move_to(self, factor: float, result: Result) -> None:
        self._slope = 0.0 if result.descended else (result.state.u - self._last.state.u) / (factor - self._factor)
        self._factor, self._last = factor, result
        self._stiffest = max(self._stiffest, result.stability.margin if result.stability else 0)

    def _follow_to(self, goal: float) -> Result | None:
        """Stay on the stable branch, halving the step where that fails; return None if that does not help."""
        step, steps = goal - self._factor, 0
        while True:
            factor = goal if abs(step) >= abs(goal - self._factor) else self._factor + step
            box = self._use(factor)
            result = self._minimiser.follow(box, self._guess(factor))
            steps += result.steps
            if result.outcome in (Outcome.STOPPED, Outcome.OUT_OF_STEPS):
                return None
            if result.stability is None or not result.stability.stable:
                if abs(factor - self._factor) <= 2 * _RESOLUTION * abs(self._factor):
                    break
                step = (factor - self._factor) / 2
            elif factor == goal:
                return replace(result, steps=steps)
            else:
                self._move_to(factor, result)
                step *= 1.5
        if result.stability is not None or self._margin_vanishes(box.active(result.state.u, result.state.gradient)):
            self.stability_loss = (self._factor + factor) / 2
        return None

    def _margin_vanishes(self, still_touching: Mask) -> bool:
        """Return whether the last stable state is at its limit, if only with the contact that the next step kept."""
        state = self._last.state
        touching = self._use(self._factor).active(state.u, state.gradient) & still_touching
        return lowest_mode(self._minimiser.work, state, touching, mild=False).margin < _NEAR_FOLD * self._stiffest

    def _touch_between(self, low: float, high: float) -> float:
        """Return the factor at which the clearance vanishes."""
        clearance = cache(self._clearance)
        low = low if clearance(low) > 0 else 1e-6 * low
        # Far past the touch the unhindered plate is costly to solve, so try twice the secant's estimate first.
        near = low + 1e-3 * (high - low)
        reach = 2e-3 * clearance(low) / max(clearance(low) - clearance(near), 2e-3 * clearance(low))
        for end in (low + reach * (high - low), high):
            if clearance(end) < 0:
                return brentq(clearance, low, end, xtol=1e-12 * abs(end), rtol=1e-6)
        return high

    def _clearance(self, factor: float) -> float:
        """Return the least gap to the obstacles of the plate that does not feel them."""
        box = self._use(factor)
        everywhere = np.full(len(box.lower), np.inf)
        result = self._minimiser.solve(Box(-everywhere, everywhere), self._unhindered, stability=False)
        self._unhindered = Start(result.state.u)
        return smallest(self._base.comm, box.gap(result.state.u))
