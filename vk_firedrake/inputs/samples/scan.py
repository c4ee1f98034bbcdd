"""What every reader returns: rows of x, y and a value, in the file's own units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import InputError, warn
from ..geometry import Array, Indices
from ..units import DIMENSIONS
from .label_units import UnclearLabel, same_spelling, unit_size
from .source import Source

# Every rank reads the whole file, so these bound the memory. A compressed file can hold many cells in few bytes.
MAX_BYTES = 200_000_000
MAX_CELLS = 25_000_000

# Those of x, y and the value, as written; empty where none is stated.
UnitNames = tuple[str, ...]


@dataclass(frozen=True)
class Scan:
    """Samples as a file holds them.

    Attributes
    ----------
    rows : array of shape (n, 3)
        The value is NaN where it is missing.
    lines : array of int
        The line or row of the file on which each sample stands.
    margin : float
        The fraction of their width by which pixels reach beyond their centres.
    """

    source: Source
    rows: Array
    lines: Indices
    units: UnitNames = ("", "", "")
    margin: float = 0.0
    line_name: str = "line"

    def factors(self, dimension: str, to_si: bool) -> Array:
        """Return what multiplies x, y and the value in a problem with units, or in one without."""
        source = self.source
        if not to_si:
            if any(self.units):
                warn(f"{source} has {_listing(self.units)}, but the problem has no units, so nothing is converted.")
            return np.ones(3)
        units = self._with_options(dimension)
        for label in (unit for unit in units if isinstance(unit, UnclearLabel)):
            raise InputError(
                f"{source} has the label {label[:60]!r}, which may hold a factor, a sign, a prefix or a second unit. "
                "Write the whole unit in brackets, as in 'p [10^5 Pa]', or give it with "
                f"{source.hint(units='X,Y,VALUE')}."
            )
        if not all(units[: 2 if dimension == "none" else 3]):
            usual = ("mm", "mm", "um" if dimension == "length" else DIMENSIONS[dimension].usual)
            example = ",".join(filter(None, (unit or other for unit, other in zip(units, usual, strict=True))))
            stated = f"states only {_listing(units)}" if any(units) else "states none"
            raise InputError(
                f"the problem has units, but {source} {stated}. Give those of x, y and the value as in "
                f"{source.hint(units=example)}, or in a header such as 'x [mm]'."
            )
        try:
            names = (f"{axis} in {source}" for axis in ("x", "y", "the value"))
            triples = zip(names, units, ("length", "length", dimension), strict=True)
            return np.array([unit_size(name, unit, kind) if unit else 1.0 for name, unit, kind in triples])
        except InputError as error:
            raise InputError(f"{error} To overrule the file, write {source.hint(units='X,Y,VALUE')}.") from None

    def _with_options(self, dimension: str) -> UnitNames:
        given = self.source.options.get("units", [])
        count = 2 if dimension == "none" else 3
        is_clear = all(unit and not isinstance(unit, UnclearLabel) for unit in self.units[:count])
        if len(given) == 1 and not is_clear:
            return tuple(unit or given[0] for unit in self.units[:count]) + self.units[count:]
        if not given:
            return self.units
        if len(given) == 3:
            units = tuple(given)
        else:
            units = (given[0], given[-1], "") if count == 2 else (given[0], given[0], given[-1])
        if self.source.extent_has_units:
            units = (*self.units[:2], units[2])
        if any(old and not same_spelling(old, new) for old, new in zip(self.units, units, strict=True)):
            warn(f"{self.source} states {_listing(self.units)}; took {_listing(units)} instead, as asked.")
        return units


def _listing(units: UnitNames) -> str:
    stated = [f"labelled {unit!r}" if isinstance(unit, UnclearLabel) else unit and f"in {unit}" for unit in units]
    return ", ".join(f"{axis} {words}" for axis, words in zip(("x", "y", "values"), stated, strict=True) if words)


def check_cells(source: Source, count: float) -> None:
    """Raise an error if a matrix or sheet is too large, which a compressed file can be at any size."""
    if count > MAX_CELLS:
        raise InputError(f"{source} has more cells than the limit of {MAX_CELLS:,}. Save it at a lower resolution.")
