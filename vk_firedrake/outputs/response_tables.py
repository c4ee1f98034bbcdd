"""A harmonic response as tables: for people, and in Touchstone's format for circuit tools."""

from typing import Any

from ..model.drives import Drive
from ..studies.responses import FEW_ROWS, Response
from ..tasks.response.curves import COLUMNS
from .display import Column, Display, label_of

_PER_UNIT: dict[str, str] = {Drive.PRESSURE: "per Pa", Drive.VOLTAGE: "per V", Drive.ACCELERATION: "per m/s²"}


def per_drive(response: Response) -> str:
    """Return the words that say what the amplitudes are per."""
    return _PER_UNIT[response.drive] if response.solution.has_units else f"per unit of {response.drive}"


def column_of(response: Response, name: str, with_drive: bool = True) -> Column:
    """Return what a column holds."""
    label, dimension = COLUMNS.get(name) or (label_of(name), "angle" if name.endswith("phase") else "length")
    is_amplitude = dimension not in ("frequency", "angle", "conductance")
    return Column(f"{label} {per_drive(response)}" if is_amplitude and with_drive else label, dimension)


def shown_rows(response: Response) -> list[dict[str, Any]]:
    """Return the rows with their units and bars or, of many, those at the resonances and the ends."""
    display, rows = Display.of(response.solution), response.rows
    if len(rows) > FEW_ROWS:
        rows = [rows[0], *(row for row in rows if row["frequency"] in response.resonances), rows[-1]]
    shown: list[dict[str, Any]] = [{} for _ in rows]
    for name in (each for each in rows[0] if not each.endswith("_error")):
        label, dimension = column_of(response, name, with_drive=False)
        for row, cells in zip(rows, shown, strict=True):
            is_exact = name == "frequency"
            value, error = row[name], row.get(f"{name}_error")
            cells[label] = display.text(dimension, value) if is_exact else display.with_error(dimension, value, error)
    return shown


def as_touchstone(response: Response) -> str:
    """Return the admittance as a one-port file of version 1. With a reference of 1 ohm, its values are in siemens."""
    lines = ["! The admittance, from vk-firedrake", "# HZ Y RI R 1"]
    lines += [f"{row['frequency']!r} {row['conductance']!r} {row['susceptance']!r}" for row in response.rows]
    return "\n".join(lines) + "\n"
