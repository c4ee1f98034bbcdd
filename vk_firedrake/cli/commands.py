"""From settings to calls of the library, and to files."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..errors import InputError, NotConvergedError, PlateWarning, Refusal, warn
from ..inputs.domains import domain
from ..inputs.units import Units
from ..inputs.values import names_file
from ..mesh.nodes import Nodes
from ..model.examples import EXAMPLES
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import KEYED, LOADS, PROBLEM_SETTINGS, SCALES
from ..outputs.checkpoint import load_solution
from ..outputs.files import locked, prepare_directory
from ..outputs.results import left_behind, save_data, save_figures
from ..refinement.accuracy import MODEST_ACCURACY, chosen_degree
from ..runtime.memory import check_size
from ..runtime.parallel import on_root
from ..studies.adaptivity import Adaptation, adapt
from ..studies.buckling import buckle
from ..studies.convergence import Convergence, converge
from ..studies.kept_variants import KeptVariants
from ..studies.motions import transient
from ..studies.responses import respond
from ..studies.result import final_solution
from ..studies.single import solve
from ..studies.sweeps import sweep
from ..studies.variants import Variants, varied
from ..tasks.journal import set_aside
from .console import show, tell
from .fitting import run_fit
from .report import describe_plate, report
from .settings import SETTINGS
from .unfinished import keeping_finished_work, remove_unfinished
from .varying import combinations_in, identity_of, settings_of

# The default level has the dofs of so many cells of degree 2, which trades the error against the wait. A long strip
# gets further levels, but not from a mesh with more cells than the second number.
_DEFAULT_CELLS, _MOST_CELLS_TO_REFINE = 4000, 25_000
# With fewer cells than this for each boundary edge, a strip has too few across it.
_CELLS_PER_BOUNDARY_EDGE = 7


def run_command(
    command: str,
    case: str | None,
    settings: dict[str, Any],
    flags: dict[str, Any],
    petsc_options: Sequence[str],
    line: str,
) -> None:
    """Solve, write the results, and print them."""
    if command == "adapt" and case in EXAMPLES and "levels" not in flags:
        settings = settings | {"levels": 1}
    if "through" in flags or "to" in flags:
        # These two exclude each other, so either flag overrides both keys of a case file.
        overridden = {"to", "through"} - flags.keys()
        settings = {name: value for name, value in settings.items() if name not in overridden}
    name = Path(case).stem if case else "plate"
    output, title = settings.get("output", Path("results") / name), settings.get("title", name if case else "")
    comm, figures = MPI.COMM_WORLD, not settings.get("no-figures", False)
    # With --vary there is no one problem, since each variant makes its own.
    is_varied = bool(settings.get("vary")) and command != "fit"
    problem = None if is_varied else _problem(command, settings, comm)
    if combinations := combinations_in(command, settings) if is_varied else []:
        _check_some_variant(command, settings, combinations)
    has_journal = is_varied or command in ("sweep", "transient")
    if flags.get("resume") and not has_journal:
        raise InputError(f"{command} can be resumed only with --vary.")
    probes = _checked_probes(problem, settings) if problem else []
    directory = prepare_directory(output, comm)
    where = settings.get("domain", "square")
    recorded = {
        "command": command,
        "case": case,
        "domain": os.path.abspath(where) if isinstance(where, str) and names_file(where) else where,
        "size": settings.get("size", 1.0),
        "cell_size": settings.get("cell-size"),
        "initial_guess": settings.get("initial-guess"),
        "petsc_options": list(petsc_options),
        "command_line": line,
    }
    with locked(directory, comm):
        if has_journal and not settings.get("resume"):
            on_root(comm, partial(set_aside, directory))
        with keeping_finished_work(directory, recorded, has_journal):
            if problem is None:
                result = replace(_variants(command, settings, combinations, directory), command=line)
            else:
                show(describe_plate(problem))
                result = _compute(command, problem, settings, probes, directory)
                final_solution(result).inputs |= recorded
        failed = [row["error"] for row in result.rows if row["error"]] if is_varied else []
        message = f"{len(failed)} of {len(combinations)} variants failed. The first: {''.join(failed[:1])}"
        if failed and len(failed) == len(combinations):
            on_root(comm, partial(remove_unfinished, directory))
            raise InputError(message)
        try:
            files = save_data(result, directory, title, probes)
        except OSError:
            report(result, probes, title)
            raise
        if has_journal:
            on_root(comm, partial(remove_unfinished, directory))
        report(result, probes, title)
        if figures:
            uniform = _uniform_beside(result, problem, settings) if problem and isinstance(result, Adaptation) else None
            files = save_figures(result, directory, title, probes, uniform)
        show(f"Wrote to {directory}: {', '.join(file for file in files if not file.endswith('.pdf'))}")
        for note in left_behind(directory, comm, files):
            show(f"Note: {note}")
    if failed:
        raise NotConvergedError(message, None)


def _check_some_variant(command: str, settings: dict[str, Any], combinations: list[dict[str, Any]]) -> None:
    """Raise the first variant's InputError if it stays the same for each value of each setting."""
    errors, tried = [], set[str]()
    for variant in combinations:
        if (values := set(map(repr, variant.items()))) <= tried:
            continue
        tried |= values
        try:
            with warnings.catch_warnings(action="ignore", category=PlateWarning):
                _checked_probes(_problem(command, settings_of(variant, settings), MPI.COMM_WORLD), settings)
            return
        except InputError as error:
            errors.append(error)
    if len({str(error) for error in errors}) == 1:
        raise errors[0]


def _variants(command: str, settings: dict[str, Any], combinations: list[dict[str, Any]], directory: Path) -> Variants:
    probes: list = []

    def compute(comm: MPI.Comm, **variant: Any) -> Any:
        own = settings_of(variant, settings)
        problem = _problem(command, own, comm)
        probes[:] = _checked_probes(problem, settings)
        return _compute(command, problem, own, probes)

    identity = [identity_of(command, settings), combinations]
    kept = KeptVariants(directory, identity, settings.get("resume", False), MPI.COMM_WORLD)
    return varied(compute, combinations, probes, MPI.COMM_WORLD, kept)


def _problem(command: str, settings: dict[str, Any], comm: MPI.Comm) -> ObstacleProblem:
    given = {name: settings[setting.name] for name, setting in PROBLEM_SETTINGS.items() if setting.name in settings}
    if settings.get("manufacture") and command not in SETTINGS["manufacture"].commands:
        raise InputError(f"manufacture gives the plate its load in converge and adapt, but not in {command}.")
    if command == "buckle":
        # The modes are then those of buckling, not of vibration.
        given.pop("modes", None)
    # The loads of a fit may all be in its data, and a response needs none.
    if (
        command not in ("fit", "respond")
        and not settings.get("manufacture")
        and all(
            given.get(name) is None
            for name in (*LOADS, *SCALES["obstacle"], "prestress", "bow", "modes", *KEYED, "edge_shape")
        )
    ):
        raise InputError(
            f"there is nothing to solve: give a case, as in 'vk-firedrake {command} example1', or --obstacle or --load."
            + " Or add --manufacture, which derives the load from the exact solution." * ("exact" in settings)
        )
    mesh = domain(
        settings.get("domain", "square"), settings.get("size", 1.0), cell_size=settings.get("cell-size"), comm=comm
    )
    return ObstacleProblem(mesh, **given)


def _checked_probes(problem: ObstacleProblem, settings: dict[str, Any]) -> list:
    """Return the probes in the problem's units, and refuse one outside the plate now, not after the solve."""
    units = Units()
    units.record("the problem", "its other values", problem.has_units)
    probes = [tuple(units.number("the probe", part, "length") for part in probe) for probe in settings.get("probe", [])]
    units.settle()
    if probes:
        Nodes(problem.mesh).locate(np.array(probes), "probe", problem.outline.arcs, problem.has_units)
    return probes


def _level_with(cells: float, problem: ObstacleProblem) -> int:
    """Return the first level that has at least so many cells."""
    given = problem.mesh.comm.allreduce(problem.mesh.cell_set.size)
    return 1 + max(0, int(np.ceil(np.log2(cells / given) / 2)))


def _chooses_the_mesh(command: str, problem: ObstacleProblem, settings: dict[str, Any]) -> bool:
    """Return whether a run with no level refines adaptively at a higher degree, in place of a uniform level."""
    is_settled = settings.keys() & {"levels", "accuracy", "initial-guess"} or settings.get("solver") == "active-set"
    if command == "converge" or is_settled:
        return False
    frozen = frozen_copy(problem)
    frozen = frozen.with_degree(chosen_degree(frozen, 1, MODEST_ACCURACY))
    try:
        cells = 4 * problem.mesh.comm.allreduce(problem.mesh.cell_set.size)
        check_size("level 2", frozen.dofs_per_cell * cells, problem.mesh.comm, frozen.factors)
    except InputError:
        return False
    return frozen.element_degree > 2


def _default_level(command: str, problem: ObstacleProblem) -> int:
    """Return the first level that has enough cells, and a coarser level to take the error bars from."""
    level = max(_level_with(2 * _DEFAULT_CELLS / problem.dofs_per_cell, problem), 3 if command == "converge" else 2)
    comm = problem.mesh.comm
    cells = comm.allreduce(problem.mesh.cell_set.size) * 4 ** (level - 1)
    boundary_edges = comm.allreduce(len(Nodes(problem.mesh).boundary_edges)) * 2 ** (level - 1)
    # A long strip may have many cells, but too few across it.
    while cells < _CELLS_PER_BOUNDARY_EDGE * boundary_edges and cells <= _MOST_CELLS_TO_REFINE:
        level, cells, boundary_edges = level + 1, 4 * cells, 2 * boundary_edges
    try:
        check_size(f"level {level}", problem.dofs_per_cell * cells, comm, problem.factors)
    except InputError:
        if level > 2:
            raise
        warn("the mesh is too large to refine, so there are no error bars. A coarser mesh would give them.")
        return 1
    return level


def _compute(
    command: str, problem: ObstacleProblem, settings: dict[str, Any], probes: list, directory: Path | None = None
) -> Any:
    if command == "fit":
        return run_fit(problem, settings, probes)
    common: dict[str, Any] = {"solver": settings.get("solver", "auto"), "solver_parameters": settings.get("petsc")}
    if command != "converge":
        common["accuracy"] = settings.get("accuracy")
    if command == "adapt":
        stability = not settings.get("no-stability", False)
        limits: dict[str, Any] = {"tolerance": settings.get("tolerance"), "max_dofs": settings.get("max-dofs")}
        limits |= {
            "marked_fraction": settings.get("marked-fraction"),
            "keep_solutions": settings.get("keep-solutions", False),
        }
        return adapt(
            problem, levels=settings.get("levels", 1), stability=stability, **limits, **_exact(settings), **common
        )
    if _chooses_the_mesh(command, problem, settings):
        common["accuracy"] = MODEST_ACCURACY
    levels = settings.get("levels") or (1 if common.get("accuracy") else _default_level(command, problem))
    on_level = partial(_on_level, command, problem, settings, probes, directory, common)
    try:
        return on_level(levels)
    except Refusal as refusal:
        if refusal.is_confirmed or "levels" in settings or common.get("accuracy"):
            raise
    # The level was our own choice, so the next one decides.
    return on_level(levels + 1)


def _exact(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that give a known solution."""
    names = ("exact", "exact-stress-function", "manufacture")
    return {name.replace("-", "_"): settings[name] for name in names if name in settings}


def _on_level(
    command: str,
    problem: ObstacleProblem,
    settings: dict[str, Any],
    probes: list,
    directory: Path | None,
    common: dict[str, Any],
    levels: int,
) -> Any:
    stability = not settings.get("no-stability", False)
    if command == "converge":
        return converge(problem, levels, stability=stability, **_exact(settings), **common)
    if command == "buckle":
        common = {name: value for name, value in common.items() if name != "solver"}
        return buckle(problem, settings.get("scale"), settings.get("modes", 1), levels=levels, **common)
    if command == "sweep":
        return sweep(
            problem,
            settings.get("scale", "load"),
            to=settings.get("to"),
            steps=settings.get("steps", 10),
            through=settings.get("through"),
            probes=probes,
            levels=levels,
            keep_in=directory,
            resume=settings.get("resume", False),
            **common,
        )
    if command == "transient":
        if "until" not in settings:
            raise InputError("transient needs the time at which the run ends, as in --until 5us.")
        names = ("until", "scale", "signal", "start-at", "time-step", "resume")
        given = {name.replace("-", "_"): settings[name] for name in names if name in settings}
        common = {name: value for name, value in common.items() if name != "solver"}
        return transient(problem, **given, probes=probes, levels=levels, keep_in=directory, **common)
    guess = load_solution(settings["initial-guess"], comm=problem.mesh.comm) if "initial-guess" in settings else None
    if command == "respond":
        asked: dict[str, Any] = {name: settings.get(name) for name in ("drive", "frequencies", "listen")}
        return respond(problem, **asked, probes=probes, levels=levels, initial_guess=guess, **common)
    return solve(problem, levels, stability=stability, initial_guess=guess, **common)


def _uniform_beside(study: Adaptation, problem: ObstacleProblem, settings: dict[str, Any]) -> Convergence | None:
    """Return uniform refinement up to about the adaptive mesh's size, for the figure."""
    if not settings.get("quiet"):
        tell("Refining uniformly, for the figure:")
    levels = max(_level_with(max(study.solution.dofs, 1) / 1.5 / study.solution.degree**2, problem), 2)
    try:
        with warnings.catch_warnings(action="ignore", category=PlateWarning):
            alike = replace(problem, degree=study.solution.degree)
            return converge(alike, levels, stability=False, solver_parameters=settings.get("petsc"), **_exact(settings))
    except (InputError, NotConvergedError) as error:
        tell(f"warning: the figure lacks uniform refinement, because {error}")
        return None
