"""The directory of results that each command writes."""

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from mpi4py import MPI

from ..analysis.solution import Solution
from ..errors import InputError
from ..runtime.parallel import on_root
from ..studies.adaptivity import Adaptation
from ..studies.convergence import Convergence
from ..studies.sweeps import Sweep
from ..studies.variants import Variants, final_solution
from .checkpoint import write_checkpoint
from .figures import plot_contact, plot_mesh, plot_mode, plot_solution, plot_stress
from .files import staged
from .paraview import MAX_FRAMES, write_paraview, write_steps
from .study_figures import plot_convergence, plot_history, plot_path, plot_variants
from .summary import as_json, summary
from .tables import as_csv, as_latex

_BYTES_PER_DOF = 1500
_BYTES_OF_FIGURES = 3e6


class Folder:
    """The files of one result, while they are being written. Every method is collective."""

    def __init__(self, path: Path, comm: MPI.Comm, title: str = "") -> None:
        self.path, self.comm, self.title = path, comm, title

    def text(self, name: str, content: str) -> None:
        """Write a text file."""
        on_root(self.comm, lambda: (self.path / name).write_text(content, encoding="utf-8", errors="replace"))

    @contextmanager
    def figure(self, name: str, rows: int = 1, columns: int = 1, **subplot: Any) -> Iterator[list]:
        """Yield the axes of a figure, which is then saved as PNG and PDF."""
        size = (5.6, 4.6) if rows * columns == 1 else (4.4 * columns, 3.7 * rows)
        figure = Figure(figsize=size, layout="constrained")
        yield list(figure.subplots(rows, columns, squeeze=False, subplot_kw=subplot).flat)
        if self.title:
            figure.suptitle(self.title, parse_math=False)

        def save() -> None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                for suffix in ("png", "pdf"):
                    figure.savefig(self.path / f"{name}.{suffix}", dpi=200)

        on_root(self.comm, save)


def save_results(
    result: Solution | Convergence | Adaptation | Sweep | Variants,
    directory: str | os.PathLike,
    *,
    figures: bool = True,
    title: str = "",
    probes: Any = (),
    uniform: Convergence | None = None,
) -> list[str]:
    """Write a result as the command line does, whole or not at all, and return the files' names. Collective.

    Parameters
    ----------
    result : Solution, Convergence, Adaptation, Sweep or Variants
        What :func:`solve`, :func:`converge`, :func:`adapt`, :func:`sweep` or :func:`vary` returned.
    directory : path
        It is created if need be. Files of the same names are replaced, and others are left alone.
    figures : bool
        Whether to draw the pictures.
    title : str
        Plain text for figures and captions.
    probes : list of (x, y)
        Points whose values the summary lists.
    uniform : Convergence, optional
        A study to plot beside an adaptive one.
    """
    if isinstance(result, Variants):
        return _save_variants(result, directory, figures, title)
    if not isinstance(result, Solution | Convergence | Adaptation | Sweep):
        raise InputError(f"save_results takes a solution or a study, not a {type(result).__name__}.")
    solution = final_solution(result)
    record = summary(solution, probes)
    if isinstance(result, Adaptation):
        record["stopped_by"] = result.stopped_by
    if isinstance(result, Sweep):
        record |= {"first_touch": result.first_touch, "stability_loss": result.stability_loss, "jumps": result.jumps}

    comm = solution.mesh.comm
    frames = min(len(result.solutions), MAX_FRAMES) if isinstance(result, Sweep) else 0
    expected = (
        _BYTES_PER_DOF * solution.dofs * (1 + frames / 10) + figures * _BYTES_OF_FIGURES + 5e5
    ) * solution.converged
    with staged(directory, comm, expected) as stage:
        folder = Folder(stage, comm, title)
        if solution.converged:
            _write_data(folder, result)
            if figures:
                _draw_solution(folder, solution)
                _draw_study(folder, result, uniform)
        else:
            on_root(comm, lambda: _keep_earlier_summary(Path(directory).expanduser(), stage))
        names = on_root(comm, lambda: sorted(path.name for path in stage.iterdir() if path.is_file()))
        folder.text("summary.json", as_json(record | {"files": names}))
    return ["summary.json", *names]


def _save_variants(variants: Variants, directory: str | os.PathLike, figures: bool, title: str) -> list[str]:
    with staged(directory, MPI.COMM_WORLD) as stage:
        folder = Folder(stage, MPI.COMM_WORLD, title)
        folder.text("variants.csv", as_csv(variants.rows))
        if solved := [row for row in variants.rows if figures and not row["error"]]:
            with folder.figure("variants", rows=2, columns=2) as panels:
                for quantity, axes in zip(_main_quantities(solved), panels, strict=True):
                    plot_variants(variants, axes, quantity)
        return on_root(folder.comm, lambda: sorted(path.name for path in stage.iterdir()))


def _main_quantities(rows: list[dict[str, Any]], side: str = "") -> list[str]:
    """Return the four columns that are most worth a plot."""
    wanted = ("capacitance", "frequency_1", f"{side}contact_force", f"{side}contact_area", "peak_von_mises_stress")
    present = [name for name in wanted if any(row.get(name) for row in rows)]
    return ["deflection", *[*present, "peak_bending_moment", "energy"][:2], "stability_margin"]


def _keep_earlier_summary(directory: Path, stage: Path) -> None:
    """Keep the summary that describes the fields which a failed solve leaves in place."""
    earlier = directory / "summary.json"
    if earlier.is_file() and b'"converged": true' in earlier.read_bytes():
        shutil.copy(earlier, stage / "summary.previous.json")


def _write_data(folder: Folder, result: Solution | Convergence | Adaptation | Sweep) -> None:
    solution = final_solution(result)
    write_paraview(solution, folder.path / "solution.pvd")
    write_checkpoint(solution, folder.path / "solution.h5")
    if isinstance(result, Convergence):
        caption = f"Errors against level {len(result.solutions)}" + (f": {folder.title}" if folder.title else "")
        folder.text("convergence.csv", as_csv(result.rows))
        folder.text("convergence.tex", as_latex(result.rows, caption))
    elif not isinstance(result, Solution):
        folder.text("history.csv" if isinstance(result, Adaptation) else "path.csv", as_csv(result.rows))
    if isinstance(result, Sweep) and result.solutions:
        write_steps(result.solutions, folder.path / "path.pvd")


def _draw_solution(folder: Folder, solution: Solution) -> None:
    with folder.figure("solution", projection="3d") as (axes,):
        plot_solution(solution, axes)
    if solution.obstacle is not None or solution.upper_obstacle is not None:
        with folder.figure("contact") as (axes,):
            plot_contact(solution, axes)
            axes.set_title(f"{solution.contact_vertices + solution.upper_contact_vertices} vertices in contact")
    names = [name for name in solution.stresses.fields if name not in ("top_stress", "bottom_stress")]
    with folder.figure("stress", rows=len(names) // 2, columns=2) as panels:
        for name, axes in zip(names, panels, strict=True):
            plot_stress(solution, axes, field=name)
    if shown := min(len(solution.frequencies), 6):
        with folder.figure("modes", rows=1 + (shown > 3), columns=shown if shown <= 3 else (shown + 1) // 2) as panels:
            for number, axes in enumerate(panels, 1):
                plot_mode(solution, axes, number=number) if number <= shown else axes.set_axis_off()


def _draw_study(folder: Folder, result: object, uniform: Convergence | None) -> None:
    if isinstance(result, Convergence):
        with folder.figure("errors", columns=2) as panels:
            for norm, axes in zip(("energy", "max"), panels, strict=True):
                plot_convergence(result, axes, norm=norm)
        with folder.figure("coincidence", columns=2) as panels:
            levels = len(result.solutions)
            for level, within, axes in zip((levels - 1, levels), (result.rows[-1]["max_u"], 0), panels, strict=True):
                plot_contact(result.solutions[level - 1], axes, within=within)
                axes.set_title(f"coincidence set, level {level}")
    elif isinstance(result, Adaptation):
        with folder.figure("mesh") as (axes,):
            plot_mesh(result.solution, axes)
        with folder.figure("history") as (axes,):
            plot_history(result, axes, uniform=uniform)
    elif isinstance(result, Sweep):
        side = "upper_" if result.solution.obstacle is None and result.solution.upper_obstacle is not None else ""
        quantities = _main_quantities(result.rows, side)
        with folder.figure("path", rows=2, columns=2) as panels:
            for quantity, axes in zip(quantities, panels, strict=True):
                plot_path(result, axes, quantity=quantity)
