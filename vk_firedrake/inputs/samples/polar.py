"""Tables that place their samples by radius and angle, as wafer maps do."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from scipy.special import cosdg, sindg

from ...errors import InputError, warn
from .scan import Scan


def to_cartesian(scan: Scan, radius_label: str, angle_label: str) -> Scan:
    """Return the samples with x and y in place of the radius and the angle in their first two columns."""
    stated = set(
        re.findall(r"°|(?<![a-z])(?:deg|rad)(?=(?:rees?|ians?)?(?![a-z]))", f"{angle_label} {scan.units[1]}".lower())
    )
    if stated not in ({"°"}, {"deg"}, {"°", "deg"}, {"rad"}) or re.search(r"\d|π", angle_label + scan.units[1]):
        raise InputError(
            f"{scan.source} has the columns {radius_label.strip()!r} and {angle_label.strip()!r}, which do not seem "
            "to be x, y but a radius and an angle, and the angle's unit is not clear. Label it 'angle [deg]' or "
            "'angle [rad]'."
        )
    radius, angle, values = scan.rows.T
    degrees = np.degrees(angle) if stated == {"rad"} else angle
    # Rounding makes one point of those that are given twice, as at 0° and 360°.
    directions = np.column_stack([cosdg(degrees), sindg(degrees)]).round(12)
    warn(f"{scan.source} gives a radius and an angle. The angle is taken anticlockwise from the x axis.")
    rows = np.column_stack([radius[:, None] * directions, values])
    return replace(scan, rows=rows, units=(scan.units[0], scan.units[0], scan.units[2]))
