"""The linear problem for the in-plane displacement, within what the edges allow."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from ..errors import InputError
from ..mesh.boundary import SYMMETRY
from ..runtime.parallel import Array, total
from ..solvers.linear import DirectSolver
from .discretisation import Discretisation


class InPlaneSolver:
    """Solves K y = r. Held edges fix y, mirror lines fix its normal part, and pins stop the rigid motions left."""

    def __init__(self, discrete: Discretisation, stiffness: Callable[[], PETSc.Mat], prefix: str) -> None:
        self._nodes, self._stiffness, self._prefix = discrete.nodes, stiffness, prefix
        nodes, normals = discrete.nodes, discrete.nodes.boundary_normals
        mirror = (discrete.edges.kinds == SYMMETRY)[:, None, None] * normals[:, :, None] * normals[:, None, :]
        per_edge = (mirror + discrete.edges.held[:, None, None] * np.eye(2)).reshape(-1, 4)
        # A node may move in the null space of its matrix.
        self._stops = np.column_stack(
            [nodes.scatter_add(nodes.boundary_edges, part[:, None]) for part in per_edge.T]
        ).reshape(-1, 2, 2)

        x, y = ((nodes.points - nodes.box.mean(axis=0)) / nodes.extent).T
        rigid = np.moveaxis(np.array([[0 * x + 1, 0 * x, -y], [0 * x, 0 * x + 1, x]]), 2, 0)
        values, vectors = np.linalg.eigh(nodes.comm.allreduce(np.einsum("nik,nij,njl->kl", rigid, self._stops, rigid)))
        self._motions = rigid @ vectors[:, values <= 1e-10 * values.max()]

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
    def _projectors(self) -> Array:
        stops, far, comm = self._stops.copy(), np.flatnonzero(self._nodes.far_vertices), self._nodes.comm
        if free := self._motions.shape[2]:
            # Pin the displacements that tell the rigid motions apart best, in directions that edges leave open.
            values, vectors = np.linalg.eigh(stops[far])
            ways = (vectors * (values < 1e-9)[:, None]).transpose(0, 2, 1)
            parts = comm.allgather((ways @ self._motions[far]).reshape(-1, free))
            chosen = scipy.linalg.qr(np.vstack(parts).T, pivoting=True)[2][:free] - sum(map(len, parts[: comm.rank]))
            for node, way in (divmod(index, 2) for index in chosen if 0 <= index < 2 * len(far)):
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
            for blocks in (self._projectors, np.eye(2) - self._projectors)
        )
        matrix = stiffness.ptap(projector)
        matrix.axpy(1, rest, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        for spent in (stiffness, projector, rest):
            spent.destroy()
        return DirectSolver(matrix, self._prefix + "plate_")

    def __call__(self, forces: Array) -> Array:
        """Return the displacement, with x and y of each node in turn."""
        return self._solver((self._projectors @ forces.reshape(-1, 2, 1)).ravel())

    def destroy(self) -> None:
        """Free the factorisation."""
        if solver := vars(self).pop("_solver", None):
            solver.destroy()
