"""Lines of text as cells and numbers, whatever the delimiter and the decimal mark."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Sequence

from ...errors import InputError

# In order of preference; None is any white space.
DELIMITERS = (";", "\t", ",", "|", None)
# Spreadsheets' error values, such as #N/A and #DIV/0!, are data and not comments.
COMMENT = re.compile(r"\s*(?:#(?!N/?[AVD]\b|[^\s,;]+[!?]|#+[,;\t])|%|//|```)")
SUMMARY = re.compile(r"(?i)[\s,;|\"]*(?:total|sum|summe|mean|average|avg|median|min|max|range|std|stdev|sigma)\b")
_NO_VALUE = re.compile(r"(?i)n/?a|null|none|bad|missing|invalid|[-?*.—]+|#n/?[avd]|#\S+[!?]|-?1[.,]#\w+|-?nan\(\w*\)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = {"−": "-", "–": "-", "－": "-", "．": ".", "\xa0": " ", "\u202f": " ", "\u200b": "", "Âµ": "µ"}
_PLAIN |= {"（": "(", "）": ")", "［": "[", "］": "]"}
_PLAIN |= {"㎚": "nm", "㎛": "µm", "㎜": "mm", "㎝": "cm", "㎩": "Pa", "㎪": "kPa", "㎫": "MPa"}
_PLAIN |= dict.fromkeys(("No Data", "No data", "no data", "NoData"), "n/a")
# A cell in quotes that has a line break, with the rest of its row.
_QUOTED_BREAK = re.compile(r'(?<![^,;\t\n])"(?![,;\t\n])(?:[^"\n]|""){0,999}+\n(?:[^"]|""){0,999}+"(?![^,;\t\n])[^\n]*')
# A longer line is taken for a file that lacks its line ends.
_MAX_LINE = 1_000_000


def lines_of(text: str, name: object) -> list[str]:
    """Return the lines of a text, with typeset signs made plain."""
    for typed, plain in _PLAIN.items():
        text = text.replace(typed, plain)
    lines = (_QUOTED_BREAK.sub(_on_one_line, text) if '"' in text else text).split("\n")
    if max(map(len, lines)) > _MAX_LINE:
        number = next(n for n, line in enumerate(lines, 1) if len(line) > _MAX_LINE)
        raise InputError(f"{name}, line {number}: over {_MAX_LINE:,} characters. Put one row on each line.")
    return lines


def _on_one_line(match: re.Match) -> str:
    """Join the lines of a quoted cell. Empty ones follow its row, so that later lines keep their numbers."""
    return match[0].replace("\n", " ") + "\n" * match[0].count("\n")


def split(line: str, delimiter: str | None) -> list[str]:
    """Return a line's cells, with the empty ones."""
    if '"' not in line:
        return line.split(delimiter)
    try:
        line = line if delimiter else " ".join(line.split())
        return next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error:
        return [line]


def trimmed(cells: list[str]) -> list[str]:
    """Return cells without the empty ones at their end."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def as_number(cell: str) -> float | None:
    """Return a cell's number, NaN for a word that says that there is none, and None for anything else."""
    cell = cell.strip().strip("'")
    try:
        # Fortran writes its exponents with D.
        return float(cell.replace(",", ".").replace("D", "e").replace("d", "e"))
    except ValueError:
        return math.nan if len(cell) < 20 and _NO_VALUE.fullmatch(cell) else None


def numeric(cells: Sequence[str]) -> tuple[int, ...]:
    """Return the positions of the cells that hold a number, or a word for none."""
    return tuple(i for i, cell in enumerate(cells) if as_number(cell) is not None)


def is_aside(cells: Sequence[str]) -> bool:
    """Return whether the cells that follow a row are set apart from it, by an empty cell or by a word."""
    return bool(cells) and as_number(cells[0]) is None


class Numbers:
    """Converts rows, and collects the evidence for whether commas and points mark decimals or thousands."""

    def __init__(self, name: object, delimiter: str | None, text: str) -> None:
        self._name = name
        self._doubtful = ",." if delimiter == ";" else ","
        self._watch = delimiter == ";" or ("," in text and (delimiter != "," or '"' in text))
        self._first: dict[str, tuple[int, str]] = {}
        self._decimal: set[str] = set()

    def __call__(self, cells: Sequence[str], line: int, names: Sequence[str] = ()) -> list[float]:
        """Return the cells' numbers, with NaN where there is none."""
        try:
            values = list(map(float, [cell.replace(",", ".") for cell in cells] if self._watch else cells))
        except ValueError:
            values = [self._value(cell, line, names, column) for column, cell in enumerate(cells)]
        for mark in ",." if self._watch else "":
            if mark not in self._decimal and mark in "".join(cells):
                for cell, value in zip(map(str.strip, cells), values, strict=True):
                    if mark in cell and not math.isnan(value):
                        self._first.setdefault(mark, (line, cell))
                        if not _THOUSANDS.fullmatch(cell):
                            self._decimal.add(mark)
        return values

    def check(self) -> None:
        """Raise an error if the marks in all the rows leave a doubt."""
        if len(self._first) == 2:
            (a, comma), (b, point) = self._first[","], self._first["."]
            raise InputError(
                f"{self._name} mixes commas ({comma!r}, line {a}) and points ({point!r}, line {b}) in its "
                "numbers. Use one decimal mark, and no thousands separators."
            )
        for mark, (line, cell) in self._first.items():
            if mark in self._doubtful and mark not in self._decimal:
                raise InputError(
                    f"{self._name}, line {line}: {cell!r} is ambiguous, as '{mark}' may mark decimals or "
                    "thousands. Save with commas between columns, decimal points and no thousands separators."
                )

    def _value(self, cell: str, line: int, names: Sequence[str], column: int) -> float:
        if not cell.strip():
            return math.nan
        if (value := as_number(cell)) is None:
            raise InputError(
                f"{self._name}, line {line}: {names[column] if names else 'a cell'} is {cell.strip()[:40]!r}, which "
                "is not a number. Give a plain number, without units or thousands separators, or remove the row."
            )
        return value
