"""Cells whose boundary edges follow the plate's arcs.

Each such edge becomes the parabola through its ends and the middle of its arc. That misses a circle by the fourth
power of the edge's length, which is as close as degree 4 needs, and a quadratic map keeps the forms cheap.
"""

from typing import Any

import firedrake as fd
import numpy as np
from ufl import Form

from ..inputs.arcs import snapped
from ..inputs.geometry import cross
from ..inputs.outline import attach_outline, outline_of
from ..runtime.parallel import Array
from .element import EDGE_ENDS, VERTICES, cell_nodes
from .inner_curves import inner_bulges

# An edge is bent only so far that its cell keeps this part of its Jacobian everywhere.
_LEAST_JACOBIAN = 0.3


def is_curved(mesh: fd.MeshGeometry) -> bool:
    """Return whether a mesh has the quadratic coordinates that :func:`curved` gives."""
    return mesh.coordinates.ufl_element().degree() == 2


def curved(mesh: fd.MeshGeometry, arcs: Array, inner_arcs: Array) -> fd.MeshGeometry:
    """Return a mesh with the same cells and numbering, whose edges follow the arcs that they stand for."""
    space = fd.VectorFunctionSpace(mesh, "CG", 2)
    rows, coordinates = cell_nodes(space), fd.Function(space)
    corners = mesh.coordinates.dat.data_ro_with_halos[cell_nodes(mesh.coordinates.function_space())]
    middles = corners[:, EDGE_ENDS].mean(axis=2)
    on_boundary = np.isin(rows[:, 3:], space.boundary_nodes("on_boundary"))
    bulges = inner_bulges(inner_arcs, corners)
    bulges[on_boundary] = snapped(arcs, middles[on_boundary]) - middles[on_boundary]
    for _ in range(20):
        too_bent = _least_jacobian(corners, bulges) < _LEAST_JACOBIAN
        if not too_bent.any():
            break
        bulges[too_bent] /= 2
    coordinates.dat.data_with_halos[rows] = np.hstack([corners, middles + bulges])
    return fd.Mesh(coordinates, name=mesh.name)


def straightened(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Return the mesh of straight cells with the same vertices and outline as a curved one."""
    coordinates = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1))
    corners = mesh.coordinates.dat.data_ro_with_halos[cell_nodes(mesh.coordinates.function_space())[:, VERTICES]]
    coordinates.dat.data_with_halos[cell_nodes(coordinates.function_space())] = corners
    return attach_outline(fd.Mesh(coordinates, name=mesh.name), outline_of(mesh))


def displaced(barycentric: Array, bulges: Array) -> Array:
    """Return how far the bulges of a cell's three edges move points of it, in the manner of a matrix product."""
    return 4 * barycentric[..., EDGE_ENDS].prod(axis=-1) @ bulges


def area_gains(corners: Array, bulges: Array) -> Array:
    """Return the area that each of the three edges adds to its cell."""
    chords = corners[:, EDGE_ENDS[:, 1]] - corners[:, EDGE_ENDS[:, 0]]
    outward = np.sign(cross(chords, corners[:, EDGE_ENDS[:, 0]] - corners))
    return 2 / 3 * outward * cross(chords, bulges)


def _least_jacobian(corners: Array, bulges: Array) -> Array:
    """Return the least Jacobian at each cell's corners, over that of the straight cell."""
    ratios = []
    for vertex, (one, other) in enumerate(EDGE_ENDS):
        first, second = corners[:, one] - corners[:, vertex], corners[:, other] - corners[:, vertex]
        ratios.append(cross(first + 4 * bulges[:, other], second + 4 * bulges[:, one]) / cross(first, second))
    return np.min(ratios, axis=0)


def choose_quadrature(mesh: fd.MeshGeometry, degree: int) -> None:
    """Set the rule for the forms of a degree on a curved mesh, where UFL's own estimate is far too high."""
    mesh.vk_quadrature = {"quadrature_degree": max(2 * degree, 3 * degree - 3)}


def compiler_parameters(form: Form) -> dict[str, Any] | None:
    """Return the form compiler's parameters for a form. A measure with a degree of its own keeps it."""
    return vars(form.ufl_domains()[0]).get("vk_quadrature")


def with_quadrature(form: Form) -> Form:
    """Return a form whose measures carry those parameters, for those who assemble it without them."""
    parameters = compiler_parameters(form) or {}
    return Form([each.reconstruct(metadata=parameters | each.metadata()) for each in form.integrals()])
