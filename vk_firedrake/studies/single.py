"""``solve``: the problem on a uniformly refined mesh, each level started from the one before."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

from pyadjoint import annotate_tape, stop_annotating

from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.values import positive_integer
from ..model.problem import ObstacleProblem, frozen_copy
from ..runtime.petsc_options import SolverOptions
from .accuracy import checked_accuracy
from .adjoint import SolveBlock, taped
from .controls import Controls
from .plate_solver import PlateSolver
from .sequences import on_levels, to_accuracy
from .state_task import StateTask
from .study import Study, run_study


def solve(
    problem: ObstacleProblem,
    levels: int = 1,
    *,
    accuracy: float | None = None,
    solver: str = "auto",
    stability: bool = True,
    initial_guess: Any = None,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Solution:
    """Solve a problem, and check the result.

    While ``firedrake.adjoint`` is annotating, the solve is one block on its tape.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate and its data.
    levels : int
        The finest level. Level 1 is the mesh as given, and each further one has four times the cells.
    accuracy : float, optional
        Refine beyond ``levels`` until the main results have this relative error, adaptively where
        that pays. A warning says so if that cannot be reached.
    solver : {"auto", "vi", "active-set"}
        ``vi`` is PETSc's ``vinewtonrsls``. ``auto`` adds descent to a stable local minimum where that
        fails. ``active-set`` is the paper's method.
    stability : bool
        Whether to report the stability margin.
    initial_guess : Solution or data, optional
        A displacement to start from, on any mesh of the plate. Levels coarser than it are skipped.
    solver_parameters : dict, optional
        PETSc options. They win over the defaults, and the command line wins over them.
    options_prefix : str, optional
        The prefix of this solve's options on the command line; none by default.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        Before any solving, if the data, the penalty or the size is wrong.
    NotConvergedError
        If the result fails the optimality check. The error's ``solution`` is the last iterate.
    """
    levels = positive_integer("the number of levels", levels)
    run = partial(
        run_study,
        solver=solver,
        stability=stability,
        solver_parameters=solver_parameters,
        options_prefix=options_prefix,
    )
    if annotate_tape() and accuracy is None:

        def run_and_keep(problem: ObstacleProblem) -> tuple[Solution, PlateSolver]:
            return run(partial(_with_solver, levels, initial_guess), frozen_copy(problem), levels=levels)

        return taped(SolveBlock(problem, run_and_keep, SolverOptions.of(solver_parameters, options_prefix)))
    is_annotating = annotate_tape()
    with stop_annotating():
        frozen = frozen_copy(problem)
        if accuracy is None:
            return run(lambda study: on_levels(StateTask(study, initial_guess), levels)[0], frozen, levels=levels)
        accuracy = checked_accuracy(accuracy)
        if initial_guess is not None or solver == "active-set":
            raise InputError(
                "an accuracy needs the errors of coarser levels, which an initial guess and 'active-set' skip."
            )
        if is_annotating and Controls(problem).objects:
            raise InputError(
                "a gradient needs a mesh that stays the same, and an accuracy chooses one for each solve. Give levels, "
                "or solve to the accuracy under stop_annotating() and state the problem on that solution's mesh."
            )
        return to_accuracy(StateTask, partial(run, problem=frozen), frozen, levels, accuracy)


def _with_solver(number: int, initial_guess: Any, study: Study) -> tuple[Solution, PlateSolver]:
    """Do what :func:`on_levels` does, but leave the last level's factorisations for a gradient to use."""
    task = StateTask(study, initial_guess)
    levels = task.levels(number)
    coarser = task.lead_up(levels)
    with ExitStack() as on_failure:
        plate = on_failure.enter_context(PlateSolver(study, levels[-1], levels.coarse_space(number - 1)))
        solution = task.answer(task.finish(plate, coarser))
        on_failure.pop_all()
    return solution, plate
