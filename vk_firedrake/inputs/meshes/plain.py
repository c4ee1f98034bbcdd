"""Formats that are little more than lists of numbers: FreeFEM, Triangle, Medit, SU2, OFF and OBJ."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from ..geometry import Array
from .raw import VOLUME, Block, Damage, Fault, Numbering, RawMesh, Source, faces, tagged_lines, whole

# From the order in which each middle node faces a corner.
OPPOSITE_MIDDLES = [0, 1, 2, 5, 3, 4]
_MEDIT_CELLS = {
    "Edges": ("line", 2),
    "EdgesP2": ("line", 3),
    "Triangles": ("triangle", 3),
    "TrianglesP2": ("triangle", 6),
    "Quadrilaterals": ("quad", 4),
    "QuadrilateralsQ2": ("quad", 9),
}
_SU2_CELLS = {
    3: ("line", 2),
    21: ("line", 3),
    5: ("triangle", 3),
    22: ("triangle", 6),
    9: ("quad", 4),
    23: ("quad", 8),
    28: ("quad", 9),
}


class Rows:
    """The words of each line of a text, without comments and blank lines."""

    def __init__(self, text: str, comment: str = "#") -> None:
        self._rows = filter(None, (line.partition(comment)[0].split() for line in text.split("\n")))

    def __iter__(self) -> Iterator[list[str]]:
        return self._rows

    def take(self, count: int | str = 1) -> list[list[str]]:
        """Return the next rows."""
        rows = list(islice(self._rows, int(count)))
        if len(rows) < int(count):
            raise Damage("it ends before its counts say")
        return rows

    def table(self, count: int | str, width: int) -> Array:
        """Return the first numbers of the next rows."""
        rows = [row[:width] for row in self.take(count)]
        for row in rows:
            if len(row) < width:
                raise Damage(f"the line '{' '.join(row)}' has fewer than {width} numbers")
        return np.array(rows, dtype=float).reshape(-1, width)

    def finish(self) -> None:
        """Check that no row is left."""
        for row in self._rows:
            raise Damage(f"it goes on past its counts, at '{' '.join(row)}'")


def open_line(text: str) -> list[str]:
    """Return a note if a format without a closing word may have lost the last digits of its last number."""
    if not text[-1:].isdigit():
        return []
    return ["ends in a number, with no line end. Check that it is not cut off there."]


def is_freefem(data: bytes) -> bool:
    """Return whether a file starts with FreeFEM's three counts, in any encoding."""
    return bool(re.match(rb"[\x80-\xff\s]*\d+[ \t]+\d+[ \t]+\d+\s", data[:400].replace(b"\0", b"")))


def read_freefem(source: Source) -> RawMesh:
    """Read FreeFEM's ``.msh``, whose labels name the edges."""
    rows = Rows(text := source.text())
    vertices, triangles, edges = whole(rows.table(1, 3))[0]
    points, cells, lines = rows.table(vertices, 3), whole(rows.table(triangles, 4)), whole(rows.table(edges, 3))
    rows.finish()
    blocks = [Block("triangle", cells[:, :3] - 1), *tagged_lines(lines[:, :2] - 1, lines[:, 2])]
    return RawMesh(points[:, :2], blocks, notes=open_line(text))


def read_triangle(source: Source) -> RawMesh:
    """Read Triangle's ``.node`` and ``.ele``. The markers of its ``.edge`` or ``.poly`` file name the edges."""
    notes = []

    def part(suffix: str) -> Rows:
        text = (source if suffix == source.suffix else source.include(source.path.stem + suffix)).text()
        notes.extend(open_line(text))
        return Rows(text)

    rows = part(".node")
    count, dimension, attributes, marked = whole(rows.table(1, 4))[0]
    if dimension == 3:
        return RawMesh(np.zeros((0, 3)), [VOLUME])
    nodes = rows.table(count, 3 + attributes + marked)
    rows.finish()
    index = Numbering(nodes[:, 0])
    rows = part(".ele")
    count, size = whole(rows.table(1, 2))[0]
    if size not in (3, 6):
        raise Damage(f"its triangles have {size} nodes")
    cells = index(rows.table(count, 1 + size)[:, 1:])
    rows.finish()
    blocks = [Block("triangle", cells[:, OPPOSITE_MIDDLES] if size == 6 else cells)]
    suffix = next((suffix for suffix in (".edge", ".poly") if source.path.with_suffix(suffix).exists()), None)
    if suffix:
        rows = part(suffix)
        if suffix == ".poly":
            rows.take(rows.take()[0][0])
        count, marked = whole(rows.table(1, 2))[0]
        if marked:
            lines = rows.table(count, 4)
            blocks += tagged_lines(index(lines[:, 1:3]), lines[:, 3])
    elif marked and nodes[:, -1].max() > 1:
        notes.append("marks nodes, which does not say where an edge ends. Write a .edge file too: triangle -e.")
    return RawMesh(nodes[:, 1:3], blocks, notes=notes[-1:])


def read_medit(source: Source) -> RawMesh:
    """Read Medit's ``.mesh``, whose references name the edges."""
    text = re.sub(r'#.*|"[^"\n]*"', "", source.text())
    if text.lstrip().startswith("MFEM"):
        raise Fault("is in MFEM's format, not Medit's. Save it as VTK, with Mesh::PrintVTK.")
    pieces = re.split(r"(?<!\S)([A-Za-z]\w*)(?!\S)", text)
    mesh, dimension, end = RawMesh(np.zeros((0, 3)), []), 0, False
    for keyword, body in zip(pieces[1::2], pieces[2::2], strict=True):
        end |= keyword == "End"
        if keyword == "Dimension":
            dimension = int(body)
        elif keyword == "Vertices":
            mesh.points = _counted(body, keyword, dimension + 1)[:, :-1]
        elif keyword in _MEDIT_CELLS:
            shape, size = _MEDIT_CELLS[keyword]
            words = body.split()
            # Gmsh lists quadrilaterals of order 2 under the plain keyword.
            size = 9 if shape == "quad" and len(words) == 1 + 10 * int(words[0]) else size
            rows = whole(_counted(body, keyword, size + 1))
            nodes = rows[:, :-1] - 1
            mesh.blocks += tagged_lines(nodes, rows[:, -1]) if shape == "line" else [Block(shape, nodes)]
        elif re.match("Tetrahedra|Hexah?edra|Prisms|Pyramids|Pentahedra", keyword) and int(body.split()[0]):
            mesh.blocks.append(VOLUME)
        elif re.match("Triangles|Quadrilaterals|Polygons", keyword):
            raise Fault(f"has {keyword}, which are not read. Save it with cells of order 1 or 2.")
    if not dimension:
        raise Damage("it has no Dimension")
    if not end:
        mesh.notes.append("has no End line. Check that it is not cut off.")
    return mesh


def _counted(body: str, keyword: str, width: int) -> Array:
    numbers = np.array(body.split(), dtype=float)
    if not len(numbers) or len(numbers) - 1 != numbers[0] * width:
        raise Damage(f"its {keyword} do not match their count")
    return numbers[1:].reshape(-1, width)


def read_su2(source: Source) -> RawMesh:
    """Read SU2's format, whose markers name the edges."""
    rows = Rows((text := source.text()).replace("=", " "), "%")
    mesh = RawMesh(np.zeros((0, 3)), [], notes=open_line(text))
    dimension, markers, name = 2, None, ""
    for key, value, *_ in rows:
        if key == "NZONE" and int(value) > 1:
            raise Fault(f"has {value} zones. Save the plate's zone in a file of its own.")
        if key == "NDIME":
            dimension = int(value)
        elif key == "NPOIN":
            mesh.points = rows.table(value, dimension)
        elif key == "NMARK":
            markers = int(value)
        elif key == "MARKER_TAG":
            name = value
        elif key in ("NELEM", "MARKER_ELEMS"):
            cells = [list(map(int, row)) for row in rows.take(value)]
            groups: tuple[int, ...] = ()
            if key == "MARKER_ELEMS":
                markers = (markers or 0) - 1
                groups = (int(name) if name.isdigit() else 1 + max([0, *mesh.names]),)
                mesh.names[groups[0]] = name
            for kind in sorted({cell[0] for cell in cells}):
                if kind not in _SU2_CELLS:
                    return RawMesh(mesh.points, [VOLUME])
                shape, size = _SU2_CELLS[kind]
                nodes = [cell[1 : 1 + size] for cell in cells if cell[0] == kind]
                if min(map(len, nodes)) < size:
                    raise Damage("an element lacks a node")
                mesh.blocks.append(Block(shape, whole(nodes), groups))
    if markers is None:
        mesh.notes.append("has no NMARK line. Check that it is not cut off.")
    elif markers:
        raise Damage("its markers do not match NMARK")
    return mesh


def read_off(source: Source) -> RawMesh:
    """Read Geomview's object file format."""
    header = re.match(r"(?:\s|#.*\n)*(?:ST)?C?N?OFF", text := source.text())
    if not header:
        raise Damage("it does not start with OFF")
    rows = Rows(text[header.end() :])
    vertices, count = whole(rows.table(1, 2))[0]
    points, cells = rows.table(vertices, 3), rows.take(count)
    rows.finish()
    if any(len(cell) <= int(cell[0]) for cell in cells):
        raise Damage("a face lacks a corner")
    return RawMesh(points, faces(list(map(int, cell[1 : 1 + int(cell[0])])) for cell in cells), notes=open_line(text))


def read_obj(source: Source) -> RawMesh:
    """Read Wavefront's format. Lines name edges by the group or object that they are in."""
    text = source.text()
    points: list[list[float]] = []
    cells, names = [], ["lines"]
    lines: dict[str, list[tuple[int, int]]] = {}
    for key, *words in Rows(text.replace("\\\n", " ")):
        if key == "v":
            x, y, z = map(float, words[:3])
            points.append([x, y, z])
        elif key in ("f", "l"):
            # A negative number counts back from the latest vertex.
            nodes = [n - 1 if (n := int(word.partition("/")[0])) >= 0 else n + len(points) for word in words]
            if key == "f":
                cells.append(nodes)
            for name in names if key == "l" else ():
                lines.setdefault(name, []).extend(pairwise(nodes))
        elif key in ("g", "o"):
            names = words
        elif key in ("surf", "call"):
            raise Fault(f"has a '{key}' statement, which is not read. Export the plate as triangles, in one file.")
    sets = {name: whole(pairs).reshape(-1, 2) for name, pairs in lines.items()}
    return RawMesh(np.array(points).reshape(-1, 3), faces(cells), {}, sets, notes=open_line(text), open_ended=True)
