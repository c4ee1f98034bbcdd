"""From the name of a mesh file or drawing to its plate: which reader it gets, and how failures are worded."""

from collections.abc import Callable
from pathlib import Path

from ...errors import InputError
from ...runtime.installation import failed_import
from . import drawings, plain, through_meshio, through_vtk
from .abaqus import read_abaqus
from .gmsh import is_gmsh, read_gmsh
from .med import read_med
from .nastran import read_nastran
from .netgen import read_netgen
from .raw import Damage, Fault, RawMesh, Source, cause_of
from .repair import repair
from .triangulation import Triangulation
from .xdmf import read_xdmf

READERS: dict[str, Callable[[Source], RawMesh]] = {
    **dict.fromkeys(through_meshio.FORMATS, through_meshio.read_with_meshio),
    **dict.fromkeys(through_vtk.SUFFIXES, through_vtk.read_with_vtk),
    **dict.fromkeys([".bdf", ".nas", ".fem", ".blk"], read_nastran),
    **dict.fromkeys([".xdmf", ".xmf"], read_xdmf),
    **dict.fromkeys([".node", ".ele"], plain.read_triangle),
    ".inp": read_abaqus,
    ".med": read_med,
    ".mesh": plain.read_medit,
    ".obj": plain.read_obj,
    ".off": plain.read_off,
    ".su2": plain.read_su2,
    ".vol": read_netgen,
}
_CAD = (".iges", ".igs", ".brep", ".dwg", ".sldprt", ".x_t", ".sat", ".fcstd", ".ipt")


def read_plate(path: Path, cell_size: float | None = None) -> tuple[Triangulation, list[str]]:
    """Return the plate in a file, and notes for the user. A drawing's ``cell_size`` is in its own unit."""
    source = Source(path, "drawing" if drawings.is_drawing(path) else "mesh file")
    try:
        plate, notes = repair(_read(source, cell_size))
    except Fault as fault:
        raise InputError(f"{source.subject} {fault}") from None
    return plate, [f"{source.subject} {note}" for note in notes]


def _read(source: Source, cell_size: float | None) -> RawMesh:
    if not source.data.strip():
        raise Fault("is empty. Copy or save it again.")
    try:
        if drawings.is_drawing(source.path):
            return drawings.mesh_drawing(source, cell_size)
        return _reader(source)(source)
    except InputError:
        raise
    except ImportError as error:
        raise Fault(f"needs {failed_import(error)}") from None
    except Damage as damage:
        detail = " ".join(str(damage).split())[:200].rstrip(".")
        raise Fault(f"is truncated, damaged or not a {source.suffix} file ({detail}). Copy or save it again.") from None
    # A parser's own error does not tell a bad file from a good one that the parser does not understand.
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise Fault(f"cannot be read: {error.strerror}. Check the memory and the temporary folder.") from None
        raise Fault(
            f"is truncated, or is written in a way that the reader of {source.suffix} files does not know "
            f"({cause_of(error)}). Copy it again, or save it in another version or format."
        ) from None


def _reader(source: Source) -> Callable[[Source], RawMesh]:
    if is_gmsh(source.data):
        return read_gmsh
    # Several programs share these suffixes.
    if source.suffix == ".msh" and plain.is_freefem(source.data):
        return plain.read_freefem
    if source.suffix == ".dat" and b"\nGRID" in b"\n" + source.data:
        return read_nastran
    if source.suffix in READERS:
        return READERS[source.suffix]
    if source.suffix in _CAD:
        raise Fault("is a geometry in a format that is not read. Export it as STEP or DXF.")
    if source.data.startswith(b"PK\3\4"):
        raise Fault("is a zip archive. Unpack it, and give the mesh file in it.")
    raise Fault(
        f"is in no known format. Use a drawing ({' '.join(drawings.SUFFIXES)}) or a mesh ({' '.join(sorted(READERS))})."
    )
