"""What the records of all studies have in common, so that the outputs need not know each of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..analysis.quantities import Readings, errors_by_name, value_columns, values_by_name
from ..analysis.solution import Solution, html_table
from ..runtime.parallel import Array
from ..tasks.following.scaled_input import ScaledInput


def rows_of(columns: Mapping[str, Array]) -> list[dict[str, Any]]:
    """Return the rows of a table, with None where a column has NaN."""
    cells = np.transpose(list(columns.values())).tolist()
    return [
        {name: None if math.isnan(cell) else cell for name, cell in zip(columns, row, strict=True)} for row in cells
    ]


class Tabulated:
    """A study that a notebook shows as the table of its rows."""

    rows: list[dict[str, Any]]

    def _repr_html_(self) -> str:
        return html_table([list(self.rows[0]), *(row.values() for row in self.rows)])


class _EndsWithSolution(Tabulated):
    solution: Solution


@dataclass(frozen=True, kw_only=True)
class Result(_EndsWithSolution):
    """A study with ``rows`` and a last ``solution``. The members here serve the rest of the package, and may change.

    Attributes
    ----------
    readings : dict
        The study's own quantities, with their bars.
    scaled_input : ScaledInput or None
        What its events are factors on.
    featured : Solution or None
        The state that a reader wants to see, if that is not the last.
    """

    # The file that holds the rows.
    table_file: ClassVar[str] = "rows.csv"
    # What stands over the readings, where they are shown.
    heading: ClassVar[str] = "The answer"
    heading_of_state: ClassVar[str] = "Results"

    readings: Readings = field(default_factory=dict, repr=False)
    scaled_input: ScaledInput | None = field(default=None, repr=False)
    featured: Solution | None = field(default=None, repr=False)

    def summary_entries(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return what the study adds to its solution's summary, and to the ``errors`` there."""
        return values_by_name(self.readings), errors_by_name(self.readings)

    @property
    def has_exact(self) -> bool:
        """Whether errors are measured against a known solution."""
        return self.solution.inputs.get("exact") is not None

    @property
    def error_rows(self) -> list[dict[str, Any]]:
        """The rows that hold errors of the fields, each with what those are measured ``against``."""
        return []

    def variant_columns(self) -> dict[str, Any]:
        """Return what the study adds to its solution's row among variants."""
        return value_columns(self.readings)


def final_solution(result: Solution | Result) -> Solution:
    """Return the solution that a result ends with."""
    return result if isinstance(result, Solution) else result.solution


def featured_solution(result: Solution | Result) -> Solution:
    """Return the solution that a result is best shown by."""
    return result if isinstance(result, Solution) else result.featured or result.solution
