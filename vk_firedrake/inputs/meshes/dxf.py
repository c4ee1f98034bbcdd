"""What becomes of each entity of a DXF drawing: part of the outline, ignored with a note, or an error."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..geometry import Array, place
from .dxf_curves import Curve, curves_of, is_curve, moved, stroke_width
from .dxf_file import load_dxf
from .raw import Fault, Source, listed

# Nested blocks and arrays multiply, so a small file could otherwise take any time and memory.
MAX_ENTITIES = 20_000
# Blocks are walked by recursion, which must stay within Python's limit.
MAX_NESTING = 100

_ANNOTATIONS = (
    *("TEXT", "MTEXT", "ATTDEF", "ATTRIB", "DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "TOLERANCE"),
    *("ACAD_TABLE", "LEADER", "MULTILEADER", "MLEADER", "HATCH", "POINT", "XLINE", "RAY", "VIEWPORT", "IMAGE"),
    "WIPEOUT",
)
# Line types of dashes and dots, by their usual names and by their numbers in ISO 128.
_CENTRE_LINE = re.compile(r"CENTER|CENTRE|DASH.*DOT|CHAIN|PHANTOM|DIVIDE|ISO(0[45689]|1[0-5])W")
# SolidWorks writes its centre marks as blocks of plain lines.
_CENTRE_MARK = "SW_CENTERMARKSYMBOL"
# Layers for what guides the drawing, or is marked on a sheet and not cut from it.
_UNCUT_LAYER = re.compile(r"(?i)[ck]onstru[ck]tion|(?<![a-z])(?:bend|engrav|etch|mark|scor[ei]|scrib|silk)")
_UNPLOTTED = "unplotted layer"
# Relative to a polyline's size, a stroke up to this width is a pen's, and not a shape.
_PEN_WIDTH = 0.02


@dataclass
class Contents:
    """A drawing's curves, lines that sketch what is ignored, its unit in metres, and notes."""

    curves: list[Curve] = field(default_factory=list)
    ignored: list[Array] = field(default_factory=list)
    unit: float | None = None
    notes: list[str] = field(default_factory=list)


class _Placed(NamedTuple):
    """An entity, with what it inherits from the blocks around it, and the reason to ignore it if there is one."""

    entity: Any
    matrix: Any
    layer: str = "0"
    line_type: str = "CONTINUOUS"
    blocks: tuple[str, ...] = ()
    reason: str = ""


def read_dxf(source: Source) -> Contents:
    """Return what the model space of a drawing holds."""
    from ezdxf.math import Matrix44

    document, unit = load_dxf(source)
    entities = list(islice(_walk(document.modelspace(), _Placed(None, Matrix44())), MAX_ENTITIES + 1))
    _check_count(len(entities))
    if not any(is_curve(each.entity) and not each.reason for each in entities):
        # With nothing else to draw, curves that are not plotted can only be the outline.
        entities = [each._replace(reason="") if each.reason.startswith(_UNPLOTTED) else each for each in entities]
    contents, reasons = Contents(unit=unit), []
    for placed in entities:
        if placed.reason:
            reasons.append(placed.reason)
        elif placed.entity.dxftype() != "INSERT":
            curves = _outline_curves(placed, contents.notes)
            contents.curves += curves
            _check_count(len(contents.curves))
            if not curves:
                reasons.append(f"{placed.entity.dxftype()} of no length")
    on_paper = (layout for layout in document.layouts if not layout.is_modelspace)
    if any(entity.dxftype() != "VIEWPORT" for layout in on_paper for entity in layout):
        reasons.append("paper space")
    ignored = listed(dict.fromkeys(reasons), most=100)
    if not contents.curves:
        raise Fault(
            f"has no visible lines, arcs or splines in its model space{f', only {ignored}' if reasons else ''}. "
            "Draw the plate's outline there."
        )
    if reasons:
        contents.notes.insert(0, f"has what is no part of an outline, and is ignored: {ignored}.")
    sketches = (line for placed in entities if placed.reason for line in _sketch(placed))
    contents.ignored = list(islice(sketches, MAX_ENTITIES))
    return contents


def _check_count(count: int) -> None:
    if count > MAX_ENTITIES:
        raise Fault(f"has more than {MAX_ENTITIES} entities. Save only the plate's outline.")


def _walk(entities: Iterable, parent: _Placed) -> Iterator[_Placed]:
    """Yield every entity, and after each block reference that is not ignored, all that it holds."""
    for entity in entities:
        placed = _place(entity, parent)
        yield placed
        if entity.dxftype() == "INSERT" and not placed.reason:
            yield from _walk(entity.attribs, parent)
            yield from _inside_block(placed)


def _place(entity: Any, parent: _Placed) -> _Placed:
    from ezdxf import decode_dxf_unicode

    kind, layers = entity.dxftype(), entity.doc.layers
    # Of an entity that ezdxf does not know, it keeps only the properties that all have.
    own = entity.dxf.all_existing_dxf_attribs() if entity.dxf.is_supported("layer") else _properties(entity)
    # What is on layer 0 of a block takes the layer of the block.
    name = parent.layer if own.get("layer", "0") == "0" else own["layer"]
    layer = layers.get(name) if name in layers else None
    name = layer.dxf.name if layer else name  # Case does not tell layers apart.
    line_type = own.get("linetype", "BYLAYER").upper()
    if line_type == "BYLAYER":
        line_type = layer.dxf.linetype.upper() if layer else "CONTINUOUS"
    elif line_type == "BYBLOCK":
        line_type = parent.line_type

    # A frozen layer hides a whole block. Its other settings reach only the entities that inherit them.
    is_block, reason = kind == "INSERT", ""
    if kind in _ANNOTATIONS:
        reason = kind
    elif layer and (layer.is_frozen() or (layer.is_off() and not is_block)):
        reason = f"hidden layer {decode_dxf_unicode(name)}"
    elif own.get("invisible"):
        reason = f"invisible {kind}"
    elif is_block and own.get("name", "").upper().startswith(_CENTRE_MARK):
        reason = "centre mark"
    elif _is_centre_line(entity.doc, line_type) and not is_block:
        reason = "centre line"
    elif (name.upper() == "DEFPOINTS" or (layer and not layer.dxf.plot)) and not is_block:
        reason = f"{_UNPLOTTED} {decode_dxf_unicode(name)}"
    return _Placed(entity, parent.matrix, name, line_type, parent.blocks, reason)


def _properties(entity: Any) -> dict[str, Any]:
    return entity.graphic_properties() if hasattr(entity, "graphic_properties") else {}


def _inside_block(placed: _Placed) -> Iterator[_Placed]:
    from ezdxf.xclip import XClip

    insert = placed.entity
    dxf, block = insert.dxf, insert.block()
    if block is None or block.block.is_xref:
        raise Fault(f"refers to the block '{dxf.name}', which it does not hold. Bind that block.")
    if block.name in placed.blocks:
        raise Fault(f"has the block '{block.name}', which contains itself. Remove that reference from the block.")
    if len(placed.blocks) >= MAX_NESTING:
        raise Fault(f"has the block '{block.name}' inside {MAX_NESTING} others. Explode the blocks.")
    if XClip(insert).has_clipping_path and XClip(insert).is_clipping_enabled:
        raise Fault(f"shows only a clipped part of the block '{block.name}'. Explode the block, and trim it.")
    if not (dxf.xscale and dxf.yscale):
        raise Fault(f"scales the block '{block.name}' by 0 in x or y. Give it a scale, or remove it.")
    dxf.row_count, dxf.column_count = max(dxf.row_count, 1), max(dxf.column_count, 1)
    _check_count(insert.mcount)
    for copy in insert.multi_insert() if insert.mcount > 1 else [insert]:
        matrix = copy.matrix44() * placed.matrix
        yield from _walk(block, placed._replace(matrix=matrix, blocks=(*placed.blocks, block.name)))


def _outline_curves(placed: _Placed, notes: list[str]) -> list[Curve]:
    """Return the curves of a visible entity, and add a note on whatever they leave out or leave in doubt."""
    from ezdxf import decode_dxf_unicode
    from ezdxf.math import Matrix44

    entity, layer = placed.entity, decode_dxf_unicode(placed.layer)
    if not is_curve(entity):
        raise Fault(
            f"has a {entity.dxftype()} on the layer '{layer}', which is not read. Explode it into lines, arcs and "
            "splines, or turn its layer off."
        )
    curves = list(curves_of(entity, placed.matrix, layer))
    if not all(np.isfinite(curve.points).all() for curve in curves):
        raise Fault(f"has a {entity.dxftype()} on the layer '{layer}' whose numbers are not finite. Draw it again.")
    if curves and (width := stroke_width(entity)):
        in_block = np.vstack([curve.points for curve in curves_of(entity, Matrix44(), layer)])
        if width > _PEN_WIDTH * np.ptp(in_block, axis=0).max():
            raise Fault(
                f"has a polyline of width {width:g} at {place(curves[0].points[0, :2])}, on the layer '{layer}', so "
                "it is a band and not a line. Draw the band's two edges, or set the width to 0."
            )
        notes.append(f"has polylines with a thin stroke on the layer '{layer}'. The middle of the stroke is used.")
    if entity.dxf.is_supported("thickness") and entity.dxf.thickness:
        notes.append(f"has curves with a thickness on the layer '{layer}'. They are used, but not their thickness.")
    if _is_dashed(entity.doc, placed.line_type) or _UNCUT_LAYER.search(layer):
        notes.append(
            f"has curves on the layer '{layer}' that look like hidden or construction lines, or like markings, but are "
            "taken as edges of the plate. If they are not, turn their layer off."
        )
    return curves


def _is_centre_line(document: Any, line_type: str) -> bool:
    """Return whether a line type has dashes of different lengths, or is named as one that has."""
    if _CENTRE_LINE.search(line_type):
        return True
    if line_type not in document.linetypes:
        return False
    dashes = document.linetypes.get(line_type).simplified_line_pattern()[::2]
    return len(dashes) > 1 and max(dashes) > 1.5 * min(dashes)


def _is_dashed(document: Any, line_type: str) -> bool:
    if line_type in document.linetypes:
        return len(document.linetypes.get(line_type).simplified_line_pattern()) > 1
    return re.search("DASH|HIDDEN|DOT", line_type) is not None


def _sketch(placed: _Placed) -> Iterator[Array]:
    """Yield lines that show an ignored entity, or a single point where it stands."""
    from ezdxf.path import from_hatch

    entity, kind = placed.entity, placed.entity.dxftype()
    # What is ignored need not be sound, and the note names it even if it cannot be shown.
    with suppress(Exception):
        if is_curve(entity):
            yield from (curve.polyline() for curve in curves_of(entity, placed.matrix, placed.layer))
        elif kind == "INSERT":
            for part in islice(_inside_block(placed), MAX_ENTITIES):
                if part.entity.dxftype() != "INSERT":
                    yield from _sketch(part)
        elif kind == "HATCH":
            yield from (moved(path.flattening(np.inf, segments=8), placed.matrix) for path in from_hatch(entity))
        elif kind.endswith(("DIMENSION", "LEADER")):
            for part in entity.virtual_entities():
                yield from _sketch(placed._replace(entity=part))
        else:
            for name in ("insert", "location", "start"):
                if entity.dxf.hasattr(name):
                    yield moved([entity.ocs().to_wcs(entity.dxf.get(name))], placed.matrix)
