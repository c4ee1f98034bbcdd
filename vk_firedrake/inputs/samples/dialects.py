"""Instruments' files that keep to their format, rewritten in the form that SurfaceTopography reads."""

from __future__ import annotations

import io
import re
import zipfile

import numpy as np

# The names of the six units in the header of a .sur file, in 16 bytes each.
_SUR_UNITS = range(180, 276, 16)
_X3P_REVISION = re.compile(r"(?<=<Revision>)\s*ISO\s*(?:5436|25178)[^<]*")
_X3P_LINK = "<DataLink><PointDataLink>listed.bin</PointDataLink></DataLink>"


def in_known_dialect(data: bytes, kind: str) -> bytes:
    """Return a file of SurfaceTopography's format ``kind``, with the same contents."""
    if kind == "sur":
        return _sur_in_latin_1(data)
    return _x3p_of_2000(data) if kind == "x3p" else data


def _sur_in_latin_1(data: bytes) -> bytes:
    """Return the file with its micro signs in one byte, where they are in UTF-8."""
    mended = bytearray(data)
    for start in _SUR_UNITS:
        name = data[start : start + 16]
        if name.startswith(("µ".encode(), "μ".encode())):
            mended[start : start + 16] = "µ".encode("latin-1") + name[2:] + name[-1:]
    return bytes(mended)


def _x3p_of_2000(data: bytes) -> bytes:
    """Return the file with the first revision's name, and with its heights in binary if they are listed as text.

    The later revisions of the standard lay out a grid of heights in the same way.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    # Latin-1 keeps every byte, whatever the encoding is.
    text = _X3P_REVISION.sub("ISO5436 - 2000", members["main.xml"].decode("latin-1"))
    before, has_list, rest = text.partition("<DataList>")
    if has_list:
        listed, _, after = rest.partition("</DataList>")
        # An empty datum is a missing sample. One with its own x and y is refused later, for its type of axis.
        heights = (datum.rpartition(";")[2].strip() for datum in re.findall(r"<Datum\s*/?>([^<]*)", listed))
        members["listed.bin"] = np.array([float(height or "nan") for height in heights], dtype="<f8").tobytes()
        text = re.sub(r"(?s)(<CZ>.*?<DataType>)[^<]*", r"\1D", before, count=1) + _X3P_LINK + after
    members["main.xml"] = text.encode("latin-1")
    with zipfile.ZipFile(mended := io.BytesIO(), "w") as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return mended.getvalue()
