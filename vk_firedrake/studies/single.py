"""``solve``: the problem on a uniformly refined mesh, each level started from the one before."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np

from ..analysis.solution import Solution
from ..errors import InputError, PlateWarning
from ..inputs.fields import as_field
from ..inputs.values import positive_integer
from ..model.problem import ObstacleProblem
from ..runtime.parallel import Array
from ..solvers.minimiser import Start
from .accuracy import adaptivity_pays, checked_accuracy, first_level, on_enough_levels, worst_error
from .adaptivity import adaptation
from .levels import Levels
from .loading import Loading, loads_slowly, through_coarser
from .plate_solver import PlateSolver
from .study import Study, check_problem, run_study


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

    def task(study: Study, levels: int) -> Solution:
        meshes = Levels(study, levels)
        first, guess = (0, None) if initial_guess is None else _starting_point(initial_guess, meshes)
        # A guess chooses the branch, and takes the place of slow loading.
        is_slow, loading = guess is None and loads_slowly(problem), Loading()
        start, coarser = (
            loading.through_coarser(study, meshes) if is_slow else through_coarser(study, meshes, Start(guess), first)
        )
        with PlateSolver(study, meshes[-1], meshes.coarse_space(levels - 1)) as plate:
            solution = plate.solution(
                loading.settled(plate, start, stability) if is_slow else plate.solve(start, stability), coarser
            )
        return study.concluded(
            solution, start.u if first < levels - 1 and study.solver != "active-set" and not is_slow else None
        )

    levels = positive_integer("the number of levels", levels)
    settings = (problem, solver, stability, solver_parameters, options_prefix)

    def run(levels: int) -> Solution:
        return run_study(partial(task, levels=levels), *settings, levels=levels)

    if accuracy is None:
        return run(levels)
    accuracy = checked_accuracy(accuracy)
    check_problem(problem)
    if initial_guess is not None or solver == "active-set":
        raise InputError(
            "an accuracy needs the errors of coarser levels, which an initial guess and 'active-set' skip."
        )
    with warnings.catch_warnings(action="ignore", category=PlateWarning):
        is_adaptive = not loads_slowly(problem) and adaptivity_pays(run(first_level(problem, levels)), accuracy)
    if is_adaptive:
        adaptive = partial(adaptation, levels=levels, goal=0, most=np.inf, accuracy=accuracy)
        return run_study(adaptive, *settings, levels=levels, accuracy=accuracy).solution
    return on_enough_levels(accuracy, problem, levels, run, lambda solution: (solution, worst_error(solution)))


def _starting_point(guess: Any, discretes: Levels) -> tuple[int, Array]:
    """Return the index of the first level that is as fine as the guess, and the guess there."""
    if isinstance(guess, Solution):
        guess = guess.displacement
    first = len(discretes) - 1
    if isinstance(guess, fd.Function):
        first = min(first, sum(level.nodes.space.dim() < guess.function_space().dim() for level in discretes))
    discrete = discretes[first]
    values = as_field("initial guess", guess, discrete.comm)(discrete.nodes.points)
    return first, values / discrete.problem.material.height_unit
