"""Excel workbooks, whose sheets are then read as text tables are."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from ...errors import InputError
from .scan import MAX_BYTES, check_cells
from .source import Source

SUFFIXES = (".xlsx", ".xlsm")
# A row costs as much time as many cells, even if it is empty.
_LEAST_ROW = 20


def sheet_as_text(source: Source, data: bytes) -> str:
    """Return the sheet that holds the samples, with a line for each row and tabs between its cells."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"reading {source} needs openpyxl. Run: pip install openpyxl") from None
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book,
        ):
            sheets = book.worksheets
            filled = [] if "sheet" in source.options else [sheet for sheet in sheets if _has_numbers(source, sheet)]
            if len(filled) != 1:
                filled = [sheets[source.choose("sheet", [sheet.title for sheet in sheets], "sheets")]]
            return _as_text(source, filled[0])
    except InputError:
        raise
    except Exception as error:  # Damage shows as any error of zipfile, zlib, the XML parser or openpyxl.
        raise InputError(
            f"cannot read {source} as a workbook: {str(error)[:200]}. Save it again as .xlsx, without a "
            "password, or as CSV."
        ) from None


def _rows(source: Source, sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs declare a wrong size, at which openpyxl would stop without a word.
    sheet.reset_dimensions()
    width = _LEAST_ROW
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max(width, len(row))
        check_cells(source, count * width)
        yield row


def _has_numbers(source: Source, sheet: Any) -> bool:
    rows = islice(_rows(source, sheet), 1000)
    return any(sum(str(cell).lstrip("-")[:1].isdigit() for cell in row) >= 3 for row in rows)


def _as_text(source: Source, sheet: Any) -> str:
    lines, size = [], 0
    for row in _rows(source, sheet):
        # One long text may be shared by every cell.
        lines.append("\t".join("" if cell is None else " ".join(str(cell)[:200].split()) for cell in row))
        if (size := size + len(lines[-1])) > MAX_BYTES:
            raise InputError(f"{source} holds text above the limit of {MAX_BYTES / 1e6:g} MB. Save a smaller one.")
    tabs = max((line.count("\t") for line in lines), default=0)
    return "\n".join(line + "\t" * (tabs - line.count("\t")) for line in lines).replace('"', "")
