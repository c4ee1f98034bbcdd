"""Profilometers' own files, read by SurfaceTopography."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ..geometry import Array
from ..units import si_factor
from .dialects import in_known_dialect
from .matrices import place_matrix
from .scan import Scan, check_cells
from .source import Source

# SurfaceTopography's name for the format of each suffix. Those are left out whose unpacked size cannot be
# known beforehand: .mnt, .poir and .zon.
_OWN_NAMES = "al3d bcr datx frt gwy lext nms opd opdx os3d plu plux sdf sur tmd x3p zmg"
_FORMATS = {
    **{name: name for name in _OWN_NAMES.split()},
    **dict.fromkeys(("vk3", "vk4", "vk6", "vk7"), "vk"),
    **dict.fromkeys(("spm", *(f"00{digit}" for digit in range(10))), "di"),
    "bcrf": "bcr",
}
# Text tables end in .dat too.
_METROPRO = (b"\x88\x1b\x03\x6f", b"\x88\x1b\x03\x70", b"\x88\x1b\x03\x71")
# In the ISO formats y grows from row to row; the library gives the others as images.
_UPWARDS = ("sdf", "x3p")
_NMS_PITCH_OFFSET = 1376


def native_format(source: Source, data: bytes) -> str | None:
    """Return the name of an instrument's format, or None for any other file."""
    return "metropro" if data.startswith(_METROPRO) else _FORMATS.get(source.path.suffix.lower()[1:])


def read_native(source: Source, data: bytes, kind: str) -> Scan:
    """Return the height map in an instrument's file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            from SurfaceTopography.Exceptions import CorruptFile, UnsupportedFormatFeature
            from SurfaceTopography.IO import open_topography
    except ImportError:
        raise InputError(f"reading {source} needs SurfaceTopography. Run: pip install SurfaceTopography") from None
    try:
        stream = io.BytesIO(in_known_dialect(data, kind))
        with warnings.catch_warnings(action="ignore"), open_topography(stream, format=kind) as reader:
            maps = [channel for channel in reader.channels if channel.dim == 2 and channel.is_height_channel]
            if not maps:
                raise InputError(f"{source} holds no map of heights, only profiles or other signals. Export a map.")
            channel = maps[source.choose("channel", [str(channel.name) for channel in maps], "maps of heights")]
            check_cells(source, math.prod(map(int, channel.nb_grid_pts)))
            topography = channel.topography()
            heights = np.ma.filled(topography.heights().astype(float), np.nan).T
            width, height = map(float, topography.physical_sizes)
    except InputError:
        raise
    except (CorruptFile, UnsupportedFormatFeature) as error:
        raise InputError(
            f"cannot read {source}. SurfaceTopography says: {str(error)[:200].rstrip('.')}. Export it as text."
        ) from None
    except Exception:  # Its readers pass on whatever struct, NumPy or zipfile raise.
        raise InputError(
            f"cannot read {source} as a {source.path.suffix} file. It is cut off, in another format, or of a version "
            "that SurfaceTopography does not know. Export it as text."
        ) from None
    unit = topography.unit or ""
    if kind == "nms":
        width, height = _nms_pitches(data, unit) * heights.shape[::-1]
    if kind == "sur":
        heights = heights + _sur_offset(source, topography.info["raw_metadata"], unit)
    return place_matrix(source, heights, (unit,) * 3, (width, height), kind not in _UPWARDS)


def _nms_pitches(data: bytes, unit: str) -> Array:
    """Return the pitches in x and y, which are nanometres as surfalize reads them. SurfaceTopography takes mm."""
    return np.frombuffer(data, "<f8", 2, _NMS_PITCH_OFFSET) * 1e-9 / si_factor("the height", unit, "length")


def _sur_offset(source: Source, header: Mapping[str, Any], unit: str) -> float:
    """Return the offset of the heights, which SurfaceTopography leaves out and HyperSpy adds."""
    offset, own_unit = header["data_offset"], header["data_unit"]
    if not offset:
        return 0.0
    warn(
        f"{source} states an offset of {offset:.7g} {own_unit}, which is added to its heights. Programs differ in that."
    )
    return offset * si_factor("the offset", own_unit, "length") / si_factor("the height", unit, "length")
