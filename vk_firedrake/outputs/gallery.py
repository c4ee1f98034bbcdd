"""Which figures each kind of result gets."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from ..analysis.quantities import Role
from ..analysis.solution import Solution
from ..analysis.stresses import FACE_FIELDS
from ..studies.adaptivity import Adaptation
from ..studies.buckling import Buckling
from ..studies.convergence import Convergence
from ..studies.fitting import Fit
from ..studies.motions import Motion
from ..studies.responses import Response
from ..studies.result import featured_solution, final_solution
from ..studies.sweeps import Sweep
from ..studies.variants import Variants
from .display import Display
from .figures import (
    fill_contact,
    plot_contact,
    plot_deflection,
    plot_mesh,
    plot_mode,
    plot_solution,
    plot_stress,
)
from .fit_figure import draw_fit
from .folder import Folder
from .force_figure import plot_contact_force
from .motion_figure import plot_motion, shown_columns
from .outline_figure import plot_outline
from .path_figure import plot_path
from .response_figure import plot_resonance, plot_response
from .section_figure import plot_section
from .sections import headline_columns, most_loaded_row, step_caption, variant_columns
from .study_figures import plot_buckling, plot_convergence, plot_errors_of_variants, plot_history, plot_variants


def draw(folder: Folder, result: Any, uniform: Convergence | None) -> None:
    """Draw every figure of a result, beginning with the one that answers the question. Collective."""
    if isinstance(result, Variants):
        errors = [name for name in ("own_energy_u", "own_energy_v") if any(row.get(name) for row in result.error_rows)]
        _draw_panels(folder, "errors", [partial(plot_errors_of_variants, result, column=each) for each in errors])
        _draw_panels(
            folder, "variants", [partial(plot_variants, result, quantity=each) for each in variant_columns(result)]
        )
        return
    _draw_study(folder, result)
    solution, caption = final_solution(result), ""
    if isinstance(result, Sweep):
        caption, index = step_caption(result, len(result.rows) - 1), most_loaded_row(result)
        if abs(result.rows[index]["scale"]) > abs(result.rows[-1]["scale"]):
            _draw_fields(
                folder, featured_solution(result), f"most loaded, {step_caption(result, index)}", "most-loaded-"
            )
    elif isinstance(result, Motion):
        caption = "at the end"
        _draw_fields(folder, featured_solution(result), "when the stress is greatest", "most-stressed-")
    _draw_fields(folder, solution, caption)
    numbers = range(1, len(solution.frequencies) + 1)
    _draw_panels(folder, "modes", [partial(plot_mode, solution, number=number) for number in numbers], caption)
    with folder.figure("solution", caption=caption, projection="3d") as (axes,):
        plot_solution(solution, axes)
    with folder.figure("outline") as (axes,):
        plot_outline(solution, axes)
    if isinstance(result, Adaptation):
        with folder.figure("mesh") as (axes,):
            plot_mesh(result.solution, axes)
        with folder.figure("history") as (axes,):
            plot_history(result, axes, uniform=uniform)


def _draw_panels(folder: Folder, name: str, plots: Sequence[Callable[[Axes], Any]], caption: str = "") -> None:
    """Draw the first eight of some plots as one figure, if there are any."""
    if shown := min(len(plots), 8):
        rows, columns = (1, shown) if shown <= 3 else (2, (shown + 1) // 2)
        with folder.figure(name, rows, columns, caption) as panels:
            for index, axes in enumerate(panels):
                plots[index](axes) if index < shown else axes.set_axis_off()


def _draw_fields(folder: Folder, solution: Solution, caption: str, prefix: str = "") -> None:
    with folder.figure(f"{prefix}deflection", columns=2, caption=caption) as (left, right):
        plot_deflection(solution, left)
        plot_section(solution, right)
    if solution.obstacle is not None or solution.upper_obstacle is not None:
        with folder.figure(f"{prefix}contact", caption=caption) as (axes,):
            _draw_contact(solution, axes)
    pushes = {False: solution.contact_vertices or solution.resting, True: solution.upper_contact_vertices}
    forces = [partial(plot_contact_force, solution, upper=upper) for upper, does in pushes.items() if does]
    _draw_panels(folder, f"{prefix}contact-force", forces, caption)
    # A stress that is zero, or that the printed results leave out, is not worth a panel. Nor are the faces.
    peaks = [each for each in solution.readings.values() if each.quantity.is_peak and each.role >= Role.DETAIL]
    names = [each.name for each in peaks if each.value and each.name not in FACE_FIELDS] or ["bending_moment"]
    with folder.figure(f"{prefix}stress", (len(names) + 1) // 2, min(len(names), 2), caption) as panels:
        for name, axes in zip(names, panels, strict=False):
            plot_stress(solution, axes, field=name)
        for axes in panels[len(names) :]:
            axes.set_axis_off()


def _draw_contact(solution: Solution, axes: Axes) -> None:
    plot_contact(solution, axes)
    touching, display = solution.contact_vertices + solution.upper_contact_vertices, Display.of(solution)
    axes.set_title(f"{touching} {solution.bounds} in contact")
    if not touching:
        return
    has_area = any(contact.has_area for contact in solution.contacts.values())
    if display.rounds or solution.bounds == "nodes":
        # The nodes that carry the force leave holes where the plate lies flat.
        for markers in axes.collections[1:]:
            markers.set_sizes([0])  # type: ignore[attr-defined]
        area = solution.contact_area + solution.upper_contact_area
        bar = sum(solution.errors[name] or 0 for name in ("contact_area", "upper_contact_area"))
        shown = f"{'' if display.has_units else 'area '}{display.with_error('area', area, bar, rounds=True, digits=2)}"
        axes.set_title(f"in contact: {shown}" if has_area else "in contact along curves or at points")
    fill_contact(solution, axes)


def _draw_coincidence(folder: Folder, study: Convergence) -> None:
    margins = study.rows[len(study.solutions) - 2]["max_u"], 0
    with folder.figure("coincidence", columns=2) as panels:
        for (level, solution), within, axes in zip(list(study.by_level.items())[-2:], margins, panels, strict=True):
            plot_contact(solution, axes, within=within)
            axes.set_title(f"coincidence set, level {level}")


def _draw_response(folder: Folder, response: Response) -> None:
    figures = {
        "response": ("mean_deflection", "phase", "sound_pressure"),
        "admittance": ("conductance", "susceptance"),
        "receiving": ("charge", "open_circuit_voltage"),
        "probes": [name for name in response.rows[0] if name.startswith("probe") and name.endswith("deflection")],
    }
    for name, columns in figures.items():
        plots = [partial(plot_response, response, quantity=each) for each in columns if each in response.rows[0]]
        _draw_panels(folder, name, plots)
    numbers = range(1, len(response.shapes) + 1)
    _draw_panels(folder, "resonances", [partial(plot_resonance, response, number=number) for number in numbers])


def _draw_study(folder: Folder, result: object) -> None:
    if isinstance(result, Convergence):
        with folder.figure("errors", columns=2) as panels:
            for norm, axes in zip(("own-energy", "max"), panels, strict=True):
                plot_convergence(result, axes, norm=norm)
        if result.solution.contacts:
            _draw_coincidence(folder, result)
    elif isinstance(result, Buckling):
        numbers = range(1, len(result.shapes) + 1)
        _draw_panels(folder, "buckling", [partial(plot_buckling, result, number=number) for number in numbers])
    elif isinstance(result, Response):
        _draw_response(folder, result)
    elif isinstance(result, Motion):
        _draw_panels(folder, "motion", [partial(plot_motion, result, quantity=each) for each in shown_columns(result)])
    elif isinstance(result, Fit):
        draw_fit(folder, result)
    elif isinstance(result, Sweep):
        _draw_panels(folder, "path", [partial(plot_path, result, quantity=each) for each in headline_columns(result)])
