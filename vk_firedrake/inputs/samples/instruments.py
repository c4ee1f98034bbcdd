"""Profilometers' own files, read by SurfaceTopography."""

from __future__ import annotations

import io
import math
import warnings

import numpy as np

from ...errors import InputError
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


def native_format(source: Source, data: bytes) -> str | None:
    """Return the name of an instrument's format, or None for any other file."""
    return "metropro" if data.startswith(_METROPRO) else _FORMATS.get(source.path.suffix.lower()[1:])


def read_native(source: Source, data: bytes, kind: str) -> Scan:
    """Return the height map in an instrument's file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            from SurfaceTopography.IO import open_topography
    except ImportError:
        raise InputError(f"reading {source} needs SurfaceTopography. Run: pip install SurfaceTopography") from None
    try:
        with warnings.catch_warnings(action="ignore"), open_topography(io.BytesIO(data), format=kind) as reader:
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
    except Exception as error:  # Its readers pass on whatever struct, NumPy or zipfile raise.
        raise InputError(
            f"cannot read {source} as a {source.path.suffix} file: {str(error)[:200] or type(error).__name__}. "
            "It may be cut off, or of a version that SurfaceTopography does not know. Export it as text."
        ) from None
    return place_matrix(source, heights, (topography.unit or "",) * 3, (width, height), kind not in _UPWARDS)
