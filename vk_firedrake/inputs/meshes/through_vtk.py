"""VTK's legacy and XML files, by VTK's own readers, whose complaints are taken as errors."""

import importlib
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np

from ..geometry import Indices
from .isolation import isolated
from .plain import open_line
from .raw import VOLUME, Block, Damage, Fault, RawMesh, Source, faces, tag_array, tagged_lines

SUFFIXES = (".vtk", ".vtu", ".vtp", ".vts", ".vtr", ".vti", ".pvtu", ".pvtp")

_MODULES = ("vtkCommonCore", "vtkCommonDataModel", "vtkFiltersCore", "vtkIOLegacy", "vtkIOXML", "util.numpy_support")
# VTK's cell types, with the number of nodes that each has at least.
_SHAPES = {
    **dict.fromkeys([0, 1, 2], ("point", 0)),
    **dict.fromkeys([3, 4, 21, 35, 68], ("line", 2)),
    **dict.fromkeys([5, 6, 7, 22, 34, 69], ("triangle", 3)),
    **dict.fromkeys([8, 9, 23, 28, 70], ("quad", 4)),
}
_POLYLINE, _STRIP, _POLYGON, _PIXEL = 4, 6, 7, 8


def read_with_vtk(source: Source) -> RawMesh:
    """Read every piece of a data set. Whole numbers on its lines name the edges."""
    for module in _MODULES:
        importlib.import_module(f"vtkmodules.{module}")  # Once, rather than in each child process.
    pieces = [source]
    if source.suffix.startswith(".p"):
        pieces = [source.include(piece.attrib["Source"]) for piece in fromstring(source.text()).iter("Piece")]
    return isolated(
        lambda scratch: _convert([_read(piece, scratch) for piece in pieces], source),
        10 + 3 * source.size / 1e6,
        "is truncated, or too much for VTK's reader, which {}. Copy or save it again.",
    )


def _read(source: Source, scratch: Path) -> Any:
    from vtkmodules import vtkCommonCore, vtkIOLegacy, vtkIOXML

    data = source.data
    if not re.search(rb"^\s*BINARY\s*$|<AppendedData", data, re.MULTILINE | re.IGNORECASE):
        data = source.text().lstrip().encode() + b"\n"
    if kind := re.search(rb"<VTKFile\b[^>]*\btype\s*=\s*[\"'](\w+)", data[:4096]):
        if b"</VTKFile>" not in data:
            raise Damage("it has no closing </VTKFile>")
        reader = getattr(vtkIOXML, f"vtkXML{kind[1].decode()}Reader")()
    else:
        reader = vtkIOLegacy.vtkDataSetReader()
        for what in ("Scalars", "Fields"):
            getattr(reader, f"ReadAll{what}On")()
    vtkCommonCore.vtkOutputWindow.SetInstance(complaints := vtkCommonCore.vtkStringOutputWindow())
    (scratch / "piece").write_bytes(data)
    reader.SetFileName(str(scratch / "piece"))
    if kind:
        reader.UpdateInformation()
        reader.GetPointDataArraySelection().DisableAllArrays()
        # The arrays may be compressed, so go by the counts.
        counts = re.findall(rb"NumberOf(?:Points|Cells|Polys|Lines|Strips|Verts)\s*=\s*[\"']\s*(\d+)", data)
        source.charge(max(0, 24 * sum(map(int, counts)) - len(data)))
    reader.Update()
    if (complaint := complaints.GetOutput()) or reader.GetOutput() is None:
        raise Damage(re.sub(r"(?s)^.*?line \d+\s*(vtk\w+ \(\w+\): )?|\n.*| for file.*", "", complaint))
    if not re.search(rb"NumberOfPoints|\bPOLYDATA|\bUNSTRUCTURED_GRID", data[:100_000]):
        source.charge(24 * reader.GetOutput().GetNumberOfPoints())  # A grid gives only its extent.
    return reader.GetOutput()


def _convert(pieces: list[Any], source: Source) -> RawMesh:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import vtkCellTypeUtilities
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    join = vtkAppendFilter()
    for piece in pieces:
        join.AddInputData(piece)
    join.Update()
    grid = join.GetOutput()
    if not grid.GetNumberOfCells():
        raise Damage("it has no cells")
    mesh = RawMesh(vtk_to_numpy(grid.GetPoints().GetData()).astype(float), [])
    if source.suffix == ".vtk" and b"BINARY" not in source.data[:1024].upper():
        mesh.notes += open_line(source.text())
    types = np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), dtype=int)
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    stream = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    found = (grid.GetCellData().GetArray(i) for i in range(grid.GetCellData().GetNumberOfArrays()))
    arrays = {array.GetName(): vtk_to_numpy(array) for array in found if array is not None}
    for kind, size in np.unique(np.column_stack([types, np.diff(offsets)]), axis=0).tolist():
        if kind not in _SHAPES:
            if vtkCellTypeUtilities.GetDimension(kind) == 3:
                return RawMesh(mesh.points, [VOLUME])
            name = vtkCellTypeUtilities.GetClassNameFromTypeId(kind)
            raise Fault(f"has cells of the type {name}, which are not read. Mesh the plate with triangles.")
        shape, least = _SHAPES[kind]
        if size < least:
            raise Damage(f"a {shape} has {size} node(s)")
        rows = np.flatnonzero((types == kind) & (np.diff(offsets) == size))
        nodes = stream[offsets[rows, None] + np.arange(size)]
        if kind in (_POLYLINE, _STRIP):
            nodes, rows = _windows(nodes, least), np.repeat(rows, size - least + 1)
        if kind == _STRIP:
            # A strip turns a corner by repeating a node.
            nodes = nodes[(nodes != np.roll(nodes, 1, axis=1)).all(axis=1)]
        if kind == _POLYGON:
            mesh.blocks += faces(nodes.tolist())
        else:
            mesh.blocks.append(Block(shape, nodes[:, [0, 1, 3, 2]] if kind == _PIXEL else nodes))
        if shape == "line" and (tags := tag_array({k: v[rows] for k, v in arrays.items()}, mesh.notes)) is not None:
            mesh.blocks += tagged_lines(nodes, tags)
    return mesh


def _windows(chains: Indices, width: int) -> Indices:
    return np.lib.stride_tricks.sliding_window_view(chains, width, axis=1).reshape(-1, width)
