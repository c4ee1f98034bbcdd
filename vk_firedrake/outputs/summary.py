"""The numbers of a solution, as plain data."""

import json
import math
import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
from pyadjoint import no_annotations

from ..analysis.quantities import blanks_by_name, by_column, values_by_name
from ..analysis.solution import Solution
from ..analysis.state import PlateState
from ..analysis.stresses import STRESS_FIELDS, layer_field
from ..inputs.points import as_points
from ..version import __version__

FORMAT_VERSION = 4

_ALWAYS = (
    *("converged", "energy", "dofs", "contact_vertices", "upper_contact_vertices", "contact_force"),
    *("upper_contact_force", "displacement_min", "displacement_max", "stable", "stability_margin", "descended"),
    *("degree", "bounds", "penalty", "coupling", "rounding_error", "steps", "seconds", "notes"),
)
# These mean nothing for an iterate that failed the check, and neither do the other quantities.
_IF_CONVERGED = ("reactions", "estimator", "penetration", "errors", "singular_points")


@no_annotations
def summary(solution: Solution, probes: Any = ()) -> dict[str, Any]:
    """Return what ``summary.json`` holds, with the fields' values at the points ``probes``. Collective."""
    probes = as_points(probes, solution.has_units).tolist()
    record = {"format_version": FORMAT_VERSION} | {name: getattr(solution, name) for name in _ALWAYS}
    record["residuals"] = asdict(solution.residuals)
    if solution.converged:
        numbers = by_column(each for each in solution.readings.values() if not each.quantity.is_peak)
        record |= blanks_by_name(PlateState) | values_by_name(numbers) | record
        record |= {name: getattr(solution, name) for name in _IF_CONVERGED}
        record["peaks"] = {
            name: asdict(peak) for name, peak in solution.stresses.peaks.items() if name in STRESS_FIELDS
        }
        record["layers"] = [
            {name: asdict(peak) | {"error": solution.errors[layer_field(index, name)]} for name, peak in peaks.items()}
            for index, peaks in enumerate(solution.layers)
        ]
        values = solution.at(probes) if len(probes) else {}
        bars = solution.errors_at(probes) if len(probes) else {}
        record["probes"] = [
            {"x": x, "y": y}
            | {name: column[index] for name, column in values.items()}
            | {"errors": {name: column[index] for name, column in bars.items()}}
            for index, (x, y) in enumerate(probes)
        ]
    record["inputs"] = solution.inputs
    record["ranks"] = solution.mesh.comm.size
    record["versions"] = {"vk_firedrake": __version__, "python": platform.python_version()} | {
        package: version(package) for package in ("firedrake", "petsc4py", "numpy", "scipy")
    }
    return _plain(record)


def as_json(record: dict[str, Any]) -> str:
    """Return strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain(record), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
