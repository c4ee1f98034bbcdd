"""Which figures each kind of result gets."""

from typing import Any

from matplotlib.axes import Axes

from ..analysis.solution import Solution
from ..model.settings import EFFECT_RESULTS, SCALES
from ..studies.adaptivity import Adaptation
from ..studies.buckling_task import Buckling
from ..studies.convergence import Convergence
from ..studies.fitting import Fit
from ..studies.path_task import Sweep
from ..studies.variants import Variants, final_solution
from .display import Display, label_of
from .figures import (
    fill_contact,
    plot_contact,
    plot_deflection,
    plot_mesh,
    plot_mode,
    plot_section,
    plot_solution,
    plot_stress,
)
from .fit_figure import draw_fit
from .folder import Folder
from .outline_figure import plot_outline
from .path_figure import plot_path
from .study_figures import plot_buckling, plot_convergence, plot_history, plot_variants


def draw(folder: Folder, result: Any, uniform: Convergence | None) -> None:
    """Draw every figure of a result. Collective."""
    if not isinstance(result, Variants):
        _draw_study(folder, result, uniform)
        solution = final_solution(result)
        with folder.figure("outline") as (axes,):
            plot_outline(solution, axes)
        _draw_solution(
            folder, solution, _step_caption(result, len(result.rows) - 1) if isinstance(result, Sweep) else ""
        )
        if isinstance(result, Sweep) and result.solutions:
            _draw_most_loaded(folder, result)
    elif solved := [row for row in result.rows if not row["error"]]:
        with folder.figure("variants", rows=2, columns=2) as panels:
            for quantity, axes in zip(_main_quantities(solved), panels, strict=True):
                plot_variants(result, axes, quantity)


def _step_caption(sweep: Sweep, index: int) -> str:
    """Return which step of a sweep a figure shows."""
    row, display, setting = sweep.rows[index], Display.of(sweep.solution), SCALES[sweep.scaled][0]
    name = setting if setting in row and display.rounds else "scale"
    return f"step {index + 1} of {len(sweep.rows)}, {label_of(name)} {display.text(name, row[name], digits=4)}"


def _draw_most_loaded(folder: Folder, sweep: Sweep) -> None:
    """Draw the step with the largest scale, unless the last one has that."""
    sizes = [abs(row["scale"]) for row in sweep.rows]
    if max(sizes) > sizes[-1]:
        index = sizes.index(max(sizes))
        _draw_fields(folder, sweep.solutions[index], f"most loaded, {_step_caption(sweep, index)}", "most-loaded-")


def _draw_solution(folder: Folder, solution: Solution, caption: str) -> None:
    with folder.figure("solution", caption=caption, projection="3d") as (axes,):
        plot_solution(solution, axes)
    _draw_fields(folder, solution, caption)
    if shown := min(len(solution.frequencies), 6):
        columns = shown if shown <= 3 else (shown + 1) // 2
        with folder.figure("modes", rows=1 + (shown > 3), columns=columns, caption=caption) as panels:
            for number, axes in enumerate(panels, 1):
                plot_mode(solution, axes, number=number) if number <= shown else axes.set_axis_off()


def _draw_fields(folder: Folder, solution: Solution, caption: str, prefix: str = "") -> None:
    with folder.figure(f"{prefix}deflection", columns=2, caption=caption) as (left, right):
        plot_deflection(solution, left)
        plot_section(solution, right)
    if solution.obstacle is not None or solution.upper_obstacle is not None:
        with folder.figure(f"{prefix}contact", caption=caption) as (axes,):
            _draw_contact(solution, axes)
    names = [name for name in solution.stresses.fields if not name.endswith(("top_stress", "bottom_stress"))]
    # Each layer gets one panel.
    names = [name for name in names if not (name.startswith("layer_") and name.endswith("tensile_stress"))]
    with folder.figure(f"{prefix}stress", rows=(len(names) + 1) // 2, columns=2, caption=caption) as panels:
        for name, axes in zip(names, panels, strict=False):
            plot_stress(solution, axes, field=name)
        for axes in panels[len(names) :]:
            axes.set_axis_off()


def _draw_contact(solution: Solution, axes: Axes) -> None:
    plot_contact(solution, axes)
    touching, display = solution.contact_vertices + solution.upper_contact_vertices, Display.of(solution)
    axes.set_title(f"{touching} {solution.bounds} in contact")
    # A few nodes stand for a point or a line, which has no area to fill.
    if touching >= 10 and (area := solution.contact_area + solution.upper_contact_area):
        if display.rounds or solution.bounds == "nodes":
            # The nodes that carry the force leave holes where the plate lies flat.
            for markers in axes.collections[1:]:
                markers.set_sizes([0])  # type: ignore[attr-defined]
            axes.set_title(f"in contact: {'' if display.has_units else 'area '}{display.text('area', area, digits=2)}")
        fill_contact(solution, axes)


def _draw_study(folder: Folder, result: object, uniform: Convergence | None) -> None:
    if isinstance(result, Convergence):
        with folder.figure("errors", columns=2) as panels:
            for norm, axes in zip(("energy", "max"), panels, strict=True):
                plot_convergence(result, axes, norm=norm)
        with folder.figure("coincidence", columns=2) as panels:
            levels = len(result.solutions)
            for level, within, axes in zip(
                (levels - 1, levels), (result.rows[levels - 2]["max_u"], 0), panels, strict=True
            ):
                plot_contact(result.solutions[level - 1], axes, within=within)
                axes.set_title(f"coincidence set, level {level}")
    elif isinstance(result, Adaptation):
        with folder.figure("mesh") as (axes,):
            plot_mesh(result.solution, axes)
        with folder.figure("history") as (axes,):
            plot_history(result, axes, uniform=uniform)
    elif isinstance(result, Buckling):
        shown = min(len(result.shapes), 6)
        with folder.figure(
            "buckling", rows=1 + (shown > 3), columns=shown if shown <= 3 else (shown + 1) // 2
        ) as panels:
            for number, axes in enumerate(panels, 1):
                plot_buckling(result, axes, number=number) if number <= shown else axes.set_axis_off()
    elif isinstance(result, Fit):
        draw_fit(folder, result)
    elif isinstance(result, Sweep):
        side = "upper_" if result.solution.obstacle is None and result.solution.upper_obstacle is not None else ""
        quantities = _main_quantities(result.rows, side)
        with folder.figure("path", rows=2, columns=2) as panels:
            for quantity, axes in zip(quantities, panels, strict=True):
                plot_path(result, axes, quantity=quantity)


def _main_quantities(rows: list[dict[str, Any]], side: str = "") -> list[str]:
    """Return the four columns that are most worth a plot."""
    wanted = (*EFFECT_RESULTS, "frequency_1", f"{side}contact_force", f"{side}contact_area", "peak_von_mises_stress")
    present = [name for name in wanted if any(row.get(name) for row in rows)]
    first = "critical_scale_1" if "critical_scale_1" in rows[0] else "deflection"
    return [first, *[*present, "peak_bending_moment", "energy"][:2], "stability_margin"]
