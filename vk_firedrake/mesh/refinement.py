"""Finer meshes that keep the domain's shape."""

from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakSet

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level, set_level
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..inputs.arcs import NO_ARCS, snapped
from ..runtime.parallel import Array, Mask
from .inner_curves import move_onto_inner_arcs

_OURS: WeakSet = WeakSet()
_TRANSFER_KERNELS: dict = {}


def uniform_meshes(
    mesh: fd.MeshGeometry, levels: int, arcs: Array, inner_arcs: Array = NO_ARCS
) -> list[fd.MeshGeometry]:
    """Return the levels 1 to ``levels`` of a hierarchy, with new vertices on the arcs that their edges stand for.

    Firedrake lets a mesh be in one hierarchy at a time. So that of an earlier solve is used again and extended if it
    still fits, and Functions can then be transferred between the meshes of both solves.
    """
    hierarchy = get_level(mesh)[0]
    meshes = list(hierarchy) if _still_fits(hierarchy, mesh, arcs, inner_arcs) else [mesh]
    if len(meshes) < levels or len(meshes) == 1:
        further = _refined_uniformly(meshes[-1], levels - len(meshes), arcs, inner_arcs)
        hierarchy = further if len(meshes) == 1 else _joined(hierarchy, len(meshes), further)
        _make_ours(hierarchy)
        hierarchy.vk_shape = [arcs, inner_arcs, *(level.coordinates.dat.data_ro.copy() for level in hierarchy)]
    return list(hierarchy)[:levels]


def halved_mesh(mesh: fd.MeshGeometry, arcs: Array, inner_arcs: Array) -> fd.MeshGeometry:
    """Return a mesh with every cell divided into four, in a hierarchy that ends with the given mesh and that one."""
    hierarchy, level = get_level(mesh)
    _make_ours(joined := _joined(hierarchy, int(level) + 1, _refined_uniformly(mesh, 1, arcs, inner_arcs)))
    return joined[-1]


def _refined_uniformly(mesh: fd.MeshGeometry, times: int, arcs: Array, inner_arcs: Array) -> fd.HierarchyBase:
    def keep_shape(plex: PETSc.DMPlex, _: int) -> None:
        if len(arcs):
            _move_boundary(plex, arcs)
        move_onto_inner_arcs(mesh.comm, inner_arcs, _plex_points(plex))

    with _plex_following(mesh):
        return fd.MeshHierarchy(mesh, times, callbacks=(lambda plex, _: None, keep_shape))


def _still_fits(hierarchy: fd.HierarchyBase | None, mesh: fd.MeshGeometry, *arcs: Array) -> bool:
    """Return whether a hierarchy is a uniform one of ours over this mesh, with these arcs, that nobody has moved."""
    if hierarchy is None or hierarchy[0] is not mesh or not hasattr(hierarchy, "vk_shape"):
        return False
    now = [*arcs, *(level.coordinates.dat.data_ro for level in hierarchy)]
    is_whole = len(now) == len(hierarchy.vk_shape) and all(get_level(level)[0] is hierarchy for level in hierarchy)
    return is_whole and mesh.comm.allreduce(all(map(np.array_equal, now, hierarchy.vk_shape)), op=MPI.LAND)


def _joined(first: fd.HierarchyBase, length: int, further: fd.HierarchyBase | None = None) -> fd.HierarchyBase:
    """Return a new hierarchy of one's first levels, and of another that begins with the last of those."""
    pairs = [(first, level) for level in range(1, length)]
    pairs += [(further, level) for level in range(1, len(further))] if further else []
    meshes = [first[0], *(source[level] for source, level in pairs)]
    children = {index: source.coarse_to_fine_cells[level - 1] for index, (source, level) in enumerate(pairs)}
    parents = {index: source.fine_to_coarse_cells[level] for index, (source, level) in enumerate(pairs, 1)}
    points = {index: source.fine_to_coarse_points.get(level) for index, (source, level) in enumerate(pairs, 1)}
    for level, mesh in enumerate(meshes):
        mesh.topology_dm.setRefineLevel(level)
    return fd.HierarchyBase(meshes, children, {0: None} | parents, nested=True, fine_to_coarse_points=points)


def _make_ours(hierarchy: fd.HierarchyBase) -> None:
    _OURS.add(hierarchy)
    # Firedrake generates the transfer kernel anew for each hierarchy, which takes as long as a small solve.
    hierarchy._shared_data_cache["transfer_kernels"] = _TRANSFER_KERNELS


def added_to_hierarchy(coarse: fd.MeshGeometry, fine: fd.MeshGeometry) -> fd.MeshGeometry:
    """Put an adaptively refined mesh above its parent, in a hierarchy that ends with them, and return it."""
    hierarchy, level = get_level(coarse)
    if len(hierarchy) > level + 1:
        _make_ours(hierarchy := _joined(hierarchy, int(level) + 1))
    return hierarchy.add_mesh(fine)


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
