"""Text files: a sample on each line, or a matrix of heights."""

from __future__ import annotations

import re
from array import array
from dataclasses import replace

import numpy as np

from ...errors import InputError, warn
from ..geometry import Array, Indices
from .cells import COMMENT, Numbers, as_number, is_aside, lines_of, numeric, split, trimmed
from .columns import find_columns
from .label_units import column_unit
from .labels import as_unit, is_polar, is_unit, words
from .layout import Layout, find_layout
from .polar import to_cartesian
from .preamble import Preamble
from .scan import Scan
from .source import Source
from .text_matrices import has_axis_labels, read_matrix


def read_table(source: Source, text: str, dimension: str) -> Scan:
    """Return the samples in a decoded file, whose values have the given dimension."""
    if re.search(r"^%\s*(Grid|Coordinates)[ ,]*$", text[:5000], re.MULTILINE) and "% Data" in text:
        raise InputError(f"{source} is in COMSOL's Grid or Sectionwise format. Export it in the Spreadsheet format.")
    layout = find_layout(lines_of(text, source), source)
    preamble = Preamble(layout.lines[: layout.start])
    if "missing" not in source.options and (marker := preamble.number("marker")) is not None:
        source = replace(source, options=source.options | {"missing": [f"{marker:.17g}"]})
    if (scale := preamble.number("scale")) not in (None, 1):
        warn(f"{source} states a scale factor of {scale:g}, which is not applied. Check the size of its values.")
    numbers = Numbers(source, layout.delimiter, text)
    if text.startswith("Zygo XYZ Data File"):
        return _read_zygo(source, layout, numbers)
    _note_skipped(source, layout)
    if "columns" not in source.options and not layout.names_axes and _is_matrix(source, layout, preamble, text):
        return read_matrix(source, layout, preamble, numbers)

    def column(index: int) -> Array:
        return _read_columns(source, layout, [index], Numbers(source, layout.delimiter, text))[0][:, 0]

    columns = find_columns(source, layout, dimension, preamble.number("dimension") == 3, column)
    asides: list[int] = []
    rows, lines = _read_columns(source, layout, columns, numbers, asides)
    numbers.check()
    if asides:
        warn(f"{source}: the cells beside the table in {len(asides)} row(s), from line {asides[0]}, are not read.")
    if preamble.number("dimension") and (nodes := preamble.number("nodes") or 0) > len(rows):
        raise InputError(
            f"{source} announces {nodes:.0f} nodes but has {len(rows)}, so it is cut off. Export it again."
        )
    # ParaView writes zeros where its probe missed the model.
    if "vtkValidPointMask" in layout.header:
        rows[column(layout.header.index("vtkValidPointMask")) == 0, 2] = np.nan
    labels = [layout.whole_label(i) for i in columns]
    below = ["".join(layout.units[i : i + 1]) for i in columns]
    below[2] = below[2] or _unit_beside(source, layout, columns[2])
    if dimension == "length" and "depth" in words(labels[2]):
        warn(f"{source}: {labels[2].strip()!r} is read with its own sign. As a height, a positive value is upwards.")
    scan = Scan(source, rows, lines, tuple(map(column_unit, labels, below, preamble.units())))
    return to_cartesian(scan, labels[0], labels[1]) if is_polar(labels[0], labels[1]) else scan


def _unit_beside(source: Source, layout: Layout, column: int) -> str:
    """Return the unit of a column's values, if the next column is called "unit" and gives it in each row."""
    if words("".join(layout.header[column + 1 : column + 2])) not in (["unit"], ["units"]):
        return ""
    found = {as_unit(cell) for _, cells in layout.rows() for cell in cells[column + 1 : column + 2]} - {""}
    # A unit may as well be a specimen.
    if not any(map(is_unit, found)):
        return ""
    if len(found) > 1:
        first, second = sorted(found)[:2]
        raise InputError(f"{source} has values in {first[:20]!r} and in {second[:20]!r}. Convert them to one unit.")
    return "".join(found)


def _is_matrix(source: Source, layout: Layout, preamble: Preamble, text: str) -> bool:
    filled = numeric(layout.cells)
    if source.extent or has_axis_labels(layout):
        return True
    if len(filled) != 3:
        return any(map(preamble.quantity, ("width", "dx", "columns")))
    size = [preamble.number("width") or 0, preamble.number("height") or 0]
    if not all(size):
        return False
    rows = _read_columns(source, layout, list(filled), Numbers(source, layout.delimiter, text))[0]
    # An instrument may state its field of view above x, y and z too.
    if len(rows) > 30 or np.allclose(np.ptp(rows[:, :2], axis=0), size, rtol=0.35, atol=0):
        return False
    raise InputError(
        f"{source} states a size, as a matrix of heights does, but has three columns, as x, y and a value do. Write "
        f"{source.hint(extent='x0,x1,y0,y1')} for a matrix, or {source.hint(columns='1,2,3')} for a table."
    )


def _read_columns(
    source: Source, layout: Layout, columns: list[int], numbers: Numbers, asides: list[int] | None = None
) -> tuple[Array, Indices]:
    """Return the numbers in some columns, and the line of each row. Lines with more beside them go to ``asides``."""
    # A row may leave out trailing remarks, but not a number: the other numbers may have shifted.
    typical = layout.cells
    fewest, most = max(*columns, *numeric(typical)) + 1, max(len(typical), len(layout.header))
    names = ["x", "y", "z"] if len(columns) == 3 else [f"column {columns[0] + 1}"]
    values, lines = array("d"), array("q")
    for line, cells in layout.rows():
        if not fewest <= len(cells) <= most or not cells[columns[0]].strip():
            filled = trimmed(cells)
            # Between spaces, a word may as well be a stray part of the row.
            if layout.delimiter and _has_aside(filled, most, columns):
                filled = trimmed(cells[:most])
                if asides is not None:
                    asides.append(line)
            if not filled:
                continue
            if len(cells) < fewest or len(filled) > most:
                raise InputError(
                    f"{source}, line {line}: {layout.lines[line - 1].strip()[:60]!r} has {len(filled)} values, but "
                    f"line {layout.typical + 1} has {len(typical)}. Give every row the same columns, or remove it."
                )
        values.extend(numbers([cells[i] for i in columns], line, names))
        lines.append(line)
    return np.array(values).reshape(-1, len(columns)), np.array(lines)


def _has_aside(cells: list[str], width: int, columns: list[int]) -> bool:
    """Return whether the cells past a row's width are a remark, rather than numbers that were shifted out of it."""
    if not is_aside(cells[width:]):
        return False
    starts_with_word = as_number(next(cell for cell in cells[width:] if cell.strip())) is None
    return starts_with_word or all(cells[i].strip() for i in columns) or not trimmed(cells[:width])


def _note_skipped(source: Source, layout: Layout) -> None:
    """Tell of lines that are not read although they could be rows, or could say something of them."""

    def could_be_row(index: int) -> bool:
        cells = split(layout.lines[index], layout.delimiter)
        return not COMMENT.match(layout.lines[index]) and 2 <= len(numeric(cells)) == len(trimmed(cells))

    above = [index for index in range(layout.start) if could_be_row(index)]
    if above and not has_axis_labels(layout):
        warn(f"{source}: the rows start in line {layout.start + 1}; the numbers in line {above[-1] + 1} are not read.")
    for number, line in enumerate(layout.lines[layout.stop :], layout.stop + 1):
        if re.search(r"\w", line) and not COMMENT.match(line):
            warn(f"{source}: the text after the rows, from line {number}, is not read: {line.strip()[:60]!r}.")
            break


def _read_zygo(source: Source, layout: Layout, numbers: Numbers) -> Scan:
    """Read MetroPro's text, whose x and y count an image's pixels and whose z is in micrometres."""
    marks = [index for index, line in enumerate(layout.lines) if line.strip() == "#"]
    if len(marks) < 2 or marks[0] < 8:
        raise InputError(f"{source} lacks the two lines '#' that enclose Zygo's samples. Export it again.")
    body = replace(layout, delimiter=None, start=marks[0], stop=marks[1], typical=marks[0] + 1, header=[])
    rows, lines = _read_columns(source, body, [0, 1, 2], numbers)
    pixel = as_number("".join(layout.lines[7].split()[6:7])) or 0
    if not (source.extent or pixel > 0) or not len(rows):
        raise InputError(f"{source} has no lateral calibration. Write {source.hint(extent='x0,x1,y0,y1')}.")
    rows[:, :2] -= (rows[:, :2].min(axis=0) + rows[:, :2].max(axis=0)) / 2
    rows[:, :2] *= (1, -1) if source.extent else (pixel, -pixel)
    if not source.extent:
        warn(f"{source} is centred on the origin, with its first row at the top. Give it an extent to change that.")
    return Scan(source, rows, lines, ("m", "m", "um"))
