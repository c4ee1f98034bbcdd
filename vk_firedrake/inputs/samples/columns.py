"""Which columns of a table are x, y and the value."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ...errors import InputError, warn
from ..geometry import Array
from .cells import numeric
from .label_units import column_unit
from .labels import axes, axis, bare, is_coordinate, words
from .layout import Layout
from .source import Source, position

_VALUE_NAMES = {"height", "elevation", "value", "obstacle", "load", "pressure"}
_INDEX_NAME = re.compile(r"(?:point|node|cell|element|row|site)?(?:id|idx|index|label|no|nr|number)?|n|unnamed")
# Programs for finite elements and volumes give each node's place so, beside the field that they export.
_PLACE_NAMES = {"location", "coordinate"}
# What programs and instruments add to the samples.
_EXTRAS = re.compile(r"vtk.*|time(step)?|pointsmagnitude|normals?|n[xyz]|[rgb]|red|green|blue|quality|intensity|valid")
# Coordinates, but not x and y in that order.
_OTHER_AXES = {"theta", "phi", "angle", "radius", "θ", "φ", "row", "col", "column", "lat", "latitude"}
# Three words above three columns may be a title.
_TITLE = re.compile(r"(?i)\b(a[nt]|and|for|from|of|on|the|with|case|data|export|file|map|measured|scan|table|test)\b")


def chosen_columns(source: Source, header: list[str]) -> list[int]:
    """Return the columns that the user chose, by number or label."""
    found = [position(item, header, list(map(bare, header))) for item in source.options["columns"]]
    columns = [index for index in found if index is not None]
    if len(set(columns)) != 3:
        raise InputError(
            f"{source} has the columns {_listing(header)}, so columns={','.join(source.options['columns'])} does not "
            "name three of them. Give those of x, y and the value, by label or by number from 1."
        )
    return columns


def find_columns(
    source: Source, layout: Layout, dimension: str, solid: bool, column: Callable[[int], Array]
) -> list[int]:
    """Return the positions of x, y and the value.

    In a ``solid`` model z is a coordinate like x and y. ``column`` reads the numbers of one column.
    """
    header = layout.header + [""] * (len(layout.cells) - len(layout.header))
    if "columns" in source.options:
        return chosen_columns(source, header)
    if not layout.names_axes:
        return _in_order(source, layout)
    named, filled = axes(header), numeric(layout.cells)
    values = _value_columns(header, filled, dimension, solid, column)
    if len(values) != 1 or named.count("x") > 1 or named.count("y") > 1:
        _ask(
            source,
            header,
            "it is not clear which are x, y and the value",
            [named.index("x"), named.index("y"), *values],
        )
    columns = [named.index("x"), named.index("y"), values[0]]
    if any(i not in columns and not _is_index(header[i]) for i in filled):
        warn(
            f"{source} has the columns {_listing(header)}; took {header[values[0]].strip()!r} for the value. "
            f"To take another, change {source.hint(columns=','.join(str(i + 1) for i in columns))}."
        )
    return columns


def _value_columns(
    header: list[str], filled: tuple[int, ...], dimension: str, solid: bool, column: Callable[[int], Array]
) -> list[int]:
    """Return the columns that could be the value."""
    axis_of = axes(header)
    heights = [i for i, name in enumerate(axis_of) if name == "z"]
    rest = [i for i in filled if not axis_of[i] and header[i].strip()]
    others = [i for i in rest if not _is_index(header[i])]
    fields = [i for i in others if not _EXTRAS.fullmatch(_name(header[i]))]
    named = [i for i in fields if _is_value(header[i], dimension)]
    if len(heights) == 1 and fields:
        z = column(heights[0])
        z = z[~np.isnan(z)]
        solid = solid or is_coordinate(header[heights[0]])
        is_place = bool(_PLACE_NAMES.intersection(words(header[heights[0]])))
        # A computed coordinate has errors of rounding, in proportion to the model's size.
        rounding = 1e-13 * np.nanmax(np.abs(column(axis_of.index("x"))), initial=0) if is_place else 0
        may_be_coordinate = solid or is_place or (dimension != "length" and bool(named))
        # A plane's export has z as a third coordinate.
        if not z.any() or (may_be_coordinate and np.ptp(z) <= rounding):
            return named or fields
        if solid:
            return fields + heights
    if heights or others:
        return heights + named or fields or others
    # The only other column has a name such as n, which may be the samples' number.
    counts = [
        i for i in rest if (np.abs(np.diff(np.sort(column(i)))) == 1).all() or _name(header[i]) not in ("n", "no")
    ]
    return [i for i in rest if i not in counts] if len(filled) == 3 else []


def _in_order(source: Source, layout: Layout) -> list[int]:
    """Return the first three columns of numbers, unless anything speaks against their being x, y and z."""
    filled, header = list(numeric(layout.cells)), layout.header
    # Point clouds follow x, y and z with colours or normals. Without a point, commas could be decimal ones.
    cloud = source.path.suffix.lower() == ".xyz" and len(filled) in (6, 7, 9)
    cloud = cloud and (layout.delimiter != "," or "." in layout.lines[layout.typical])
    if len(filled) != 3 and not cloud:
        named = f"the columns {_listing(header)}" if header else f"{len(filled)} columns of numbers and no header"
        raise InputError(
            f"{source} has {named}, so x, y and the value are not clear. For a table, name its columns as in "
            f"{source.hint(columns=','.join(str(i + 1) for i in filled[:3]))}; for a matrix of heights, place its "
            f"outermost samples with {source.hint(extent='x0,x1,y0,y1')}. "
            "Decimal commas need semicolons between the columns."
        )
    line = layout.lines[layout.header_line or 0]
    if header and not (_TITLE.search(line) and not re.search(r"[,;|\t]", line.strip())):
        for index, wanted in zip(filled, "xyz", strict=False):
            label = header[index]
            found = axis(label) or ("z" if _is_value(label, "pressure") else wanted)
            if found != wanted or _OTHER_AXES.intersection(words(label)) or _name(label) in ("index", "id"):
                _ask(source, header, "they do not seem to be x, y and the value in that order", [])
        warn(
            f"{source}: took the columns {_listing(header)} for x, y and z, in that order. "
            f"To confirm or change that, write {source.hint(columns=','.join(str(i + 1) for i in filled[:3]))}."
        )
    else:
        _check_preamble(source, layout, filled[:3])
    return filled[:3]


def _check_preamble(source: Source, layout: Layout, columns: list[int]) -> None:
    """Refuse or remark on text above the rows, as it may be a header that was not understood."""
    texts = [(n, line.strip()[:200]) for n, line in enumerate(layout.lines[: layout.start], 1) if words(line[:200])]
    hint = source.hint(columns=",".join(str(i + 1) for i in columns))
    for number, line in texts:
        order = [found for found in map(axis, re.split(r"[\s,;|]+", line)) if found]
        if order != sorted(order) and not re.search(r"\d", line):
            raise InputError(
                f"{source}, line {number}: {line[:60]!r} seems to name the columns, but the rows have "
                f"{len(layout.cells)} values. Give each column one name, or say which are x, y and the value: {hint}."
            )
    if texts:
        warn(
            f"{source}: took the columns for x, y and z, in that order, as the text above them (line {texts[-1][0]}: "
            f"{texts[-1][1][:60]!r}) does not name them. To confirm or change that, write {hint}."
        )


def _name(label: str) -> str:
    return "".join(words(bare(label)))


def _is_index(label: str) -> bool:
    return _INDEX_NAME.fullmatch(_name(label)) is not None


def _is_value(label: str, dimension: str) -> bool:
    is_pressure = _name(label) == "p" or re.search("Pa|bar|psi", column_unit(label, "", "")) is not None
    return bool(_VALUE_NAMES.intersection(words(label))) or (dimension == "pressure" and is_pressure)


def _listing(header: list[str]) -> str:
    labels = (f"{i} {label.strip()[:40]!r}" if label.strip() else str(i) for i, label in enumerate(header[:12], 1))
    return ", ".join(labels) + ", ..." * (len(header) > 12)


def _ask(source: Source, header: list[str], doubt: str, guess: list[int]) -> NoReturn:
    example = ",".join(str(i + 1) for i in guess[:3]) if len(guess) > 2 else "X,Y,VALUE"
    raise InputError(
        f"{source} has the columns {_listing(header)}, and {doubt}. "
        f"Name them x, y and z, or give their numbers in that order: {source.hint(columns=example)}."
    )
