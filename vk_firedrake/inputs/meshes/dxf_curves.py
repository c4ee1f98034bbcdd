"""The smooth pieces of a DXF entity, at the place where its blocks put it.

The points are found in the entity's own block and then moved. ezdxf can move whole entities too, but a block that is
turned inside a stretched one is sheared, which no entity can express.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..geometry import Array
from .raw import Fault

# In radians. A full turn whose ends are rounded to two decimals misses 2π by less than this.
_ROUNDED_TURN = 0.011
# A spline is sampled so often between two knots, which trades the error of its outline against the number of points.
_POINTS_PER_SPAN = 32
# The flag of a polyline's vertex that only steers a spline, and is not on the curve.
_FRAME_VERTEX = 16


class Curve(NamedTuple):
    """A line through two points, an arc through three or a spline through more, and its layer.

    An arc whose two angles agree has no length, but its program may have meant a ``whole_turn``.
    """

    points: Array
    layer: str
    whole_turn: bool = False

    def polyline(self) -> Array:
        """Return enough points along the curve to draw it."""
        if len(self.points) != 3:
            return self.points[np.unique(np.linspace(0, len(self.points) - 1, 40).astype(int))]
        # An arc is a rational Bézier curve, whose middle weight is the cosine of the turn between its two chords.
        start, middle, end = self.points
        weight = (middle - start) @ (end - middle) / max((middle - start) @ (middle - start), 1e-300)
        t = np.linspace(0, 1, 13)[:, None]
        weighted = (1 - t) ** 2 * start + t * (1 - t) * (2 * (1 + weight) * middle - start - end) + t**2 * end
        return weighted / (1 + 2 * t * (1 - t) * (weight - 1))


def is_curve(entity: Any) -> bool:
    """Return whether :func:`curves_of` can read an entity."""
    if entity.dxftype() == "POLYLINE":
        return entity.is_2d_polyline or entity.is_3d_polyline
    return entity.dxftype() in ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE")


def curves_of(entity: Any, matrix: Any, layer: str) -> Iterator[Curve]:
    """Yield an entity's smooth pieces, none of which is closed, moved by one of ezdxf's matrices."""
    kind = entity.dxftype()
    if kind == "LINE":
        yield Curve(moved([entity.dxf.start, entity.dxf.end], matrix), layer)
    elif kind == "SPLINE":
        for points in _spline_pieces(entity, layer):
            yield from (Curve(part, layer) for part in _line_or_halves(moved(points, matrix)))
    elif kind in ("LWPOLYLINE", "POLYLINE"):
        for segment in _segments(entity, layer):
            yield from curves_of(segment, matrix, layer)
    else:
        yield from _conic_pieces(entity, matrix, layer)


def moved(points: Any, matrix: Any) -> Array:
    """Return points, moved by one of ezdxf's matrices."""
    rows = np.array(list(matrix.rows()))
    return np.array([tuple(point) for point in points]).reshape(-1, 3) @ rows[:3, :3] + rows[3, :3]


def stroke_width(entity: Any) -> float:
    """Return the greatest width of a polyline's stroke. Other entities have none."""
    if entity.dxftype() == "LWPOLYLINE":
        return float(np.abs([entity.dxf.const_width, *np.ravel(entity.get_points("se"))]).max())
    if entity.dxftype() == "POLYLINE":
        own = [(vertex.dxf.start_width, vertex.dxf.end_width) for vertex in entity.vertices]
        return float(np.abs([(entity.dxf.default_start_width, entity.dxf.default_end_width), *own]).max())
    return 0.0


def _segments(polyline: Any, layer: str) -> Iterator[Any]:
    if polyline.dxftype() == "POLYLINE" and polyline.vertices:
        on_curve = [vertex for vertex in polyline.vertices if not vertex.dxf.flags & _FRAME_VERTEX]
        if not on_curve:
            raise Fault(f"has a smoothed POLYLINE on the layer '{layer}' without its curve. Convert it to a spline.")
        polyline.vertices[:] = on_curve
    return polyline.virtual_entities()


def _conic_pieces(entity: Any, matrix: Any, layer: str) -> Iterator[Curve]:
    """Yield the pieces of a circle, an ellipse or an arc of either."""
    dxf = entity.dxf
    if entity.dxftype() == "ELLIPSE":
        ellipse = entity.construction_tool()
        centre, axes = ellipse.center, [ellipse.major_axis, ellipse.minor_axis]
    else:
        plane = entity.ocs()
        centre, axes = plane.to_wcs(dxf.center), [abs(dxf.radius) * plane.ux, abs(dxf.radius) * plane.uy]
    first, second = (np.array(matrix.transform_direction(axis).xyz) for axis in axes)
    is_circular = max(abs(first @ first - second @ second), abs(first @ second)) <= 1e-9 * (first @ first)
    start, span = _angles(entity)
    whole_turn = span < _ROUNDED_TURN and bool(first.any())
    for ends in pairwise(np.linspace(start, start + span, 2 + int(span / 1.75))):
        angles = np.linspace(*ends, 3 if is_circular else 100)[:, None]
        yield Curve(moved([centre], matrix) + np.cos(angles) * first + np.sin(angles) * second, layer, whole_turn)


def _angles(entity: Any) -> tuple[float, float]:
    """Return where a circle, an ellipse or an arc starts, and how far it turns, in radians."""
    from ezdxf.math import ellipse_param_span

    dxf = entity.dxf
    if entity.dxftype() == "CIRCLE":
        return 0.0, 2 * np.pi
    if entity.dxftype() == "ARC":
        start, end = np.radians([dxf.start_angle, dxf.end_angle])
        # A full turn is exact in degrees, so an arc that stops short of one is meant to.
        is_whole = 0 <= end - start - 2 * np.pi < _ROUNDED_TURN
    else:
        start, end = dxf.start_param, dxf.end_param
        is_whole = start == end or abs(end - start - 2 * np.pi) < _ROUNDED_TURN
    return start, 2 * np.pi if is_whole else ellipse_param_span(start, end)


def _spline_pieces(entity: Any, layer: str) -> Iterator[Any]:
    """Yield points along each part of a spline between two corners."""
    from ezdxf import DXFError
    from ezdxf.math import closed_uniform_bspline

    is_closed = bool(entity.dxf.flags & (entity.CLOSED | entity.PERIODIC))
    if not entity.control_point_count():
        yield from _through_fit_points(entity, is_closed)
        return
    control, degree = np.array(entity.control_points), entity.dxf.degree
    try:
        if is_closed and not entity.knot_count() and (control[0] != control[-1]).any():
            spline = closed_uniform_bspline(control, degree + 1, list(entity.weights) or None)
        else:
            spline = entity.construction_tool()
    except (ValueError, DXFError):
        raise Fault(
            f"has a SPLINE on the layer '{layer}' whose {entity.knot_count()} knots and {len(entity.weights)} weights "
            f"do not fit its {len(control)} control points of degree {degree}. Convert it to a polyline."
        ) from None
    all_knots = np.array(spline.knots())
    knots, repeats = np.unique(all_knots[degree : spline.count + 1], return_counts=True)
    # A spline may have a corner where a knot or a control point is repeated as often as its degree.
    piled = [at + degree for at in range(len(control) - degree) if (control[at : at + degree] == control[at]).all()]
    corners = np.flatnonzero((repeats >= degree) | np.isin(knots, all_knots[piled]))
    for first, last in pairwise(sorted({0, *corners.tolist(), len(knots) - 1})):
        yield spline.points(_subdivided(knots[first : last + 1]))


def _through_fit_points(entity: Any, is_closed: bool) -> Iterator[Array]:
    """Yield the cubic spline whose parameter is the length of the chords, as CAD programs draw it.

    ezdxf finds the same curve, but it neither closes it nor heeds a tangent at one end only.
    """
    points = np.array(entity.fit_points).reshape(-1, 3)
    if len(points) < 2:
        return
    reach = 1e-6 * np.ptp(points, axis=0).max()
    points = points[np.append(True, np.linalg.norm(np.diff(points, axis=0), axis=1) > reach)]
    if len(points) < 2:
        return
    if is_closed:
        repeats_first = np.linalg.norm(points[-1] - points[0]) <= reach
        points = np.vstack([points[:-1] if repeats_first else points, points[0]])
    lengths = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    tangents = [entity.dxf.get("start_tangent"), entity.dxf.get("end_tangent")]
    if is_closed:
        tangents = [tangents[0] or tangents[1], tangents[1] or tangents[0]]
    # An end without a tangent has no curvature.
    ends = [(1, np.array(tangent.normalize().xyz)) if tangent else (2, np.zeros(3)) for tangent in tangents]
    spline = CubicSpline(lengths, points, bc_type="periodic" if is_closed and not any(tangents) else ends)
    yield spline(_subdivided(lengths))


def _subdivided(knots: Array) -> Array:
    spans = len(knots) - 1
    return np.interp(np.linspace(0, spans, _POINTS_PER_SPAN * spans + 1), np.arange(len(knots)), knots)


def _line_or_halves(points: Array) -> list[Array]:
    chord = points[-1] - points[0]
    if np.linalg.norm(np.cross(chord, points - points[0]), axis=1).max() < 1e-9 * (chord @ chord):
        return [points[[0, -1]]]
    return [points[: len(points) // 2 + 1], points[len(points) // 2 :]]
