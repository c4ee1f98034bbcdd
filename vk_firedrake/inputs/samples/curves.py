"""A measured curve: a table whose columns are named for settings and results, with their units."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, warn
from ..geometry import Array
from ..text import FilePath, check_archive, decode, read_bytes
from . import workbooks
from .cells import Numbers, lines_of, numeric, split
from .curve_labels import DimensionOf, spelled_name
from .curve_layout import Block, Layout
from .label_units import unit_size
from .source import Source

# A file of measurements is read whole, so this bounds the time and the memory that a wrong file can take.
_MAX_BYTES = 20_000_000
# With a capital M, these have two meanings.
_TWO_SIZES = ("MF", "MV", "MN")
# A message lists up to so many columns or lines.
_LISTED = 12


@dataclass(frozen=True)
class Column:
    """A column's numbers as the file has them, which are NaN where there are none, with any unit and label."""

    values: Array
    dimension: str
    unit: str = ""
    label: str = ""


@dataclass(frozen=True)
class Curve:
    """The columns of a table that are used, by name, and the number of each row's line.

    ``where`` names it in messages. ``header`` is the line of its labels, and ``left_out`` says what is not used.
    """

    where: str
    columns: dict[str, Column]
    lines: list[int]
    header: int = 0
    left_out: tuple[str, ...] = ()

    @property
    def states_units(self) -> bool:
        """Whether any column has a unit."""
        return any(column.unit for column in self.columns.values())

    def only(self, names: list[str]) -> Curve:
        """Return this with some of its columns. The others are said to be left out."""
        others = [repr(column.label) for name, column in self.columns.items() if name not in names]
        note = [f"Nothing to fit in: {_first_few(others)}."] * bool(others)
        return replace(self, columns={name: self.columns[name] for name in names}, left_out=(*self.left_out, *note))

    def tell(self, has_units: bool) -> str:
        """Log what was read, and return that."""
        plain = " in SI" if has_units and not self.states_units else ""
        parts = [
            f"{column.label!r} as the {name}{f' in {column.unit}' if column.unit else plain}"
            for name, column in self.columns.items()
        ]
        listing = ", ".join(parts[:_LISTED]) + f" and {len(parts) - _LISTED} more" * (len(parts) > _LISTED)
        account = " ".join([f"Read {len(self.lines)} rows of {self.where}: {listing}.", *self.left_out])
        logging.getLogger("vk_firedrake").info(account)
        return account

    def in_units(self, has_units: bool) -> dict[str, Array]:
        """Return the columns in SI for a problem with units, and as they are for one without."""
        stated = [name for name, column in self.columns.items() if column.unit]
        if stated and not has_units:
            raise InputError(
                f"{self.where} gives the {stated[0]} in {self.columns[stated[0]].unit}, but the problem's values have "
                "no units. Give them units, or take those of the columns away."
            )
        converted = {}
        for name, column in self.columns.items():
            unit = column.unit or self.columns.get(name.removesuffix("_error"), column).unit
            if stated and not unit and column.dimension != "none":
                raise InputError(
                    f"{self.where} has a unit for the {stated[0]}, but none for the {name}. Give each column its "
                    f"unit, as in '{stated[0]} ({self.columns[stated[0]].unit})'."
                )
            converted[name] = _size(self.where, name, unit, column.dimension) * column.values
        return converted


def _first_few(labels: list[str]) -> str:
    return ", ".join(labels[:_LISTED]) + ", ..." * (len(labels) > _LISTED)


def _size(where: object, name: str, unit: str, dimension: str) -> float:
    if unit in _TWO_SIZES:
        raise InputError(f"{where} gives the {name} in {unit}. Write m{unit[1]} for milli, or 10^6 {unit[1]} for mega.")
    return unit_size(f"the column {name} of {where}", unit, dimension) if unit else 1


def read_curve(
    path: FilePath,
    dimension_of: DimensionOf,
    used: Callable[[list[str]], list[str]] = list,
    suffice: Callable[[list[str]], bool] = lambda names: False,
) -> Curve:
    """Read a text file or a workbook. Of the names that its columns have, only those that are ``used`` are read.

    Synonyms count unless the exact names ``suffice``.
    """

    def as_column(key: str) -> str | None:
        name = spelled_name(key)[0]
        return name if dimension_of(name) else None

    source = Source.parse(path, as_column)
    source.refuse("columns", "extent", "units", "channel")
    data, subject = read_bytes(source.path, what="file of measurements", limit_bytes=_MAX_BYTES), f"the file {source}"
    check_archive(data, subject, _MAX_BYTES)
    is_workbook = source.path.suffix.lower() in workbooks.SUFFIXES
    text = workbooks.sheet_as_text(source, data, least_numbers=2) if is_workbook else decode(data, subject)
    lines = lines_of(text, source)
    found = Layout(source, lines, dimension_of).blocks()
    if not (blocks := [block for block in found if block.rows]):
        raise InputError(f"{source} has no row of numbers below its header in line {found[0].header.line + 1}.")
    first = blocks[0].header
    exact = [meaning.name for meaning in first.meanings.values() if not meaning.is_synonym]
    names = used(exact if suffice(exact) else [meaning.name for meaning in first.meanings.values()])
    places = _places(source, blocks[0], names)
    numbers = Numbers(source, first.delimiter, "\n".join(lines[blocks[0].rows[0].line - 1 :]))
    values = np.vstack([_values(source, block, blocks[0], names, numbers, dimension_of) for block in blocks])
    numbers.check()
    rows = [row.line for block in blocks for row in block.rows]
    _warn_of_gaps(source, values, names, rows)
    filled = numeric(blocks[0].rows[0].cells[: len(first.labels)])
    if unread := [
        repr(first.labels[i].strip()[:40]) for i in filled if i not in first.meanings and first.labels[i].strip()
    ]:
        warn(f"{source}: the column(s) {', '.join(unread[:_LISTED])} name no setting or result, and are not read.")
    columns = {
        name: Column(
            each, dimension_of(name) or "", first.meanings[i].unit, first.labels[i].strip() or f"column {i + 1}"
        )
        for name, i, each in zip(names, places, values.T, strict=True)
    }
    unused = [repr(first.labels[i].strip()) for i in first.meanings if i not in places]
    left_out = sorted(item for block in found for item in block.left_out.items())
    notes = [f"Not used: {_first_few(unused)}."] * bool(unused)
    notes += [f"Line {line} {reason}, and is left out." for line, reason in left_out[:_LISTED]]
    notes += [f"So are {len(left_out) - _LISTED} more."] * (len(left_out) > _LISTED)
    if above := sum(len(numeric(split(line, first.delimiter))) > 1 for line in lines[: max(first.line, 0)]):
        notes += [f"{above} line(s) with numbers stand above the header in line {first.line + 1}, and are left out."]
    return Curve(str(source), columns, rows, first.line + 1, tuple(notes))


def _places(source: Source, block: Block, names: list[str]) -> list[int]:
    """Return the position of each named column in a block."""
    header, places = block.header, []
    for name in names:
        found = [index for index, meaning in header.meanings.items() if meaning.name == name]
        if not found:
            raise InputError(f"{source}, line {header.line + 1}: this second header has no column for the {name}.")
        if len(found) > 1:
            first, second = (header.labels[index].strip() for index in found[:2])
            raise InputError(
                f"{source} has two columns for the {name}: {first!r} and {second!r}. Choose one, as in "
                f"{source.hint(**{name: str(found[0] + 1)})}."
            )
        places += found
    return places


def _values(
    source: Source, block: Block, first: Block, names: list[str], numbers: Numbers, dimension_of: DimensionOf
) -> Array:
    """Return a block's numbers, in the units of the first."""
    places = _places(source, block, names)
    values = np.array([numbers([row.cells[i] for i in places], row.line, names) for row in block.rows])
    values[~(np.abs(values) < 1e30) | (values == source.marker)] = np.nan
    for column, (name, place, first_place) in enumerate(zip(names, places, _places(source, first, names), strict=True)):
        own, wanted = block.header.meanings[place].unit, first.header.meanings[first_place].unit
        where = f"{source}, line {block.header.line + 1},"
        if not own and (block.header.is_comment or block.header.labels == first.header.labels):
            continue
        if bool(own) != bool(wanted):
            raise InputError(f"{where} has a second header, and only one of the two has a unit for the {name}.")
        if own != wanted:
            own_size, wanted_size = (_size(where, name, unit, dimension_of(name) or "") for unit in (own, wanted))
            values[:, column] *= own_size / wanted_size
    return values


def _warn_of_gaps(source: Source, values: Array, names: list[str], lines: list[int]) -> None:
    # A result without a limit has no bar.
    gaps = np.isnan(values) & ~(np.isnan(values).all(axis=0) & np.char.endswith(names, "_error"))
    for row, column in np.argwhere(gaps)[:1]:
        warn(
            f"{source}: {gaps.sum()} cell(s) have no value, the first for the {names[column]} in line {lines[row]}. "
            "They count as not measured."
        )
