"""``solve``: the problem on a uniformly refined mesh, each level started from the one before."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import firedrake as fd

from .discretisation import Discretisation
from .inputs.fields import as_field
from .parallel import Array
from .passage import Passage
from .problem import ObstacleProblem
from .solution import Solution


def solve(
    problem: ObstacleProblem,
    levels: int = 1,
    *,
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
    with Passage.open(problem, solver, stability, solver_parameters, options_prefix) as passage:

        def study() -> Solution:
            discretes = passage.uniform_levels(levels)
            passage.explores = initial_guess is None
            first, guess = (0, None) if initial_guess is None else _starting_point(initial_guess, discretes)
            guess = passage.guess_for(discretes, first, guess)
            solution = passage.solve_on(discretes[-1], discretes[:-1], guess)
            comes_from_coarser = first < len(discretes) - 1 and passage.solver != "active-set"
            return passage.reviewed(solution, guess if comes_from_coarser else None)

        return passage.with_one_coupling(study)


def _starting_point(guess: Any, discretes: list[Discretisation]) -> tuple[int, Array]:
    """Return the index of the first level that is as fine as the guess, and the guess there."""
    if isinstance(guess, Solution):
        guess = guess.displacement
    first = len(discretes) - 1
    if isinstance(guess, fd.Function):
        first = min(first, sum(level.space.dim() < guess.function_space().dim() for level in discretes))
    discrete = discretes[first]
    values = as_field("initial guess", guess, discrete.comm)(discrete.nodes.points)
    return first, values / discrete.problem.material.height_unit
