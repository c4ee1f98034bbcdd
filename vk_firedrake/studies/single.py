"""``solve``: the problem on a uniformly refined mesh, each level started from the one before."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.values import positive_integer
from ..model.problem import ObstacleProblem, frozen_copy
from .accuracy import checked_accuracy
from .sequences import on_levels, to_accuracy
from .state_task import StateTask
from .study import run_study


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
    levels, frozen = positive_integer("the number of levels", levels), frozen_copy(problem)
    run = partial(
        run_study,
        problem=frozen,
        solver=solver,
        stability=stability,
        solver_parameters=solver_parameters,
        options_prefix=options_prefix,
    )
    if accuracy is None:
        return run(lambda study: on_levels(StateTask(study, initial_guess), levels)[0], levels=levels)
    accuracy = checked_accuracy(accuracy)
    if initial_guess is not None or solver == "active-set":
        raise InputError(
            "an accuracy needs the errors of coarser levels, which an initial guess and 'active-set' skip."
        )
    return to_accuracy(StateTask, run, frozen, levels, accuracy)
