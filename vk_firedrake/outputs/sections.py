"""A result as the tables of the terminal and the report: the answer first, and the solver's figures last."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..analysis.quantities import Reading, Role, quantity_in
from ..analysis.reactions import UNNAMED
from ..analysis.solution import Solution
from ..analysis.stresses import layer_field
from ..inputs.points import as_points
from ..studies.adaptivity import Adaptation
from ..studies.convergence import Convergence
from ..studies.events import named_events
from ..studies.fitting import Fit
from ..studies.motions import Motion
from ..studies.responses import Response
from ..studies.result import Result, featured_solution, final_solution
from ..studies.sweeps import Sweep
from ..studies.variants import Variants
from .display import Display, described
from .error_tables import error_tables
from .fit_figure import fit_tables
from .response_tables import per_drive, shown_rows

_STOPS = {
    "tolerance": "the tolerance was reached",
    "accuracy": "the accuracy was reached",
    "max_dofs": "max-dofs was reached",
    "limit": "finer meshes would not fit, or would not help",
}
# A plate may bounce hundreds of times, so the report shows only so many members of a list.
_MOST_LISTED = 100
_BALANCE = ("work", "strain_energy", "kinetic_energy", "lost_to_damping", "lost_in_impacts", "lost_by_scheme")
_OF_MESHES = ("dofs", "estimator", "energy", "penetration", "steps", "seconds")


class Section(NamedTuple):
    """A heading, a table that may be empty, and the lines that follow it. A table of named values has an ``id``."""

    heading: str
    rows: list[dict[str, Any]]
    lines: Sequence[str] = ()
    id: str = ""


def answer_sections(result: Solution | Result | Variants, probes: Any = ()) -> list[Section]:
    """Return what the user asked for. Collective."""
    if isinstance(result, Variants):
        return [*(Section(*table) for table in error_tables(result)), _variants(result)]
    state = featured_solution(result)
    heading = "Results" if isinstance(result, Solution) else result.heading_of_state
    if isinstance(result, Sweep):
        heading = f"Results at the most loaded {step_caption(result, most_loaded_row(result))}"
    own = [] if isinstance(result, Solution) else list(_of_study(result))
    tables = [_pairs(heading, "results", _results(state)), _layers(state), _reactions(state), _probes(state, probes)]
    return own + [table for table in tables if table.rows]


def solver_sections(result: Solution | Result) -> Iterator[Section]:
    """Yield how the answer was found. Collective."""
    solution = final_solution(result)
    display = Display.of(solution)
    if isinstance(result, Adaptation):
        stopped = f"Stopped because {_STOPS[result.stopped_by]}."
        yield Section("Meshes", display.columns(result.rows, _OF_MESHES), [stopped])
    rows = [("dofs per field", str(solution.dofs)), ("degree", str(solution.degree))]
    rows += [
        (reading.label, display.reading(reading, digits=9) if reading.quantity.has_bar else str(reading.value))
        for reading in solution.readings.values()
        if reading.role == Role.SOLVER
    ]
    if solution.stable is not None:
        stability = "stable" if solution.stable else "UNSTABLE"
        rows.append(("stability margin", f"{solution.stability_margin:#.2g}, {stability}"))
    if solution.inputs.get("theory") != "linear":
        rows.append(("coupling", solution.coupling) if solution.coupling else ("membrane", "displacement"))
    rows += [
        ("error estimator", f"{solution.estimator:.4g}"),
        ("equilibrium residual", f"{solution.residuals.equilibrium:.1e}"),
        ("seconds", f"{solution.seconds:.2f}"),
    ]
    yield _pairs("The solver, at the last step" if isinstance(result, Sweep | Motion) else "The solver", "solver", rows)


def remarks_on(result: Solution | Result) -> list[str]:
    """Return what is worth knowing, but is no warning."""
    state = featured_solution(result)
    lines, display = list(final_solution(result).remarks), Display.of(state)
    is_stressed = any(peak.value for peak in state.stresses.peaks.values())
    if points := state.singular_points * is_stressed:
        places = ", ".join([*(_place(state, point, display) for point in points[:6]), *["..."] * (len(points) > 6)])
        lines.append(
            f"The stress grows without limit, as the mesh is refined, at the corners or point forces {places}."
        )
    if state.errors["displacement_min"] is None:
        lines.append("There are no error bars, since no coarser mesh was solved in the same way.")
    return lines


def most_loaded_row(sweep: Sweep) -> int:
    """Return the index of the last row that has the largest scale."""
    return max(range(len(sweep.rows)), key=lambda index: (abs(sweep.rows[index]["scale"]), index))


def step_caption(sweep: Sweep, index: int) -> str:
    """Return which step of a sweep a table or a figure shows."""
    where = Display.of(sweep.solution).factor(sweep.scaled_input, sweep.rows[index]["scale"], digits=4)
    return f"step {index + 1} of {len(sweep.rows)}, {where}"


def headline_columns(sweep: Sweep) -> list[str]:
    """Return the columns of a sweep that are worth a place in its table and its figure."""
    readings = featured_solution(sweep).readings
    columns = [column for column, reading in readings.items() if reading.role == Role.HEADLINE]
    # The margin tells something only on a path that softens the plate.
    columns += ["stability_margin"] * any(row["stability_margin"] < 0.9 for row in sweep.trace or sweep.rows)
    return [column for column in columns if any(row.get(column) for row in sweep.rows)] or columns[:1]


def variant_columns(variants: Variants) -> list[str]:
    """Return the columns of some variants that are worth a place in their table and their figure, events first."""
    readings = [each for outcome in variants.outcomes for each in outcome.readings.values()]
    shown = sorted((each for each in readings if each.role == Role.HEADLINE and each.value), key=_is_no_event)
    return list(dict.fromkeys(reading.column for reading in shown))


def _is_no_event(reading: Reading) -> bool:
    return not reading.quantity.is_event


def _pairs(heading: str, name: str, rows: Sequence[tuple[str, str]]) -> Section:
    return Section(heading, [{"quantity": label, "value": value} for label, value in rows], id=name)


def _of_study(result: Result) -> Iterator[Section]:
    display = Display.of(result.solution)
    if isinstance(result, Convergence):
        yield from (Section(*table) for table in error_tables(result))
        yield Section("Results on each level", _levels(result, display))
    elif isinstance(result, Adaptation):
        yield from (Section(*table) for table in error_tables(result))
    elif isinstance(result, Sweep):
        yield Section("Events", [], _event_lines(result, display))
        along = [result.scaled_input.setting] if result.scaled_input and result.scaled_input.value else []
        yield Section("Steps", display.columns(result.rows, ["scale", *along, *headline_columns(result)]))
    elif isinstance(result, Fit):
        yield from (Section(*table) for table in fit_tables(result))
    elif shown := [reading for reading in result.readings.values() if reading.role >= Role.DETAIL]:
        shown = [each for each in shown if not (each.quantity.is_listed and each.member[0] > _MOST_LISTED)]
        rows = [(each.label, _own_reading(each, result, display)) for each in shown]
        yield _pairs(result.heading, "answer", rows)
    if isinstance(result, Response):
        yield Section(f"Driven by the {result.drive}: amplitudes {per_drive(result)}", shown_rows(result))
    if isinstance(result, Motion):
        last = result.rows[-1]
        rows = [(described(name).label, display.text("energy", last[name], digits=3)) for name in _BALANCE]
        yield _pairs("The energy at the end", "energy", rows)


def _own_reading(reading: Reading, result: Result, display: Display) -> str:
    grows = reading.singular and math.isfinite(reading.value)
    return display.reading(reading, result.scaled_input, with_scale=True) + ", singular: has no limit" * grows


def _levels(study: Convergence, display: Display) -> list[dict[str, Any]]:
    rows = []
    for level, readings in study.readings_by_level.items():
        row: dict[str, Any] = {"level": level, "dofs": study.by_level[level].dofs}
        for reading in (each for each in readings if each.role == Role.HEADLINE):
            row |= {reading.column: reading.value, f"{reading.column}_error": reading.error}
        rows.append(row)
    return display.columns(rows, [name for name in rows[-1] if name in ("level", "dofs") or quantity_in(name)])


def _event_lines(sweep: Sweep, display: Display) -> list[str]:
    lines = []
    for event in named_events(sweep):
        where = display.factor(sweep.scaled_input, event.scale, event.error, with_scale=True)
        also = f"; also {', '.join(event.also)}" if event.also else ""
        lines.append(f"{event.name.capitalize()}: {f'at {where}' if event.scale else 'from the start'}{also}")
    if sweep.first_touch is None and featured_solution(sweep).contacts:
        lines.append("First touch: not on this path")
    return lines + ["Loss of stability: not on this path"] * (sweep.stability_loss is None)


def _results(state: Solution) -> list[tuple[str, str]]:
    """Return the results that mean something, the main ones first."""
    display, rows = Display.of(state), []
    shown = [each for each in state.readings.values() if each.role >= Role.DETAIL]
    for reading in sorted(shown, key=lambda each: each.role < Role.MAIN):
        if not reading.quantity.is_peak:
            rows.append((reading.label, display.reading(reading)))
        elif reading.value:
            peak = state.stresses.peaks[reading.name]
            text = f"{display.reading(reading)} at {_place(state, (peak.x, peak.y), display)}"
            text += f" on the {peak.face} face" if peak.face else ""
            text += f" of layer {peak.layer}" if peak.layer is not None else ""
            rows.append((reading.label, text + ", singular: keeps growing with refinement" * peak.singular))
    return rows


def _place(state: Solution, point: tuple[float, float], display: Display) -> str:
    """Return a point, without the rounding in a coordinate that is zero."""
    least = 1e-9 * state.discretisation.nodes.extent
    return f"({display.text('length', *(each * (abs(each) > least) for each in point), digits=4)})"


def _layers(state: Solution) -> Section:
    """Return the layers, from the top down."""
    display, rows = Display.of(state), []
    for index, (given, peaks) in enumerate(
        zip([state.inputs, *state.inputs.get("layers", ())], state.layers, strict=False)
    ):
        thickness = given["thickness"]
        row = {"layer": f"{index}" if index else "0, the plate"}
        row["thickness"] = thickness if isinstance(thickness, str) else display.text("length", thickness)
        row["region"] = given.get("region") or "everywhere"
        for name in ("von_mises_stress", "tensile_stress"):
            row[f"peak_{name}"] = display.with_error(
                "pressure", peaks[name].value, state.errors[layer_field(index, name)]
            )
            row[f"peak_{name}"] += ", singular" * peaks[name].singular
        rows.append(row)
    return Section("Layers", rows[::-1])


def _reactions(state: Solution) -> Section:
    """Return the reactions of a physical plate. A moment per length is a force too, and shows what is rounding."""
    display, extent = Display.of(state), state.discretisation.nodes.extent
    least = 1e-6 * state.readings["edge_reaction"].size

    def cell(reaction: Mapping[str, Any], key: str, dimension: str, least: float) -> str:
        return (
            display.with_error(dimension, reaction[key], reaction["errors"][key]) if abs(reaction[key]) > least else "0"
        )

    rows = [
        {
            "support": _name_of_support(name, state),
            "force": "singular" if each.get("singular") else cell(each, "force", "force", least),
            "moment": cell(each, "moment", "torque", least * extent),
        }
        for name, each in (state.reactions.items() if display.rounds and least else ())
        if abs(each["force"]) > least or abs(each["moment"]) > least * extent
    ]
    is_singular = any(row["force"] == "singular" for row in rows)
    line = "Where two supports meet at a singular corner, each one's force has no limit. Their sum has."
    return Section("Reactions", rows, [line] * is_singular)


def _name_of_support(name: str, state: Solution) -> str:
    """An edge without a name is known by the number of its marker."""
    markers = {str(marker) for marker in state.mesh.exterior_facets.unique_markers}
    if name not in {*markers, UNNAMED} or name in state.discretisation.problem.outline.names:
        return name
    if len(markers) <= 1 and not state.discretisation.problem.outline.names:
        return "the edge"
    return name if name == UNNAMED else f"edge {name}"


def _probes(state: Solution, probes: Any) -> Section:
    display, points = Display.of(state), as_points(probes, state.has_units).tolist()
    rows = [{"x": display.text("length", x), "y": display.text("length", y)} for x, y in points]
    for reading in state.readings_at(points).values():
        if reading.role >= Role.DETAIL:
            rows[reading.member[0] - 1][reading.name] = display.reading(reading) + ", singular" * reading.singular
    return Section("Probes", rows)


def _variants(variants: Variants) -> Section:
    display, columns, rows = Display(variants.has_units, True), variant_columns(variants), []
    readings = [each for outcome in variants.outcomes for each in outcome.readings.values()]
    largest = {
        column: max(abs(each.value) * (not each.quantity.is_event) for each in readings if each.column == column)
        for column in columns
    }
    for row, outcome in zip(variants.rows, variants.outcomes, strict=True):
        shown = {
            name: display.text(described(name).dimension, row[name]) if isinstance(row[name], float) else row[name]
            for name in variants.names
        }
        shown |= {name: row[name] for name in variants.differing}
        for column in columns:
            reading = outcome.readings.get(column)
            unit = replace(display, unit_for=largest[column])
            shown[column] = reading and unit.reading(reading, outcome.scaled_input) + ", singular" * reading.singular
        rows.append(shown | {"status": _status(row)})
    lines = ["The results of each sweep are those of its most loaded step."] * any(variants.traces)
    if variants.differing:
        lines.append("The solves did not all choose alike. Each choice that differs has a column.")
    return Section("Variants", rows, lines)


def _status(row: Mapping[str, Any]) -> str:
    if row["error"]:
        return "failed"
    if row.get("ended_by"):
        return f"ended by {row['ended_by']}"
    return "see notes" if row["notes"] else "solved"
