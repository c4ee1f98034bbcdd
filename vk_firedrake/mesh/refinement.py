"""Finer meshes that keep the domain's shape."""

from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakSet

import firedrake as fd
from firedrake.mg.utils import get_level, set_level
from firedrake.petsc import PETSc

from ..inputs.arcs import NO_ARCS, snapped
from ..runtime.parallel import Array, Mask
from .inner_curves import move_onto_inner_arcs

_OURS: WeakSet = WeakSet()
_TRANSFER_KERNELS: dict = {}


def uniform_meshes(mesh: fd.MeshGeometry, levels: int, arcs: Array, inner_arcs: Array = NO_ARCS) -> fd.HierarchyBase:
    """Return the hierarchy of levels 1 to ``levels``, with new vertices on the arcs that their edges stand for."""

    def keep_shape(plex: PETSc.DMPlex, _: int) -> None:
        if len(arcs):
            _move_boundary(plex, arcs)
        move_onto_inner_arcs(mesh.comm, inner_arcs, _plex_points(plex))

    with _plex_following(mesh):
        hierarchy = fd.MeshHierarchy(mesh, levels - 1, callbacks=(lambda plex, _: None, keep_shape))
    _OURS.add(hierarchy)
    # Firedrake generates the transfer kernel anew for each hierarchy, which takes as long as a small solve.
    hierarchy._shared_data_cache["transfer_kernels"] = _TRANSFER_KERNELS
    return hierarchy


@contextmanager
def hierarchy_kept(mesh: fd.MeshGeometry) -> Iterator[None]:
    """Give a mesh back to users' own hierarchy afterwards; Firedrake lets it be in one at a time."""
    hierarchy, level = get_level(mesh)
    try:
        yield
    finally:
        if hierarchy is not None and (level > 0 or hierarchy not in _OURS):
            set_level(mesh, hierarchy, level)
            mesh.topology_dm.setRefineLevel(int(level))


def refine_cells(coarse: fd.MeshGeometry, marked: Mask, arcs: Array, inner_arcs: Array = NO_ARCS) -> fd.MeshGeometry:
    """Return a mesh with the marked cells refined, and new vertices on the arcs that their edges stand for."""
    marker = fd.Function(fd.FunctionSpace(coarse, "DG", 0))
    marker.dat.data_wo[:] = marked
    with _plex_following(coarse):
        fine = coarse.refine_marked_elements(marker)
    if len(arcs):
        points = fine.coordinates.dat.data_with_halos
        boundary = fine.coordinates.function_space().boundary_nodes("on_boundary")
        points[boundary] = snapped(arcs, points[boundary])
    if len(inner_arcs):
        move_onto_inner_arcs(fine.comm, inner_arcs, fine.coordinates.dat.data_with_halos)
    return fine


def _plex_points(plex: PETSc.DMPlex) -> Array:
    return plex.getCoordinatesLocal().array.reshape(-1, 2)


def _move_boundary(plex: PETSc.DMPlex, arcs: Array) -> None:
    # Firedrake's label of exterior facets does not exist yet.
    plex.markBoundaryFaces("vk_rim")
    plex.labelComplete(plex.getLabel("vk_rim"))
    marked = plex.getStratumIS("vk_rim", 1).indices if plex.getStratumSize("vk_rim", 1) else ()
    plex.removeLabel("vk_rim")
    (first, end), section, points = plex.getDepthStratum(0), plex.getCoordinateSection(), _plex_points(plex)
    rows = [section.getOffset(point) // 2 for point in marked if first <= point < end]
    points[rows] = snapped(arcs, points[rows])


@contextmanager
def _plex_following(mesh: fd.MeshGeometry) -> Iterator[None]:
    """Give the DMPlex the mesh's coordinates for a while.

    Firedrake refines the DMPlex, which does not follow when ``mesh.coordinates`` is changed.
    """
    plex = mesh.topology_dm
    ours, theirs = mesh.coordinates.function_space().dm.getLocalSection(), plex.getCoordinateSection()
    vertices = range(*plex.getDepthStratum(0))
    current = mesh.coordinates.dat.data_ro_with_halos[[ours.getOffset(vertex) for vertex in vertices]]
    points = _plex_points(plex)
    original = points.copy()
    points[[theirs.getOffset(vertex) // 2 for vertex in vertices]] = current
    try:
        yield
    finally:
        points[:] = original
