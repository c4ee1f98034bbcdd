"""A measured curve: a table whose columns are named for settings and results, with their units."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, warn
from ..geometry import Array
from ..text import FilePath, check_archive, decode, read_bytes
from ..units import parse_unit
from . import workbooks
from .cells import COMMENT, DELIMITERS, SUMMARY, Numbers, is_aside, lines_of, numeric, split, trimmed
from .label_units import unit_size
from .labels import BRACKETS, as_unit
from .source import Source

_MAX_BYTES = 20_000_000
# The header is looked for in so many lines.
_LINES, _LONGEST_HEADER = 200, 5000
# Words that people and instruments use for the names in path.csv.
_SYNONYMS = {
    "pressure": "load",
    "frequency": "frequency_1",
    "young_s_modulus": "youngs_modulus",
}
_QUALIFIER = re.compile(r"(?i)^(?:applied|measured|differential|cent(?:re|er|ral))[\s_]+")
# These have one likely meaning however they are capitalised. With a capital M, those of _TWO_SIZES have two.
_IN_ANY_CASE = {unit.lower(): unit for unit in ("aF", "fF", "pF", "nF", "uF", "V", "kV", "Hz", "kHz", "MHz", "Pa", "N")}
_TWO_SIZES = ("MF", "MV", "MN")
_ERRORS = ("error", "err", "uncertainty", "sigma", "std", "stdev", "sd")


@dataclass(frozen=True)
class Column:
    """A column's numbers as the file has them, which are NaN where there are none, and its unit if it states one."""

    values: Array
    dimension: str
    unit: str = ""


@dataclass(frozen=True)
class Curve:
    """The known columns of a table, by name, and the number of each row's line. ``where`` names it in messages."""

    where: str
    columns: dict[str, Column]
    lines: list[int]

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
            if unit in _TWO_SIZES:
                raise InputError(
                    f"{self.where} gives the {name} in {unit}. Write m{unit[1]} for milli, or 10^6 {unit[1]} for mega."
                )
            size = unit_size(f"the column {name} of {self.where}", unit, column.dimension) if unit else 1
            converted[name] = size * column.values
        return converted


def read_curve(path: FilePath, dimension_of: Callable[[str], str | None]) -> Curve:
    """Read a text file or a workbook. ``dimension_of`` gives None for a name that no column can have."""
    source = Source.parse(path)
    source.refuse("columns", "extent", "units", "channel")
    data, subject = read_bytes(source.path, what="file of measurements", limit_bytes=_MAX_BYTES), f"the file {source}"
    check_archive(data, subject, _MAX_BYTES)
    is_workbook = source.path.suffix.lower() in workbooks.SUFFIXES
    text = workbooks.sheet_as_text(source, data, least_numbers=2) if is_workbook else decode(data, subject)
    table = _Table(source, lines_of(text, source), dimension_of)
    numbers = Numbers(source, table.delimiter, "\n".join(table.lines[table.start :]))
    rows = {line: numbers(cells, line, table.names) for line, cells in table.rows()}
    numbers.check()
    if not rows:
        raise InputError(f"{source} has no row of numbers below its header in line {table.header + 1}.")
    values = np.array(list(rows.values()))
    values[~(np.abs(values) < 1e30) | (values == source.marker)] = np.nan
    for row, column in np.argwhere(np.isnan(values))[:1]:
        warn(
            f"{source}: {np.isnan(values).sum()} cell(s) have no value, the first for the {table.names[column]} in "
            f"line {list(rows)[row]}. They count as not measured."
        )
    columns = zip(table.names, values.T, table.units, strict=True)
    return Curve(
        str(source), {name: Column(each, dimension_of(name) or "", unit) for name, each, unit in columns}, list(rows)
    )


def _name_and_unit(label: str, dimension_of: Callable[[str], str | None]) -> tuple[str, str] | None:
    """Return what a label such as ``Load [kPa]``, ``load/kPa`` or ``load_kPa`` names, if that is known."""
    label = label.strip(" \t\"'*`")
    in_brackets = [_as_unit(square or round_) for square, round_ in BRACKETS.findall(label)]
    rest = _QUALIFIER.sub("", BRACKETS.sub(" ", label).strip())
    if not rest[:1].isalpha():
        return None
    # The longest name wins, so that "deflection error" is no deflection.
    for end in reversed([word.end() for word in re.finditer(r"[^\W_]+", rest)][:6]):
        name = _spelled_as_ours(rest[:end])
        if dimension_of(name) is None:
            continue
        # "in" is the inch only if no other unit follows it.
        after = rest[end:].lstrip(" _/,:")
        after = _as_unit(re.sub(r"(?i)^in\b[\s_]*", "", after) if in_brackets or after.lower() != "in" else after)
        if not after or _is_unit(after):
            # Several things in brackets are no unit, and are refused when the column is converted.
            return name, "; ".join(dict.fromkeys(filter(None, [after, *in_brackets])))
    return None


def _spelled_as_ours(text: str) -> str:
    words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z]{2})(?=[A-Z][a-z]{3})", " ", text).lower())
    is_error = words[-1] in _ERRORS
    name = "_".join(words[:-1] if is_error else words)
    return _SYNONYMS.get(name, name) + "_error" * is_error


def _as_unit(text: str) -> str:
    """Return a unit as Pint spells it. Programs change the case of whole headers, and part their words."""
    text = as_unit(re.sub(r"^(\w)[ _](?=(?i:pa|f|v|hz)$)", r"\1", text.strip()))
    return _IN_ANY_CASE.get(text.lower(), text)


def _is_unit(text: str) -> bool:
    try:
        return parse_unit(text) is not None
    except InputError:
        return True


class _Table:
    """Finds the header, which is the line that names the most known columns, and then the rows below it."""

    def __init__(self, source: Source, lines: list[str], dimension_of: Callable[[str], str | None]) -> None:
        self._source, self.lines, self._dimension_of = source, lines, dimension_of
        self.header, self.delimiter, labels = self._find_header()
        self._width = len(labels)
        known = {i: found for i, label in enumerate(labels) if (found := _name_and_unit(label, dimension_of))}
        self._places, self.names = list(known), [name for name, _ in known.values()]
        self.units = [unit for _, unit in known.values()]
        for name in self.names:
            first, *others = (labels[i].strip() for i in known if known[i][0] == name)
            if others:
                raise InputError(f"{source} has two columns for the {name}: {first!r} and {others[0]!r}. Rename one.")
        self.start = self._take_units()
        filled = numeric(split("".join(lines[self.start : self.start + 1]), self.delimiter)[: self._width])
        if unread := [repr(labels[i].strip()[:40]) for i in filled if i not in known and labels[i].strip()]:
            warn(f"{source}: the column(s) {', '.join(unread[:12])} name no setting or result, and are not read.")

    def _find_header(self) -> tuple[int, str | None, list[str]]:
        """Return its line, the rows' delimiter and the labels. Of two that serve as well, the upper is a title."""
        best, found = (2, 0, -1), None
        for index, line in enumerate(self.lines[:_LINES]):
            for delimiter, labels in _splittings(line) if len(line) < _LONGEST_HEADER else ():
                known = sum(_name_and_unit(label, self._dimension_of) is not None for label in labels)
                if known >= 2 and (score := (known, self._rows_below(index, delimiter, len(labels)), index)) > best:
                    best, found = score, (index, delimiter, labels)
        if found is None:
            seen = next((f"; line {n} is {line[:60]!r}" for n, line in enumerate(self.lines, 1) if line.strip()), "")
            raise InputError(
                f"{self._source} has no header that names a setting and a result{seen}. Name the columns as in "
                "path.csv, with their units: for example 'load (kPa), deflection (um)'."
            )
        return found

    def _rows_below(self, index: int, delimiter: str | None, width: int) -> int:
        rows = (split(line, delimiter) for line in self.lines[index + 1 : 2 * _LINES] if not COMMENT.match(line))
        return sum(len(numeric(cells)) >= 2 and len(trimmed(cells)) <= width <= len(cells) + 1 for cells in rows)

    def _take_units(self) -> int:
        """Read a row of units below the header, if there is one, and return the first line that has numbers."""
        for index in range(self.header + 1, len(self.lines)):
            line = self.lines[index]
            cells = split(line.lstrip("#"), self.delimiter)
            known = ["".join(cells[i : i + 1]) for i in self._places]
            own = list(map(_as_unit, known))
            if not COMMENT.match(line) and any(re.match(r"[-+.]*\d(?!/)", cell.strip(" '\"")) for cell in known):
                return index
            words = [cell for cell in own if re.search(r"[^\W\d_]", cell)]
            # Other words in several columns may change what the numbers mean, and are refused for being no units.
            is_aligned = len(words) > 1 and self.delimiter and not (COMMENT.match(line) or SUMMARY.match(line))
            if words and (all(map(_is_unit, words)) or is_aligned):
                pairs = zip(self.units, own, strict=True)
                self.units = ["; ".join(dict.fromkeys(filter(None, pair))) for pair in pairs]
        return len(self.lines)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line, counted from 1, and its cells in the known columns."""
        repeats = {line.strip() for line in self.lines[self.header : self.start]}
        found = [
            (number, split(line, self.delimiter))
            for number, line in enumerate(self.lines[self.start :], self.start + 1)
            if re.search(r"\w", line) and not (COMMENT.match(line) or SUMMARY.match(line) or line.strip() in repeats)
        ]
        while found and not numeric(found[-1][1]) and not re.match(r"\W*\d", self.lines[found[-1][0] - 1]):
            number, _ = found.pop()
            warn(f"{self._source}: the text in line {number} is not read: {self.lines[number - 1].strip()[:60]!r}.")
        for number, cells in found:
            is_short = len(cells) <= self._places[-1] if self.delimiter else len(cells) < self._width
            beyond = cells[self._width :]
            if is_short or (beyond and not is_aside(beyond)):
                raise InputError(
                    f"{self._source}, line {number}: {self.lines[number - 1].strip()[:60]!r} has {len(trimmed(cells))} "
                    f"values, but the header has {self._width}. Give every row the same columns; decimal commas need "
                    "semicolons between them."
                )
            if any(cells[i].strip() for i in self._places):
                yield number, [cells[i] for i in self._places]


def _splittings(line: str) -> Iterator[tuple[str | None, list[str]]]:
    """Yield each delimiter that the rows may have with a line's labels, the likeliest first."""
    line = re.sub(r"^\s*[#%/]+\s*", "", line)
    own = [(delimiter, split(line, delimiter)) for delimiter in DELIMITERS if delimiter and delimiter in line]
    yield from own
    # A header is often typed by hand, with another delimiter than the rows.
    spaced = [re.split(r"\s{2,}|\t", line.strip()), re.split(r"(?<! in)(?<!/)\s+(?![\[(/]|in )", line.strip())]
    for labels in (*(labels for _, labels in own), *spaced, split(line, None)):
        yield from ((delimiter, labels) for delimiter in DELIMITERS)
