"""Excel workbooks, whose sheets are read as text tables are."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import islice
from typing import Any

from ...errors import InputError, warn
from .scan import MAX_BYTES, Scan, check_cells
from .source import Source
from .tables import read_table

SUFFIXES = (".xlsx", ".xlsm")
# A row costs as much time as many cells, even if it is empty. So many cells that pad a row cost as much as one.
_LEAST_ROW = 20
# No sheet has more columns. openpyxl holds a whole row in memory.
_MAX_COLUMNS = 16_384
# What stands in the text for a formula whose value is not in the file.
_UNCOMPUTED = "=formula"


def read_workbook(source: Source, data: bytes, dimension: str) -> Scan:
    """Return the samples in a workbook, whose values have the given dimension."""
    text = sheet_as_text(source, data)
    count = text.count(_UNCOMPUTED)
    if not count:
        return read_table(source, text, dimension)
    row = text.count("\n", 0, text.index(_UNCOMPUTED)) + 1
    cause = f"{source} has {count} formula(s) whose values are not stored, the first in row {row}"
    way_out = "Open it in a spreadsheet program, let that calculate them, and save it."
    try:
        scan = read_table(source, text, dimension)
    except InputError as error:
        if _UNCOMPUTED in str(error) or 2 * count > text.count("\n"):
            raise InputError(f"{cause}. {way_out}") from None
        raise
    warn(f"{cause}; they are not read. If they are samples, that loses them. {way_out}")
    return scan


def sheet_as_text(source: Source, data: bytes, least_numbers: int = 3) -> str:
    """Return the sheet that holds the samples, with a line for each row and tabs between its cells."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"reading {source} needs openpyxl. Run: pip install openpyxl") from None
    try:
        with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                parts = [part for part in map(archive.read, archive.namelist()) if b"<" in part[:16]]
            _check_size(source, parts)
            no_values = _placeholders(parts)
            del parts

            def sheets(data_only: bool) -> list[Any]:
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                return stack.enter_context(closing(book)).worksheets

            # openpyxl gives either a formula or its value, so telling an empty one takes two readings.
            values = sheets(data_only=True)
            formulas = sheets(data_only=False) if no_values else [None] * len(values)

            def rows(index: int) -> Iterator[tuple[Any, ...]]:
                return _within_limits(source, _rows(values[index], formulas[index], no_values))

            filled = (
                []
                if "sheet" in source.options
                else [i for i in range(len(values)) if _has_numbers(rows(i), least_numbers)]
            )
            if len(filled) != 1:
                filled = [source.choose("sheet", [sheet.title for sheet in values], "sheets")]
            return _as_text(source, rows(filled[0]))
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"there is not enough memory to read {source}. Save a smaller one, or CSV.") from None
    except Exception:  # A bad file shows as any error of zipfile, zlib, the XML parser or openpyxl.
        raise InputError(
            f"cannot read {source} as a workbook: it is cut off, has a password, or is in another format than its "
            "name says. Save it again as .xlsx, or as CSV."
        ) from None


def _check_size(source: Source, parts: list[bytes]) -> None:
    """Count the cells in the XML itself, which takes a second where parsing them would take minutes."""
    # Every element but a cell's value counts, since each costs the parser as much as a cell.
    check_cells(source, sum(part.count(b"<") - part.count(b"</") - part.count(b"v>") // 2 for part in parts))
    for part in parts:
        check_cells(source, _least_area(part))
        start = 0
        while (end := part.find(b"row>", start)) >= 0:
            # A cell has up to a dozen tags, if it holds formatted text.
            if part.count(b"<", start, end) > 12 * _MAX_COLUMNS:
                raise InputError(f"{source} has a row of more cells than the limit of {_MAX_COLUMNS:,}. Save it again.")
            start = end + 1


def _least_area(part: bytes) -> int:
    """Return the rows that end in a value times the width of the first of them, as gaps in a row count as cells."""
    from openpyxl.utils import column_index_from_string

    ending = b"</v></c></row>"
    end = part.find(ending)
    columns = re.findall(rb'<c r="([A-Z]{1,3})\d', part[max(end - 200, 0) : max(end, 0)])
    return part.count(ending) * column_index_from_string(columns[-1].decode()) if columns else 0


def _placeholders(parts: list[bytes]) -> tuple[Any, ...]:
    """Return the values that a formula has in this workbook if it was never calculated."""
    parts = [part for part in parts if b"</f>" in part or b":f>" in part or b"fullCalcOnLoad" in part]

    def has(pattern: bytes) -> bool:
        return any(re.search(pattern, part) for part in parts)

    # XlsxWriter stores 0 for every formula, and asks the spreadsheet program to calculate them on opening.
    if has(rb'fullCalcOnLoad="(1|true)"') and has(rb"</f><v>0<") and not has(rb"</f><v>(?!0?<)"):
        return (None, 0)
    return (None,) if has(rb"[/:]f>\s*(?:</|<(?:\w+:)?v\s*(?:/>|></))") else ()


def _rows(values: Any, formulas: Any, no_values: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    # Some programs declare a wrong size, at which openpyxl would stop without a word.
    values.reset_dimensions()
    if formulas is None:
        yield from values.iter_rows(values_only=True)
        return
    formulas.reset_dimensions()
    for stored, typed in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        # A formula that gives an empty text has no value either, but its type says so.
        yield tuple(
            _UNCOMPUTED if own.data_type == "f" and cell.data_type == "n" and cell.value in no_values else cell.value
            for cell, own in zip(stored, typed, strict=True)
        )


def _within_limits(source: Source, rows: Iterator[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
    """Yield the rows without the empty cells at their ends, which may only be formatted."""
    width, padding = _LEAST_ROW, 0
    for count, row in enumerate(rows, 1):
        filled = (column for column, cell in enumerate(row, 1) if cell is not None)
        end = max(islice(filled, len(row) - row.count(None)), default=0)
        width, padding = max(width, end), padding + len(row) - end
        check_cells(source, max(count * (width if end else _LEAST_ROW), padding / _LEAST_ROW))
        yield row[:end]


def _has_numbers(rows: Iterator[tuple[Any, ...]], least: int) -> bool:
    def is_number(cell: Any) -> bool:
        return cell is not None and (cell == _UNCOMPUTED or str(cell).lstrip("-")[:1].isdigit())

    return any(sum(map(is_number, row)) >= least for row in islice(rows, 1000))


def _as_text(source: Source, rows: Iterator[tuple[Any, ...]]) -> str:
    lines, size = [], 0
    for row in rows:
        # One long text may be shared by every cell.
        lines.append("\t".join("" if cell is None else " ".join(str(cell)[:200].split()) for cell in row))
        if (size := size + len(lines[-1])) > MAX_BYTES:
            raise InputError(f"{source} holds text above the limit of {MAX_BYTES / 1e6:g} MB. Save a smaller one.")
    while lines and not lines[-1]:
        lines.pop()
    tabs = max((line.count("\t") for line in lines), default=0)
    return "\n".join(line + "\t" * (tabs - line.count("\t")) for line in lines).replace('"', "")
