"""Measured surfaces: tables, height matrices and instruments' files, interpolated linearly."""

from __future__ import annotations

from ..text import FilePath
from .reading import read_scan
from .surface import Samples

__all__ = ["Samples", "read_samples", "read_scan"]


def read_samples(path: FilePath, dimension: str = "length") -> Samples:
    """Read a file of samples. Nothing here communicates.

    Parameters
    ----------
    path : path-like
        A file of at most 200 MB, perhaps with options: ``"scan.csv[columns=2,3,5; units=mm,um]"``.
        It is converted to SI only if the options give units.
    dimension : str
        That of its values.

    Returns
    -------
    Samples
        A callable of arrays x and y: bilinear on a grid, and otherwise linear on Delaunay triangles.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous, or does not define one surface.
    """
    scan = read_scan(path, dimension)
    return Samples(scan, dimension, to_si=scan.source.has_units)
