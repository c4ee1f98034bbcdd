"""The plate's domain as a Firedrake mesh: built in, a polygon, or from a file.

Every function here is collective. It returns straight triangles in the plane, with an
:class:`~vk_firedrake.inputs.outline.Outline` and an id on every boundary edge.
"""

import difflib
import os
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import COMM_WORLD, Function, Mesh, MeshGeometry
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI
from pyadjoint import no_annotations

from ..errors import InputError, warn
from ..runtime.memory import keep_petsc_communicator
from ..runtime.parallel import largest, on_root, smallest
from .geometry import Array, Indices, boundary_edges
from .meshes.drawings import SUFFIXES, is_drawing
from .meshes.files import read_plate
from .meshes.grids import annulus_grid, rectangle_grid
from .meshes.polygons import parse_corners, triangulate
from .meshes.triangulation import Triangulation
from .outline import Outline, attach_outline, outline_of
from .text import FilePath
from .units import NUMBER, Units, is_quantity

# Some programs state metres unless told otherwise, so a plate that is wider than this was probably drawn in another
# unit.
_WIDEST_IN_METRES = 5
_SIDES = ("left", "right", "bottom", "top", "inner")


def square(size: float = 1.0, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Return a centred square of side ``size``, as four triangles that meet at the centre.

    Its edges are ``left``, ``right``, ``bottom`` and ``top``, with the ids 1 to 4.
    """
    points = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [0, 0]]) / 2
    cells = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])
    return _distribute(_with_sides(points, cells), _checked(size), comm)


def lshape(size: float = 1.0, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Return :func:`square`'s domain without its upper right quarter, as six triangles.

    Its edges are named as the square's, and the two re-entrant ones are ``inner``, with the id 5.
    """
    points = np.array([[-1, -1], [0, -1], [1, -1], [-1, 0], [0, 0], [1, 0], [-1, 1], [0, 1]]) / 2
    cells = np.array([[0, 1, 3], [1, 4, 3], [1, 2, 4], [2, 5, 4], [3, 4, 6], [4, 7, 6]])
    return _distribute(_with_sides(points, cells), _checked(size), comm)


def disc(size: float = 1.0, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Return a centred disc of diameter ``size``, as 32 triangles whose outline records the radius.

    The quarters of its rim are ``left``, ``right``, ``bottom`` and ``top``, with the ids 1 to 4.
    """
    size = _checked(size)
    angles = np.arange(16) * np.pi / 8
    rim = np.column_stack([np.cos(angles), np.sin(angles)]) / 2
    rim[np.abs(rim) < 1e-15] = 0
    points = np.vstack([rim, 0.58 * rim[::2], [[0, 0]]])
    cells = []
    for i in range(8):
        inner, following, middle = 16 + i, 16 + (i + 1) % 8, 2 * i + 1
        cells += [[24, inner, following], [inner, 2 * i, middle], [inner, middle, following]]
        cells += [[following, middle, (middle + 1) % 16]]
    return _distribute(_with_sides(points, np.array(cells)), size, comm, radius=size / 2)


def rectangle(width: float, height: float, size: float = 1.0, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Return a centred rectangle, as nearly square cells that are each cut like :func:`square`.

    Its edges are named as the square's. ``size`` multiplies the coordinates.
    """
    plate = rectangle_grid(_checked(width, "rectangle's width"), _checked(height, "rectangle's height"))
    return _distribute(plate, _checked(size), comm)


def annulus(outer: float, inner: float, size: float = 1.0, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Return a centred ring with these diameters, whose outline records both circles.

    Its edges are ``outer`` and ``inner``, with the ids 1 and 2. ``size`` multiplies the coordinates.
    """
    plate = annulus_grid(_checked(outer, "outer diameter"), _checked(inner, "inner diameter"))
    return _distribute(plate, _checked(size), comm)


def polygon(corners: Sequence | Array, size: float = 1.0, *, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Return a coarse mesh of a simple polygon.

    Parameters
    ----------
    corners : sequence of pairs
        In order, either way round. The edge ``side1``, with the id 1, joins the first two, and so on.
    size : float
        Multiplies the coordinates.
    comm : MPI.Comm
        The ranks that share the mesh.
    """
    size = _checked(size)
    return _distribute(on_root(comm, lambda: triangulate(corners)), size, comm)


def read_mesh(
    path: FilePath, size: float = 1.0, *, cell_size: float | None = None, comm: MPI.Comm = COMM_WORLD
) -> MeshGeometry:
    """Return the plate in a mesh file or drawing, with a :class:`PlateWarning` for each change that matters.

    Parameters
    ----------
    path : path-like
        A mesh, or a ``.geo``, STEP or DXF drawing, of at most 100 MB. Its groups, sets or layers name the edges.
    size : float
        Multiplies the coordinates.
    cell_size : float, optional
        For a drawing, the length of the cells' sides once ``size`` is applied.
    comm : MPI.Comm
        The ranks that share the mesh. Only the first reads the file.

    Raises
    ------
    InputError
        On every rank, unless the file holds one flat, conforming surface mesh.
    """
    size = _checked(size)
    _check_cell_size(path, cell_size)
    plate, notes = on_root(comm, lambda: read_plate(Path(path), None if cell_size is None else cell_size / size))
    for note in notes:
        warn(note)
    mesh = _distribute(plate, size, comm)
    return attach_outline(mesh, replace(outline_of(mesh), notes=tuple(notes)))


BUILT_IN: dict[str, Callable[..., MeshGeometry]] = {"square": square, "lshape": lshape, "disc": disc}
# The domains that take two lengths, and how to write each.
_MEASURED: dict[str, tuple[Callable[..., MeshGeometry], str]] = {
    "rectangle": (rectangle, "rectangle:WIDTH,HEIGHT, as in rectangle:2,1"),
    "annulus": (annulus, "annulus:OUTER,INNER with diameters, as in annulus:1,0.4"),
}
_SYNONYMS = {"circle": "disc", "ring": "annulus"}


@no_annotations
def domain(
    spec: FilePath | Sequence, size: Any = 1.0, *, cell_size: Any = None, comm: MPI.Comm = COMM_WORLD
) -> MeshGeometry:
    """Return the domain that a user describes.

    Parameters
    ----------
    spec : str, path-like or sequence
        ``"square"``, ``"lshape"``, ``"disc"``, ``"rectangle:W,H"``, ``"annulus:OUTER,INNER"``,
        ``"polygon:x,y;x,y;..."``, a list of corners, or a file.
    size : float or str
        Multiplies the coordinates. With a unit, as in ``"400um"``, it is the length that 1 stands for.
    cell_size : float or str, optional
        For a drawing, the length of the cells' sides once ``size`` is applied.
    comm : MPI.Comm
        The ranks that share the mesh.
    """
    keep_petsc_communicator(comm)
    spec, spec_has_unit = _without_units(spec)
    size, size_has_unit = _length("the size", size)
    cell_size, cell_has_unit = (None, False) if cell_size is None else _length("the cell size", cell_size)
    in_metres = spec_has_unit or size_has_unit
    if spec_has_unit and size_has_unit:
        raise InputError("the domain's lengths have units, so the size can only be a plain factor.")
    if cell_has_unit and not in_metres:
        _check_cell_size(spec, cell_size)
        with warnings.catch_warnings(action="ignore"):
            unit = outline_of(_bare_domain(spec, size, None, comm)).unit
        size, in_metres = size * (unit or 1), unit is not None
    if cell_size is not None and cell_has_unit != in_metres:
        raise InputError("the size and the cell size must both have a unit, or neither.")
    mesh = _bare_domain(spec, size, cell_size, comm)
    return attach_outline(mesh, replace(outline_of(mesh), unit=1.0, has_units=True)) if in_metres else mesh


def in_problem_units(mesh: MeshGeometry, units: Units) -> tuple[bool, MeshGeometry, Outline]:
    """Settle a problem's units, and return whether it has any, with the mesh and its outline in metres if so."""
    outline = outline_of(mesh)
    if outline.has_units:
        units.record("the domain", "its size", has_unit=True)
    if not units.settle():
        return False, mesh, outline
    # A mesh from plain Firedrake, like UFL and callables, is taken to be in SI.
    if outline.unit is None and outline.markers:
        raise InputError(
            "the domain has no unit, but other values have. Give its size with one: the width of a built-in shape, "
            "as in 400um, or the length that 1 stands for in a file or a polygon, as in 1mm."
        )
    unit = outline.unit or 1.0
    if outline.unit == 1 and not outline.has_units:
        _doubt_metres(mesh)
    if unit != 1:
        mesh = Mesh(Function(mesh.coordinates.function_space()).assign(unit * mesh.coordinates))
    return True, mesh, replace(outline.scaled(unit), unit=1.0, has_units=False)


def _doubt_metres(mesh: MeshGeometry) -> None:
    """Warn of a huge plate whose file states metres, as some programs do whatever was drawn."""
    sides = mesh.coordinates.dat.data_ro.T
    width = max(largest(mesh.comm, side) - smallest(mesh.comm, side) for side in sides)
    if width > _WIDEST_IN_METRES:
        warn(
            f"the domain's file states metres, which makes the plate {width:.4g} m wide. If it was drawn in "
            "millimetres, give the size 1mm. The size 1m confirms the metres."
        )


def _length(name: str, value: Any) -> tuple[Any, bool]:
    """Return a length, in metres if it has a unit, and whether it has."""
    if not (isinstance(value, str) or is_quantity(value)):
        return value, False
    units = Units()
    return units.number(name, value, "length"), units.settle()


def _without_units(spec: Any) -> tuple[Any, bool]:
    """Return a rectangle, an annulus or a polygon with its lengths in metres, and whether they had units."""
    match = isinstance(spec, str) and re.fullmatch(r"(?is)(\s*(?:rectangle|annulus|polygon)\s*[:=])(.*)", spec)
    if not (match and re.search(r"\d\s*(?![eEx])[^\W\d]", match[2])):
        return spec, False
    units = Units()
    length = rf"({NUMBER}\s*(?:(?!x)[^\W\d])*)"
    text = re.sub(length, lambda found: repr(units.number("the domain's length", found[1], "length")) + " ", match[2])
    return match[1] + text, units.settle()


def _bare_domain(spec: FilePath | Sequence, size: float, cell_size: float | None, comm: MPI.Comm) -> MeshGeometry:
    _check_cell_size(spec, cell_size)
    if isinstance(spec, os.PathLike):
        return read_mesh(spec, size, cell_size=cell_size, comm=comm)
    if not isinstance(spec, str):
        return polygon(spec, size, comm=comm)
    name = re.sub(r"[-_\s]", "", spec.lower())
    if name in BUILT_IN:
        return BUILT_IN[name](size, comm=comm)
    # The first rank decides, because the others may not see the same files.
    if not on_root(comm, lambda: os.path.lexists(spec)):
        if match := re.fullmatch(r"\s*polygon\s*(?:[:=]|(?=[(\[\s])|$)(.*)", spec, re.IGNORECASE | re.DOTALL):
            return polygon(parse_corners(match[1]), size, comm=comm)
        if match := re.fullmatch(r"\s*(rectangle|annulus)\s*(?:[:=]|(?=[(\s])|$)(.*)", spec.lower(), re.DOTALL):
            build, usage = _MEASURED[match[1]]
            return build(*_two_lengths(match[2], usage), size, comm=comm)
        if not re.search(r"[/\\]|\.[A-Za-z]", spec):
            known = [*BUILT_IN, *_MEASURED, "polygon", *_SYNONYMS]
            close = difflib.get_close_matches(name.partition(":")[0], known, n=1)
            guess = f" Did you mean {_SYNONYMS.get(close[0], close[0])}?" if close else ""
            raise InputError(
                f"the domain {spec[:60]!r} is neither a known name nor a file.{guess} "
                "Give square, lshape, disc, rectangle:W,H, annulus:OUTER,INNER, polygon:x,y;x,y;... or a file."
            )
    return read_mesh(spec, size, cell_size=cell_size, comm=comm)


def _check_cell_size(spec: object, cell_size: float | None) -> None:
    if cell_size is None:
        return
    _checked(cell_size, "cell size")
    if not (isinstance(spec, str | os.PathLike) and is_drawing(Path(spec))):
        raise InputError(
            f"a cell size is only for a drawing ({', '.join(SUFFIXES)}), and the domain {str(spec)[:60]} is not one. "
            "Leave it out, and refine with more levels."
        )


def _two_lengths(text: str, usage: str) -> tuple[float, float]:
    try:
        first, second = map(float, re.split(r"\s*[,;x×]\s*|\s+", text.strip("() \t\n")))
    except ValueError:
        raise InputError(f"the domain needs two numbers, not {text[:60]!r}. Write {usage}.") from None
    return first, second


def _checked(size: object, what: str = "size") -> float:
    if isinstance(size, bool) or not isinstance(size, Real) or not 0 < float(size) < np.inf:
        raise InputError(f"the {what} must be a positive, finite number, not {size!r}.")
    if not 1e-30 <= float(size) <= 1e30:
        raise InputError(f"the {what} {size} is too extreme to compute with. Choose another unit of length.")
    return float(size)


def _with_sides(points: Array, cells: Indices) -> Triangulation:
    """Name each boundary edge of a centred shape of unit width after where it lies."""
    boundary = boundary_edges(cells)
    x, y = points[boundary].mean(axis=1).T
    ids = np.select([np.hypot(x, y) < 0.3, -x > abs(y), x > abs(y), y < 0], [5, 1, 2, 3], 4)
    markers: dict[str, tuple[int, ...]] = {name: (n,) for n, name in enumerate(_SIDES, 1) if n in ids}
    return Triangulation(points, cells, boundary, ids, markers)


def _distribute(plate: Triangulation, size: float, comm: MPI.Comm, radius: float | None = None) -> MeshGeometry:
    outline = Outline(plate.markers, radius, plate.arcs, plate.unit, ignored=plate.ignored, faces=plate.faces)
    return attach_outline(distributed(plate._replace(points=size * plate.points), comm), outline.scaled(size))


def distributed(plate: Triangulation, comm: MPI.Comm) -> MeshGeometry:
    """Return the Firedrake mesh of the first rank's triangulation, with the ids of its boundary edges."""
    plex = plex_from_cell_list(2, plate.cells, plate.points, comm)
    plex.createLabel("Face Sets")
    if comm.rank == 0:
        first_vertex = plex.getDepthStratum(0)[0]
        for ends, marker in zip((plate.boundary + first_vertex).tolist(), plate.ids.tolist(), strict=True):
            (edge,) = plex.getJoin(ends)
            plex.setLabelValue("Face Sets", edge, marker)
    return Mesh(plex, comm=comm)
