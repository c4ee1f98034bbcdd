"""Results as people read them: with a fitting unit, and with the digits that their error bars support."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..analysis.quantities import Reading, quantity_in
from ..analysis.solution import Solution
from ..inputs.units import with_prefix
from ..model.settings import DIMENSIONS_OF, PROBLEM_SETTINGS
from ..studies.measurements import column_dimension
from ..tasks.following.scaled_input import ScaledInput

# The columns that are neither results nor settings of a plate, and that have a dimension.
_LENGTHS = ("x", "y", "h", "size", "cell_size", "penetration", "listen")
# A result and its bar are only rounding if both are below this part of what it is measured against.
_ROUNDING = 1e-6


class Column(NamedTuple):
    """A column's name in words, and its dimension."""

    label: str
    dimension: str


def described(column: str) -> Column:
    """Return what a column of any table holds: a result, a setting, or something else."""
    name = column.replace("-", "_")
    if found := quantity_in(name):
        return Column(found[0].label.format(*found[1]), found[0].dimension)
    if name in ("until", "time_step"):
        return Column(label_of(name), "time")
    if name in _LENGTHS:
        return Column(label_of(name), "length")
    flags = {setting.name: each for each, setting in PROBLEM_SETTINGS.items()}
    return Column(
        label_of(name), column_dimension(name) or DIMENSIONS_OF.get(flags.get(column, name), [""])[0] or "none"
    )


def _figure(value: float, digits: int) -> str:
    """Return so many digits, without an exponent below a million."""
    return f"{float(f'{value + 0.0:.{digits}g}'):.{max(digits, 6)}g}"


def label_of(name: str) -> str:
    """Return a name in words."""
    return name.replace("_", " ").replace("mises", "Mises")


@dataclass(frozen=True)
class Display:
    """Shows values with a unit if the problem has units, and rounds those of a physical plate."""

    has_units: bool = False
    rounds: bool = False
    # Smaller values get the unit that suits this one, so that a column has only one unit.
    unit_for: float = 0.0

    @classmethod
    def of(cls, solution: Solution) -> "Display":
        """Return the display that suits a solution."""
        return cls(solution.has_units, solution.inputs.get("thickness") is not None)

    def unit(self, dimension: str, values: Iterable) -> tuple[float, str]:
        """Return the size and the name of the unit in which to show these values."""
        size = max((abs(value) for value in (*values, self.unit_for) if isinstance(value, float)), default=0.0)
        return with_prefix(size, dimension) if self.has_units else (1.0, "")

    def text(self, dimension: str, *values: float, digits: int = 6, between: str = ", ") -> str:
        """Return one value, or several."""
        size, unit = self.unit(dimension, values)
        return f"{between.join(_figure(value / size, digits) for value in values)} {unit * any(values)}".rstrip()

    def with_error(
        self, dimension: str, value: float, error: float | None, rounds: bool = False, digits: int = 6
    ) -> str:
        """Return a value and its error bar, which is rounded up to one or two digits.

        A physical plate's value has only the digits that the bar leaves it, as any has with ``rounds``.
        """
        if not error:
            return self.text(dimension, value, digits=3 if self.rounds else digits)
        size, unit = self.unit(dimension, [value, error])
        place = math.floor(math.log10(error / size / 2))
        value, error = value / size, math.ceil(error / size / 10**place - 1e-9) * 10.0**place
        if not (self.rounds or rounds):
            return f"{value:.{digits}g} ± {error:.2g}"
        power = 0 if -6 <= place <= 3 else math.floor(math.log10(max(abs(value), error)))
        pair = " ± ".join(
            f"{round(each, -place) / 10.0**power + 0.0:.{max(power - place, 0)}f}" for each in (value, error)
        )
        return f"{f'({pair})e{power}' if power else pair} {unit}".rstrip()

    def reading(
        self, reading: Reading, scaled: ScaledInput | None = None, with_scale: bool = False, digits: int = 6
    ) -> str:
        """Return a result with its bar. An event is given by the ``scaled`` input."""
        if reading.quantity.is_event:
            return self.factor(scaled, reading.value, reading.error, with_scale)
        if math.isnan(reading.value):
            return "undefined"
        if math.isinf(reading.value):
            return "no limit"
        if max(abs(reading.value), reading.error or 0) <= _ROUNDING * reading.size:
            return "0"
        return self.with_error(reading.quantity.dimension, reading.value, reading.error, digits=digits)

    def factor(
        self,
        scaled: ScaledInput | None,
        factor: float,
        error: float | None = None,
        with_scale: bool = False,
        digits: int = 4,
    ) -> str:
        """Return what the scaled input is at a factor, in its own units, if it is one number."""

        def shown(dimension: str, times: float) -> str:
            if error:
                return self.with_error(dimension, factor * times, error * abs(times), rounds=True)
            return self.text(dimension, factor * times, digits=digits)

        if scaled is None or scaled.value is None:
            return f"scale {shown('none', 1)}"
        in_units = f"{label_of(scaled.setting)} {shown(scaled.dimension, scaled.value)}"
        return f"{in_units} (scale {shown('none', 1)})" if with_scale and scaled.value != 1 else in_units

    def columns(self, rows: Sequence[Mapping[str, Any]], names: Iterable[str], digits: int = 4) -> list[dict[str, Any]]:
        """Return some columns, with the units in their headings, and with the bars that the rows have."""
        shown: list[dict[str, Any]] = [{} for _ in rows]
        is_estimated = any(row.get(f"{name}_error") for row in rows for name in row)
        for name in names:
            label, dimension = described(name)
            size, unit = self.unit(dimension, [row.get(name) for row in rows])
            has_bars = is_estimated and any(row.get(f"{name}_error", 0) != 0 for row in rows)
            places = digits if quantity_in(name) else 12
            for row, cells in zip(rows, shown, strict=True):
                value, error = row.get(name), row.get(f"{name}_error")
                if isinstance(value, float) and has_bars:
                    value = Display(rounds=self.rounds).with_error("none", value / size, error and error / size)
                    value += " ± ?" * (error is None)
                elif isinstance(value, float):
                    value = float(f"{value / size:.{places if self.rounds else 12}g}")
                cells[f"{label} ({unit})" if unit else label] = value
        return shown
