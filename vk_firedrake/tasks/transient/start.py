"""The state of rest that a motion begins with, and the damping that goes with it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from ...analysis.tangent import Tangent
from ...analysis.vibration import Vibrations
from ...discrete.discretisation import Discretisation
from ...discrete.mass import check_density
from ...errors import InputError, NotConvergedError, Refusal
from ...model.frozen import FrozenProblem
from ...runtime.parallel import count
from ...solvers.bounded_newton import Outcome
from ...solvers.energy import State
from ...solvers.minimiser import Start
from ..following.branch import Point
from ..following.load_path import LoadPath
from ..following.scaled_input import Scaling
from ..following.slow_loading import before_scaling
from ..path.course import Course
from ..plate_solver import PlateSolver
from .scheme import Moment, Scheme


def check_can_move(problem: FrozenProblem) -> None:
    """Raise an InputError if a plate lacks its mass, or has something that only a harmonic response covers."""
    check_density(problem, "a motion in time")
    if problem.fluid is not None:
        raise InputError(
            f"a motion in time leaves out the fluid above ({problem.fluid.description}), whose load depends on the "
            "frequency. Use respond, or leave the fluid out."
        )


class Rest:
    """The plate at the ``factor`` on an input. If that is zero, the input is about to go ``towards`` another."""

    def __init__(self, problem: FrozenProblem, scaling: Scaling, factor: float, towards: float) -> None:
        self.scaling, self.factor = scaling, factor
        self._first = Course.of(problem, scaling, [factor or towards], steps=1).first

    def check_carried(self, discrete: Discretisation) -> None:
        """Raise a Refusal if the plate cannot rest."""
        self.scaling.data(discrete, self.factor or self._first).check_carried()

    @contextmanager
    def scheme_on(self, plate: PlateSolver) -> Iterator[tuple[Scheme, Moment]]:
        """Load the plate slowly, and yield a scheme with the moment at which it begins."""
        data = partial(self.scaling.data, plate.discrete)
        unloaded, breakdown = before_scaling(plate, self.scaling, self._first, Start())
        result = unloaded
        if self.factor and not breakdown:
            path = LoadPath(plate, data, Point(self._first, unloaded), abs(self.factor), only_goal=True)
            path.move_to(self.factor)
            result, breakdown = path.last.result, path.events.ended_by
        if breakdown := breakdown or plate.breakdown(result):
            raise Refusal(f"before the motion begins, {breakdown.event}. {breakdown.remedy}")
        if result.outcome is not Outcome.CONVERGED:
            raise NotConvergedError("the state of rest at the start did not converge.", plate.solution(result))
        # The plate was solved for at a tiny factor in place of zero, and stays on its bounds as they go back.
        u, solved, box = result.state.u, plate.energy.discrete.box, data(self.factor).box
        u, damping = np.where(u <= solved.lower, box.lower, np.where(u >= solved.upper, box.upper, u)), 0.0
        if loss_factor := plate.study.problem.loss_factor:
            # A plate that is let go rings as a free one does, and not as it did on its obstacle.
            is_free = not count(plate.energy.comm, plate.energy.discrete.obstacles.reached(result.state.u))
            plate.energy.use_data(data(self.factor if is_free and self.factor else self._first))
            damping = loss_factor * _lowest_mode(plate, plate.energy((result if is_free else unloaded).state.u))
        scheme = Scheme(plate, data, damping)
        try:
            yield scheme, scheme.at_rest(u, self.factor)
        finally:
            scheme.destroy()


def _lowest_mode(plate: PlateSolver, state: State) -> float:
    """Return the lowest angular frequency about a state that is not that of a rigid motion."""
    work, discrete = plate.minimiser.work, plate.energy.discrete
    work.stiffen(state)
    try:
        modes = Vibrations(discrete, 1 + len(discrete.problem.rigid_motions)).with_tangent(Tangent(work, state))
    except InputError as error:
        raise Refusal(f"the loss factor is matched at the lowest mode, but {error}") from None
    if modes.singular or max(modes.frequencies) <= 0:
        raise Refusal(
            "the loss factor is matched at the lowest mode, but the plate has none at rest, as when it lies on its "
            "obstacle all over. Leave the loss factor out."
        )
    return 2 * math.pi * min(each for each in modes.frequencies if each > 0)
