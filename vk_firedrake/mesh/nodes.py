"""The nodes of a mesh: where they are, which are vertices, and which lie on the boundary."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl import Form
from ufl.core.expr import Expr

from ..errors import InputError
from ..inputs.arcs import NO_ARCS, moves_onto, snapped
from ..inputs.fields import Field
from ..inputs.geometry import cross, place
from ..runtime.kernels import Constant, compiling
from ..runtime.parallel import Array, Mask, largest, peak, same, smallest, total
from . import curved_cells
from .element import BETWEEN, EDGE_ENDS, ENDS, VERTICES, cell_nodes, lagrange
from .patterns import supply_facet_nodes

# Up to this many cells the rule is exact for loads of degree 8, as the paper's is; finer meshes need less.
_FEW_CELLS = 20_000


class Nodes:
    """Arrays over the nodes and cells that this rank owns. Above degree 2, the cells are curved along the ``arcs``.

    Attributes
    ----------
    mesh, given_mesh : MeshGeometry
        The mesh that the functions are on, and the one that it was made from, which is the one to refine.
    space : FunctionSpace
        Continuous Lagrange elements of the degree.
    cells : ndarray
        The nodes of each owned cell; some may belong to other ranks.
    corners : ndarray
        The three corner points of each owned cell.
    points : ndarray
        The position of each owned node.
    is_vertex : ndarray
        Whether each owned node is a vertex.
    """

    def __init__(
        self, mesh: fd.MeshGeometry, degree: int = 2, arcs: Array = NO_ARCS, inner_arcs: Array = NO_ARCS
    ) -> None:
        self.given_mesh, self.comm, self.degree, self.element = mesh, mesh.comm, degree, lagrange(degree)
        if degree > 2 and len(arcs) + len(inner_arcs):
            mesh = curved_cells.curved(mesh, arcs, inner_arcs)
        self.mesh, self.is_curved = mesh, curved_cells.is_curved(mesh)
        if self.is_curved:
            curved_cells.choose_quadrature(mesh, degree)
        self.space = fd.FunctionSpace(mesh, "CG", degree)
        self.size: int = self.space.node_set.size
        self.size_with_halo: int = self.space.node_set.total_size

        cells = self.cells_with_halo = cell_nodes(self.space)
        coordinates = mesh.coordinates
        self._coordinates = coordinates.dat.data_ro.copy()
        for space in (self.space, coordinates.function_space()):
            supply_facet_nodes(space)
        geometry = coordinates.dat.data_ro_with_halos[cell_nodes(coordinates.function_space())]
        corners = geometry[:, VERTICES]
        self.points_with_halo: Array = np.zeros((self.size_with_halo, 2))
        positions = np.tensordot(corners, self.element.places, (1, 1)).transpose(0, 2, 1)
        # How far the middle of each edge of each owned cell is from that of its chord.
        self._bulges: Array = np.zeros((0, 3, 2))
        if self.is_curved:
            bulges = geometry[:, 3:] - corners[:, EDGE_ENDS].mean(axis=2)
            positions += curved_cells.displaced(self.element.places, bulges)
            self._bulges = bulges[: mesh.cell_set.size]
        self.points_with_halo[cells] = positions
        is_vertex = np.zeros(self.size_with_halo, dtype=bool)
        is_vertex[cells[:, VERTICES]] = True

        self.cells: NDArray = cells[: mesh.cell_set.size]
        self.corners: Array = corners[: mesh.cell_set.size]
        self.points: Array = self.points_with_halo[: self.size]
        self.is_vertex: Mask = is_vertex[: self.size]

    @cached_property
    def cell_areas(self) -> Array:
        """The area of each owned cell."""
        a, b = self.corners[:, 1] - self.corners[:, 0], self.corners[:, 2] - self.corners[:, 0]
        areas = np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2
        return areas + curved_cells.area_gains(self.corners, self._bulges).sum(axis=1) if self.is_curved else areas

    @cached_property
    def vertex_areas(self) -> Array:
        """A third of the area of each owned vertex's cells, and zero at the other nodes."""
        return self.scatter_add(self.cells[:, VERTICES], self.cell_areas[:, None] / 3)

    @cached_property
    def vertex_nodes(self) -> NDArray:
        """The node at each owned dof of P1, which numbers the vertices differently."""
        linear = fd.FunctionSpace(self.mesh, "CG", 1)
        nodes = np.zeros(linear.node_set.total_size, dtype=int)
        nodes[cell_nodes(linear)] = self.cells_with_halo[:, VERTICES]
        return nodes[: linear.node_set.size]

    @property
    def stress_degree(self) -> int:
        """The degree of the fields of stress. Quadratics have one curvature per cell, which only vertices can show."""
        return 1 if self.degree == 2 else self.degree

    @property
    def stress_nodes(self) -> NDArray:
        """The node at each owned dof of a field of stress."""
        return self.vertex_nodes if self.degree == 2 else np.arange(self.size)

    @cached_property
    def cell_edges(self) -> Array:
        """The chords of the three edges of each owned cell, as vectors."""
        return self.corners[:, EDGE_ENDS[:, 1]] - self.corners[:, EDGE_ENDS[:, 0]]

    @cached_property
    def box(self) -> Array:
        """The lower left and upper right corners of the box around the whole plate."""
        sides = self.points.T
        return np.array([[reduce(self.comm, side) for side in sides] for reduce in (smallest, largest)])

    @property
    def extent(self) -> float:
        """The longer side of the box around the plate."""
        return float(np.max(self.box[1] - self.box[0]))

    @property
    def area(self) -> float:
        """The area of the whole plate. All ranks must ask for it together."""
        return total(self.comm, self.cell_areas)

    @property
    def centres(self) -> Array:
        """The centre of each owned cell."""
        return self.corners.mean(axis=1)

    def cell_points(self, barycentric: Array, cells: NDArray | slice = slice(None)) -> Array:
        """Return the points with these barycentric coordinates in each owned cell, or in some, as one list."""
        points = barycentric @ self.corners[cells]
        if self.is_curved:
            points += curved_cells.displaced(barycentric, self._bulges[cells])
        return points.reshape(-1, 2)

    @property
    def is_boundary_edge(self) -> Mask:
        """Whether each of the three edges of each owned cell lies on the boundary."""
        return self.marked("on_boundary")[self.cells[:, self.element.edge_middles]]

    @cached_property
    def boundary_edges(self) -> NDArray:
        """The nodes of each boundary edge of an owned cell: its two ends, and then those between them."""
        cell, edge = np.nonzero(self.is_boundary_edge)
        return self.cells[cell[:, None], self.element.edge_rows[edge]]

    @property
    def boundary_middles(self) -> Array:
        """The middle of each boundary edge's chord."""
        return self.points_with_halo[self.boundary_edges[:, ENDS]].mean(axis=1)

    def follows(self, arcs: Array) -> Mask:
        """Return which boundary edges are curved so that their middles lie on one of the arcs."""
        if not self.is_curved:
            return np.zeros(len(self.boundary_edges), dtype=bool)
        rises, bulges = (
            snapped(arcs, self.boundary_middles) - self.boundary_middles,
            self._bulges[self.is_boundary_edge],
        )
        return np.linalg.norm(rises - bulges, axis=1) < 1e-3 * np.linalg.norm(rises, axis=1)

    @property
    def boundary_normals(self) -> Array:
        """A unit normal of each boundary edge's chord, which may point either way."""
        along = np.diff(self.points_with_halo[self.boundary_edges[:, ENDS]], axis=1)[:, 0]
        return along @ [[0, 1], [-1, 0]] / np.linalg.norm(along, axis=1, keepdims=True)

    def along_arcs(self, arcs: Array) -> tuple[Array, Array]:
        """Return each boundary edge's length as it follows its arc, and the area of the plate that its cell lacks."""
        start, end = np.moveaxis(self.points_with_halo[self.boundary_edges[:, ENDS]], 1, 0)
        middle, cells = self.boundary_middles, np.nonzero(self.is_boundary_edge)[0]
        rise, chords = snapped(arcs, middle) - middle, np.linalg.norm(end - start, axis=1)
        outward = np.sign((rise * (middle - self.corners[cells].mean(axis=1))).sum(axis=1))
        half_angle = np.maximum(2 * np.arctan(2 * np.linalg.norm(rise, axis=1) / chords), 1e-9)
        radii = chords / 2 / np.sin(half_angle)
        gains = outward * radii**2 * (half_angle - np.sin(2 * half_angle) / 2)
        if self.is_curved:
            gains -= curved_cells.area_gains(self.corners, self._bulges)[self.is_boundary_edge]
        return 2 * radii * half_angle, gains

    @cached_property
    def far_vertices(self) -> Mask:
        """Three vertices far apart."""
        # An oblique direction breaks the ties of symmetric meshes in the same way in any units.
        oblique, vertices = np.array([0.8253, 0.5646]), self.points[self.is_vertex]
        first, second = (np.array(peak(self.comm, vertices @ way, vertices)[1]) for way in (oblique, -oblique))
        across = np.array([first[1] - second[1], second[0] - first[0]])
        height = np.abs((vertices - first) @ across) + 1e-4 * ((vertices - first) @ (first - second + across))
        third = peak(self.comm, height, vertices)[1]
        return np.any([(self.points == pin).all(axis=1) for pin in (first, second, third)], axis=0)

    def assemble(self, form: Form) -> Any:
        """Return what ``firedrake.assemble`` does, with a quadrature rule that suits curved cells."""
        with compiling():
            return fd.assemble(form, form_compiler_parameters=curved_cells.compiler_parameters(form))

    @property
    def arguments(self) -> tuple[Expr, Expr]:
        """The trial function and the test function."""
        return fd.TrialFunction(self.space), fd.TestFunction(self.space)

    @property
    def cell_test(self) -> Expr:
        """The test function that is constant on each cell."""
        return fd.TestFunction(fd.FunctionSpace(self.mesh, "DG", 0))

    def cell_function(self, values: NDArray | float, name: str | None = None) -> fd.Function:
        """Return the function with one of these values on each owned cell."""
        function = fd.Function(fd.FunctionSpace(self.mesh, "DG", 0), name=name)
        function.dat.data_wo[:] = values
        return function

    def edge_indicator(self, edges: NDArray) -> Expr:
        """Return what is 1 on some of the boundary edges, and 0 on the others."""
        # The basis functions between an edge's ends add up to one that is positive there, and zero on other edges.
        return fd.conditional(self.function(self.scatter_add(edges[:, BETWEEN])) > 1e-6, 1.0, 0.0)

    def edge_constants(self, values: Array | float) -> Expr:
        """Return what has one of these values on each boundary edge."""
        return self.edge_values(self._between_ends(values))

    def edge_values(self, values: fd.Function) -> Expr:
        """Return what is constant on each boundary edge, given a function with that value between the edge's ends."""
        # Both functions are multiples of the same one on each edge, so their ratio is constant there.
        return values / self._between_ends(1.0)

    def _between_ends(self, values: Array | float) -> fd.Function:
        return self.function(self.scatter_add(self.boundary_edges[:, BETWEEN], np.reshape(values, (-1, 1))))

    def integrals(self, density: Array | float = 1.0) -> Array:
        """Return the integral of each owned node's basis function, times a density that is constant on each cell."""
        if self.is_curved:
            return self.assemble(self.cell_function(density) * self.arguments[1] * fd.dx).dat.data_ro.copy()
        return self.scatter_add(self.cells, (density * self.cell_areas)[:, None] * self.element.weights)

    def lumped(self, forces: Array) -> Array:
        """Return forces at the vertices alone that have the same sum and moment as these at the owned nodes."""
        shares = self.on_cells(forces / self.scatter_add(self.cells))
        return self.scatter_add(self.cells[:, VERTICES], shares @ self.element.places)

    @contextmanager
    def as_made(self) -> Iterator[None]:
        """Put the mesh back where it was when these nodes were made, for a while, if a user has moved it since."""
        coordinates = self.mesh.coordinates.dat
        if same(self.comm, coordinates.data_ro, self._coordinates):
            yield
            return
        moved = coordinates.data_ro.copy()
        coordinates.data_wo[:] = self._coordinates
        try:
            yield
        finally:
            coordinates.data_wo[:] = moved

    @property
    def sampling_degree(self) -> int:
        """The degree of the quadrature rule for a load that varies. Collective."""
        return 10 if self.comm.allreduce(len(self.cells)) <= _FEW_CELLS else 2 * self.degree

    def sampled(self, data: Field) -> tuple[Expr, fd.Measure]:
        """Return data as a coefficient, and the measure whose quadrature points it is known at."""
        if data.constant is not None:
            return Constant(data.constant), fd.dx(domain=self.mesh)
        degree = self.sampling_degree
        quadrature = fd.FiniteElement("Quadrature", fd.triangle, degree, quad_scheme="default")
        points = fd.Function(fd.FunctionSpace(self.mesh, fd.VectorElement(quadrature, dim=2)))
        values = fd.Function(fd.FunctionSpace(self.mesh, quadrature))
        values.dat.data_wo[:] = data(points.interpolate(fd.SpatialCoordinate(self.mesh)).dat.data_ro)
        return values, fd.dx(degree=degree)

    def marked(self, marker: str | int) -> Mask:
        """Return which nodes, those of the halo included, lie on a marked part of the boundary."""
        mask = np.zeros(self.size_with_halo, dtype=bool)
        mask[self.space.boundary_nodes(marker)] = True
        return mask

    def mask(self, groups: Iterable[NDArray]) -> Mask:
        """Return which owned nodes are in any of some arrays of indices."""
        mask = np.zeros(self.size, dtype=bool)
        for indices in groups:
            mask[indices] = True
        return mask

    def scatter_add(self, nodes: NDArray, values: Array | float = 1.0) -> Array:
        """Add up values given at nodes of this rank's cells, and return the sums at the owned nodes."""
        weights = np.broadcast_to(values, nodes.shape).ravel()
        sums = np.bincount(nodes.ravel(), weights, minlength=self.size_with_halo).astype(float)
        if self.comm.size == 1:
            return sums
        shared = fd.Function(self.space, val=sums).dat
        shared.local_to_global_begin(fd.op2.INC)
        shared.local_to_global_end(fd.op2.INC)
        return shared.data_ro.copy()

    def scatter_min(self, nodes: NDArray, values: Array) -> Array:
        """Return, at the owned nodes, the least of the values given at nodes of this rank's cells."""
        least = np.full(self.size_with_halo, np.inf)
        np.minimum.at(least, nodes, values)
        shared = fd.Function(self.space, val=least).dat
        shared.local_to_global_begin(fd.op2.MIN)
        shared.local_to_global_end(fd.op2.MIN)
        return shared.data_ro.copy()

    def function(self, values: NDArray, name: str | None = None) -> fd.Function:
        """Return the function with these values at the owned nodes."""
        function = fd.Function(self.space, name=name)
        function.dat.data_wo[:] = values
        return function

    def linear_function(self, values: NDArray, name: str) -> fd.Function:
        """Return the P1 function that agrees at the vertices with values given at the owned nodes."""
        function = fd.Function(fd.FunctionSpace(self.mesh, "CG", 1), name=name)
        function.dat.data_wo[:] = values[self.vertex_nodes]
        return function

    def on_cells(self, values: NDArray) -> Array:
        """Return values given at the owned nodes as a row per owned cell."""
        return self.function(values).dat.data_ro_with_halos[self.cells]

    def locate(self, points: Array, what: str, arcs: Array, has_units: bool = False) -> tuple[Mask, NDArray, Array]:
        """Find a few points, the same on every rank. Each is given to exactly one rank.

        Returns which points are this rank's, their owned cells and their barycentric coordinates.
        Firedrake's own search would accept a point that is half a cell outside the plate. A point
        between the mesh and one of the arcs goes to the nearest cell, as any does if ``what`` is empty.
        """
        depth, cells = np.full(len(points), -np.inf), np.zeros(len(points), dtype=int)
        barycentric = np.zeros((len(points), 3))
        low, high = self.corners.min(axis=1).T.copy(), self.corners.max(axis=1).T.copy()
        for index, (x, y) in enumerate(points if len(self.cells) else ()):
            # A cell whose box misses the point can only be the nearest, which matters if no cell holds it.
            for tried in (np.flatnonzero((low[0] <= x) & (x <= high[0]) & (low[1] <= y) & (y <= high[1])), slice(None)):
                if depth[index] >= 0 or not len(corners := self.corners[tried] - (x, y)):
                    continue
                areas = cross(corners[:, [1, 2, 0]], corners[:, [2, 0, 1]])
                weights = areas / areas.sum(axis=1, keepdims=True)
                best = np.argmax(weights.min(axis=1))
                cells[index], barycentric[index] = np.arange(len(self.cells))[tried][best], weights[best]
                depth[index] = weights[best].min()
        depths = np.array(self.comm.allgather(depth))
        outside = depths.max(axis=0) < -1e-6
        outside[moves_onto(arcs, points)[0]] = False
        for point in points[outside & bool(what)]:
            raise InputError(f"the {what} at {place(point, has_units)} is outside the plate. Move it inside.")
        mine = depths.argmax(axis=0) == self.comm.rank
        return mine, cells[mine], self._unbent(cells[mine], barycentric[mine])

    def at_located(self, values: Array, located: tuple[Mask, NDArray, Array]) -> Array:
        """Return a field's values at the points that :meth:`locate` has found. Collective."""
        mine, cells, places = located
        found = np.zeros(len(mine))
        if not len(mine):
            return found
        found[mine] = (self.on_cells(values)[cells] * self.element.basis(places)).sum(axis=1)
        return self.comm.allreduce(found)

    def cells_at(self, place: tuple[float, float]) -> Mask:
        """Return the owned cells that have a node at exactly this place."""
        return (self.points_with_halo == place).all(axis=1)[self.cells].any(axis=1)

    def cell_area_at(self, point: tuple[float, float]) -> float:
        """Return the area of the cell whose centre is nearest to a point."""
        return peak(self.comm, -np.linalg.norm(self.centres - point, axis=1), self.cell_areas[:, None] * [1, 1])[1][0]

    def _unbent(self, cells: NDArray, barycentric: Array) -> Array:
        """Return the barycentric coordinates in curved cells, given those in the straight ones."""
        if not (self.is_curved and self._bulges[cells].any()):
            return barycentric
        to_barycentric = np.linalg.inv(np.insert(self.corners[cells] - self.corners[cells, :1], 2, 1, axis=2))[:, :2]
        found = barycentric[:, None]
        # Half steps converge on any cell whose Jacobian is between 0 and 4 times that of the straight one.
        for _ in range(60):
            found = (
                found + barycentric[:, None] - curved_cells.displaced(found, self._bulges[cells]) @ to_barycentric
            ) / 2
        return found[:, 0]


@cache
def lattice(divisions: int) -> NDArray:
    """Return the barycentric coordinates of a regular lattice on a triangle."""
    i, j = np.triu_indices(divisions + 1)
    return np.column_stack([i, j - i, divisions - j]) / divisions


def inner_lattice(divisions: int) -> Array:
    """Return a lattice that keeps off a triangle's edges, so that its points stand for equal areas."""
    return (lattice(divisions) * divisions + 1 / 3) / (divisions + 1)
