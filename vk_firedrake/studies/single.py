"""``solve``: the problem on a uniformly refined mesh, each level started from the one before."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import firedrake as fd
from pyadjoint import annotate_tape, stop_annotating
from ufl.core.expr import Expr

from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..inputs.fields import as_field
from ..inputs.mesh_data import MeshData
from ..inputs.units import Units
from ..inputs.values import positive_integer
from ..model.problem import ObstacleProblem, frozen_copy
from ..refinement.accuracy import Accuracy
from ..refinement.loop import Loop
from ..runtime.parallel import Array
from ..runtime.petsc_options import SolverOptions
from ..solvers.minimiser import Start
from ..solvers.workspace import TIGHTEST
from ..tasks.plate_solver import PlateSolver
from ..tasks.state.task import StateHandover, StateTask
from ..tasks.study import Study
from .adjoint import SolveBlock, controls_of, taped
from .running import Method, concluded, run_study, run_task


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
        that pays. A warning names those for which it cannot be reached.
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
    method = Method(solver, stability, solver_parameters, options_prefix)
    is_annotating = annotate_tape()
    if is_annotating and accuracy is None:
        return _on_tape(problem, levels, initial_guess, method)
    with stop_annotating():
        frozen = frozen_copy(problem)
        if accuracy is None:
            return run_study(partial(_on_levels, levels, initial_guess), frozen, method, levels=levels)[0]
        Accuracy.of(accuracy)
        if initial_guess is not None or solver == "active-set":
            raise InputError(
                "an accuracy chooses its own meshes and starts, so it takes no initial guess or 'active-set'."
            )
        if is_annotating and any(source.settings for source in controls_of(problem, frozen.mesh).sources):
            raise InputError(
                "a gradient needs a mesh that stays the same, and an accuracy chooses one for each solve. Give levels, "
                "or solve to the accuracy under stop_annotating() and state the problem on that solution's mesh."
            )
        return run_task(StateTask(), concluded, frozen, method, levels, accuracy)


def _on_tape(problem: ObstacleProblem, levels: int, guess: Any, method: Method) -> Solution:
    options = SolverOptions.of(method.solver_parameters, method.options_prefix)
    # A guess may nearly pass for the solution at nearby controls, which would then not follow them smoothly.
    tight = {} if guess is None else {"snes_rtol": TIGHTEST}
    method = replace(method, solver_parameters=tight | dict(options.parameters))

    def run_and_keep(problem: ObstacleProblem, guess: Any) -> tuple[Solution, PlateSolver]:
        return run_study(partial(_with_solver, levels, guess), frozen_copy(problem), method, levels=levels)

    return taped(SolveBlock(problem, guess, run_and_keep, options))


def _on_levels(levels: int, guess: Any, study: Study, keeper: ExitStack | None = None) -> tuple[Solution, Loop]:
    loop, first, given = Loop(study, StateTask(has_guess=guess is not None), levels), 0, None
    if guess is not None:
        first, u = starting_point(guess, loop.meshes)
        given = StateHandover(Start(u))
    return concluded(study, loop.on_levels(first, given, keeper)), loop


def _with_solver(levels: int, guess: Any, study: Study) -> tuple[Solution, PlateSolver]:
    """Solve, and leave the last level's factorisations for a gradient to use."""
    with ExitStack() as on_failure:
        solution, loop = _on_levels(levels, guess, study, on_failure)
        on_failure.pop_all()
    assert loop.kept_solver is not None
    return solution, loop.kept_solver


def starting_point(guess: Any, levels: Sequence[Discretisation]) -> tuple[int, Array]:
    """Return the index of the first level that is as fine as the guess, and the guess there."""
    if isinstance(guess, Solution):
        guess = guess.displacement
    first = len(levels) - 1
    if isinstance(guess, fd.Function):
        first = min(first, sum(level.nodes.space.dim() < guess.function_space().dim() for level in levels))
    discrete, units = levels[first], Units()
    field = as_field("initial guess", guess, discrete.comm, units=units if isinstance(guess, Expr) else None)
    units.record("the problem", "its other values", discrete.problem.has_units)
    units.settle()
    if isinstance(field.evaluate, MeshData):
        field.evaluate.allow_curves(discrete.problem.outline.arcs)
    return first, field(discrete.nodes.points) / discrete.problem.material.height_unit - discrete.lift
