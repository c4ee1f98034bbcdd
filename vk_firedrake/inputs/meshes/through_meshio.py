"""The formats that only meshio reads. It stops quietly at what it does not expect, so its result is checked."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from .isolation import isolated
from .plain import open_line
from .raw import VOLUME, Block, Damage, Fault, RawMesh, Source, faces, listed, tag_array, tagged_lines, whole

FORMATS = {
    **dict.fromkeys([".dat", ".tec"], "tecplot"),
    **dict.fromkeys([".post", ".dato"], "permas"),
    **dict.fromkeys([".e", ".exo", ".ex2"], "exodus"),
    **{f".{name}": name for name in ("stl", "ply", "mdpa", "ugrid", "wkt", "h5m", "hmf")},
    ".avs": "avsucd",
    ".meshb": "medit",
    ".msh": "ansys",
    ".xml": "dolfin-xml",
}
# meshio may never return from a damaged file. So it gets this much processor time, and as much again for each megabyte.
SECONDS = 3.0

_FAILURE = "is truncated, or uses more of its format than meshio reads (meshio {}). Save it as .msh or .vtu."
_SHAPES = {"vertex": "point", "line": "line", "curve": "line", "triangle": "triangle", "quad": "quad"}
_VOLUMES = re.compile("tetra|hexa|wedge|pyramid|polyhedron|prism|voxel")
_TEXT = ("tecplot", "permas", "mdpa", "wkt", "avsucd", "dolfin-xml")
# The last words of a complete text file.
_ENDS = {"stl": r"endsolid.*", "permas": r"\$(FIN|END|EXIT).*", "mdpa": r"End \w+", "wkt": r".*\)"}
# Where a text file gives its numbers of cells, or else what starts each of them.
_COUNTS = {
    "ply": r"^element face (\d+)",
    "tecplot": r"\b(?:E|ELEMENTS)\s*=\s*(\d+)",
    "avsucd": r"\A(?:#.*\n|\s)*\d+[ \t]+(\d+)",
    "dolfin-xml": r"<triangle\b()",
    "stl": r"^\s*endfacet()",
}


def read_with_meshio(source: Source) -> RawMesh:
    """Read a file whose suffix is in :data:`FORMATS`."""
    import meshio

    name, data, text = FORMATS[source.suffix], source.data, ""
    head = data[:2000].replace(b"\0", b"")
    if name == "ansys" and not head.lstrip().startswith(b"("):
        raise Fault("is truncated, or not in the .msh format of Gmsh, FreeFEM or Fluent. Copy or save it again.")
    if name == "ply" and b"end_header" not in data[:100_000].replace(b"\0", b""):
        raise Damage("it has no end_header")
    # The keyword 54, and a position of zero.
    if name == "medit" and not re.search(rb"6\0{4,11}\Z", data[-12:]):
        raise Damage("it lacks its End keyword")
    if name in _TEXT or re.search(rb"format ascii|outer loop", head):
        text = source.text()
        # meshio takes a blank line for the end, or for a row.
        data = "".join(f"{line}\n" for line in map(str.strip, text.split("\n")) if line).encode()
        _check_text(name, text)

    def read(scratch: Path) -> RawMesh:
        if data.startswith(b"\x89HDF"):
            _charge_datasets(source)
        # The name of a .ugrid file says how it is encoded.
        path = scratch / f"mesh{''.join(source.path.suffixes).lower().removesuffix('.gz')}"
        path.write_bytes(data)
        with redirect_stderr(io.StringIO()) as printed:
            try:
                mesh = meshio.read(path, name)
            except (ImportError, MemoryError):
                raise
            # meshio reports a failure by printing and exiting, or with whatever error its parser meets.
            except (Exception, SystemExit):
                raise Fault(_FAILURE.format("cannot parse it")) from None
        if skipped := re.findall(r"know\s+Gmf((?:Triangles|Quadrilaterals|Edges|Polygons)\w*)", printed.getvalue()):
            raise Fault(f"has {listed(skipped)}, which are not read. Save it as text, in a .mesh file.")
        return _convert(mesh)

    mesh = isolated(read, SECONDS * (1 + len(data) / 1e6), _FAILURE)
    if name == "ansys" and all(block.shape == "line" for block in mesh.blocks):
        raise Fault("is truncated, or gives its cells only by their sides, as Fluent does. Save it as .inp or .bdf.")
    header = text or (data.partition(b"end_header")[0].decode("latin-1") if name == "ply" else "")
    if name in _COUNTS and (counts := re.findall(_COUNTS[name], header, re.MULTILINE | re.IGNORECASE)):
        declared = sum(int(count or 1) for count in counts)
        found = sum(len(block.nodes) for block in mesh.blocks if not block.groups)
        if found != declared and not any(block.shape == "volume" for block in mesh.blocks):
            raise Fault(f"has {declared} cells, of which only {found} can be read. Save it again, as one zone.")
    mesh.notes += open_line(text) if name not in _ENDS else []
    mesh.open_ended = name in ("mdpa", "ansys")
    return mesh


def _check_text(name: str, text: str) -> None:
    last = re.sub(r"(?m)(^!|//).*", "", text[-2000:]).strip().rpartition("\n")[2].strip()
    unclosed = name == "wkt" and text.count("(") != text.count(")")
    if unclosed or (name in _ENDS and not re.fullmatch(_ENDS[name], last, re.IGNORECASE)):
        raise Damage("it lacks its closing line")
    if name == "tecplot" and not re.search(r"(?im)^\s*ZONE", text):
        raise Fault("is neither Tecplot's format, with a ZONE, nor Nastran's, with a GRID. Save it as .msh or .vtu.")
    if name == "mdpa":
        blocks = re.findall(r"Begin Nodes.*\n((?s:.*?))End Nodes", text)
        numbers = [int(number) for block in blocks for number in re.findall(r"(?m)^\s*(\d+)", block)]
        if len(blocks) > 1 or numbers != list(range(1, len(numbers) + 1)):
            raise Fault("has nodes that are not numbered 1, 2, 3, ... in one block. Renumber them, or save as .vtu.")


def _charge_datasets(source: Source) -> None:
    import h5py

    def charge(_: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            source.unpack(item)

    with h5py.File(io.BytesIO(source.data)) as file:
        file.visititems(charge)


def _convert(mesh: Any) -> RawMesh:
    raw = RawMesh(np.asarray(mesh.points, dtype=float), [])
    for index, cells in enumerate(mesh.cells):
        if len(cells.data) == 0:
            continue
        if _VOLUMES.search(kind := cells.type.lower()):
            return RawMesh(raw.points, [VOLUME])
        if kind.startswith("polygon"):
            raw.blocks += faces(cells.data)
            continue
        shape = next((shape for word, shape in _SHAPES.items() if word in kind), None)
        if shape is None:
            raise Fault(f"has cells of the type {cells.type}, which are not read. Mesh the plate with triangles.")
        raw.blocks.append(Block(shape, nodes := whole(cells.data)))
        if shape == "line":
            arrays = {name: np.asarray(values[index]) for name, values in mesh.cell_data.items()}
            if (tags := tag_array(arrays, raw.notes)) is not None:
                raw.blocks += tagged_lines(nodes, tags)
    raw.node_sets = {name: whole(nodes).ravel() for name, nodes in mesh.point_sets.items() if name}
    return raw
