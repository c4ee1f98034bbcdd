"""The P2 nodes of a mesh: where they are, which are vertices, and which lie on the boundary."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ..errors import InputError
from ..inputs.arcs import moves_onto, snapped
from ..inputs.fields import Field
from ..inputs.geometry import place
from ..runtime.parallel import Array, Mask, largest, peak, same, smallest
from . import element
from .element import EDGE_ENDS, ENDS, MIDDLE, MIDPOINTS, VERTICES, cell_nodes
from .patterns import supply_facet_nodes

# Up to this many cells the rule is exact for loads of degree 8, as the paper's is; finer meshes need less.
_FEW_CELLS = 20_000


class Nodes:
    """Arrays over the nodes and cells that this rank owns.

    Attributes
    ----------
    space : FunctionSpace
        Continuous P2.
    cells : ndarray
        The six nodes of each owned cell; some may belong to other ranks.
    corners : ndarray
        The three corner points of each owned cell.
    points : ndarray
        The position of each owned node.
    is_vertex : ndarray
        Whether each owned node is a vertex rather than a midpoint.
    """

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.mesh = mesh
        self.comm = mesh.comm
        self.space = fd.FunctionSpace(mesh, "CG", element.DEGREE)
        self.size: int = self.space.node_set.size
        self.size_with_halo: int = self.space.node_set.total_size

        cells = self.cells_with_halo = cell_nodes(self.space)
        coordinates = mesh.coordinates
        self._coordinates = coordinates.dat.data_ro.copy()
        for space in (self.space, coordinates.function_space()):
            supply_facet_nodes(space)
        corners = coordinates.dat.data_ro_with_halos[cell_nodes(coordinates.function_space())]
        self.points_with_halo: Array = np.zeros((self.size_with_halo, 2))
        self.points_with_halo[cells[:, VERTICES]] = corners
        self.points_with_halo[cells[:, MIDPOINTS]] = (corners[:, EDGE_ENDS[:, 0]] + corners[:, EDGE_ENDS[:, 1]]) / 2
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
        return np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2

    @cached_property
    def vertex_areas(self) -> Array:
        """A third of the area of each owned vertex's cells, and zero at midpoints."""
        return self.scatter_add(self.cells[:, VERTICES], self.cell_areas[:, None] / 3)

    @cached_property
    def vertex_nodes(self) -> NDArray:
        """The node at each owned dof of P1, which numbers the vertices differently."""
        linear = fd.FunctionSpace(self.mesh, "CG", 1)
        nodes = np.zeros(linear.node_set.total_size, dtype=int)
        nodes[cell_nodes(linear)] = self.cells_with_halo[:, VERTICES]
        return nodes[: linear.node_set.size]

    @cached_property
    def cell_edges(self) -> Array:
        """The three edges of each owned cell, as vectors."""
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
    def centres(self) -> Array:
        """The centre of each owned cell."""
        return self.corners.mean(axis=1)

    def cell_points(self, barycentric: Array, cells: Mask | slice = slice(None)) -> Array:
        """Return the points with these barycentric coordinates in each owned cell, or in some, as one list."""
        return (barycentric @ self.corners[cells]).reshape(-1, 2)

    @property
    def is_boundary_edge(self) -> Mask:
        """Whether each of the three edges of each owned cell lies on the boundary."""
        return self.marked("on_boundary")[self.cells[:, MIDPOINTS]]

    @cached_property
    def boundary_edges(self) -> NDArray:
        """The nodes (end, end, midpoint) of each boundary edge of an owned cell."""
        cell, edge = np.nonzero(self.is_boundary_edge)
        return self.cells[cell[:, None], element.EDGE_ROWS[edge]]

    @property
    def boundary_normals(self) -> Array:
        """A unit normal of each boundary edge, which may point either way."""
        along = np.diff(self.points_with_halo[self.boundary_edges[:, ENDS]], axis=1)[:, 0]
        return along @ [[0, 1], [-1, 0]] / np.linalg.norm(along, axis=1, keepdims=True)

    def along_arcs(self, arcs: Array) -> tuple[Array, Array]:
        """Return each boundary edge's length as it follows its arc, and the area that the plate gains by that."""
        start, end, middle = np.moveaxis(self.points_with_halo[self.boundary_edges], 1, 0)
        cells = np.nonzero(self.is_boundary_edge)[0]
        rise, chords = snapped(arcs, middle) - middle, np.linalg.norm(end - start, axis=1)
        outward = np.sign((rise * (middle - self.corners[cells].mean(axis=1))).sum(axis=1))
        half_angle = np.maximum(2 * np.arctan(2 * np.linalg.norm(rise, axis=1) / chords), 1e-9)
        radii = chords / 2 / np.sin(half_angle)
        return 2 * radii * half_angle, outward * radii**2 * (half_angle - np.sin(2 * half_angle) / 2)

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
        # A midpoint's basis function is positive inside its edge and zero on every other edge.
        return fd.conditional(self.function(self.scatter_add(edges[:, MIDDLE])) > 1e-6, 1.0, 0.0)

    def edge_values(self, values: fd.Function) -> Expr:
        """Return what is constant on each boundary edge, given the function that :meth:`on_edges` describes."""
        # Both functions are multiples of the midpoint's on each edge, so their ratio is constant there.
        return values / self.function(self.on_edges(1.0))

    def on_edges(self, values: Array | float) -> Array:
        """Return the coefficients of a function that holds one value for each boundary edge."""
        return self.scatter_add(self.boundary_edges[:, MIDDLE], values)

    def integrals(self, density: Array | float = 1.0) -> Array:
        """Return the integral of each owned node's basis function, times a density that is constant on each cell."""
        return self.scatter_add(self.cells, (density * self.cell_areas)[:, None] * element.WEIGHTS)

    def mean_density(self, vector: Array) -> Array:
        """Return, for each owned cell, about the density whose :meth:`integrals` are this vector."""
        return (self.on_cells(vector)[:, MIDPOINTS] / self.on_cells(self.integrals())[:, MIDPOINTS]).mean(axis=1)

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

    def sampled(self, data: Field) -> tuple[Expr, fd.Measure]:
        """Return data as a coefficient, and the measure whose quadrature points it is known at."""
        if data.constant is not None:
            return fd.Constant(data.constant), fd.dx(domain=self.mesh)
        degree = 10 if self.comm.allreduce(len(self.cells)) <= _FEW_CELLS else 4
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
        """Return the P2 function with these values at the owned nodes."""
        function = fd.Function(self.space, name=name)
        function.dat.data_wo[:] = values
        return function

    def linear_function(self, values: NDArray, name: str) -> fd.Function:
        """Return the P1 function that agrees at the vertices with values given at the owned nodes."""
        function = fd.Function(fd.FunctionSpace(self.mesh, "CG", 1), name=name)
        function.dat.data_wo[:] = values[self.vertex_nodes]
        return function

    def on_cells(self, values: NDArray) -> Array:
        """Return values given at the owned nodes as six per owned cell."""
        return self.function(values).dat.data_ro_with_halos[self.cells]

    def locate(self, points: Array, what: str, arcs: Array) -> tuple[Mask, NDArray, Array]:
        """Find a few points, the same on every rank. Each is given to exactly one rank.

        Returns which points are this rank's, their owned cells and their barycentric coordinates.
        Firedrake's own search would accept a point that is half a cell outside the plate. A point
        between the mesh and one of the arcs goes to the nearest cell, as any does if ``what`` is empty.
        """
        depth, cells = np.full(len(points), -np.inf), np.zeros(len(points), dtype=int)
        barycentric = np.zeros((len(points), 3))
        for index, point in enumerate(points if len(self.cells) else ()):
            a, b = (self.corners[:, ends] - point for ends in ([1, 2, 0], [2, 0, 1]))
            areas = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
            weights = areas / areas.sum(axis=1, keepdims=True)
            cells[index] = np.argmax(weights.min(axis=1))
            barycentric[index] = weights[cells[index]]
            depth[index] = barycentric[index].min()
        depths = np.array(self.comm.allgather(depth))
        outside = depths.max(axis=0) < -1e-6
        outside[moves_onto(arcs, points)[0]] = False
        for point in points[outside & bool(what)]:
            raise InputError(f"the {what} at {place(point)} is outside the plate. Move it inside.")
        mine = depths.argmax(axis=0) == self.comm.rank
        return mine, cells[mine], barycentric[mine]


@cache
def lattice(divisions: int) -> NDArray:
    """Return the barycentric coordinates of a regular lattice on a triangle."""
    i, j = np.triu_indices(divisions + 1)
    return np.column_stack([i, j - i, divisions - j]) / divisions


def inner_lattice(divisions: int) -> Array:
    """Return a lattice that keeps off a triangle's edges, so that its points stand for equal areas."""
    return (lattice(divisions) * divisions + 1 / 3) / (divisions + 1)
