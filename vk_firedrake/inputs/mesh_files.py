"""Reading a mesh file of any format into plain arrays."""

import io
import re
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .gmsh import is_gmsh, parse_gmsh
from .repair import Block, RawMesh
from .text import read_bytes

MAX_BYTES = 100_000_000
# Processor time that meshio gets: this much, and as much again for each megabyte.
MESHIO_SECONDS = 3.0

_SHAPES = {"vertex": "point", "line": "line", "curve": "line", "triangle": "triangle", "quad": "quad"}
_VOLUMES = re.compile("tetra|hexa|wedge|pyramid|polyhedron|prism|voxel")
_TAGS = ("gmsh:physical", "medit:ref", "netgen:index", "su2:tag", "nastran:ref", "avsucd:material", "CellEntityIds")


def load(path: Path) -> RawMesh:
    """Return the contents of a mesh file, unchecked."""
    subject = f"the mesh file {path}"
    data = read_bytes(path, what="mesh file", limit_bytes=MAX_BYTES)
    if not data.strip():
        raise InputError(f"{subject} is empty. Copy or save it again.")
    if is_gmsh(data):
        return parse_gmsh(data, subject)
    if path.suffix.lower() in (".geo", ".step", ".stp", ".iges", ".igs", ".brep"):
        raise InputError(f"{path} is a geometry, not a mesh. Mesh it first: gmsh -2 {path}")
    # meshio reads what there is of a text STL file, which would leave a plate with part missing.
    if path.suffix.lower() == ".stl" and b"endfacet" in data[:2000] and b"endsolid" not in data[-2000:]:
        raise InputError(f"{subject} is truncated: it has no endsolid line. Copy or save it again.")
    return _convert(_read_with_meshio(path, subject), subject)


def _read_with_meshio(path: Path, subject: str) -> Any:
    import meshio  # Slow to import, and Gmsh files do without it.

    known = sorted(meshio.extension_to_filetypes)
    if not path.name.lower().endswith(tuple(known)):
        raise InputError(f"{subject} is in no known format. Use Gmsh's .msh, or one of {' '.join(known)}")
    # meshio reports a failure by printing and exiting, or with whatever error its parser meets.
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with _processor_limit(MESHIO_SECONDS * (1 + path.stat().st_size / 1e6)):
                return meshio.read(path)
    except ImportError as error:
        raise InputError(f"reading {subject} needs {error.name}. Install it, or save as .msh.") from None
    except (Exception, SystemExit) as error:
        detail = f" ({str(error)[:100]})" if isinstance(error, Exception) and str(error) else ""
        raise InputError(
            f"{subject} is truncated, damaged or not a {path.suffix} mesh{detail}. Copy or save it again."
        ) from None


@contextmanager
def _processor_limit(seconds: float) -> Iterator[None]:
    """Interrupt the body after some processor time: several meshio readers loop for ever on a cut file."""

    def stop(*_: object) -> None:
        raise TimeoutError("the reader never reaches its end")

    if threading.current_thread() is not threading.main_thread():
        yield  # Only the main thread receives signals.
        return
    previous = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous or signal.SIG_DFL)


def _convert(mesh: Any, subject: str) -> RawMesh:
    points = np.asarray(mesh.points, dtype=float)
    tags = next((mesh.cell_data[key] for key in _TAGS if key in mesh.cell_data), None)
    names = {
        int(value[0]): name for name, value in mesh.field_data.items() if np.shape(value) == (2,) and value[1] == 1
    }
    blocks = []
    for index, cells in enumerate(mesh.cells):
        if len(cells.data) == 0:
            continue
        if _VOLUMES.search(kind := cells.type.lower()):
            blocks.append(Block("volume", np.zeros((len(cells.data), 0), dtype=np.int64)))
            continue
        nodes = np.asarray(cells.data).astype(np.int64)
        if nodes.ndim != 2 or points.ndim != 2 or nodes.min() < 0 or nodes.max() >= len(points):
            raise InputError(f"{subject} is damaged: a cell uses a node that is not defined. Save it again.")
        if kind.startswith("polygon"):
            kind = {3: "triangle", 4: "quad"}.get(nodes.shape[1], kind)
        shape = next((shape for word, shape in _SHAPES.items() if word in kind), None)
        if shape is None:
            raise InputError(f"{subject} has cells of type {cells.type}. Mesh the plate with triangles.")
        blocks.append(Block(shape, nodes))
        if shape == "line" and tags is not None:
            marks = np.ravel(tags[index])
            blocks += [Block(shape, nodes[marks == tag], (int(tag),)) for tag in np.unique(marks) if tag > 0]

    # Sets have names but no numbers, so they take the next free ones.
    number = max([0, *names, *(tag for block in blocks for tag in block.groups)])
    for name, members in mesh.cell_sets.items():
        lines = [
            np.asarray(cells.data)[np.asarray(chosen, dtype=np.int64)]
            for cells, chosen in zip(mesh.cells, members, strict=False)
            if cells.type.startswith("line") and chosen is not None and len(chosen)
        ]
        if lines and not name.startswith("gmsh:"):
            number += 1
            names[number] = name
            blocks += [Block("line", nodes, (number,)) for nodes in lines]
    return RawMesh(points, blocks, names)
