"""Netgen's ``.vol`` files. meshio fails on those of current versions."""

import numpy as np

from .plain import OPPOSITE_MIDDLES, Rows
from .raw import VOLUME, Block, Damage, Fault, RawMesh, Source, tagged_lines, whole

_CELLS = {
    3: ("triangle", [0, 1, 2]),
    4: ("quad", [0, 1, 2, 3]),
    6: ("triangle", OPPOSITE_MIDDLES),
    8: ("quad", [0, 1, 2, 3, 4, 7, 5, 6]),
}
_NAMES = {2: "bcnames", 3: "cd2names"}


def read_netgen(source: Source) -> RawMesh:
    """Read a mesh whose boundary conditions name its edges."""
    text, end, _ = source.text().partition("endmesh")
    if not end:
        raise Damage("it has no endmesh line")
    rows, mesh, dimension = Rows(text), RawMesh(np.zeros((0, 3)), []), 3
    segments, lines_each = None, 1
    for key, *_ in rows:
        if key == "dimension":
            dimension = int(rows.take()[0][0])
        elif key == "points":
            mesh.points = rows.table(rows.take()[0][0], dimension)
        elif key == "volumeelements" and rows.take(rows.take()[0][0]):
            mesh.blocks.append(VOLUME)
        elif key.startswith("surfaceelements"):
            cells = [list(map(int, row[5 : 5 + int(row[4])])) for row in rows.take(rows.take()[0][0])]
            for size in sorted({len(cell) for cell in cells}):
                shape, order = _CELLS[size]
                mesh.blocks.append(Block(shape, whole([cell for cell in cells if len(cell) == size])[:, order] - 1))
        elif key == "surf1":
            lines_each = 2  # Old versions have this heading outside a comment.
        elif key.startswith("edgesegments"):
            segments = key, rows.take(lines_each * int(rows.take()[0][0]))[::lines_each]
        elif key == _NAMES[dimension]:
            mesh.names = {int(n): " ".join(name) for n, *name in rows.take(rows.take()[0][0]) if name}
        elif key == "curvedelements":
            mesh.notes.append("has curved elements, which are read as straight. Save it after SecondOrder().")
    if segments and segments[1]:
        mesh.blocks += _lines(segments[0], np.array(segments[1], dtype=float), dimension)
    used = {block.groups[0] for block in mesh.blocks if block.groups}
    mesh.names = {number: name for number, name in mesh.names.items() if number in used}
    return mesh


def _lines(key: str, table: np.ndarray, dimension: int) -> list[Block]:
    if key == "edgesegmentsgi3":
        return tagged_lines(whole(table[:, :2]) - 1, table[:, 6] + 1)
    if key not in ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2"):
        raise Fault(f"has {key}, from a version of Netgen that is not read. Export it in the Gmsh2 format.")
    # In three dimensions the first column is the face, and the edge comes later.
    on_faces = dimension == 3 and table.shape[1] > 8 and np.ptp(table[:, 8]) > 0
    return tagged_lines(whole(table[:, 2:4]) - 1, table[:, 8 if on_faces else 0])
