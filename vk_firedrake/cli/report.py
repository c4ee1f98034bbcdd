"""A result, as tables on the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..analysis.solution import Solution
from ..inputs.units import with_prefix
from ..mesh.boundary import EVERYWHERE, edge_values
from ..mesh.nodes import Nodes
from ..model.problem import ObstacleProblem
from ..model.settings import SCALES
from ..outputs.tables import as_terminal_table
from ..runtime.parallel import total
from ..studies.adaptivity import Adaptation
from ..studies.convergence import ERRORS, Convergence
from ..studies.sweeps import Sweep
from ..studies.variants import Variants, final_solution
from .console import show

_STOPS = {
    "tolerance": "the tolerance was reached",
    "max_dofs": "max-dofs was reached",
    "limit": "the limit of memory or of meshes was reached",
}
# The first of these words in a quantity's name tells its dimension.
_DIMENSIONS = {
    "stress_function": "energy",
    "membrane_force": "force per length",
    "edge_force": "force per length",
    "total_load": "force",
    "temperature": "temperature change",
    **dict.fromkeys(("deflection", "displacement", "height", "penetration", "width"), "length"),
    **dict.fromkeys(("force", "reaction", "moment"), "force"),
    **dict.fromkeys(("stress", "load"), "pressure"),
    **{word: word for word in ("area", "energy", "voltage", "capacitance", "frequency")},
}


class _Shown:
    """Shows values with a fitting unit, if the problem has units."""

    def __init__(self, has_units: bool) -> None:
        self._has_units = has_units

    def _unit(self, name: str, values: Iterable) -> tuple[float, str]:
        found = (dimension for word, dimension in _DIMENSIONS.items() if word in name.replace(" ", "_"))
        dimension = "length" if name in ("x", "y") else next(found, "none")
        size = max((abs(value) for value in values if isinstance(value, float)), default=0.0)
        return with_prefix(size, dimension) if self._has_units else (1.0, "")

    def text(self, name: str, *values: float, digits: int = 6, between: str = " to ") -> str:
        """Return one value of a quantity, or several."""
        size, unit = self._unit(name, values)
        return f"{between.join(f'{value / size:.{digits}g}' for value in values)} {unit}".rstrip()

    def table(self, rows: Sequence[Mapping[str, Any]], names: Iterable[str], title: str = "") -> None:
        """Print some columns, with the units in their headings."""
        units = {name: self._unit(name, [row[name] for row in rows]) for name in names}
        headings = {name: f"{name} ({unit})" if unit else name for name, (_, unit) in units.items()}
        scaled = [
            {
                headings[name]: row[name] / size if isinstance(row[name], float) else row[name]
                for name, (size, _) in units.items()
            }
            for row in rows
        ]
        show(as_terminal_table(scaled, title))


def describe_plate(problem: ObstacleProblem) -> str:
    """Return the plate's width, area and named edges, so that a wrong plate is seen at once."""
    nodes, shown, outline = Nodes(problem.mesh), _Shown(problem.has_units), problem.outline
    ends = nodes.points_with_halo[nodes.boundary_edges[:, :2]]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    # A group's number is worth showing only if it has no name.
    named = {ids for name, ids in outline.markers.items() if not name.isdigit()}
    names = [name for name, ids in outline.markers.items() if not (name.isdigit() and ids in named)]
    edges = []
    for name in names[:12]:
        chosen = edge_values(nodes, outline, {EVERYWHERE: False, name: True}).astype(bool)
        edges.append(f"{name} ({shown.text('width', total(nodes.comm, lengths[chosen]), digits=3)})")
    size = shown.text("width", *np.diff(nodes.box, axis=0)[0].tolist(), digits=4, between=" x ")
    area = shown.text("area", total(nodes.comm, nodes.cell_areas), digits=4)
    listing = ", ".join(edges + ["..."] * (len(names) > 12)) or "none"
    return f"Plate: width {size}, area {area} on level 1. Named edges: {listing}."


def report(result: Any, probes: list, title: str) -> None:
    """Print a solution or a study."""
    solution = final_solution(result)
    shown = _Shown(solution.inputs["units"] is not None)
    if isinstance(result, Convergence):
        show(as_terminal_table(result.rows, f"Errors against level {len(result.solutions)}"))
        if len(result.rows) > 1:
            show("Least-squares orders: " + ", ".join(f"{name} {result.order(name):.4f}" for name in ERRORS))
    elif isinstance(result, Adaptation):
        shown.table(result.rows, result.rows[0])
        show(f"Stopped because {_STOPS[result.stopped_by]}.")
    elif isinstance(result, Sweep):
        sides = [side for side, obstacle in _obstacles(solution) if obstacle is not None]
        columns = [
            "scale",
            SCALES[result.scaled][0],
            "deflection",
            *(f"{side}contact_{what}" for side in sides for what in ("force", "area")),
        ]
        shown.table(
            result.rows,
            [name for name in (*columns, "capacitance", "frequency_1", "stability_margin") if name in result.rows[0]],
        )
        events = [("First touch", result.first_touch), ("Loss of stability", result.stability_loss)]
        for event, scale in events + [("Jump", scale) for scale in result.jumps]:
            show(f"{event}: " + ("not on this path" if scale is None else f"at scale {scale:.5g}"))
    show()
    show(as_terminal_table([{"quantity": name, "value": value} for name, value in _facts(solution, shown)], title))
    if probes:
        scalars = {name: column.tolist() for name, column in solution.at(probes).items() if column.ndim == 1}
        rows = [{"x": x, "y": y} | {name: scalars[name][i] for name in scalars} for i, (x, y) in enumerate(probes)]
        shown.table(rows, rows[0])
    # Warnings were shown when they arose, and start with a small letter.
    for remark in solution.notes:
        if remark[0].isupper():
            show(f"Note: {remark}")


def report_variants(variants: Variants, title: str) -> None:
    """Print the main columns of the variants. They are in SI if the values have units."""
    wanted = (
        "deflection",
        "contact_force",
        "peak_von_mises_stress",
        "capacitance",
        "frequency_1",
        "first_touch",
        "jump_1",
    )
    columns = [*variants.names, *(name for name in wanted if any(row.get(name) for row in variants.rows)), "status"]
    rows = [
        row | {"status": "failed" if row["error"] else "see notes" if row["notes"] else "solved"}
        for row in variants.rows
    ]
    _Shown(False).table(rows, columns, title)


def _obstacles(solution: Solution) -> tuple[tuple[str, Any], ...]:
    return ("", solution.obstacle), ("upper_", solution.upper_obstacle)


def _facts(solution: Solution, shown: _Shown) -> list[tuple[str, Any]]:
    facts: list[tuple[str, Any]] = [
        ("dofs per field", solution.dofs),
        ("energy", shown.text("energy", solution.energy, digits=9)),
        ("displacement", shown.text("displacement", solution.displacement_min, solution.displacement_max)),
    ]
    sides = [side for side, obstacle in _obstacles(solution) if obstacle is not None]
    names = [
        *(f"{side}contact_{what}" for side in sides for what in ("vertices", "force", "area")),
        "total_load",
        "edge_reaction",
        "capacitance",
    ]
    facts += [
        (name.replace("_", " "), shown.text(name, value))
        for name in names
        if (value := getattr(solution, name)) is not None
    ]
    for name, peak in solution.stresses.peaks.items():
        where = shown.text("x", peak.x, peak.y, digits=3, between=", ")
        facts.append(
            (
                f"peak {name.replace('_', ' ').replace('mises', 'Mises')}",
                f"{shown.text(name, peak.value, digits=4)} at ({where})",
            )
        )
    facts += [
        (f"frequency {number}", shown.text("frequency", value, digits=5))
        for number, value in enumerate(solution.frequencies, 1)
    ]
    if solution.stable is not None:
        verdict = "stable" if solution.stable else "UNSTABLE"
        facts.append(("stability margin", f"{solution.stability_margin:#.2g}, {verdict}"))
    return [
        *facts,
        ("coupling", solution.coupling) if solution.coupling else ("membrane", "displacement"),
        ("error estimator", f"{solution.estimator:.4g}"),
        ("equilibrium residual", f"{solution.residuals.equilibrium:.1e}"),
        ("seconds", f"{solution.seconds:.2f}"),
    ]
