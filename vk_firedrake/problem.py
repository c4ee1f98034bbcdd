"""What is to be solved, and the checks on it that need no fine mesh."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import firedrake as fd
import numpy as np

from .choices import COUPLINGS, IN_PLANE
from .curves import fitted_outline, supported_curves
from .edges import CLAMPED, FREE, Boundary, checked_edges, edge_kinds
from .errors import InputError, warn
from .inputs.domains import domain
from .inputs.fields import as_field
from .inputs.geometry import place
from .inputs.outline import outline_of
from .inputs.values import choice, finite, positive
from .nodes import Nodes
from .parallel import count, shared_failure
from .plate import checked_material


class ObstacleProblem:
    """A von Kármán plate, its load and its obstacles.

    Data (the obstacles and the load) may be a number, a UFL expression, a ``Function``, a callable
    of x and y, a formula as text, or the path of a file of samples. Up is positive.

    Parameters
    ----------
    mesh : MeshGeometry or str
        Level 1: a Firedrake mesh of straight triangles in the plane, or anything that
        :func:`domain` takes.
    obstacle : data, optional
        The surface that the plate stays above. It must be negative along supported edges.
    load : data, optional
        The pressure.
    upper_obstacle : data, optional
        The surface that the plate stays below. It must be positive along supported edges.
    point_loads : iterable of (x, y, force), optional
        Concentrated forces.
    penalty : float, optional
        σ. By default it is 10, or more if the shape of the cells needs it.
    thickness, youngs_modulus, poisson_ratio : float, optional
        All three together make inputs and results physical, in any consistent units.
    edges : str or mapping, optional
        ``"clamped"``, ``"simply-supported"`` or ``"free"``, or a kind per part of the boundary, as in
        ``{"left,right": "simply-supported", "*": "free"}``. A part is ``left``, ``right``, ``bottom``,
        ``top``, a physical group or a boundary id; ``"*"`` is the rest, which is otherwise clamped.
    in_plane : {"free", "held"}, optional
        Whether the edges can slide in the plate's plane.
    coupling : {"auto", "paper", "conservative"}, optional
        The form b for edges that slide. The paper's fails at large deflection, so ``auto`` keeps it only while
        the stress function is small.

    Raises
    ------
    InputError
        If a value is wrong, the plate is not supported, or the formulation does not cover the case.
    """

    def __init__(
        self,
        mesh: Any,
        obstacle: Any = None,
        load: Any = 0,
        *,
        upper_obstacle: Any = None,
        point_loads: Iterable[tuple[float, float, float]] = (),
        penalty: float | None = None,
        thickness: float | None = None,
        youngs_modulus: float | None = None,
        poisson_ratio: float | None = None,
        edges: str | Mapping[Any, str] = "clamped",
        in_plane: str = "free",
        coupling: str = "auto",
    ) -> None:
        self.penalty = None if penalty is None else positive("the penalty", penalty)
        self.material = checked_material(thickness, youngs_modulus, poisson_ratio)
        self.edges = checked_edges(edges)
        self.in_plane = choice("in-plane", in_plane, IN_PLANE)
        self.coupling = choice("the coupling", coupling, COUPLINGS)
        self.point_loads = _checked_point_loads(point_loads)

        self.mesh = domain(mesh) if isinstance(mesh, str | os.PathLike | list | tuple) else mesh
        nodes = _checked_nodes(self.mesh)
        boundary = Boundary.of(nodes, edge_kinds(nodes, outline_of(self.mesh), self.edges))
        self.outline, self.curves, doubts = supported_curves(fitted_outline(outline_of(self.mesh), boundary), boundary)
        self.all_clamped = bool((boundary.kinds == CLAMPED).all())
        self._check_formulation(boundary)
        self.notes = (*self._doubts(boundary), *doubts)
        for note in self.notes:
            warn(note)

        comm = self.mesh.comm
        self.obstacle = None if obstacle is None else as_field("obstacle", obstacle, comm)
        self.upper_obstacle = None if upper_obstacle is None else as_field("upper obstacle", upper_obstacle, comm)
        self.load = as_field("load", 0 if load is None else load, comm)

    @property
    def inputs(self) -> dict[str, Any]:
        """The arguments, as summaries record them."""
        fields = {"obstacle": self.obstacle, "upper_obstacle": self.upper_obstacle, "load": self.load}
        return {
            **{name: field and field.description for name, field in fields.items()},
            "point_loads": [list(load) for load in self.point_loads],
            "penalty": self.penalty,
            **vars(self.material),
            "edges": dict(self.edges),
            "in_plane": self.in_plane,
            "coupling": self.coupling,
        }

    def scaled(self, what: str, factor: float) -> ObstacleProblem:
        """Return this problem with its ``"load"``, point loads included, or both its ``"obstacle"`` scaled."""
        other = copy.copy(self)
        if choice("what is scaled", what, ("load", "obstacle")) == "load":
            other.load = self.load.times(factor)
            other.point_loads = tuple((x, y, factor * force) for x, y, force in self.point_loads)
        else:
            other.obstacle = self.obstacle and self.obstacle.times(factor)
            other.upper_obstacle = self.upper_obstacle and self.upper_obstacle.times(factor)
        return other

    def _check_formulation(self, boundary: Boundary) -> None:
        held, has_free_edge = self.in_plane == "held", (boundary.kinds == FREE).any()
        if not boundary.prevents_rigid_motion:
            raise InputError(
                "the plate is not supported: its edges let it rise or tilt as a rigid body. Clamp an edge, "
                "or simply support edges that do not lie on one line."
            )
        if held and self.coupling == "paper":
            raise InputError("the paper's coupling is for edges that slide, and diverges with held ones. Leave it out.")
        if held and has_free_edge:
            raise InputError(
                "a free edge cannot be held in the plate's plane, and a mix of held and sliding edges is "
                "not covered. Support every edge, or leave the edges free in the plane."
            )
        if not boundary.is_one_piece and (held or has_free_edge):
            raise InputError(
                "the mesh has separate pieces, or pieces that meet at a point, which is not covered "
                "with free or held edges. Solve each piece by itself."
            )
        if boundary.holes and (held or self.material.thickness is not None):
            raise InputError(
                f"the plate has {boundary.holes} hole(s). A real plate needs conditions on the stress "
                "function around a hole that are not implemented. Holes are solved only for the "
                "dimensionless plate with edges free in the plane."
            )

    def _doubts(self, boundary: Boundary) -> Iterator[str]:
        if boundary.holes:
            yield (
                "the stress function is clamped around each hole, as in the paper. At large deflection "
                "a real plate with holes behaves differently."
            )


def _checked_point_loads(point_loads: Any) -> tuple[tuple[float, ...], ...]:
    try:
        rows = [tuple(row) for row in point_loads]
    except TypeError:
        rows = [()]
    if any(len(row) != 3 for row in rows):
        raise InputError(f"point loads must be a list of (x, y, force), not {point_loads!r}.")
    return tuple(tuple(finite("each part of a point load", value) for value in row) for row in rows)


def _checked_nodes(mesh: Any) -> Nodes:
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"the mesh must be a Firedrake mesh, a domain's name or a file, not {mesh!r}.")
    if mesh.ufl_cell() != fd.triangle:
        raise InputError(
            f"the mesh has no triangles: its cells are of the kind '{mesh.ufl_cell()}'. domain(FILE) splits "
            "quadrilaterals. If Gmsh saved only lines, the surface needs a physical group."
        )
    if mesh.geometric_dimension != 2:
        raise InputError("the mesh has three coordinates. Use domain(FILE), which lays a flat mesh in the plane.")
    element = mesh.coordinates.ufl_element()
    if element.degree() != 1 or element.family() != "Lagrange":
        raise InputError("the mesh is curved or periodic. The scheme needs straight triangles.")
    nodes = Nodes(mesh)
    longest_squared = (nodes.cell_edges**2).sum(axis=2).max(axis=1, initial=0)
    degenerate = ~(nodes.cell_areas > 1e-10 * longest_squared)
    with shared_failure(mesh.comm):
        if degenerate.any():
            centre = nodes.corners[np.argmax(degenerate)].mean(axis=0)
            raise InputError(f"the cell at {place(centre)} is degenerate: it has no area. Mesh the plate anew.")
    if mesh.comm.size > 1 and _lacks_overlap(nodes):
        raise InputError("the mesh was distributed without overlap, which edge terms need. Use Firedrake's default.")
    return nodes


def _lacks_overlap(nodes: Nodes) -> bool:
    """Return whether an interior edge of an owned cell has its other cell missing on this rank."""
    cells_per_edge = np.bincount(nodes.cells_with_halo[:, 3:].ravel(), minlength=nodes.size_with_halo)
    return count(nodes.comm, (cells_per_edge + nodes.marked("on_boundary"))[nodes.cells[:, 3:]] < 2) > 0
