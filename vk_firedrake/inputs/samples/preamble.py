"""What the lines above a table say of its size and units."""

from __future__ import annotations

import re

from .cells import as_number
from .labels import as_unit, is_unit, words

# The spellings of Gwyddion, SPIP, Keyence, ESRI, COMSOL and others, without spaces and signs.
_KEYS = {
    "width": "width xlength xsize sizex xrange xreal xamplitude scanwidth scansize",
    "height": "height ylength ysize sizey yrange yreal yamplitude scanheight scansize",
    "dx": "pixelsize pixelpitch pitch spacing cellsize xycalibration dx xstep xspacing xpixelsize pixelsizex",
    "dy": "pixelsize pixelpitch pitch spacing cellsize xycalibration dy ystep yspacing ypixelsize pixelsizey",
    "columns": "ncols xpixels horizontal numberofcolumns",
    "rows": "nrows ypixels vertical numberofrows",
    "offset": "xllcorner yllcorner xllcenter yllcenter xoffset yoffset xorigin yorigin",
    "x unit": "xunit xunits xyunit xyunits lengthunit lengthunits lateralunit lateralunits",
    "y unit": "yunit yunits xyunit xyunits lengthunit lengthunits lateralunit lateralunits",
    "value unit": "zunit zunits valueunit valueunits heightunit heightunits dataunit dataunits",
    "unit": "unit units",
    "scale": "bitnm zscale scalefactor zscalefactor scalingfactor zfactor multiplier zmultiplier zmult",
    "marker": "nodatavalue nodata missingvalue",
    "dimension": "dimension",
    "nodes": "nodes",
}
_ENTRY = re.compile(r"[#%/\s]*([^\W\d][\w \-]{0,40}?)\s*(?:[\[(]([^])]*)[])])?(?:\s*[:=,;\t|]| (?=[-+.\d]))(.*)")
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:,\d+)?(?:[eE][-+]?\d+)?)[\s,;|]*(.*)")


class Preamble:
    """The entries such as ``# Width: 10 µm`` among some lines."""

    def __init__(self, lines: list[str]) -> None:
        self._entries: dict[str, list[tuple[str, str]]] = {}
        for line in lines[:1000]:
            if match := _ENTRY.match(" ".join(line[:300].replace('"', "").replace("\t", ",").split()).lstrip(",;|")):
                key, value = "".join(words(match[1])), match[3].strip(" ,;|:=")
                for name, spellings in _KEYS.items():
                    if value and key in spellings.split():
                        self._entries.setdefault(name, []).append((value, match[2] or ""))

    def quantity(self, name: str) -> tuple[float, str] | None:
        """Return an entry's number and unit."""
        for value, unit in self._entries.get(name, ()):
            if (match := _QUANTITY.fullmatch(value)) and (number := as_number(match[1])) is not None:
                return number, as_unit(re.sub(r"(?i)\s*/\s*(pixel|px)$", "", match[2] or unit))
        return None

    def number(self, name: str) -> float | None:
        """Return an entry's number."""
        return found[0] if (found := self.quantity(name)) else None

    @property
    def is_offset(self) -> bool:
        """Whether it says where the samples lie, in one of the many senses that programs give to an origin."""
        return "offset" in self._entries

    def units(self) -> list[str]:
        """Return the units of x, y and the value; empty where none is stated."""
        x, y, value, common = (self._text(name) for name in ("x unit", "y unit", "value unit", "unit"))
        several = re.split(r"[\s,;|]+", common)
        every = several if len(several) == 3 and all(map(is_unit, several)) else [common] * 3
        return [own or other for own, other in zip((x, y, value), every, strict=True)]

    def _text(self, name: str) -> str:
        return as_unit(self._entries[name][0][0]) if name in self._entries else ""
