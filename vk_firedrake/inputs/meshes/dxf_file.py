"""Loading a DXF file with ezdxf, also when its program left out what ezdxf relies on."""

import io
import logging
from collections.abc import Iterator
from typing import Any

from .raw import Damage, Fault, Source

# ezdxf reads these entities only with their subclass markers, and only in a file of version 2000 or later.
_SUBCLASSES = {"LWPOLYLINE": "AcDbPolyline", "SPLINE": "AcDbSpline", "ELLIPSE": "AcDbEllipse"}
_VERSION_2000 = "AC1015"
# The group codes of a handle and an owner, and those of a line type, a layer, visibility and paper space.
_IDENTITY_CODES = (5, 330)
_APPEARANCE_CODES = (6, 8, 60, 67)
# In metres, for each value of $INSUNITS from 1 on.
_UNITS = (0.0254, 0.3048, 1609.344, 1e-3, 1e-2, 1.0, 1e3, 2.54e-8, 2.54e-5, 0.9144, 1e-10, 1e-9, 1e-6, 0.1, 10.0, 100.0)


def load_dxf(source: Source) -> tuple[Any, float | None]:
    """Return ezdxf's document, and the drawing's unit in metres if it declares one."""
    from ezdxf.document import Drawing
    from ezdxf.lldxf.tags import group_tags

    # ezdxf logs advice for programmers, as on handles that are used twice. This process ends with the drawing.
    logging.getLogger("ezdxf").setLevel(logging.ERROR)
    tags = [tag for record in group_tags(_tags(source)) for tag in _without_stray_tags(record)]
    if any(tag.code == 0 and tag.value in _SUBCLASSES for tag in tags):
        tags = _with_recent_version([tag for record in group_tags(tags) for tag in _with_markers(record)])
    # Where a file has no header, ezdxf makes one up, so the unit is taken from the file itself.
    code = _header_value(tags, "$INSUNITS") or 0
    if not 0 <= code <= len(_UNITS):
        raise Fault(f"has the unit $INSUNITS = {code}, which is not read. Save it in millimetres.")
    return Drawing.from_tags(tags), _UNITS[code - 1] if code else None


def _tags(source: Source) -> list[Any]:
    from ezdxf import DXFStructureError
    from ezdxf.lldxf.repair import tag_reorder_layer
    from ezdxf.lldxf.tagger import ascii_tags_loader, binary_tags_loader, tag_compiler

    if source.data.startswith(b"AC10"):
        raise Fault("is a DWG file. Export it as DXF.")
    if source.data.startswith(b"AutoCAD Binary DXF"):
        tags = list(tag_compiler(binary_tags_loader(source.data)))
    else:
        stream = io.StringIO("\n".join(line.strip() for line in _text(source).lstrip().split("\n")))
        try:
            # Some programs give both x of a line before both y.
            tags = list(tag_compiler(tag_reorder_layer(ascii_tags_loader(stream))))
        except DXFStructureError:
            line = stream.getvalue().count("\n", 0, stream.tell())
            raise Damage(f"a group code or a number is missing or malformed near line {max(line, 1)}") from None
    if (0, "EOF") not in tags[-1:]:
        raise Damage("it does not end with EOF")
    # Some drawings in LibreCAD's library end their header twice.
    return [tag for at, tag in enumerate(tags) if not (tag.code == 0 and tag == tags[at - 1] == (0, "ENDSEC"))]


def _without_stray_tags(record: list[Any]) -> Iterator[Any]:
    """Yield the tags of a record, less blank handles, and less the marker of a table's entry if it has only one.

    ezdxf finds the name of such an entry if it has both its subclass markers, or none.
    """
    markers = [tag.value for tag in record if tag.code == 100]
    for tag in record:
        is_blank = tag.code in _IDENTITY_CODES and not tag.value
        is_lone_marker = tag.code == 100 and markers == ["AcDbSymbolTableRecord"]
        if not (is_blank or is_lone_marker):
            yield tag


def _text(source: Source) -> str:
    """Return the text of a file in Unicode, or in the code page that its header names."""
    from ezdxf.filemanagement import dxf_stream_info

    text = source.text()
    is_unicode = b"\0" in source.data[:8] or "\ufffd" not in source.data.decode("utf-8", "replace")
    if is_unicode:
        return text
    encoding = dxf_stream_info(io.StringIO(text.lstrip())).encoding
    return "\n".join(line.decode(encoding, "replace") for line in source.data.splitlines())


def _with_markers(record: list[Any]) -> Iterator[Any]:
    """Yield the tags of a record, with the subclass markers that ezdxf needs if it lacks them."""
    from ezdxf.lldxf.types import DXFTag

    kind, *tags = record
    if kind.value not in _SUBCLASSES or sum(tag.code == 100 for tag in tags) >= 2:
        yield from record
        return
    yield kind
    yield from (tag for tag in tags if tag.code in _IDENTITY_CODES)
    yield DXFTag(100, "AcDbEntity")
    yield from (tag for tag in tags if tag.code in _APPEARANCE_CODES)
    yield DXFTag(100, _SUBCLASSES[kind.value])
    yield from (tag for tag in tags if tag.code not in (100, *_IDENTITY_CODES, *_APPEARANCE_CODES))


def _with_recent_version(tags: list[Any]) -> list[Any]:
    from ezdxf.lldxf.types import DXFTag

    version = [DXFTag(9, "$ACADVER"), DXFTag(1, _VERSION_2000)]
    if (declared := _header_value(tags, "$ACADVER")) is not None:
        at = tags.index(version[0])
        return tags if declared >= _VERSION_2000 else tags[:at] + version + tags[at + 2 :]
    if (2, "HEADER") in tags[:2]:
        return tags[:2] + version + tags[2:]
    return [DXFTag(0, "SECTION"), DXFTag(2, "HEADER"), *version, DXFTag(0, "ENDSEC"), *tags]


def _header_value(tags: list[Any], name: str) -> Any:
    return next((tags[at + 1].value for at, tag in enumerate(tags) if tag.code == 9 and tag.value == name), None)
