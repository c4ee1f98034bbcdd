"""Results as people read them: with a fitting unit, and with the digits that their error bars support."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..analysis.solution import Solution
from ..analysis.stresses import layer_field
from ..inputs.points import as_points
from ..inputs.units import with_prefix
from ..model.settings import DIMENSIONS_OF, EFFECT_LOADS, EFFECT_RESULTS, PROBLEM_SETTINGS, SCALES
from ..studies.adaptivity import Adaptation
from ..studies.buckling_task import Buckling
from ..studies.convergence import Convergence
from ..studies.events import named_events
from ..studies.path_task import Sweep
from ..studies.variants import Variants, final_solution

# The first of these words in a quantity's name tells its dimension.
_DIMENSIONS = {
    **EFFECT_RESULTS,
    **{name: DIMENSIONS_OF[name][0] for name in EFFECT_LOADS},
    "stress_function": "energy",
    "membrane_force": "force per length",
    "edge_force": "force per length",
    "total_moment": "torque",
    "line_load": "force per length",
    "edge_shear": "force per length",
    "total_load": "force",
    "temperature": "temperature change",
    **dict.fromkeys(
        ("deflection", "displacement", "height", "penetration", "width", "gap", "thickness", "size", "obstacle", "bow"),
        "length",
    ),
    **dict.fromkeys(("force", "reaction", "moment"), "force"),
    **dict.fromkeys(("stress", "load", "modulus"), "pressure"),
    **{word: word for word in ("area", "energy")},
    "frequenc": "frequency",
}
_STOPS = {
    "tolerance": "the tolerance was reached",
    "accuracy": "the accuracy was reached",
    "max_dofs": "max-dofs was reached",
    "limit": "the limit of memory or of meshes was reached",
}


def _figure(value: float, digits: int) -> str:
    """Return so many digits, without an exponent below a million."""
    return f"{float(f'{value + 0.0:.{digits}g}'):.{max(digits, 6)}g}"


def label_of(name: str) -> str:
    """Return a quantity's name in words."""
    return name.replace("_", " ").replace("mises", "Mises")


@dataclass(frozen=True)
class Display:
    """Shows values with a unit if the problem has units, and rounds those of a physical plate."""

    has_units: bool = False
    rounds: bool = False

    @classmethod
    def of(cls, solution: Solution) -> "Display":
        """Return the display that suits a solution."""
        return cls(solution.inputs.get("units") is not None, solution.inputs.get("thickness") is not None)

    def unit(self, name: str, values: Iterable) -> tuple[float, str]:
        """Return the size and the name of the unit in which to show these values of a quantity."""
        found = (dimension for word, dimension in _DIMENSIONS.items() if word in name.replace("-", "_"))
        dimension = "length" if name in ("x", "y", "h") else next(found, "none")
        size = max((abs(value) for value in values if isinstance(value, float)), default=0.0)
        return with_prefix(size, dimension) if self.has_units else (1.0, "")

    def text(self, name: str, *values: float, digits: int = 6, between: str = ", ") -> str:
        """Return one value of a quantity, or several."""
        size, unit = self.unit(name, values)
        return f"{between.join(_figure(value / size, digits) for value in values)} {unit * any(values)}".rstrip()

    def with_error(self, name: str, value: float, error: float | None, rounds: bool = False) -> str:
        """Return a value and its error bar, which is rounded up to one or two digits.

        A physical plate's value has only the digits that the bar leaves it, as any has with ``rounds``.
        """
        if not error:
            return self.text(name, value, digits=3 if self.rounds else 6)
        size, unit = self.unit(name, [value, error])
        place = math.floor(math.log10(error / size / 2))
        value, error = value / size, math.ceil(error / size / 10**place - 1e-9) * 10.0**place
        if not (self.rounds or rounds):
            return f"{value:.6g} ± {error:.2g}"
        power = 0 if -6 <= place <= 3 else math.floor(math.log10(max(abs(value), error)))
        pair = " ± ".join(
            f"{round(each, -place) / 10.0**power + 0.0:.{max(power - place, 0)}f}" for each in (value, error)
        )
        return f"{f'({pair})e{power}' if power else pair} {unit}".rstrip()

    def columns(self, rows: Sequence[Mapping[str, Any]], names: Iterable[str], digits: int = 4) -> list[dict[str, Any]]:
        """Return some columns, with the units in their headings."""
        units = {name: self.unit(name, [row.get(name) for row in rows]) for name in names}

        def cell(name: str, value: Any) -> Any:
            if not isinstance(value, float):
                return value
            is_result = self.rounds and name != "scale" and name not in PROBLEM_SETTINGS
            return float(f"{value / units[name][0]:.{digits if is_result else 12}g}")

        return [
            {f"{name} ({unit})" if unit else name: cell(name, row.get(name)) for name, (_, unit) in units.items()}
            for row in rows
        ]


def facts(solution: Solution) -> list[tuple[str, str]]:
    """Return the table of a solution's results."""
    display, errors, peaks = Display.of(solution), solution.errors, solution.stresses.peaks
    rows = [
        ("dofs per field", str(solution.dofs)),
        *([("degree", str(solution.degree))] if solution.degree > 2 else []),
        ("energy", display.text("energy", solution.energy, digits=3 if display.rounds else 9)),
    ]
    for name, value in solution.main_results.items():
        if name in peaks:
            peak = peaks[name]
            where = display.text(
                "x", *(0.0 if abs(c) < 1e-9 * math.hypot(peak.x, peak.y) else c for c in (peak.x, peak.y)), digits=3
            )
            notes = [f" on the {peak.face} face"] if peak.face else []
            if peak.layer is not None:
                notes.append(f" of layer {peak.layer}")
            if peak.singular:
                notes.append(", singular: keeps growing with refinement")
            rows.append(
                (
                    f"peak {label_of(name)}",
                    f"{display.with_error(name, value, errors[name])} at ({where}){''.join(notes)}",
                )
            )
        elif name == "frequencies":
            pairs = enumerate(zip(value, errors[name], strict=True), 1)
            rows += [(f"frequency {number}", display.with_error(name, *pair)) for number, pair in pairs]
        else:
            rows.append((label_of(name), display.with_error(name, value, errors[name])))
            if name.endswith("contact_force"):
                name = name.replace("force", "vertices")
                rows.append((label_of(name), str(getattr(solution, name))))
    rows.append(("total load", display.text("total_load", solution.total_load, digits=4 if display.rounds else 6)))
    if solution.stable is not None:
        rows.append(
            ("stability margin", f"{solution.stability_margin:#.2g}, {'stable' if solution.stable else 'UNSTABLE'}")
        )
    return [
        *rows,
        ("coupling", solution.coupling) if solution.coupling else ("membrane", "displacement"),
        ("error estimator", f"{solution.estimator:.4g}"),
        ("equilibrium residual", f"{solution.residuals.equilibrium:.1e}"),
        ("seconds", f"{solution.seconds:.2f}"),
    ]


def plate_tables(solution: Solution) -> Iterator[tuple[str, list[dict[str, Any]], list[str]]]:
    """Yield the table of the layers, from the top down, and that of a physical plate's reactions."""
    display = Display.of(solution)
    rows: list[dict[str, Any]] = []
    for index, (given, peaks) in enumerate(
        zip([solution.inputs, *solution.inputs.get("layers", ())], solution.layers, strict=False)
    ):
        thickness = given["thickness"]
        row = {"layer": f"{index}" if index else "0, the plate"}
        row["thickness"] = thickness if isinstance(thickness, str) else display.text("thickness", thickness)
        row["region"] = given.get("region") or "everywhere"
        for name in ("von_mises_stress", "tensile_stress"):
            row[f"peak_{name}"] = display.with_error(name, peaks[name].value, solution.errors[layer_field(index, name)])
            row[f"peak_{name}"] += ", singular" * peaks[name].singular
        rows.insert(0, row)
    if rows:
        yield "Layers", rows, []

    def shown(name: str, key: str, reaction: Mapping[str, Any], least: float) -> str:
        value = reaction[key] if abs(reaction[key]) > least else 0.0
        return display.with_error(name, value, reaction["errors"][key] if value else None)

    reactions = {name: each for name, each in solution.reactions.items() if each["force"] or each["moment"]}
    largest_moment = abs(solution.stresses.peaks["bending_moment"].value)
    rows = [
        {
            "support": name,
            "force": shown("force", "force", each, 1e-6 * largest_moment),
            "moment": shown("total_moment", "moment", each, 0),
        }
        for name, each in reactions.items()
    ]
    if rows and display.rounds:
        yield "Reactions", rows, []


def remarks_on(solution: Solution) -> list[str]:
    """Return what to know about the error bars."""
    lines, display = [], Display.of(solution)
    if points := solution.singular_points:
        places = ", ".join(f"({display.text('x', *point, digits=4)})" for point in points[:6]) + ", ..." * (
            len(points) > 6
        )
        lines.append(
            f"The stress grows without limit, as the mesh is refined, at the corners or point forces {places}."
        )
    if solution.errors["displacement_min"] is None:
        lines.append("There are no error bars, since no coarser mesh was solved in the same way.")
    return lines


def study_tables(result: Any) -> Iterator[tuple[str, list[dict[str, Any]], list[str]]]:
    """Yield each table of a study, with its title and the lines that follow it."""
    solution = final_solution(result)
    display = Display.of(solution)
    if isinstance(result, Convergence):
        orders = ", ".join(f"{name} {result.order(name):.4f}" for name in result.norms)
        yield (
            f"Errors against {result.against}",
            result.rows,
            [f"Least-squares orders: {orders}"] * (len(result.rows) > 1),
        )
        hidden = ("top_stress", "bottom_stress", *("bending_moment", "membrane_force") * display.rounds)
        yield (
            "Results on each level",
            display.columns(result.results, (name for name in result.results[0] if name not in hidden), 6),
            [],
        )
    elif isinstance(result, Adaptation):
        yield "", display.columns(result.rows, result.rows[0]), [f"Stopped because {_STOPS[result.stopped_by]}."]
    elif isinstance(result, Buckling):
        rows = display.columns(result.rows, (name for name in result.rows[0] if name != "scale_error"))
        for shown, row in zip(rows, result.rows, strict=True):
            shown |= {name: float(f"{value:.4g}") for name, value in shown.items() if name != "mode"}
            shown["scale"] = display.with_error("scale", row["scale"], row["scale_error"])
        yield f"Critical factors on the {result.scaled.replace('-', ' ')}", rows, []
    elif isinstance(result, Sweep):
        contact = [name for name in solution.main_results if "contact" in name]
        names = (
            "scale",
            SCALES[result.scaled][0],
            "deflection",
            *contact,
            *EFFECT_RESULTS,
            "frequency_1",
            "stability_margin",
        )
        lines = _event_lines(result, display)
        yield "", display.columns(result.rows, (name for name in names if name in result.rows[0])), lines


def _event_lines(sweep: Sweep, display: Display) -> list[str]:
    lines = []
    for event in named_events(sweep):
        where = display.with_error("scale", event.scale, event.error, rounds=True)
        also = f" ({', '.join(event.also)})" if event.also else ""
        lines.append(f"{event.name.capitalize()}: at scale {where}{also}")
    missing = {"First touch": sweep.first_touch, "Loss of stability": sweep.stability_loss}
    return lines + [f"{name}: not on this path" for name, scale in missing.items() if scale is None]


def probe_table(solution: Solution, probes: Sequence) -> list[dict[str, Any]]:
    """Return the scalar fields at some points, with their error bars."""
    probes = as_points(probes, Display.of(solution).has_units).tolist()
    display, values, errors = Display.of(solution), solution.at(probes), solution.errors_at(probes)
    # One stress for each layer keeps the table narrow. The summary has them all.
    errors = {name: bars for name, bars in errors.items() if not (name.startswith("layer") and "tensile" in name)}
    return [
        {"x": display.text("x", float(x)), "y": display.text("y", float(y))}
        | {name: display.with_error(name, float(values[name][index]), bars[index]) for name, bars in errors.items()}
        for index, (x, y) in enumerate(probes)
    ]


def variant_table(variants: Variants) -> list[dict[str, Any]]:
    """Return the main columns of the variants."""
    wanted = (
        "deflection",
        "contact_force",
        "peak_von_mises_stress",
        *EFFECT_RESULTS,
        "frequency_1",
        "critical_scale_1",
        "first_touch",
        "jump_1",
        "end",
    )
    display, names = (
        Display(variants.has_units, True),
        [name for name in wanted if any(row.get(name) for row in variants.rows)],
    )
    return [
        {name: display.text(name, row[name]) if isinstance(row[name], float) else row[name] for name in variants.names}
        | {name: row[name] and display.with_error(name, row[name], row.get(f"{name}_error")) for name in names}
        | {"status": _status(row)}
        for row in variants.rows
    ]


def _status(row: Mapping[str, Any]) -> str:
    if row["error"]:
        return "failed"
    if row.get("ended_by"):
        return f"ended by {row['ended_by']}"
    return "see notes" if row["notes"] else "solved"
