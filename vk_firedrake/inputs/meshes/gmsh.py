"""Gmsh's MSH files, versions 2, 4.0 and 4.1, as text or binary.

meshio fails on version 4.0 and on ``Mesh.SaveAll`` files, and keeps one physical group of each curve.
"""

import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..geometry import Array, Indices
from ..text import decode
from .raw import Block, Damage, Fault, Numbering, RawMesh, Source, cause_of, whole

# Gmsh's element types, each with its number of nodes.
_TYPES = {
    "point": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28},
    "quad": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 37: 25, 38: 36, 47: 49},
    "volume": {4: 4, 5: 8, 6: 6, 7: 5, 11: 10, 12: 27, 13: 18, 14: 14, 17: 20, 18: 15, 19: 13, 29: 20, 30: 35},
}
_SHAPES = {code: (shape, size) for shape, sizes in _TYPES.items() for code, size in sizes.items()}
_FORMAT = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d*)?)[ \t]+([01])[ \t]+([48])\s*?\n")
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*(?:\n|\Z)")


def is_gmsh(data: bytes) -> bool:
    """Return whether a file starts like Gmsh's, in any encoding."""
    head = data[:16384].replace(b"\0", b"")
    return b"$MeshFormat" in head or head.startswith(b"$NOD")


def read_gmsh(source: Source) -> RawMesh:
    """Return the nodes, elements and groups of a file."""
    data = source.data
    header = _FORMAT.search(data)
    if not header or header[2] == b"0":
        data = source.text().encode()
        header = _FORMAT.search(data)
    if not header or (version := float(header[1])) not in (2, 2.1, 2.2, 4, 4.1):
        raise Fault("is cut off or in an unknown version of Gmsh's format. Save it as 4.1.")
    sections = _sections(data, header.start())
    order = "<" if data[header.end() : header.end() + 1] == b"\1" else ">"
    binary = (order, int(header[3])) if header[2] == b"1" else None

    section = "PhysicalNames"
    try:
        names, face_names = (_names(decode(sections.get(section, b""), source.subject), each) for each in (1, 2))
        groups: dict[tuple[int, int], list[int]] = {}
        if "PartitionedEntities" in sections:
            raise Fault("is partitioned. Save it whole; it is distributed when it is read.")
        if version >= 4 and (section := "Entities") in sections:
            groups = _entities(_Numbers(sections[section], binary), version)
        section = "ParametricNodes" if "ParametricNodes" in sections else "Nodes"
        numbers = _Numbers(sections.get(section, b""), binary)
        tags, points = _nodes(numbers, version) if section == "Nodes" else _parametric_nodes(numbers)
        section = "Elements"
        numbers = _Numbers(sections.get(section, b""), binary)
        blocks = _elements_4(numbers, version, groups) if version >= 4 else _elements_2(numbers)
        numbers.finish()
        index = Numbering(tags)
        blocks = [block._replace(nodes=index(block.nodes)) for block in blocks]
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        if section not in sections:
            raise Fault(
                f"has no ${section} section: it is truncated, or the geometry was saved without "
                "a mesh. Mesh it with gmsh -2 and save it again."
            ) from None
        raise Fault(f"has a damaged ${section} section: {cause_of(error)}. Save it again.") from None
    faces = defaultdict(list)
    for block in blocks:
        for group in block.groups if block.shape in ("triangle", "quad") else ():
            faces[face_names.get(group, f"face{group}")].append(block)
    return RawMesh(points, blocks, names, face_sets=dict(faces))


def _sections(data: bytes, position: int) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    while match := _SECTION.search(data, position):
        name, closing = match[1].decode(), b"$End" + match[1]
        if (end := data.find(closing, match.end())) < 0:
            raise Fault(f"is truncated: it ends inside ${name}. Copy or save it again.")
        if name in sections and name in ("Nodes", "Elements") and sections[name] != data[match.end() : end]:
            raise Fault("holds more than one mesh. Save the plate in a file of its own.")
        sections[name] = data[match.end() : end]
        position = end + len(closing)
    return sections


class _Numbers:
    """The numbers of one section, taken in order. Kinds are i (int), s (size_t) and d (double)."""

    def __init__(self, data: bytes, binary: tuple[str, int] | None) -> None:
        self.data, self.binary, self.position = data, binary, 0
        if binary:
            order, size = binary
            self.types = {"i": f"{order}i4", "s": f"{order}u{size}", "d": f"{order}f8"}
        else:
            self.values = np.array(data.split(), dtype=float)

    def records(self, count: int, *fields: tuple[str, int]) -> list[NDArray]:
        """Return an array of ``count`` rows for each field, given by its kind and width."""
        if self.binary:
            record = np.dtype([("", self.types[kind], (width,)) for kind, width in fields])
            start = self._advance(count * record.itemsize, len(self.data))
            table = np.frombuffer(self.data, record, count, start)
            parts = [table[f"f{i}"] for i in range(len(fields))]
        else:
            stops = np.cumsum([width for _, width in fields]).tolist()
            start = self._advance(count * stops[-1], len(self.values))
            parts = np.hsplit(self.values[start : self.position].reshape(count, stops[-1]), stops[:-1])
        return [p.astype(float) if k == "d" else whole(p) for p, (k, _) in zip(parts, fields, strict=True)]

    def take(self, kind: str, count: int = 1) -> list:
        return self.records(count, (kind, 1))[0].ravel().tolist()

    def count_line(self) -> int:
        """Return a count of format 2, which is text even in binary files."""
        if not self.binary:
            return self.take("i")[0]
        self.position = self.data.index(b"\n") + 1
        return int(self.data[: self.position])

    def finish(self) -> None:
        if self.data[self.position :].strip() if self.binary else self.position < len(self.values):
            raise Damage("it holds more than its counts say")

    def _advance(self, amount: int, limit: int) -> int:
        if not 0 <= amount <= limit - self.position:
            raise Damage("it holds less than its counts say")
        self.position += amount
        return self.position - amount


def _shape(code: int) -> tuple[str, int]:
    if code not in _SHAPES:
        raise Fault(f"has elements of the type {code}, which are not read. Mesh it with Mesh.ElementOrder = 1.")
    return _SHAPES[code]


def _block(code: int, nodes: Indices, groups: tuple[int, ...]) -> Block:
    # Type 24, of order 5, has as many nodes as a complete triangle of order 4. Keep one on each side.
    return Block(_shape(code)[0], nodes[:, [0, 1, 2, 4, 8, 12]] if code == 24 else nodes, groups)


def _names(text: str, dimension: int) -> dict[int, str]:
    found = re.findall(rf'^[ \t]*{dimension}[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t]*$', text, re.MULTILINE)
    return {int(tag): name.strip() for tag, name in found if name.strip()}


def _entities(numbers: _Numbers, version: float) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dimension, count in enumerate(numbers.take("s", 4)):
        for _ in range(count):
            (tag,) = numbers.take("i")
            numbers.take("d", 3 if dimension == 0 and version > 4 else 6)
            groups[dimension, tag] = numbers.take("i", *numbers.take("s"))
            if dimension > 0:
                numbers.take("i", *numbers.take("s"))
    numbers.finish()
    return groups


def _nodes(numbers: _Numbers, version: float) -> tuple[Indices, Array]:
    parts = [[np.zeros((0, 1), dtype=np.int64), np.zeros((0, 3))]]
    if version < 4:
        parts.append(numbers.records(numbers.count_line(), ("i", 1), ("d", 3)))
    else:
        for _ in range(numbers.take("s", 4 if version > 4 else 2)[0]):
            first, second, parametric = numbers.take("i", 3)
            (count,) = numbers.take("s")
            if version > 4:
                tags = numbers.records(count, ("s", 1))
                parts.append(tags + numbers.records(count, ("d", 3 + first * parametric)))
            else:
                parts.append(numbers.records(count, ("i", 1), ("d", 3 + second * parametric)))
    numbers.finish()
    return whole(np.vstack([tags for tags, _ in parts]).ravel()), np.vstack([xyz[:, :3] for _, xyz in parts])


def _parametric_nodes(numbers: _Numbers) -> tuple[Indices, Array]:
    """Return the nodes of format 2, each followed by its entity and its coordinates on a curve or surface."""
    tags, points = [], []
    for _ in range(numbers.count_line()):
        tags += numbers.take("i")
        points.append(numbers.take("d", 3))
        numbers.take("d", numbers.take("i", 2)[0] % 3)
    numbers.finish()
    return whole(tags), np.reshape(points, (-1, 3))


def _elements_4(numbers: _Numbers, version: float, groups: dict[tuple[int, int], list[int]]) -> list[Block]:
    blocks = []
    for _ in range(numbers.take("s", 4 if version > 4 else 2)[0]):
        first, second, code = numbers.take("i", 3)
        size = _shape(code)[1]
        (rows,) = numbers.records(numbers.take("s")[0], ("s" if version > 4 else "i", 1 + size))
        tags = groups.get((first, second) if version > 4 else (second, first), [])
        # A minus sign only reverses the curve.
        blocks.append(_block(code, rows[:, 1:], tuple(abs(tag) for tag in tags)))
    return blocks


def _elements_2(numbers: _Numbers) -> list[Block]:
    count = numbers.count_line()
    left = (len(numbers.data) - numbers.position) // 4 if numbers.binary else len(numbers.values) - 1
    values = numbers.take("i", left)
    found = defaultdict(list)
    owners: set[int] = set()
    partitions: set[int] = set()
    at = run = code = tags = 0
    for _ in range(count):
        if at + 3 > len(values):
            raise Damage("it holds less than its counts say")
        if not numbers.binary:
            code, tags, at = values[at + 1], values[at + 2], at + 3
        elif run == 0:
            code, run, tags, at = values[at], values[at + 1] - 1, values[at + 2], at + 4
        else:
            run, at = run - 1, at + 1
        size = _shape(code)[1]
        found[code, abs(values[at]) if tags > 0 else 0].append(values[at + tags : at + tags + size])
        # After its two groups, an element may list its partition, and those that have it as a ghost.
        if tags > 3 and values[at + 2] > 0:
            owners.add(values[at + 3])
            partitions.update(map(abs, values[at + 3 : at + tags]))
        at += tags + size
    if at != len(values):
        raise Damage("its elements do not match their count")
    if len(owners - {0}) == 1 or partitions - owners:
        raise Fault(f"is only partition {min(owners)} of a mesh that was split. Save the mesh whole.")
    return [_block(code, np.array(rows), (tag,) if tag else ()) for (code, tag), rows in found.items()]
