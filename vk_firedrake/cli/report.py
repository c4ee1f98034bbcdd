"""A result, as tables on the terminal."""

from typing import Any

from ..analysis.solution import Solution
from ..analysis.validity import remarks
from ..outputs.results import final_solution
from ..outputs.tables import as_terminal_table
from ..studies.adaptivity import Adaptation
from ..studies.convergence import ERRORS, Convergence
from ..studies.sweeps import Sweep
from .console import show

_STOPS = {
    "tolerance": "the tolerance was reached",
    "max_dofs": "max-dofs was reached",
    "limit": "the limit of memory or of meshes was reached",
}


def report(result: Any, probes: list, title: str) -> None:
    """Print a solution or a study."""
    solution = final_solution(result)
    if isinstance(result, Convergence):
        show(as_terminal_table(result.rows, f"Errors against level {len(result.solutions)}"))
        if len(result.rows) > 1:
            show("Least-squares orders: " + ", ".join(f"{name} {result.order(name):.4f}" for name in ERRORS))
    elif isinstance(result, Adaptation):
        show(as_terminal_table(result.rows))
        show(f"Stopped because {_STOPS[result.stopped_by]}.")
    elif isinstance(result, Sweep):
        columns = ["scale", "deflection", "contact_force", "contact_area", "stability_margin"]
        if solution.upper_obstacle is not None:
            columns[4:4] = ["upper_contact_force", "upper_contact_area"]
        show(as_terminal_table([{name: row[name] for name in columns} for row in result.rows]))
        for event, scale in (("First touch", result.first_touch), ("Loss of stability", result.stability_loss)):
            show(f"{event}: " + ("not on this path" if scale is None else f"at scale {scale:.5g}"))
    show()
    show(as_terminal_table([{"quantity": name, "value": value} for name, value in _facts(solution)], title))
    if probes:
        values = solution.at(probes)
        scalars = {name: column.tolist() for name, column in values.items() if column.ndim == 1}
        rows = [{"x": x, "y": y} | {name: scalars[name][i] for name in scalars} for i, (x, y) in enumerate(probes)]
        show(as_terminal_table(rows))
    for remark in remarks(solution):
        show(f"Note: {remark}")


def _facts(solution: Solution) -> list[tuple[str, Any]]:
    facts: list[tuple[str, Any]] = [
        ("dofs per field", solution.dofs),
        ("energy", f"{solution.energy:.9g}"),
        ("displacement", f"{solution.displacement_min:.6g} to {solution.displacement_max:.6g}"),
    ]
    for side, obstacle in (("", solution.obstacle), ("upper_", solution.upper_obstacle)):
        if obstacle is not None:
            names = [f"{side}contact_{what}" for what in ("vertices", "force", "area")]
            facts += [(name.replace("_", " "), getattr(solution, name)) for name in names]
    facts += [("total load", solution.total_load), ("edge reaction", solution.edge_reaction)]
    for name, peak in solution.stresses.peaks.items():
        label = name.replace("_", " ").replace("mises", "Mises")
        facts.append((f"peak {label}", f"{peak.value:.4g} at ({peak.x:.3g}, {peak.y:.3g})"))
    if solution.stable is not None:
        verdict = "stable" if solution.stable else "UNSTABLE"
        facts.append(("stability margin", f"{solution.stability_margin:#.2g}, {verdict}"))
    return [
        *facts,
        ("coupling", solution.coupling),
        ("error estimator", f"{solution.estimator:.4g}"),
        ("equilibrium residual", f"{solution.residuals.equilibrium:.1e}"),
        ("seconds", f"{solution.seconds:.2f}"),
    ]
