"""Which figures each kind of result gets."""

from typing import Any

from ..analysis.solution import Solution
from ..model.settings import EFFECT_RESULTS
from ..studies.adaptivity import Adaptation
from ..studies.buckling_task import Buckling
from ..studies.convergence import Convergence
from ..studies.fitting import Fit
from ..studies.path_task import Sweep
from ..studies.variants import Variants, final_solution
from .display import Display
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
from .study_figures import plot_buckling, plot_convergence, plot_history, plot_path, plot_variants


def draw(folder: Folder, result: Any, uniform: Convergence | None) -> None:
    """Draw every figure of a result. Collective."""
    if not isinstance(result, Variants):
        _draw_study(folder, result, uniform)
        _draw_solution(folder, final_solution(result))
    elif solved := [row for row in result.rows if not row["error"]]:
        with folder.figure("variants", rows=2, columns=2) as panels:
            for quantity, axes in zip(_main_quantities(solved), panels, strict=True):
                plot_variants(result, axes, quantity)


def _draw_solution(folder: Folder, solution: Solution) -> None:
    with folder.figure("outline") as (axes,):
        plot_outline(solution, axes)
    with folder.figure("solution", projection="3d") as (axes,):
        plot_solution(solution, axes)
    with folder.figure("deflection", columns=2) as (left, right):
        plot_deflection(solution, left)
        plot_section(solution, right)
    if solution.obstacle is not None or solution.upper_obstacle is not None:
        with folder.figure("contact") as (axes,):
            plot_contact(solution, axes)
            axes.set_title(f"{solution.contact_vertices + solution.upper_contact_vertices} vertices in contact")
            # A few vertices stand for a point or a line, which has no area to fill.
            is_region = solution.contact_vertices + solution.upper_contact_vertices >= 10
            if (
                (display := Display.of(solution)).rounds
                and is_region
                and solution.contact_area + solution.upper_contact_area
            ):
                area = display.text("area", solution.contact_area + solution.upper_contact_area, digits=2)
                # The vertices that carry the force leave holes where the plate lies flat.
                for markers in axes.collections[1:]:
                    markers.set_sizes([0])
                fill_contact(solution, axes)
                axes.set_title(f"in contact: {area}")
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
