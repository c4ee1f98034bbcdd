"""Finding x, y and z in a text table, whatever its delimiter, titles, columns and decimal mark."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, warn

# In order of preference; None is any white space.
_DELIMITERS = (";", "\t", ",", "|", None)
# Spreadsheets' error values, such as #N/A and #DIV/0!, are damaged data and not comments.
_COMMENT = re.compile(r"\s*(?:#(?!N/?[AVD]\b|[^\s,;]+[!?]|#+[,;\t])|%|//|```)")
_HEAD_LINES = 1000
_MAX_LINE = 10_000
_VALUE_NAMES = {"height", "elevation", "value", "obstacle", "load", "pressure"}
_INDEX_NAMES = {"", "id", "index", "n", "no", "nr", "point", "node", "row"}
_UNIT = re.compile(r"\[[^][]*\]|\([^()]*\)")
_LENGTH_UNIT = re.compile(r"(?<![^\W_])(?:[ncmµμu]?m|inch)(?![^\W_])")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = {"−": "-", "–": "-", "－": "-", "．": ".", "\xa0": " ", "\u202f": " ", "\u200b": ""}


def read_table(text: str, name: str) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return the rows (x, y, z) of a table, and the line on which each stands.

    Parameters
    ----------
    text : str
        The decoded file.
    name : str
        The file's name, for messages.
    """
    for typed, plain in _PLAIN.items():
        text = text.replace(typed, plain)
    lines = text.split("\n")
    if max(map(len, lines)) > _MAX_LINE:
        number = next(n for n, line in enumerate(lines, 1) if len(line) > _MAX_LINE)
        raise InputError(f"{name}, line {number}: over {_MAX_LINE} characters. Put one x, y, z on each line.")
    delimiter, typical = _find_delimiter(lines, name)
    start, header = _find_start(lines, delimiter, typical, name)
    fields = _split(lines[typical], delimiter)
    columns = _find_columns(header, fields, delimiter, name)

    # A row may leave out trailing remarks, but not a number: the other numbers may have shifted.
    fewest = max(*columns, *_numeric(fields)) + 1
    most = max(len(fields), len(header))
    i, j, k = columns
    values, numbers = array("d"), array("q")
    marks = _DecimalMarks(name)
    watch_marks = delimiter == ";" or ("," in text and (delimiter != "," or '"' in text))
    for number, line in enumerate(lines[start:], start + 1):
        row = _split(line, delimiter)
        if not row or _COMMENT.match(line) or row == header:
            continue
        if not fewest <= len(row) <= most:
            raise InputError(
                f"{name}, line {number}: {line.strip()[:60]!r} has {len(row)} values, but line "
                f"{typical + 1} has {len(fields)}. Give every row the same columns, or remove this one."
            )
        x, y, z = row[i], row[j], row[k]
        if watch_marks:
            x, y, z = marks.plain(x, y, z, number)
        try:
            values.extend((float(x), float(y), float(z)))
        except ValueError:
            values.extend([_value(row[c], axis, name, number) for c, axis in zip(columns, "xyz", strict=True)])
        numbers.append(number)
    marks.check(",." if delimiter == ";" else ",")
    return np.array(values).reshape(-1, 3), np.array(numbers)


class _DecimalMarks:
    """Collects the evidence for whether commas and points mark decimals or thousands."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.first: dict[str, tuple[int, str]] = {}
        self.decimal: set[str] = set()

    def plain(self, x: str, y: str, z: str, line: int) -> tuple[str, str, str]:
        for mark in ",.":
            if mark not in self.decimal and mark in x + y + z:
                for field in (field.strip() for field in (x, y, z) if mark in field):
                    self.first.setdefault(mark, (line, field))
                    if not _THOUSANDS.fullmatch(field):
                        self.decimal.add(mark)
        return x.replace(",", "."), y.replace(",", "."), z.replace(",", ".")

    def check(self, doubtful: str) -> None:
        if len(self.first) == 2:
            (a, comma), (b, point) = self.first[","], self.first["."]
            raise InputError(
                f"{self.name} mixes commas ({comma!r}, line {a}) and points ({point!r}, line {b}) in its "
                "numbers. Use one decimal mark, and no thousands separators."
            )
        for mark, (line, field) in self.first.items():
            if mark in doubtful and mark not in self.decimal:
                raise InputError(
                    f"{self.name}, line {line}: {field!r} is ambiguous, as '{mark}' may mark decimals or "
                    "thousands. Save with commas between columns, decimal points and no thousands separators."
                )


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        line = line if delimiter else " ".join(line.split())
        fields = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    else:
        fields = line.split(delimiter)
    while fields and not fields[-1].strip():
        fields.pop()
    return fields


def _number(field: str) -> float | None:
    try:
        # Fortran writes its exponents with D.
        return float(field.strip().strip("'").replace(",", ".").replace("D", "e").replace("d", "e"))
    except ValueError:
        return None


def _value(field: str, axis: str, name: str, line: int) -> float:
    if (value := _number(field)) is not None:
        return value
    cause = f"is {field.strip()[:40]!r}, which is not a number" if field.strip() else "is empty"
    raise InputError(
        f"{name}, line {line}: {axis} {cause}. "
        "Give a plain number, without units or thousands separators, or remove the row."
    )


def _numeric(fields: Sequence[str]) -> tuple[int, ...]:
    return tuple(i for i, field in enumerate(fields) if _number(field) is not None)


def _find_delimiter(lines: list[str], name: str) -> tuple[str | None, int]:
    """Return the delimiter that makes most lines alike, and the index of the first such line."""
    best: tuple[int, str | None, int] = (0, None, 0)
    for delimiter in _DELIMITERS:
        patterns = [() if _COMMENT.match(line) else _numeric(_split(line, delimiter)) for line in lines[:_HEAD_LINES]]
        for pattern, votes in Counter(p for p in patterns if len(p) >= 3).most_common(1):
            if votes > best[0]:
                best = (votes, delimiter, patterns.index(pattern))
    if not best[0]:
        filled = [(n, line) for n, line in enumerate(lines[:_HEAD_LINES], 1) if line.strip()][:2]
        seen = f"; line {filled[-1][0]} is {filled[-1][1][:60]!r}" if filled else ""
        raise InputError(
            f"{name} has no row of three numbers{seen}. "
            "Put x, y and z on each line, separated by commas, semicolons, tabs or spaces."
        )
    return best[1:]


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower())


def _axis(label: str) -> str | None:
    for words in (_words(_UNIT.sub("", label)), _words(label)):
        if found := [w[0] for w in words if re.fullmatch("[xyz](pos|coord|coordinate|val)?", w)]:
            return found[0] if len(found) == 1 else None
    return None


def _labels(line: str, delimiter: str | None) -> list[str]:
    line = line.lstrip("#%/")
    if delimiter is None:
        line = re.sub(r"\s+(?=[\[(])", "", line)
    return _split(line, delimiter)


def _find_start(lines: list[str], delimiter: str | None, typical: int, name: str) -> tuple[int, list[str]]:
    """Return the index of the first line of data, and the column labels if there are any."""
    width = len(_split(lines[typical], delimiter))
    for index in reversed(range(typical)):
        # A header is often typed by hand, with another delimiter than the data.
        for other in (delimiter, *_DELIMITERS):
            labels = _labels(re.sub(r"^[#%/]*\s*\w+:\s", "", lines[index]), other)
            fits = len(labels) == width or (len(labels) > width and other == delimiter is not None)
            if fits and {"x", "y"} <= set(map(_axis, labels)):
                # Skip rows of units, but not a damaged first row.
                rows = range(index + 1, typical + 1)
                return next(i for i in rows if _numeric(_split(lines[i], delimiter))), labels

    start, header = typical, []
    for index, line in enumerate(lines[:typical]):
        fields = _labels(line, delimiter)
        numbers = len(_numeric(fields))
        if numbers >= 2 and 2 * numbers >= len(fields) and not _COMMENT.match(line):
            if fields != [str(i) for i in range(width)]:
                start = index
                break
        elif len(fields) == width and not numbers and (delimiter or any(map(_axis, fields))):
            header = fields
        elif (order := [a for a in map(_axis, re.split(r"[\s,;|]+", line)) if a]) != sorted(order):
            raise InputError(
                f"{name}, line {index + 1}: {line.strip()[:60]!r} seems to name the columns, but the rows "
                f"have {width} values. Give each column one name, among them x, y and z."
            )
    return start, header


def _find_columns(header: list[str], fields: list[str], delimiter: str | None, name: str) -> list[int]:
    """Return the positions of x, y and z."""
    numeric = _numeric(fields)
    axes = [_axis(label) for label in header]
    listing = ", ".join(repr(label.strip()) for label in header[:12])
    if "x" not in axes or "y" not in axes:
        # Point clouds follow x, y and z with colours or normals.
        cloud = name.lower().endswith(".xyz") and delimiter is None and len(numeric) in (6, 7, 9)
        if len(numeric) != 3 and not cloud:
            raise InputError(
                f"{name} has {len(numeric)} columns of numbers and no header that names each of them. "
                "Add one with x, y and z, or keep only those three columns, with one sample on each line. "
                "Decimal commas need semicolons between the columns."
            )
        if header:
            for column, axis in zip(numeric, "xyz", strict=False):
                is_value = _VALUE_NAMES.intersection(_words(header[column]))
                if (axes[column] or ("z" if is_value else axis)) != axis:
                    raise InputError(f"{name} has the columns {listing}. Name them x, y and z.")
            warn(f"{name}: took the columns {listing} for x, y and z, in that order. Name them to be sure.")
        return list(numeric[:3])

    others = [i for i in numeric if not axes[i] and "".join(_words(header[i])) not in _INDEX_NAMES]
    named = [i for i in others if _VALUE_NAMES.intersection(_words(header[i]))]
    values = ([i for i, axis in enumerate(axes) if axis == "z"] + named) or others
    if not values and len(numeric) == 3:
        values = [i for i in numeric if not axes[i] and header[i].strip()]
    if len(values) != 1 or axes.count("x") > 1 or axes.count("y") > 1:
        raise InputError(
            f"{name} has the columns {listing}, and it is not clear which are x, y and the value. "
            "Keep just those three, named x, y and z."
        )
    columns = [axes.index("x"), axes.index("y"), values[0]]
    if set(others) - set(columns):
        warn(f"{name} has the columns {listing}; took {header[values[0]].strip()!r} for the value.")
    units = {unit for i in columns for unit in _LENGTH_UNIT.findall(header[i])[:1] if "/" not in header[i]}
    if len(units) > 1:
        warn(f"{name}: the columns {listing} have different units, and the numbers are not converted.")
    return columns
