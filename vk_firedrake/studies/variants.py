"""Repeat a computation over values of its settings, shared among the ranks."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..analysis.solution import Solution
from ..errors import InputError, NotConvergedError
from ..inputs.units import in_si
from .adaptivity import Adaptation
from .buckling_task import Buckling
from .convergence import Convergence
from .fitting import Fit
from .path_task import Sweep
from .study import Tabulated, keeping

MAX_VARIANTS = 10_000

_REPORTED = (
    "displacement_min",
    "displacement_max",
    "contact_force",
    "contact_area",
    "stability_margin",
    "energy",
    "dofs",
)


@dataclass(frozen=True)
class Variants(Tabulated):
    """The result of :func:`vary`, the same on every rank.

    Attributes
    ----------
    names : list of str
        The settings that were varied.
    rows : list of dict
        One per combination, with the columns of ``variants.csv``. ``error`` is empty unless it failed.
    traces : list of list of dict
        For each row that is a sweep's, its ``trace``.
    has_units : bool
        Whether the values are in SI because the problems have units.
    command : str or None
        The command line that made them.
    """

    names: list[str]
    rows: list[dict[str, Any]]
    traces: list[list[dict[str, Any]]]
    has_units: bool = False
    command: str | None = None


def vary(
    compute: Callable[..., Any], values: Mapping[str, Sequence], *, probes: Any = (), comm: MPI.Comm = fd.COMM_WORLD
) -> Variants:
    """Call ``compute(comm, **settings)`` for each combination of the values. Collective.

    Parameters
    ----------
    compute : callable
        Returns a solution or a study, on a mesh of the communicator that it is given.
    values : mapping
        A list of values for each setting.
    probes : list of (x, y)
        Points whose values each row has.
    comm : MPI.Comm
        The ranks among which the combinations are shared.
    """
    if not values or not all(
        isinstance(each, Sequence | np.ndarray) and not isinstance(each, str) and len(each) for each in values.values()
    ):
        raise InputError("vary needs a list of values for each setting.")
    if (number := math.prod(map(len, values.values()))) > MAX_VARIANTS:
        raise InputError(f"there may be at most {MAX_VARIANTS} variants, not {number}.")
    combinations = [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]
    teams = max(teams for teams in range(1, min(comm.size, number) + 1) if comm.size % teams == 0)
    ensemble = fd.Ensemble(comm, comm.size // teams)
    mine: dict[int, tuple[dict, list, bool]] = {}
    finished: list[dict[str, Any]] = []
    with keeping(finished):
        for index in range(ensemble.ensemble_comm.rank, number, teams):
            mine[index] = _outcome(compute, ensemble.comm, combinations[index], probes)
            finished.append(combinations[index] | mine[index][0])
    outcomes = {index: outcome for part in ensemble.ensemble_comm.allgather(mine) for index, outcome in part.items()}
    columns = [
        *dict.fromkeys(
            name for index in range(number) for name in outcomes[index][0] if name not in ("notes", "error")
        ),
        "notes",
        "error",
    ]
    rows = [
        {name: in_si(value) for name, value in settings.items()}
        | {name: outcomes[index][0].get(name) for name in columns if name not in settings}
        for index, settings in enumerate(combinations)
    ]
    return Variants(
        list(values),
        rows,
        [outcomes[index][1] for index in range(number)],
        any(outcome[2] for outcome in outcomes.values()),
    )


def final_solution(result: Solution | Convergence | Adaptation | Fit | Sweep | Buckling) -> Solution:
    """Return the solution that a result ends with."""
    if isinstance(result, Convergence):
        return result.solutions[-1]
    return result if isinstance(result, Solution) else result.solution


def _outcome(
    compute: Callable[..., Any], comm: MPI.Comm, settings: dict[str, Any], probes: Any
) -> tuple[dict, list, bool]:
    try:
        result = compute(comm, **settings)
        solution = final_solution(result)
        row: dict[str, Any] = {"deflection": max(solution.displacement_min, solution.displacement_max, key=abs)}
        row |= {name: getattr(solution, name) for name in _REPORTED} | solution.details(probes)
        bars = solution.errors | {f"peak_{name}": solution.errors[name] for name in solution.stresses.peaks}
        bars["deflection"] = bars["displacement_max" if row["deflection"] > 0 else "displacement_min"]
        bars |= {f"frequency_{number}": bar for number, bar in enumerate(bars.get("frequencies", ()), 1)}
    except (InputError, NotConvergedError) as error:
        return {"error": str(error)}, [], False
    if isinstance(result, Sweep):
        row |= {"first_touch": result.first_touch, "stability_loss": result.stability_loss}
        if result.ended_by:
            row |= {"end": result.end, "ended_by": result.ended_by}
        row |= {f"jump_{number}": scale for number, scale in enumerate(result.jumps, 1)}
        bars |= result.errors | {f"jump_{number}": bar for number, bar in enumerate(result.errors["jumps"], 1)}
    if isinstance(result, Buckling):
        for step in result.rows:
            name = f"critical_scale_{step['mode']}"
            row[name], bars[name] = step["scale"], step["scale_error"]
    row |= {f"{name}_error": bars[name] for name in row if name in bars}
    return (
        row | {"notes": " ".join(solution.notes), "error": ""},
        result.trace if isinstance(result, Sweep) else [],
        solution.inputs.get("units") is not None,
    )
