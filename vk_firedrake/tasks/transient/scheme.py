"""BDF2 for M (v' + c v) + E'(u) = λ, with u' = v and u within its bounds.

Each step replaces x' by (x - x̂) / τ. If it is r times as long as the one before, τ = Δt (1 + r) / (1 + 2r), and x̂ is
the last value plus r² / (1 + 2r) times the last change. With r = 0 that is the backward Euler step, which begins a run.

A node that lands would carry its fall on in x̂, and a rigid plate could rebound faster than it fell. So a landing is
followed by an inelastic impact, which stops those nodes in the velocity and in the history alike.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...discrete.discretisation import Discretisation
from ...runtime.parallel import Array, Mask, count, dot, largest
from ...solvers.bounded_newton import Outcome
from ...solvers.box import Box
from ...solvers.contact_inverse import RefactoredInverse
from ...solvers.energy import State
from ...solvers.linear import multiply
from ...solvers.minimiser import Minimiser, Result
from ...solvers.optimality import Residuals, check_optimality, multiplier
from ...solvers.workspace import Workspace
from ..plate_solver import PlateSolver
from .inertia import StepEnergy

# A step's residual may be this part of the inertia's force, within these parts of the size of the solution.
_OF_INERTIA, _TIGHTEST, _LOOSEST = 1e-4, 1e-11, 1e-6
# The scheme is stable only while each step is less than so many times the one before. A longer one begins afresh.
MOST_GROWTH = 2.4
# The metric is factored again if the inertia's weight changes by this part, or after a solve with so many iterations.
_SAME_WEIGHT, _SLOW = 1e-3, 5


class Ledger(NamedTuple):
    """The energy that has come in and gone out since the start, and the upward impulse of the obstacles."""

    work: float = 0.0
    damping: float = 0.0
    impacts: float = 0.0
    impulse: float = 0.0


class Rates(NamedTuple):
    """The velocity, and what the last step added to the deflection, the velocity and the bounds' impulse."""

    velocity: Array
    of_deflection: Array
    of_velocity: Array
    of_impulse: Array


@dataclass(frozen=True)
class Moment:
    """The plate at one time, without dimensions but for that. The ``state`` is that of the step's energy.

    Attributes
    ----------
    step : float
        The length of the step that led here, or 0 if the next one begins afresh.
    box, obstacles : Box
        All bounds, and those of the obstacles alone.
    """

    time: float
    factor: float
    step: float
    state: State
    rates: Rates
    box: Box
    obstacles: Box
    kinetic: float = 0.0
    ledger: Ledger = Ledger()

    @property
    def forces(self) -> Array:
        """The upward force of the bounds at each node."""
        return multiplier(self.box, self.state)

    @property
    def touches(self) -> Mask:
        """The nodes that are on an obstacle."""
        return self.obstacles.reached(self.state.u)

    def afresh(self) -> "Moment":
        """Return this without its history, which does not hold across a jump in the forces."""
        return replace(self, step=0.0)


class Attempt(NamedTuple):
    """A step that was solved for. Its ``error`` is how far it ends from the extrapolation, in the norm of the mass."""

    moment: Moment
    result: Result
    error: float

    @property
    def has_failed(self) -> bool:
        """Whether there is no state to go on from, or to end with."""
        return self.result.outcome not in (Outcome.CONVERGED, Outcome.LOST)


class Scheme:
    """Takes steps on a plate's mesh. ``data`` gives the plate at a factor, and the ``damping`` is c."""

    def __init__(self, plate: PlateSolver, data: Callable[[float], Discretisation], damping: float) -> None:
        self.plate, self._data, self.damping, self.comm = plate, data, damping, plate.energy.comm
        self.energy = StepEnergy(plate.energy, plate.study.prefix)
        self.inertia = self.energy.inertia
        self.minimiser = Minimiser(Workspace(self.energy, plate.study.prefix), plate.study.solver)
        self._mass_inverse = RefactoredInverse(self.inertia.mass, plate.study.prefix + "plate_")
        self._factor, self._metric_weight, self._was_slow = math.nan, 0.0, True

    def use_factor(self, factor: float) -> tuple[Box, Box]:
        """Give the plate its data at a factor, and return all its bounds and those of the obstacles."""
        if factor != self._factor:
            discrete = self._data(factor)
            self.plate.energy.use_data(discrete)
            self._factor, self._bounds = factor, (discrete.box, discrete.obstacles)
        return self._bounds

    def at_rest(self, u: Array, factor: float) -> Moment:
        """Return the moment at which a run begins."""
        box, obstacles = self.use_factor(factor)
        state, zero = self.plate.energy(box.clip(box.snap(u))), np.zeros(len(u))
        self._was_slow = True
        return Moment(0.0, factor, 0.0, state, Rates(zero, zero, zero, zero), box, obstacles)

    def disturbed(self, start: Moment, size: float) -> Moment:
        """Return a start that is bent a little further, in a smooth shape without any symmetry."""
        work = self.plate.minimiser.work
        x, y = (self.energy.points - 0.5).T
        shape = work.metric.solve(self.energy.free * self.energy.areas * (0.3 + 4 * x + 3 * y + 20 * x * y))
        return self.at_rest(start.state.u + size * shape / largest(self.comm, np.abs(shape)), start.factor)

    def attempt(self, last: Moment, time: float, factor: float) -> Attempt:
        """Solve for the step to a time. :meth:`completed` makes it a moment to go on from."""
        step, (velocity, of_deflection, of_velocity, of_impulse) = time - last.time, last.rates
        ratio = step / last.step if step < MOST_GROWTH * last.step else 0.0
        tau, carried = step * (1 + ratio) / (1 + 2 * ratio), ratio**2 / (1 + 2 * ratio)
        base, slowing = last.state.u + carried * of_deflection, 1 + self.damping * tau
        self.inertia.weight = slowing / tau**2
        self.inertia.target = base + tau * (velocity + carried * of_velocity) / slowing
        self._fit_metric(last)
        box, obstacles = self.use_factor(factor)

        expected = last.state.u + step * (velocity + ratio / 2 * of_velocity)
        # A node that presses on a bound most likely stays there.
        forces = last.forces
        at_guess = self.energy(np.where(forces > 0, box.lower, np.where(forces < 0, box.upper, box.clip(expected))))
        result = self.minimiser.near(box, at_guess, self._accuracy(last, at_guess))
        self._was_slow = not result.mild or (result.steps >= _SLOW and not count(self.comm, box.reached(at_guess.u)))

        u = result.state.u
        reached = (u - base) / tau
        impulse = carried * of_impulse + tau * multiplier(box, result.state)
        rates = Rates(reached, u - last.state.u, reached - velocity, impulse)
        moment = Moment(time, factor, step, result.state, rates, box, obstacles)
        return Attempt(moment, result, math.sqrt(self.inertia.squared_norm(u - expected)))

    def completed(self, last: Moment, moment: Moment) -> Moment:
        """Return an attempt's moment after any impact, and with its balance of energy."""
        u, comm = moment.state.u, self.comm
        held = moment.box.reached(u)
        landed = held & ~last.box.reached(last.state.u)
        of_bounds = np.zeros(len(u))
        of_bounds[held] = (u - np.where(u <= moment.box.lower, last.box.lower, last.box.upper))[held] / moment.step
        impulse = moment.rates.of_impulse
        if count(comm, landed):
            rates, of_impact = self._after_impact(moment, held, landed, of_bounds)
            moment, impulse = replace(moment, rates=rates), impulse + of_impact

        kinetic = self.inertia.squared_norm(moment.rates.velocity) / 2
        work = self.strain(moment.state) - self.strain(last.state) - self._rise_along_step(last, moment)
        is_bounded = np.isfinite(moment.obstacles.lower) | np.isfinite(moment.obstacles.upper)
        changes = Ledger(
            work + dot(comm, impulse, of_bounds),
            self.damping * moment.step * (last.kinetic + kinetic),
            # Carnot's theorem: an impact takes half the impulse times the speed of approach.
            dot(comm, impulse * landed, of_bounds - last.rates.velocity) / 2,
            dot(comm, impulse, is_bounded.astype(float)),
        )
        return replace(moment, kinetic=kinetic, ledger=Ledger._make(np.add(last.ledger, changes).tolist()))

    def _after_impact(self, moment: Moment, held: Mask, landed: Mask, speeds: Array) -> tuple[Rates, Array]:
        """Return the rates once the landed nodes move with their bounds, and the held nodes' impulse that does it."""
        mass, rates = self.inertia.mass, moment.rates

        def correction(values: Array, wanted: Array | float) -> tuple[Array, Array]:
            change = np.where(landed, wanted - values, 0)
            change -= self._mass_inverse(held, multiply(mass, change))
            return values + change, multiply(mass, change) * held

        velocity, impulse = correction(rates.velocity, speeds)
        of_velocity, in_history = correction(rates.of_velocity, 0)
        of_deflection = correction(rates.of_deflection, speeds * moment.step)[0]
        return Rates(velocity, of_deflection, of_velocity, rates.of_impulse + in_history), impulse

    def strain(self, state: State) -> float:
        """Return the energy that the plate and its supports store."""
        return sum(state.shares[term].value for term in self.plate.energy.terms if not term.is_load)

    def energies(self, state: State) -> list[float]:
        """Return the energy of each of the plate's own terms."""
        return [state.shares[term].value for term in self.plate.energy.terms]

    def elastic_forces(self, state: State) -> Array:
        """Return the gradient of that energy."""
        return np.sum([state.shares[term].gradient for term in self.plate.energy.terms if not term.is_load], axis=0)

    def _rise_along_step(self, last: Moment, moment: Moment) -> float:
        """Return by how much the plate's whole energy rises through its motion, and not through a change of data."""
        terms, states = self.plate.energy.terms, (last.state, moment.state)
        if last.factor == moment.factor or not last.step:
            # After a jump, the new data hold from the beginning of the step.
            before = last.state if last.factor == moment.factor else self.plate.energy(last.state.u)
            return sum(self.energies(moment.state)) - sum(self.energies(before))
        gradients = np.sum([state.shares[term].gradient for state in states for term in terms], axis=0)
        return dot(self.comm, gradients, moment.state.u - last.state.u) / 2

    def _fit_metric(self, last: Moment) -> None:
        if self._was_slow:
            self.energy.take_tension(last.state)
        if self._was_slow or abs(self._metric_weight / self.inertia.weight - 1) > _SAME_WEIGHT:
            self.energy.renew_metric()
            self.minimiser.work.take_changed_metric()
            self._metric_weight = self.inertia.weight

    def _accuracy(self, last: Moment, guess: State) -> float:
        """The inertia's weight swells the size of the solution, so a residual is held against the force instead."""
        work, share = self.minimiser.work, last.state.shares.get(self.inertia)
        force = math.sqrt(dot(self.comm, share.gradient, share.gradient / work.metric.diagonal)) if share else 0.0
        return min(max(_OF_INERTIA * force / (work.size(guess) or math.inf), _TIGHTEST), _LOOSEST)

    def checked(self, moment: Moment) -> Residuals:
        """Return the optimality check of a moment, with the operators of the last step, or of the state of rest."""
        return check_optimality(
            (self.minimiser if moment.time else self.plate.minimiser).work, moment.box, moment.state
        )

    def restored(self, factor: float, u: Array, gradient: Array) -> State:
        """Return the plate's state at a deflection, with a gradient that includes the inertia."""
        self.use_factor(factor)
        return replace(self.plate.energy(u), gradient=gradient)

    def destroy(self) -> None:
        """Free what PETSc holds for the steps."""
        self._mass_inverse.destroy()
        self.minimiser.destroy()
