"""Repeat a computation over values of its settings, shared among the ranks."""

import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..analysis.quantities import Reading, Readings, by_column, error_columns, value_columns
from ..analysis.solution import Solution
from ..errors import InputError, NotConvergedError
from ..inputs.units import in_si
from ..tasks.following.scaled_input import ScaledInput
from ..tasks.storage import Storage
from ..tasks.study import keeping
from .kept_variants import KeptVariants
from .result import Result, Tabulated, featured_solution, final_solution
from .sweeps import Sweep

# The lists multiply and each variant is a whole run, so more than this are taken for a slip.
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

    def as_json(self) -> dict[str, Any]:
        """Return the fields as JSON can hold them."""
        return self._asdict() | {"readings": [asdict(reading) for reading in self.readings.values()]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Variant":
        """Return the variant that JSON has kept."""
        scaled, readings = stored["scaled_input"], by_column(map(Reading.from_json, stored["readings"]))
        return cls(**stored)._replace(readings=readings, scaled_input=scaled and ScaledInput(*scaled))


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
    compute: Callable[..., Any],
    values: Mapping[str, Sequence],
    *,
    probes: Any = (),
    comm: MPI.Comm = fd.COMM_WORLD,
    keep_in: str | os.PathLike | None = None,
    resume: bool = False,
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
    keep_in : path, optional
        A directory that gets each row as it is finished, with ``unfinished.csv``.
    resume : bool
        Whether to go on after the rows that are kept there. The values must be the same, and so must ``compute``,
        which cannot be checked.
    """
    directory = Storage.of(keep_in, resume, "study").directory
    combinations = combinations_of(values)
    kept = None if directory is None else KeptVariants(directory, combinations, resume, comm)
    return varied(compute, combinations, probes, comm, kept)


def combinations_of(values: Mapping[str, Sequence]) -> list[dict[str, Any]]:
    """Return the settings of each variant, or raise an InputError."""
    if not values or not all(
        isinstance(each, Sequence | np.ndarray) and not isinstance(each, str) and len(each) for each in values.values()
    ):
        raise InputError("vary needs a list of values for each setting.")
    if (number := math.prod(map(len, values.values()))) > MAX_VARIANTS:
        raise InputError(f"there may be at most {MAX_VARIANTS} variants, not {number}.")
    return [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]


def varied(
    compute: Callable[..., Any],
    combinations: list[dict[str, Any]],
    probes: Any,
    comm: MPI.Comm,
    kept: KeptVariants | None,
) -> Variants:
    """Compute the combinations that are not ``kept`` already. One that failed is tried again on resuming."""
    number = len(combinations)
    outcomes = {index: Variant.from_json(each) for index, each in (kept.finished if kept else {}).items()}
    left = [index for index in range(number) if index not in outcomes]
    teams = max(teams for teams in range(1, min(comm.size, number) + 1) if comm.size % teams == 0)
    ensemble = fd.Ensemble(comm, comm.size // teams)
    mine: dict[int, Variant] = {}
    finished: list[dict[str, Any]] = []
    if kept and ensemble.comm.rank == 0:
        kept.begin()
    with keeping(finished):
        for index in left[ensemble.ensemble_comm.rank :: teams]:
            mine[index] = outcome = _outcome(compute, ensemble.comm, combinations[index], probes)
            settings = {name: in_si(value) for name, value in combinations[index].items()}
            finished.append(settings | outcome.row | settings)
            if kept and not outcome.row["error"]:
                kept.add(index, outcome.as_json(), finished[-1])
    outcomes |= {index: outcome for part in ensemble.ensemble_comm.allgather(mine) for index, outcome in part.items()}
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
        list(combinations[0]),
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
    own: dict[str, Any] = {}
    if isinstance(result, Result):
        readings, scaled_input, own = readings | result.readings, result.scaled_input, result.variant_columns()
    row |= own
    blank = (name for name, value in row.items() if value is None and not name.endswith("_error"))
    row |= {f"{name}_error": None for name in blank} | error_columns(readings) | own
    # The row describes the last state, and a reader wants to see the featured one.
    readings = readings | featured_solution(result).readings
    row |= {"notes": " ".join(solution.notes), "error": ""}
    trace = result.trace if isinstance(result, Sweep) else ()
    return Variant(row, readings, scaled_input, trace, solution.has_units, _choices(solution), errors, has_exact)
