"""Repeat a computation over values of its settings, shared among the ranks."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..analysis.quantities import Readings, error_columns, value_columns
from ..analysis.solution import Solution
from ..errors import InputError, NotConvergedError
from ..inputs.units import in_si
from ..tasks.following.scaled_input import ScaledInput
from ..tasks.study import keeping
from .result import Result, Tabulated, featured_solution, final_solution
from .sweeps import Sweep

MAX_VARIANTS = 10_000


class Variant(NamedTuple):
    """One variant's row without its settings, and what the outputs need to show it."""

    row: dict[str, Any]
    readings: Readings
    scaled_input: ScaledInput | None = None
    trace: Sequence[dict[str, Any]] = ()
    has_units: bool = False
    # What the solve chose for itself, and the errors on each mesh if it measured them.
    choices: Mapping[str, Any] = {}
    errors: Sequence[dict[str, Any]] = ()
    has_exact: bool = False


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
    # These serve the rest of the package, and may change.
    outcomes: list[Variant] = field(default_factory=list, repr=False)
    # The columns of those choices that differ between the rows, though nobody varied them.
    differing: list[str] = field(default_factory=list, repr=False)

    @property
    def has_exact(self) -> bool:
        """Whether all errors are measured against known solutions. This serves the package, and may change."""
        return all(outcome.has_exact for outcome in self.outcomes if outcome.errors)

    @property
    def error_rows(self) -> list[dict[str, Any]]:
        """A row of errors for each variant and mesh, if they were measured. This serves the package, and may change."""
        return [
            {name: row[name] for name in (*self.names, *self.differing)} | errors
            for row, outcome in zip(self.rows, self.outcomes, strict=False)
            for errors in outcome.errors
        ]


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
    mine: dict[int, Variant] = {}
    finished: list[dict[str, Any]] = []
    with keeping(finished):
        for index in range(ensemble.ensemble_comm.rank, number, teams):
            mine[index] = _outcome(compute, ensemble.comm, combinations[index], probes)
            finished.append(combinations[index] | mine[index].row)
    outcomes = {index: outcome for part in ensemble.ensemble_comm.allgather(mine) for index, outcome in part.items()}
    columns = [
        *dict.fromkeys(
            name for index in range(number) for name in outcomes[index].row if name not in ("notes", "error")
        ),
        "notes",
        "error",
    ]
    ordered = [outcomes[index] for index in range(number)]
    differing = {f"chosen_{name}": name for name in _differing(combinations, ordered)}
    rows = [
        {name: in_si(value) for name, value in settings.items()}
        | {column: ordered[index].choices.get(name) for column, name in differing.items()}
        | {name: outcomes[index].row.get(name) for name in columns if name not in settings}
        for index, settings in enumerate(combinations)
    ]
    has_units = any(each.has_units for each in ordered)
    return Variants(
        list(values),
        rows,
        [list(each.trace) for each in ordered],
        has_units,
        outcomes=ordered,
        differing=list(differing),
    )


def _differing(combinations: list[dict[str, Any]], outcomes: list[Variant]) -> list[str]:
    """Return the choices that differ between the variants, unless a varied setting shows them already."""
    solved = [(settings, each.choices) for settings, each in zip(combinations, outcomes, strict=True) if each.choices]
    return [
        name
        for name in (solved[0][1] if solved else ())
        if len({choices[name] for _, choices in solved} - {None}) > 1
        and any(settings.get(name) != choices[name] for settings, choices in solved)
    ]


def _choices(solution: Solution) -> dict[str, Any]:
    is_linear, is_adaptive = solution.inputs.get("theory") == "linear", "stopped_by" in solution.inputs
    return {
        "degree": solution.degree,
        "bounds": solution.bounds,
        "penalty": solution.penalty,
        "membrane": None if is_linear else "stress-function" if solution.coupling else "displacement",
        "coupling": solution.coupling,
        "levels": None if is_adaptive else solution.inputs.get("levels"),
    }


def _outcome(compute: Callable[..., Any], comm: MPI.Comm, settings: dict[str, Any], probes: Any) -> Variant:
    try:
        result: Solution | Result = compute(comm, **settings)
        solution = final_solution(result)
        readings = solution.readings | solution.readings_at(probes)
    except (InputError, NotConvergedError) as error:
        return Variant({"error": str(error)}, {})
    row, scaled_input = value_columns(readings) | {"dofs": solution.dofs}, None
    errors, has_exact = (result.error_rows, result.has_exact) if isinstance(result, Result) else ([], False)
    # The last errors and their orders stand for the study.
    row |= {name: value for last in errors[-1:] for name, value in last.items() if name.startswith("own_energy")}
    if isinstance(result, Result):
        readings, scaled_input = readings | result.readings, result.scaled_input
        row |= result.variant_columns()
    row |= {f"{name}_error": None for name, value in row.items() if value is None} | error_columns(readings)
    # The row describes the last state, and a reader wants to see the featured one.
    readings = readings | featured_solution(result).readings
    row |= {"notes": " ".join(solution.notes), "error": ""}
    trace = result.trace if isinstance(result, Sweep) else ()
    return Variant(row, readings, scaled_input, trace, solution.has_units, _choices(solution), errors, has_exact)
