"""The directory of results that each command writes."""

import csv
import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import firedrake as fd
import matplotlib
from mpi4py import MPI
from pyadjoint import no_annotations

from ..analysis.solution import Solution
from ..errors import InputError, warn
from ..runtime.parallel import on_root
from ..studies.adaptivity import Adaptation
from ..studies.buckling import Buckling
from ..studies.convergence import Convergence
from ..studies.motions import Motion
from ..studies.responses import Response
from ..studies.result import Result, final_solution
from ..studies.sweeps import Sweep
from ..studies.variants import Variants
from ..tasks.journal import UNFINISHED
from .checkpoint import write_checkpoint
from .error_tables import error_tables
from .files import locked, staged
from .folder import FigureError, Folder
from .gallery import draw
from .paraview import MAX_FRAMES, write_frames, write_paraview, write_steps
from .report import as_html
from .response_tables import as_touchstone
from .summary import as_json, summary
from .tables import as_csv, as_latex

# These are rough sizes of the data and of the figures, with which a full disk is found before anything is written.
_BYTES_PER_DOF = 1500
_BYTES_OF_FIGURES = 1.2e7
_EARLIER_TABLE = "variants.previous.csv"
_OF_VARIANTS = (
    *("variants.csv", _EARLIER_TABLE, "convergence.csv", "convergence.tex", "report.html"),
    *(f"{figure}.{kind}" for figure in ("variants", "errors") for kind in ("png", "pdf")),
)


@no_annotations
def save_results(
    result: Solution | Result | Variants,
    directory: str | os.PathLike,
    *,
    figures: bool = True,
    title: str = "",
    probes: Any = (),
    uniform: Convergence | None = None,
) -> list[str]:
    """Write a result as the command line does, the data first, and return the files' names. Collective.

    Parameters
    ----------
    result : Solution, Convergence, Adaptation, Fit, Sweep, Buckling, Response, Motion or Variants
        What :func:`solve` or one of the studies returned.
    directory : path
        It is created if need be. Files of the same names are replaced, and others are left alone.
    figures : bool
        Whether to draw the pictures and write the report.
    title : str
        Plain text for figures and captions.
    probes : list of (x, y)
        Points whose values the summary lists.
    uniform : Convergence, optional
        A study to plot beside an adaptive one.
    """
    with locked(directory, _comm_of(result)):
        names = save_data(result, directory, title, probes)
        if figures:
            names = save_figures(result, directory, title, probes, uniform)
        for message in left_behind(directory, _comm_of(result), names):
            warn(message)
    return names


def save_data(result: Any, directory: str | os.PathLike, title: str = "", probes: Any = ()) -> list[str]:
    """Write the numbers of a result, whole or not at all, and return the files' names."""
    comm = _comm_of(result)
    if isinstance(result, Variants):
        with staged(directory, comm) as stage:
            folder = Folder(stage, comm, title)
            folder.text("variants.csv", as_csv(result.rows))
            if any(row["error"] for row in result.rows):
                on_root(comm, lambda: _keep_earlier_table(Path(directory).expanduser(), stage))
            if result.error_rows:
                folder.text("convergence.csv", as_csv(result.error_rows))
            _write_error_tables(folder, result, "convergence.tex")
        return _tables_of(result)
    solution = final_solution(result)
    record = summary(solution, probes)
    if isinstance(result, Result):
        entries, errors = result.summary_entries()
        record |= entries | {"errors": record["errors"] | errors}
    frames = min(len(result.solutions), MAX_FRAMES) if isinstance(result, Sweep | Motion) else 0
    dofs = (
        solution.dofs + sum(each.dofs for each in result.solutions) if isinstance(result, Adaptation) else solution.dofs
    )
    expected = (_BYTES_PER_DOF * dofs * (1 + frames / 10) + 5e5) * solution.converged
    with staged(directory, comm, expected) as stage:
        folder = Folder(stage, comm, title)
        if solution.converged:
            with solution.discretisation.nodes.as_made():
                _write_data(folder, result)
        else:
            on_root(comm, lambda: _keep_earlier_summary(Path(directory).expanduser(), stage))
        return _list_files(folder, directory, record)


def save_figures(
    result: Any, directory: str | os.PathLike, title: str, probes: Any, uniform: Convergence | None
) -> list[str]:
    """Add the figures and the report to the data, and return all files' names. A figure that fails is a warning."""
    comm = _comm_of(result)
    record = None if isinstance(result, Variants) else _summary_in(directory, comm)
    if record and not record["converged"]:
        return ["summary.json", *record["files"]]
    # Users' own settings for Matplotlib may ask for a LaTeX that is not there.
    has_latex = matplotlib.rcParams["text.usetex"] and shutil.which("latex") is not None
    with staged(directory, comm, _BYTES_OF_FIGURES) as stage, matplotlib.rc_context({"text.usetex": has_latex}):
        folder = Folder(stage, comm, title)
        try:
            draw(folder, result, uniform)
        except Exception as error:
            if isinstance(error, OSError) or not (comm.size == 1 or isinstance(error, FigureError)):
                raise
            warn(f"the data are saved, but a figure could not be drawn: {error}")
        folder.text("report.html", as_html(result, title, probes, stage) or "")
        return [*_tables_of(result), *_names(folder)] if record is None else _list_files(folder, directory, record)


def left_behind(directory: str | os.PathLike, comm: MPI.Comm, written: list[str]) -> list[str]:
    """Return a message if the directory has files of an earlier run besides those that were just ``written``."""
    names = _earlier_files(directory, comm, written)
    names += [UNFINISHED] * on_root(comm, Path(directory, UNFINISHED).expanduser().is_file)
    return [f"these files in {directory} are from an earlier run: {', '.join(names)}."] if names else []


def _comm_of(result: Any) -> MPI.Comm:
    if not isinstance(result, Solution | Result | Variants):
        raise InputError(f"save_results takes a solution or a study, not a {type(result).__name__}.")
    return MPI.COMM_WORLD if isinstance(result, Variants) else final_solution(result).mesh.comm


def _summary_in(directory: str | os.PathLike, comm: MPI.Comm) -> dict[str, Any] | None:
    def read() -> dict[str, Any] | None:
        with suppress(OSError, ValueError):
            record = json.loads(Path(directory, "summary.json").expanduser().read_text("utf-8"))
            return record if isinstance(record, dict) else None
        return None

    return on_root(comm, read)


def _names(folder: Folder) -> list[str]:
    return on_root(folder.comm, lambda: sorted(path.name for path in folder.path.iterdir() if path.is_file()))


def _earlier_files(directory: str | os.PathLike, comm: MPI.Comm, written: list[str]) -> list[str]:
    """Return the files that runs have left, but for some. A summary lists its own, and variants have fixed names."""
    earlier, path = _summary_in(directory, comm) or {}, Path(directory).expanduser()

    def present() -> list[str]:
        names = {*["summary.json"] * ("files" in earlier), *earlier.get("files", ()), *earlier.get("left_behind", ())}
        names |= set(_OF_VARIANTS) if (path / "variants.csv").exists() else set()
        return [name for name in sorted(names - set(written)) if (path / name).exists()]

    return on_root(comm, present)


def _list_files(folder: Folder, directory: str | os.PathLike, record: dict[str, Any]) -> list[str]:
    """Write the summary with the names of this run's files, and of those that earlier runs have left."""
    names = sorted({*record.get("files", ()), *_names(folder)})
    others = _earlier_files(directory, folder.comm, ["summary.json", *names])
    folder.text("summary.json", as_json(record | {"files": names, "left_behind": others}))
    return ["summary.json", *names]


def _keep_earlier_summary(directory: Path, stage: Path) -> None:
    """Keep the summary that describes the fields which a failed solve leaves in place."""
    earlier = directory / "summary.json"
    if earlier.is_file() and b'"converged": true' in earlier.read_bytes():
        shutil.copy(earlier, stage / "summary.previous.json")


def _keep_earlier_table(directory: Path, stage: Path) -> None:
    """Keep a table of variants that one with failures replaces, unless a better one is kept already."""

    def solved(path: Path) -> int:
        with suppress(OSError, ValueError, csv.Error), path.open(newline="", encoding="utf-8") as table:
            return sum(not row.get("error") for row in csv.DictReader(table))
        return 0

    if solved(directory / "variants.csv") >= max(solved(directory / _EARLIER_TABLE), 1):
        shutil.copy(directory / "variants.csv", stage / _EARLIER_TABLE)


def _tables_of(variants: Variants) -> list[str]:
    return ["variants.csv", *["convergence.csv", "convergence.tex"] * bool(variants.error_rows)]


def _write_error_tables(folder: Folder, study: Convergence | Adaptation | Variants, name: str) -> None:
    title = f": {folder.title}" if folder.title else ""
    tables = [
        as_latex(table.rows, " ".join([f"{table.caption}{title}.", *table.lines])) for table in error_tables(study)
    ]
    if tables:
        folder.text(name, "\n".join(tables))


def _write_data(folder: Folder, result: Solution | Result) -> None:
    solution = final_solution(result)
    write_paraview(solution, folder.path / "solution.pvd")
    write_checkpoint(solution, folder.path / "solution.h5")
    if isinstance(result, Result):
        folder.text(result.table_file, as_csv(result.rows))
    if isinstance(result, Convergence):
        folder.text("levels.csv", as_csv(result.results))
        _write_error_tables(folder, result, "convergence.tex")
    elif isinstance(result, Adaptation):
        _write_error_tables(folder, result, "history.tex")
        for number, each in enumerate(result.solutions, 1):
            if each.small_changes.refusal:
                warn(f"the solution on mesh {number} is not written, because {each.small_changes.refusal}")
            else:
                write_checkpoint(each, folder.path / f"solution-{number:02d}.h5")
    elif isinstance(result, Buckling):
        fd.VTKFile(str(folder.path / "buckling.pvd"), comm=folder.comm).write(*result.shapes)
    elif isinstance(result, Response):
        if result.shapes:
            fd.VTKFile(str(folder.path / "resonances.pvd"), comm=folder.comm).write(*result.shapes)
        if "conductance" in result.rows[0]:
            folder.text("admittance.s1p", as_touchstone(result))
    elif isinstance(result, Motion):
        write_frames(result.solutions, result.times, folder.path / "motion.pvd")
    elif isinstance(result, Sweep) and result.solutions:
        write_steps(result.solutions, folder.path / "path.pvd")
