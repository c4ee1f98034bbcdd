"""Follow the solution as the load or the obstacle grows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..discretisation import Discretisation
from ..errors import InputError, NotConvergedError
from ..inputs.values import choice, finite, positive, positive_integer
from ..parallel import Array, Mask, smallest
from ..passage import Passage
from ..problem import ObstacleProblem
from ..solution import Solution
from ..solvers.bounded_newton import Outcome
from ..solvers.box import Box
from ..solvers.stability import lowest_mode
from ..solvers.strategy import Result, Strategy

MAX_STEPS = 10_000

# The relative width to which the loss of stability is bracketed.
_RESOLUTION = 1e-3
# That near to a fold, the margin has fallen by about the root of the resolution.
_NEAR_FOLD = 0.15
_REPORTED = (
    "displacement_min",
    "displacement_max",
    "contact_force",
    "contact_area",
    "contact_vertices",
    "upper_contact_force",
    "upper_contact_area",
    "stability_margin",
    "energy",
)


@dataclass(frozen=True)
class Sweep:
    """The result of :func:`sweep`.

    Attributes
    ----------
    scaled : str
        ``"load"`` or ``"obstacle"``.
    rows : list of dict
        One per step: ``scale``, ``deflection`` (the extreme of larger magnitude), and the solution's
        extremes, contact forces and areas, ``stability_margin`` and ``energy``.
    first_touch : float or None
        The scale at which the plate first touches an obstacle: 0 if it always does, None if it never does.
    stability_loss : float or None
        The first scale at which the path ceases to be stable, to 0.1%, if it does.
    solution : Solution
        The solution at the last step.
    """

    scaled: str
    rows: list[dict[str, Any]]
    first_touch: float | None
    stability_loss: float | None
    solution: Solution


def sweep(
    problem: ObstacleProblem,
    scale: str,
    to: float,
    steps: int = 10,
    *,
    levels: int = 1,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Sweep:
    """Multiply one input by ``to / steps``, ``2 * to / steps``, ..., ``to``, each solve starting from the last.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate and its data at scale 1.
    scale : {"load", "obstacle"}
        What grows: the pressure and the point loads, or both obstacles.
    to : float
        The last factor. For the load it may be negative.
    steps : int
        The number of equal steps.
    solver : {"auto", "vi"}
        Past a loss of stability, ``auto`` moves to a stable state and ``vi`` may stay on the unstable one.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`. If a step does not converge, the error's
    ``partial`` has the rows before it.
    """
    solver = choice("the solver of a sweep", solver, ("auto", "vi"))
    with Passage.open(problem, solver, True, solver_parameters, options_prefix) as passage:
        scale, to = _checked_range(problem, scale, to, steps)
        passage.inputs |= {"scale": scale, "to": to, "steps": steps}
        passage.explores = False

        def study() -> Sweep:
            discretes = passage.uniform_levels(levels)
            # A tiny first step puts the path on the branch that starts at zero.
            start = 1e-3 * to / steps
            guess = passage.guess_for([discrete.scaled(scale, start) for discrete in discretes])
            rows: list[dict[str, Any]] = []
            with passage.strategy(discretes[-1], discretes[:-1]) as strategy:
                path = _Path(passage, strategy, discretes[-1], scale, start, guess)
                for factor in np.linspace(0, to, steps + 1)[1:].tolist():
                    try:
                        solution = path.advance(factor)
                    except NotConvergedError as error:
                        error.partial = rows
                        raise
                    deflection = max(solution.displacement_min, solution.displacement_max, key=abs)
                    rows.append({"scale": factor, "deflection": deflection})
                    rows[-1] |= {name: getattr(solution, name) for name in _REPORTED}
            return Sweep(scale, rows, path.first_touch, path.stability_loss, passage.reviewed(solution))

        return passage.with_one_coupling(study)


def _checked_range(problem: ObstacleProblem, scale: str, to: float, steps: int) -> tuple[str, float]:
    scale = choice("what a sweep scales", scale, ("load", "obstacle"))
    if positive_integer("the number of steps", steps) > MAX_STEPS:
        raise InputError(f"a sweep has at most {MAX_STEPS} steps, not {steps}.")
    if scale == "obstacle":
        if problem.obstacle is None and problem.upper_obstacle is None:
            raise InputError("there is no obstacle to scale. Give one, or scale the load.")
        return scale, positive("the last scale of an obstacle", to)
    if problem.load.constant == 0 and not problem.point_loads:
        raise InputError("there is no load to scale. Give one, or scale the obstacle.")
    if finite("the last scale", to) == 0:
        raise InputError("the last scale must not be zero.")
    return scale, float(to)


class _Path:
    """The solution as a function of the factor, on one mesh whose factorisation serves every step."""

    def __init__(
        self,
        passage: Passage,
        strategy: Strategy,
        base: Discretisation,
        scale: str,
        start: float,
        guess: Array | None,
    ) -> None:
        self._passage, self._strategy, self._base, self._scale = passage, strategy, base, scale
        self._factor = start
        self._state = passage.run(strategy, self._use(start), guess, stability=False).state
        self._u, self._stiffest = self._state.u, 1.0
        self._unhindered: Array | None = None
        self._slope: Array | None = None
        self.stability_loss: float | None = None
        self.first_touch: float | None = None
        if self._clearance(1e-6 * start) <= 0:
            self.first_touch = 0.0
            # A plate that grows with its obstacle stays clear of it.
            self._slope = self._u / start if scale == "obstacle" else None

    def advance(self, factor: float) -> Solution:
        """Move to a factor, noting the events on the way."""
        passage, previous = self._passage, self._factor
        self._strategy.work.steps = 0
        was_stable = self.stability_loss is None
        result = self._follow_to(factor) if was_stable else None
        box = self._use(factor)
        if result is None:
            result = passage.run(self._strategy, box, self._guess(factor), stability=True)
        else:
            passage.count(self._strategy, result)
        solution = passage.checked(self._strategy, box, result)
        self._move_to(factor, result)
        if was_stable and self.stability_loss is not None:
            self._slope = None
        if self.first_touch is None and solution.contact_vertices + solution.upper_contact_vertices:
            self.first_touch = self._touch_between(previous, factor)
        return solution

    def _use(self, factor: float) -> Box:
        discrete = self._base.scaled(self._scale, factor)
        self._strategy.energy.use_data(discrete)
        return Box(discrete.lower, discrete.upper)

    def _guess(self, factor: float) -> Array:
        """Extrapolate along the secant, on which vertices in contact stay in contact."""
        return self._u if self._slope is None else self._u + (factor - self._factor) * self._slope

    def _move_to(self, factor: float, result: Result) -> None:
        self._slope = None if result.descended else (result.state.u - self._u) / (factor - self._factor)
        self._factor, self._state, self._u = factor, result.state, result.state.u
        self._stiffest = max(self._stiffest, result.stability.margin if result.stability else 0)

    def _follow_to(self, goal: float) -> Result | None:
        """Stay on the stable branch, halving the step where that fails; return None if the branch ends."""
        step = goal - self._factor
        while True:
            factor = goal if abs(step) >= abs(goal - self._factor) else self._factor + step
            box = self._use(factor)
            result = self._strategy.follow(box, self._guess(factor))
            if result.outcome in (Outcome.STOPPED, Outcome.OUT_OF_STEPS):
                return None
            if result.outcome is Outcome.CONVERGED:
                result.stability = self._strategy.stability(box, result)
            if result.stability is None or not result.stability.stable:
                if abs(factor - self._factor) <= 2 * _RESOLUTION * abs(self._factor):
                    break
                step = (factor - self._factor) / 2
            elif factor == goal:
                return result
            else:
                self._move_to(factor, result)
                step *= 1.5
        if result.stability is not None or self._margin_vanishes(box.active(result.state.u, result.state.gradient)):
            self.stability_loss = (self._factor + factor) / 2
        return None

    def _margin_vanishes(self, still_touching: Mask) -> bool:
        """Return whether the last stable state is at its limit, if only with the contact that the next step kept."""
        touching = self._use(self._factor).active(self._u, self._state.gradient) & still_touching
        return lowest_mode(self._strategy.work, self._state, touching, mild=False).margin < _NEAR_FOLD * self._stiffest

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
        everywhere = np.full(len(self._u), np.inf)
        u = self._strategy.solve(Box(-everywhere, everywhere), self._unhindered, stability=False).state.u
        self._unhindered = u
        return smallest(self._base.comm, np.minimum(u - box.lower, box.upper - u))
