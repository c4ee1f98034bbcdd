"""From settings to calls of the library, and to files."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, NotConvergedError, PlateWarning
from ..inputs.domains import domain
from ..inputs.values import names_file
from ..mesh.nodes import Nodes
from ..model.examples import EXAMPLES
from ..model.problem import ObstacleProblem
from ..model.settings import PROBLEM_SETTINGS
from ..outputs.checkpoint import load_solution
from ..outputs.files import prepare_directory, staged
from ..outputs.results import Folder, final_solution, save_results
from ..outputs.tables import as_csv
from ..studies.adaptivity import Adaptation, adapt
from ..studies.convergence import Convergence, converge
from ..studies.single import solve
from ..studies.sweeps import sweep
from .console import show, tell
from .report import report

_DEFAULT_CELLS = 4000


def run_command(
    command: str, case: str | None, settings: dict[str, Any], flags: dict[str, Any], petsc_options: Sequence[str]
) -> None:
    """Solve, write the results, and print them."""
    if not any(settings.get(name) is not None for name in ("obstacle", "upper-obstacle", "load", "point-load")):
        raise InputError(
            f"there is nothing to solve: give a case, as in 'vk-firedrake {command} example1', or --obstacle or --load."
        )
    if command == "adapt" and case in EXAMPLES and "levels" not in flags:
        settings = settings | {"levels": 1}
    problem = _problem(settings)
    comm, name = problem.mesh.comm, Path(case).stem if case else "plate"
    probes = settings.get("probe", [])
    _check_probes(problem, probes)
    directory = prepare_directory(settings.get("output", Path("results") / name), comm)
    where = settings.get("domain", "square")
    recorded = {
        "command": command,
        "case": case,
        "domain": os.path.abspath(where) if isinstance(where, str) and names_file(where) else where,
        "size": settings.get("size", 1.0),
        "initial_guess": settings.get("initial-guess"),
        "petsc_options": list(petsc_options),
    }
    try:
        result = _compute(command, problem, settings)
    except NotConvergedError as error:
        error.solution.inputs |= recorded
        save_results(error.solution, directory)
        if error.partial:
            with staged(directory, comm) as stage:
                Folder(stage, comm).text("unfinished.csv", as_csv(error.partial))
        raise
    final_solution(result).inputs |= recorded

    figures = not settings.get("no-figures", False)
    uniform = _uniform_beside(result, problem, settings) if figures and isinstance(result, Adaptation) else None
    title = settings.get("title", name if case else "")
    report(result, probes, title)
    files = save_results(result, directory, figures=figures, title=title, probes=probes, uniform=uniform)
    show(f"Wrote to {directory}: {', '.join(file for file in files if not file.endswith('.pdf'))}")


def _problem(settings: dict[str, Any]) -> ObstacleProblem:
    given = {name: settings[setting.name] for name, setting in PROBLEM_SETTINGS.items() if setting.name in settings}
    return ObstacleProblem(domain(settings.get("domain", "square"), settings.get("size", 1.0)), **given)


def _check_probes(problem: ObstacleProblem, probes: list) -> None:
    """Refuse a point outside the plate now, not after the solve."""
    if probes:
        Nodes(problem.mesh).locate(np.array(probes), "probe", problem.outline.arcs)


def _level_with(cells: float, problem: ObstacleProblem) -> int:
    """Return the first level that has at least so many cells."""
    given = problem.mesh.comm.allreduce(problem.mesh.cell_set.size)
    return 1 + max(0, int(np.ceil(np.log2(cells / given) / 2)))


def _compute(command: str, problem: ObstacleProblem, settings: dict[str, Any]) -> Any:
    common = {"solver": settings.get("solver", "auto"), "solver_parameters": settings.get("petsc")}
    stability = not settings.get("no-stability", False)
    if command == "adapt":
        limits: dict[str, Any] = {"tolerance": settings.get("tolerance"), "max_dofs": settings.get("max-dofs")}
        return adapt(problem, levels=settings.get("levels", 1), stability=stability, **limits, **common)
    levels = settings.get("levels", max(_level_with(_DEFAULT_CELLS, problem), 3 if command == "converge" else 1))
    if command == "converge":
        return converge(problem, levels, stability=stability, **common)
    if command == "sweep":
        course = settings.get("scale", "load"), settings.get("to", 1.0), settings.get("steps", 10)
        return sweep(problem, *course, levels=levels, **common)
    guess = load_solution(settings["initial-guess"]) if "initial-guess" in settings else None
    return solve(problem, levels, stability=stability, initial_guess=guess, **common)


def _uniform_beside(study: Adaptation, problem: ObstacleProblem, settings: dict[str, Any]) -> Convergence | None:
    """Return uniform refinement up to about the adaptive mesh's size, for the figure."""
    if not settings.get("quiet"):
        tell("Refining uniformly, for the figure:")
    levels = max(_level_with(max(study.solution.dofs, 1) / 6, problem), 2)
    try:
        with warnings.catch_warnings(action="ignore", category=PlateWarning):
            return converge(problem, levels, stability=False, solver_parameters=settings.get("petsc"))
    except (InputError, NotConvergedError) as error:
        tell(f"warning: the figure lacks uniform refinement, because {error}")
        return None
