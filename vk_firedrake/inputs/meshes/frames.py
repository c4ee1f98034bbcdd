"""Telling the frame of a drawing's sheet from a rectangular plate, as far as that can be done."""

import re

import numpy as np

from .dxf_curves import Curve

# The long and the short side in millimetres: ISO A0 to A5, ANSI A to E, and US legal.
_SHEETS = np.array(
    [
        *((1189, 841), (841, 594), (594, 420), (420, 297), (297, 210), (210, 148)),
        *((279.4, 215.9), (431.8, 279.4), (558.8, 431.8), (863.6, 558.8), (1117.6, 863.6), (355.6, 215.9)),
    ]
)
# The most by which a frame's side is shorter than its sheet's, in millimetres.
_MARGINS = 31
_FRAME_LAYER = re.compile(r"(?i)frame|border|title|rahmen|cadre")


def frame_notes(curves: list[Curve], unit: float | None) -> list[str]:
    """Return a note if the outermost curves are a rectangle that may be a frame around the others."""
    points = np.vstack([curve.points[:, :2] for curve in curves])
    box = np.array([points.min(axis=0), points.max(axis=0)])
    sides = box[1] - box[0]
    on_box = [curve for curve in curves if _is_on_a_side(curve, box)]
    length = sum(np.ptp(curve.points, axis=0).max() for curve in on_box)
    if len(on_box) == len(curves) or length < 1.999 * sides.sum():
        return []
    longer, shorter = sorted(sides, reverse=True)
    # Without a unit, the numbers may be millimetres or inches.
    millimetres = [1000 * unit] if unit else [1, 25.4]
    margins = np.vstack([_SHEETS - factor * np.array([longer, shorter]) for factor in millimetres])
    fits_a_sheet = ((margins > -1) & (margins < _MARGINS)).all(axis=1).any()
    # A sheet may be drawn to any scale, but keeps its proportions.
    is_sheet_shaped = abs(longer - np.sqrt(2) * shorter) < 0.005 * longer
    if not (fits_a_sheet or is_sheet_shaped or any(_FRAME_LAYER.search(curve.layer) for curve in on_box)):
        return []
    return [
        f"has an outer rectangle of {sides[0]:.6g} by {sides[1]:.6g}, on the layer '{on_box[0].layer}', that may be "
        "the frame of a sheet. It is taken for the plate, and what it surrounds for holes. If it is a frame, remove "
        "it or turn its layer off."
    ]


def _is_on_a_side(curve: Curve, box: np.ndarray) -> bool:
    distances = np.abs(curve.points[:, None, :2] - box).max(axis=0)
    return bool(distances.min() <= 1e-4 * np.ptp(box, axis=0).max())
