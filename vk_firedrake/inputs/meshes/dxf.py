"""The curves of a DXF drawing, by ezdxf."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..geometry import Array
from .raw import Fault, Source, listed

MAX_ENTITIES = 20_000

_ANNOTATIONS = (
    *("TEXT", "MTEXT", "ATTDEF", "DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "TOLERANCE", "ACAD_TABLE"),
    *("LEADER", "MULTILEADER", "MLEADER", "HATCH", "POINT", "XLINE", "RAY", "VIEWPORT", "IMAGE", "WIPEOUT"),
)
# In metres, for each value of $INSUNITS from 1 on.
_UNITS = (0.0254, 0.3048, 1609.344, 1e-3, 1e-2, 1.0, 1e3, 2.54e-8, 2.54e-5, 0.9144, 1e-10, 1e-9, 1e-6, 0.1, 10.0, 100.0)


class Curve(NamedTuple):
    """A line through two points, an arc through three or a spline through more, and its layer."""

    points: Array
    layer: str


def read_dxf(source: Source, scratch: Path) -> tuple[list[Curve], float | None, list[str]]:
    """Return the visible curves of the model space, the drawing's unit in metres, and notes."""
    import ezdxf

    data = source.data
    if data.startswith(b"AC10"):
        raise Fault("is a DWG file. Export it as DXF.")
    if not data.startswith(b"AutoCAD Binary DXF"):
        # ezdxf knows the code pages, but neither byte-order marks nor wide encodings.
        wide = b"\0" in data[:8] or data.startswith(b"\xef\xbb\xbf")
        data = source.text().encode("ascii", "dxfreplace") if wide else data
        data = b"\n".join(line.rstrip() for line in data.split(b"\n"))
    (scratch / "drawing.dxf").write_bytes(data)
    try:
        document = ezdxf.readfile(scratch / "drawing.dxf")
    except (OSError, StopIteration):
        raise ValueError("it has no complete section") from None
    ignored: Counter[str] = Counter()
    curves = []
    for count, (entity, layer) in enumerate(_visible(document.modelspace(), document, ignored)):
        if count >= MAX_ENTITIES:
            raise Fault(f"has more than {MAX_ENTITIES} entities. Save only the plate's outline.")
        if entity is not None:
            curves += [Curve(np.array([p.xyz for p in points]), layer) for points in _pieces(entity, layer)]
    if not curves:
        raise Fault("has no visible lines, arcs or splines in its model space. Draw the plate's outline there.")
    # Where a file has no header, ezdxf makes one up.
    code = document.header.get("$INSUNITS", 0) if b"$INSUNITS" in data else 0
    if not 0 <= code <= len(_UNITS):
        raise Fault(f"has the unit $INSUNITS = {code}, which is not read. Save it in millimetres.")
    notes = [f"has what is no part of an outline, and is ignored: {listed(ignored)}."] if ignored else []
    return curves, _UNITS[code - 1] if code else None, notes


def _visible(entities: Iterable, document: Any, ignored: Counter[str], parent: str = "0") -> Iterator[tuple[Any, str]]:
    """Yield each simple entity with its layer, and None for each other one, so that all can be counted."""
    from ezdxf import decode_dxf_unicode

    def refuse(entity: Any, reason: str) -> None:
        raise Fault(f"has a {entity.dxftype()} in a block, which cannot be placed ({reason}). Explode the block.")

    for entity in entities:
        kind = entity.dxftype()
        own = entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
        # What is on layer 0 of a block takes the layer of the block.
        name = parent if own == "0" else own
        layer = document.layers.get(name) if name in document.layers else None
        name = layer.dxf.name if layer else name  # Case does not tell layers apart.
        style = entity.dxf.get("linetype", "BYLAYER").upper() if entity.dxf.is_supported("linetype") else ""
        style = layer.dxf.linetype.upper() if layer and style == "BYLAYER" else style
        parts: Iterable = ()
        if kind in _ANNOTATIONS:
            ignored[kind] += 1
        elif layer and (layer.is_frozen() or (layer.is_off() and kind != "INSERT")):
            ignored[f"hidden layer {name}"] += 1
        elif entity.dxf.is_supported("invisible") and entity.dxf.invisible:
            ignored[f"invisible {kind}"] += 1
        elif "CENTER" in style:
            ignored["centre line"] += 1
        elif kind == "INSERT":
            if entity.block() is None or entity.block().block.is_xref:
                raise Fault(f"refers to the block '{entity.dxf.name}', which it does not hold. Bind that block.")
            parts = (
                entity.multi_insert() if entity.mcount > 1 else entity.virtual_entities(skipped_entity_callback=refuse)
            )
        elif kind == "LWPOLYLINE" or (kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline)):
            if kind == "POLYLINE":
                # The frame of a spline-fitted polyline is not on its curve.
                entity.vertices[:] = [vertex for vertex in entity.vertices if not vertex.dxf.flags & 16]
            parts = entity.virtual_entities()
        else:
            yield entity, decode_dxf_unicode(name)
            continue
        yield None, name
        yield from _visible(parts, document, ignored, name)


def _pieces(entity: Any, layer: str) -> Iterator[list]:
    """Yield the points of an entity's smooth pieces, none of which is closed."""
    from ezdxf.math import arc_angle_span_deg, ellipse_param_span

    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "LINE":
        yield [dxf.start, dxf.end]
    elif kind in ("ARC", "CIRCLE"):
        start, span = (
            (dxf.start_angle, arc_angle_span_deg(dxf.start_angle, dxf.end_angle)) if kind == "ARC" else (0, 360)
        )
        for ends in pairwise(np.linspace(start, start + span, 2 + int(span / 100))):
            yield list(entity.vertices(np.linspace(*ends, 3)))
    elif kind == "ELLIPSE":
        span = ellipse_param_span(dxf.start_param, dxf.end_param)
        for ends in pairwise(np.linspace(dxf.start_param, dxf.start_param + span, 2 + int(span / 1.75))):
            yield list(entity.vertices(np.linspace(*ends, 100)))
    elif kind == "SPLINE":
        spline = entity.construction_tool()
        knots, repeats = np.unique(spline.knots()[spline.degree : spline.count + 1], return_counts=True)
        # A spline may have a corner where a knot is repeated as often as its degree.
        breaks = sorted({0, *np.flatnonzero(repeats >= spline.degree).tolist(), len(knots) - 1})
        for first, last in pairwise(breaks):
            values = np.interp(np.linspace(first, last, 32 * (last - first) + 1), np.arange(len(knots)), knots)
            points = list(spline.points(values))
            start, chord = points[0], points[-1] - points[0]
            if max(chord.cross(point - start).magnitude for point in points) < 1e-9 * chord.magnitude_square:
                yield [start, points[-1]]
            else:
                yield from (points[: len(points) // 2 + 1], points[len(points) // 2 :])
    else:
        raise Fault(
            f"has a {kind} on the layer '{layer}', which is not read. Explode it into lines, arcs and splines, "
            "or turn its layer off."
        )
