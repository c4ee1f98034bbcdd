"""The linear problem for the in-plane displacement, within what the edges allow."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from ..errors import InputError
from ..inputs.arcs import snapped
from ..inputs.geometry import place
from ..mesh.boundary import SYMMETRY
from ..runtime.parallel import Array, independent_rows, largest, peak, total
from ..solvers.linear import DirectSolver
from .discretisation import Discretisation
from .edge_forces import outward_signs


def _normals(discrete: Discretisation) -> Array:
    """Return the outward normal at each node of each boundary edge, which on a curve is the curve's own.

    The chords' normals would lock each vertex. A node inside the curve has a shorter normal, in proportion.
    """
    nodes = discrete.nodes
    points, chords = (
        nodes.points_with_halo[nodes.boundary_edges],
        outward_signs(nodes)[:, None] * nodes.boundary_normals,
    )
    apexes = snapped(discrete.problem.curves, nodes.boundary_middles)
    rises = ((apexes - nodes.boundary_middles) * chords).sum(axis=1)
    curvatures = 2 * rises / (rises**2 + ((points[:, 0] - nodes.boundary_middles) ** 2).sum(axis=1))
    return chords[:, None] + curvatures[:, None, None] * (points - apexes[:, None])


class InPlaneSolver:
    """Solves K y = r. Held edges fix y, and mirror lines and shifted edges its normal part.

    Pins stop the rigid motions that are left.
    """

    def __init__(self, discrete: Discretisation, stiffness: Callable[[], PETSc.Mat], prefix: str) -> None:
        self._nodes, self._stiffness, self._prefix = discrete.nodes, stiffness, prefix
        self._has_units, nodes, edges = discrete.problem.has_units, discrete.nodes, discrete.edges
        self._normals = _normals(discrete)
        units = self._normals / np.linalg.norm(self._normals, axis=2, keepdims=True)
        across = (edges.is_shifted | (edges.kinds == SYMMETRY))[:, None, None] * units
        per_edge = across[..., None] * across[..., None, :] + edges.held[:, None, None, None] * np.eye(2)
        # A node may move in the null space of its matrix.
        self._stops = self._at_nodes(per_edge.reshape(*per_edge.shape[:2], 4)).reshape(-1, 2, 2)

        x, y = ((nodes.points - nodes.box.mean(axis=0)) / nodes.extent).T
        rigid = np.moveaxis(np.array([[0 * x + 1, 0 * x, -y], [0 * x, 0 * x + 1, x]]), 2, 0)
        values, vectors = np.linalg.eigh(nodes.comm.allreduce(np.einsum("nik,nij,njl->kl", rigid, self._stops, rigid)))
        self._motions = rigid @ vectors[:, values <= 1e-10 * values.max()]

    def _at_nodes(self, rows: Array) -> Array:
        """Add up a row of values for each node of each boundary edge."""
        return np.column_stack(
            [self._nodes.scatter_add(self._nodes.boundary_edges, part) for part in np.moveaxis(rows, 2, 0)]
        )

    def shifted(self, shifts: Array) -> Array:
        """Return the displacement that moves each boundary edge outwards by its shift, and no other node."""
        pulls, y = self._at_nodes(shifts[:, None, None] * self._normals), np.zeros((self._nodes.size, 2))
        moved = pulls.any(axis=1)
        y[moved] = np.einsum("nij,nj->ni", np.linalg.pinv(self._stops[moved], 1e-6, hermitian=True), pulls[moved])
        return y.ravel()

    def check_whole(self, shifts: Array) -> None:
        """Raise an InputError if two edges ask different displacements of the node at which they meet."""
        nodes, moves = self._nodes, shifts[:, None, None] * self._normals
        asked = self._at_nodes((moves**2).sum(axis=2, keepdims=True))[:, 0]
        # This is the sum of the squares by which a node misses what its edges ask of it.
        misses = asked - (self.shifted(shifts).reshape(-1, 2) * self._at_nodes(moves)).sum(axis=1)
        missed, point = peak(nodes.comm, misses, nodes.points)
        if missed > 1e-6 * largest(nodes.comm, asked, 0):
            raise InputError(
                f"the edge shift would tear the plate at {place(point, self._has_units)}, where the next edge is held "
                "or is shifted otherwise. Let that edge slide: a shift of 0 keeps it in its line."
            )

    def check_balance(self, forces: Array) -> None:
        """Raise an InputError if these forces at the nodes would move the plate as a whole."""
        comm = self._nodes.comm
        work = comm.allreduce(np.einsum("ni,nik->k", forces.reshape(-1, 2), self._motions))
        if np.abs(work).max(initial=0) > 1e-6 * total(comm, np.abs(forces)):
            raise InputError(
                "the plate would slide off or turn in its plane: the edge forces do not balance, and no edge takes "
                "the rest. Add the opposite force, or hold an edge in the plane."
            )

    def without_rigid_motion(self, y: Array) -> Array:
        """Return y with no mean shift or turn of those that the edges leave open."""
        comm, weighted = self._nodes.comm, self._motions * self._nodes.vertex_areas[:, None, None]
        gram = comm.allreduce(np.einsum("nik,nil->kl", weighted, self._motions))
        y = y.reshape(-1, 2)
        return y - self._motions @ np.linalg.solve(gram, comm.allreduce(np.einsum("nik,ni->k", weighted, y)))

    @cached_property
    def projectors(self) -> Array:
        """For each owned node, the projection onto the directions in which it is free to move."""
        stops, far, comm = self._stops.copy(), np.flatnonzero(self._nodes.far_vertices), self._nodes.comm
        if free := self._motions.shape[2]:
            # Pin the displacements that tell the rigid motions apart best, in directions that edges leave open.
            values, vectors = np.linalg.eigh(stops[far])
            ways = (vectors * (values < 1e-9)[:, None]).transpose(0, 2, 1)
            chosen = independent_rows(comm, (ways @ self._motions[far]).reshape(-1, free))
            for node, way in (divmod(index, 2) for index in chosen):
                stops[far[node]] += np.outer(ways[node, way], ways[node, way])
        projectors, stopped = np.tile(np.eye(2), (len(stops), 1, 1)), stops.any(axis=(1, 2))
        values, vectors = np.linalg.eigh(stops[stopped])
        projectors[stopped] = (vectors * (values < 1e-6)[:, None]) @ vectors.transpose(0, 2, 1)
        return projectors

    @cached_property
    def _solver(self) -> DirectSolver:
        stiffness = self._stiffness()
        columns = (
            np.arange(*stiffness.getOwnershipRange(), dtype=PETSc.IntType).reshape(-1, 1, 2).repeat(2, axis=1).ravel()
        )
        starts = np.arange(0, len(columns) + 1, 2, dtype=PETSc.IntType)
        projector, rest = (
            PETSc.Mat().createAIJ(
                stiffness.getSizes(), bsize=2, csr=(starts, columns, blocks.ravel()), comm=stiffness.comm
            )
            for blocks in (self.projectors, np.eye(2) - self.projectors)
        )
        matrix = stiffness.ptap(projector)
        matrix.axpy(1, rest, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        for spent in (stiffness, projector, rest):
            spent.destroy()
        return DirectSolver(matrix, self._prefix + "plate_")

    def __call__(self, forces: Array) -> Array:
        """Return the displacement, with x and y of each node in turn."""
        return self._solver((self.projectors @ forces.reshape(-1, 2, 1)).ravel())

    def destroy(self) -> None:
        """Free the factorisation."""
        if solver := vars(self).pop("_solver", None):
            solver.destroy()
