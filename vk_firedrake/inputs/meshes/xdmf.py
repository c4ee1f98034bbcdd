"""XDMF files. meshio reads only those with one grid, but FEniCS saves the edges' tags in a second."""

import io
import re
from collections.abc import Iterator
from functools import cache
from xml.etree.ElementTree import Element, fromstring

import numpy as np
from numpy.typing import NDArray

from ..geometry import Indices
from .isolation import isolated
from .raw import VOLUME, Block, Damage, Fault, RawMesh, Source, tag_array, tagged_lines, whole

# Each kind's code in a mixed topology, its shape and its number of nodes, if that is fixed.
_KINDS = {
    "polyvertex": (1, "point", 0),
    "polyline": (2, "line", 0),
    "polygon": (3, "polygon", 0),
    "triangle": (4, "triangle", 3),
    "quadrilateral": (5, "quad", 4),
    "edge_3": (34, "line", 3),
    "quadrilateral_9": (35, "quad", 9),
    "triangle_6": (36, "triangle", 6),
    "tri_6": (36, "triangle", 6),
    "quadrilateral_8": (37, "quad", 8),
    "quad_8": (37, "quad", 8),
}
_CODES = {code: name for name, (code, _, _) in _KINDS.items()}
_VOLUME_CODES = {6, 7, 8, 9, 16, *range(38, 42), *range(48, 58)}


def read_xdmf(source: Source) -> RawMesh:
    """Read all the grids of a file, at their first time. Whole numbers on lines name the edges."""
    import h5py  # noqa: F401  Once, rather than in each child process.

    return isolated(lambda _: _Document(source).mesh(), 60, "cannot be read: its reader {}. Copy or save it again.")


class _Document:
    def __init__(self, source: Source) -> None:
        self.source, self.root = source, fromstring(source.text().lstrip())
        self.include = cache(source.include)

    def mesh(self) -> RawMesh:
        mesh = RawMesh(np.zeros((0, 3)), [])
        starts: dict[bytes, int] = {}
        for grid in (grid for domain in self.root.findall("Domain") for grid in self.grids(domain)):
            points = self.points(self.child(grid, "Geometry"))
            if points.tobytes() not in starts:
                starts[points.tobytes()] = len(mesh.points)
                mesh.points = np.vstack([mesh.points, points])
            data = [each for each in grid.findall("Attribute") if each.get("Center") == "Cell"]
            for block, rows in self.cells(self.child(grid, "Topology")):
                if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(points):
                    raise Damage("a cell uses a node that is not defined")
                mesh.blocks.append(block := block._replace(nodes=block.nodes + starts[points.tobytes()]))
                if block.shape == "line":
                    arrays = {each.get("Name", ""): self.array(each[0])[rows] for each in data}
                    if (tags := tag_array(arrays, mesh.notes)) is not None:
                        mesh.blocks += tagged_lines(block.nodes, tags)
        for information in self.root.iter("Information"):
            # meshio keeps Gmsh's physical names here.
            if (information.text or "").lstrip().startswith("<main"):
                entries = fromstring(information.text or "")
                mesh.names |= {int(e.text or 0): e.attrib["key"] for e in entries if e.get("dim") == "1"}
        return mesh

    def grids(self, parent: Element) -> Iterator[Element]:
        if any(child.tag.endswith("}include") and "href" in child.attrib for child in parent):
            raise Fault("includes another XML file, which is not read. Save the mesh as one XDMF file.")
        for grid in parent.findall("Grid")[: 1 if parent.get("CollectionType") == "Temporal" else None]:
            yield from self.grids(grid) if grid.get("GridType") in ("Collection", "Tree") else [grid]

    def child(self, grid: Element, tag: str) -> Element:
        """Return a grid's geometry or topology, which it may borrow from another."""
        if (found := grid.find(tag)) is not None:
            return self.referred(found)
        for pointer in (child.get("xpointer", "") for child in grid if child.tag.endswith("}include")):
            path = (
                pointer.removeprefix("xpointer(").removesuffix(")").replace("*[self::Topology or self::Geometry]", tag)
            )
            if (found := self.at(path)) is not None and found.tag == tag:
                return found
        raise Fault(f"has no {tag} that can be read in its grid '{grid.get('Name', '')}'. Save it as .vtu.")

    def at(self, path: str) -> Element | None:
        return self.root.find("." + path.strip().removeprefix("/Xdmf"))

    def referred(self, element: Element) -> Element:
        if (path := element.get("Reference")) is None:
            return element
        if (found := self.at(path := (element.text or "") if path == "XML" else path)) is None:
            raise Damage(f"nothing is at {path}")
        return found

    def array(self, item: Element) -> NDArray:
        import h5py

        item = self.referred(item)
        if item.get("ItemType", "Uniform") != "Uniform":
            raise Fault(f"has data of the type {item.get('ItemType')}, which is not read. Save it as .vtu.")
        text, form = (item.text or "").strip(), item.get("Format", "XML")
        kind = {"Float": "f", "Int": "i", "UInt": "u"}.get(item.get("NumberType", item.get("DataType", "Float")), "i")
        if form == "HDF":
            name, _, inside = text.rpartition(":")
            with h5py.File(io.BytesIO(self.include(name).data)) as file:
                values = self.source.unpack(file[inside])
        elif form == "Binary":
            order = ">" if item.get("Endian") == "Big" else "<"
            dtype = f"{order}{kind}{item.get('Precision', 4)}"
            values = np.frombuffer(self.include(text).data, dtype, offset=int(item.get("Seek", 0)))
        else:
            values = np.array(text.split(), dtype=float if kind == "f" else np.int64)
        return values.reshape([int(size) for size in item.attrib["Dimensions"].split()])

    def points(self, geometry: Element) -> NDArray:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
            raise Fault(f"has a geometry of the type {kind}, which is not read. Save it as .vtu.")
        columns = [self.array(item).ravel() for item in geometry.findall("DataItem")]
        points = np.column_stack(columns).reshape(-1, len(kind.replace("_", ""))).astype(float)
        return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])

    def cells(self, topology: Element) -> Iterator[tuple[Block, Indices]]:
        """Yield the cells of each kind, with their rows in the grid's data."""
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        if re.match("tet|hex|wedge|pyr|polyhedron", kind):
            yield VOLUME, np.zeros(0, dtype=int)
            return
        if kind != "mixed" and kind not in _KINDS:
            raise Fault(f"has cells of the type {kind}, which are not read. Save it as .vtu.")
        values, base = whole(self.array(topology[0])), int(topology.get("BaseOffset", 0))
        if kind != "mixed":
            size = _KINDS[kind][2] or int(topology.get("NodesPerElement") or values.shape[-1])
            yield _block(kind, values.reshape(-1, size) - base), np.arange(values.size // size)
            return
        found: dict[tuple[str, int], list[list[int]]] = {}
        stream, at, row = values.ravel().tolist(), 0, 0
        while at < len(stream):
            if stream[at] in _VOLUME_CODES:
                yield VOLUME, np.zeros(0, dtype=int)
                return
            kind, at = _CODES[stream[at]], at + 1
            if not (size := _KINDS[kind][2]):
                size, at = max(stream[at], 0), at + 1
            found.setdefault((kind, size), []).append([row, *stream[at : at + size]])
            at, row = at + size, row + 1
        for (kind, size), rows in found.items():
            table = whole(rows).reshape(-1, 1 + size)
            yield _block(kind, table[:, 1:] - base), table[:, 0]


def _block(kind: str, nodes: Indices) -> Block:
    shape, size = _KINDS[kind][1], nodes.shape[1]
    if (kind == "polyline" and size != 2) or (kind == "polygon" and size not in (3, 4)):
        raise Fault(f"has a {kind} with {size} corners. Save it with triangles and single lines.")
    return Block({3: "triangle", 4: "quad"}[size] if kind == "polygon" else shape, nodes)
