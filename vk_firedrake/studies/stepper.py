"""``Stepper``: a motion in time whose loop is the user's own."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from pyadjoint import stop_annotating

from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..inputs.points import as_points
from ..inputs.signals import Timetable
from ..inputs.values import finite, positive_integer
from ..model.problem import ObstacleProblem
from ..refinement.meshes import Meshes
from ..runtime.parallel import Array, count
from ..tasks.plate_solver import PlateSolver
from ..tasks.study import Study
from ..tasks.transient.gauges import Gauges
from ..tasks.transient.run import Frame, failure
from ..tasks.transient.start import Rest
from .motions import as_time, check_no_jump, moving_problem, signal_for
from .running import Method, run_study


class Stepper:
    """Takes one step of BDF2 at each :meth:`advance`, on one uniform level and without error bars. Collective.

    The arguments are those of :func:`transient`. Use it in a ``with`` block, which frees its factorisations.
    """

    def __init__(
        self,
        problem: ObstacleProblem,
        time_step: Any,
        scale: str | fd.Constant | fd.Function | None = None,
        signal: Any = 1,
        *,
        start_at: float = 0,
        probes: Any = (),
        levels: int = 1,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
    ) -> None:
        levels, start_at = positive_integer("the number of levels", levels), finite("the factor to start at", start_at)
        self._problem, scaling = moving_problem(problem, scale)
        self.time_step, self._scaling = time_step, scaling
        self._signal, rest = signal_for(self._problem, scaling, signal), Rest(self._problem, scaling, start_at, 1)

        def check(discrete: Discretisation) -> None:
            discrete.check_data()
            rest.check_carried(discrete)

        def begin(study: Study) -> Study:
            plate = resources.enter_context(PlateSolver(study, Meshes(study, levels, check)[-1]))
            self._scheme, self._moment = resources.enter_context(rest.scheme_on(plate))
            self._gauges = Gauges(self._scheme, self._moment, scaling.shown, as_points(probes, self._problem.has_units))
            return study

        method = Method("auto", False, solver_parameters, options_prefix)
        with ExitStack() as resources:
            self._study = run_study(begin, self._problem, method, levels=levels, **scaling.inputs, start_at=start_at)
            self._resources = resources.pop_all()
        self._last_contact = np.zeros(len(self._moment.state.u))
        self._is_open = True
        self._note_contact()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._is_open = False
        self._resources.__exit__(*error)

    @contextmanager
    def _in_force(self) -> Iterator[None]:
        if not self._is_open:
            raise InputError("this stepper's with block has ended. Read what you need inside it.")
        with stop_annotating(), self._study.options.in_force():
            yield

    def advance(self, factor: float | None = None) -> None:
        """Take a step, at whose end the scaled input has a ``factor`` on it; by default, the signal's.

        Raises
        ------
        InputError
            If the plate leaves the range of the model, as in a short circuit. It then stays where it was.
        NotConvergedError
            If the step fails. A shorter one may be tried.
        """
        last, end = self._moment, self.time + self._step
        if factor is None and self._scaling.shown.moves_obstacle and not self.time:
            check_no_jump(self._scaling, Timetable(self._signal, last.factor, end))
        factor = self._signal(end) if factor is None else finite("the factor", factor)
        if len(set(self._scheme.comm.allgather((end, factor)))) > 1:
            raise InputError("the factor or the time step differs between the ranks. Derive it from an integral.")
        with self._in_force():
            if self._scaling.shown.moves_obstacle and factor:
                self._scaling.data(self._scheme.plate.discrete, factor).check_obstacles()
            attempt = self._scheme.attempt(last, end, factor)
            if attempt.has_failed:
                raise failure(self._scheme, attempt)
            if breakdown := self._scheme.plate.energy.breakdown(attempt.moment.state):
                raise InputError(f"in the step to t = {end:.4g}, {breakdown.event}.")
            self._moment = self._scheme.completed(last, attempt.moment)
        self._note_contact()

    def _note_contact(self) -> None:
        if count(self._scheme.comm, self._moment.touches):
            self._last_contact = self._gauges.pressed_most(self._moment)

    @property
    def time(self) -> float:
        """The time that has been reached."""
        return self._moment.time

    @property
    def time_step(self) -> float:
        """The length of the next step. A new one, with its unit if the problem has units, costs two factorisations."""
        return self._step

    @time_step.setter
    def time_step(self, given: Any) -> None:
        self._step = as_time(self._problem, "the time step", given)

    @property
    def snes(self) -> PETSc.SNES:
        """The ``vinewtonrsls`` that solves each step."""
        return self._scheme.minimiser.chord.snes

    @property
    def displacement(self) -> fd.Function:
        """The deflection now."""
        return self._function(self._moment.state.u + self._scheme.energy.lift, "displacement")

    @property
    def velocity(self) -> fd.Function:
        """The velocity now."""
        return self._function(self._moment.rates.velocity, "velocity")

    def _function(self, values: Array, name: str) -> fd.Function:
        return self._scheme.plate.discrete.nodes.function(self._problem.material.height_unit * values, name)

    @property
    def row(self) -> dict[str, Any]:
        """The results now, as in a row of ``motion.csv``."""
        with self._in_force():
            self._scheme.use_factor(self._moment.factor)
            return self._gauges.row(self._moment, self._last_contact, self._gauges.peaks(self._moment))

    @property
    def solution(self) -> Solution:
        """The plate now, with its stresses and its contact."""
        with self._in_force():
            return Frame.of(self._moment, self._scheme.checked(self._moment)).solution(self._scheme)
