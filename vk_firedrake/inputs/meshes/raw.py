"""What every reader is given and what it returns."""

from __future__ import annotations

import gzip
import io
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError
from ..geometry import Array, Indices
from ..text import decode, read_bytes

if TYPE_CHECKING:
    import h5py

# A mesh is read whole into memory, so these limit a file together with all that it includes, once unpacked.
MAX_BYTES = 100_000_000
MAX_FILES = 1000
CORNERS = {"line": 2, "triangle": 3, "quad": 4}
# What programs call the array that holds each cell's group.
_TAG_NAMES = ("tags", "gmsh:physical", "CellEntityIds", "medit:ref", "avsucd:material", "ugrid:ref", "name_to_read")


class Fault(InputError):
    """What is wrong with a file, as a sentence that lacks its subject: "has no triangles. ..."."""


class Damage(ValueError):
    """Proof that a file breaks the rules of its format, as a clause: "it has no ENDDATA"."""


def cause_of(error: Exception) -> str:
    """Return what a parser's error says about a file, in our own words and not Python's."""
    if isinstance(error, Damage):
        return str(error)
    if word := re.search(r"(?:convert string to float|invalid literal for int.*?): .*?('.{0,40}')", str(error)):
        return f"{word[1]} stands where a number belongs"
    return "an entry is missing or malformed"


class Block(NamedTuple):
    """Elements of one shape (point, line, triangle, quad or volume), and their groups.

    The corners come first, then the nodes of each side in turn, then any others.
    """

    shape: str
    nodes: Indices
    groups: tuple[int, ...] = ()


VOLUME = Block("volume", np.zeros((1, 0), dtype=np.int64))


@dataclass
class RawMesh:
    """A mesh as its file has it.

    Attributes
    ----------
    points, blocks
        The nodes, and the elements that use them by position.
    names
        The names of numbered line groups.
    line_sets, node_sets
        Groups that have a name but no number: pairs of nodes, and single nodes.
    face_sets
        The cells of each named face.
    notes
        What the user should know, worded like a :class:`Fault`.
    open_ended
        Whether the file would look complete if it were cut off among its cells.
    unit
        The length of the file's unit in metres, if it declares one.
    ignored
        Lines that sketch what a drawing holds besides the plate, each as its points in space.
    """

    points: Array
    blocks: list[Block]
    names: dict[int, str] = field(default_factory=dict)
    line_sets: dict[str, Indices] = field(default_factory=dict)
    node_sets: dict[str, Indices] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    open_ended: bool = False
    unit: float | None = None
    ignored: list[Array] = field(default_factory=list)
    face_sets: dict[str, list[Block]] = field(default_factory=dict)


class Source:
    """A user's file, unpacked, and the way to the files that it includes. They share one size limit."""

    def __init__(self, path: Path, what: str = "mesh file", parent: Source | None = None) -> None:
        self.path, self.subject = path, f"the {what} {path}"
        self.chain: list[Source] = [*parent.chain, self] if parent else [self]
        self.files = self.size = 0
        self.data = read_bytes(path, what=what, limit_bytes=MAX_BYTES)
        self.suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        if self.data.startswith(b"\x1f\x8b"):
            try:
                self.data = gzip.GzipFile(fileobj=io.BytesIO(self.data)).read(MAX_BYTES + 1)
            except (OSError, EOFError, zlib.error):
                raise InputError(f"{self.subject} is a truncated or damaged gzip file. Copy it again.") from None
        self.charge(len(self.data))

    def text(self) -> str:
        """Return the contents as text, in whatever encoding they are."""
        return decode(self.data, self.subject)

    def charge(self, size: int) -> None:
        """Count some bytes towards the limit."""
        self.chain[0].size += size
        if self.chain[0].size > MAX_BYTES:
            raise InputError(
                f"{self.chain[0].subject} is above the limit of {MAX_BYTES / 1e6:g} MB once it is unpacked and its "
                "parts are joined. Save a coarser mesh, without results."
            )

    def include(self, name: str) -> Source:
        """Return a file that this one names. It is looked for beside the main file, then beside this one."""
        name = name.strip().strip("\"'").replace("\\", "/")
        main = self.chain[0]
        path = main.path.parent / name
        if not path.exists():
            path = self.path.parent / name
        main.files += 1
        if main.files > MAX_FILES or len(self.chain) > 20:
            raise Fault(f"includes {name} in a loop, or more than {MAX_FILES} files. Save the mesh as one file.")
        try:
            return Source(path, "included file", self)
        except InputError as error:
            raise Fault(f"cannot be read whole: {error}") from None

    def unpack(self, dataset: h5py.Dataset) -> NDArray:
        """Return an HDF5 dataset, which may be compressed, if it is within the limit."""
        self.charge(max(0, dataset.nbytes - dataset.id.get_storage_size()))
        return dataset[()]


def whole(values: ArrayLike) -> Indices:
    """Return numbers as integers, or raise :class:`Damage` if one is not."""
    values = np.asarray(values)
    with np.errstate(invalid="ignore"):
        integers = values.astype(np.int64)
    if (integers != values).any():
        raise Damage(f"{values[integers != values][0]} stands where a whole number belongs")
    return integers


class Numbering:
    """The positions of nodes whose numbers may be sparse and unordered."""

    def __init__(self, numbers: ArrayLike) -> None:
        self.known, self.positions, counts = np.unique(whole(numbers), return_index=True, return_counts=True)
        if (counts > 1).any():
            raise Damage(f"two nodes have the number {self.known[counts.argmax()]}")

    def __call__(self, numbers: ArrayLike) -> Indices:
        numbers = whole(numbers)
        if (missing := ~np.isin(numbers, self.known)).any():
            raise Damage(f"node {numbers[missing][0]} is used but not defined")
        return self.positions[np.searchsorted(self.known, numbers)]


def tagged_lines(nodes: Indices, tags: ArrayLike) -> list[Block]:
    """Return one block of lines for each positive tag."""
    tags = whole(tags).ravel()
    return [Block("line", nodes[tags == tag], (int(tag),)) for tag in np.unique(tags) if tag > 0]


def tag_array(arrays: Mapping[str, NDArray], notes: list[str]) -> NDArray | None:
    """Return which of the lines' data arrays holds their groups, if that is clear."""
    for name in _TAG_NAMES:
        if name in arrays:
            return arrays[name]
    found = [
        name
        for name, values in arrays.items()
        if values.dtype.kind in "iu" and values.size == len(values) and not name.startswith(("vtk", "gmsh:"))
    ]
    if len(found) > 1:
        notes.append(f"has the arrays {listed(found)} on its lines. To name edges by one of them, call it 'tags'.")
    return arrays[found[0]] if len(found) == 1 else None


def faces(cells: Iterable[Sequence[int]]) -> list[Block]:
    """Return the blocks of polygons that are given by their corners."""
    by_size: dict[int, list[Sequence[int]]] = {}
    for cell in cells:
        by_size.setdefault(len(cell), []).append(cell)
    for size in by_size.keys() - {3, 4}:
        raise Fault(f"has a face with {size} corner(s). Save it again with triangles or quadrilaterals.")
    return [Block("triangle" if size == 3 else "quad", whole(rows)) for size, rows in by_size.items()]


def listed(names: Iterable[object], most: int = 8) -> str:
    """Return a few names as messages show them."""
    quoted = [f"'{name}'" for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")
