"""The same scheme in NGSolve: a primal-dual active set from coarse to fine, on one thread.

The stress function is eliminated and the plate matrix stands in for the Hessian of the energy, which
suits the mild coupling of the three examples. A step then costs two pairs of triangular solves, and
one numerical factorisation if the active set has changed.
"""

from typing import Any

import netgen.meshing
import ngsolve as ng
import numpy as np
from pyngcore import Array_D_S, Array_I_S
from scipy import sparse

from .cases import CASES, PENALTY

TOLERANCE = 1e-9
# A coarser level only supplies a starting point.
COARSE_TOLERANCE = 1e-3
MAX_STEPS = 300
# NGSolve's P2 basis is the hat functions, then one bubble per edge with this value at the midpoint.
BUBBLE = -1 / 8


def to_scipy(matrix: Any) -> Any:
    values, columns, starts = (np.array(part) for part in matrix.CSR())
    return sparse.csr_array((values, columns, starts.astype(columns.dtype)), shape=matrix.shape)


class Level:
    """One mesh, with its edges in NGSolve's order."""

    def __init__(self, points: np.ndarray, triangles: np.ndarray) -> None:
        self.points, self.triangles = points, triangles
        mesh = netgen.meshing.Mesh(dim=2)
        mesh.AddPoints(points)
        mesh.AddElements(dim=2, index=mesh.AddRegion("plate", dim=2), data=triangles.astype(np.int32))
        self.mesh = ng.Mesh(mesh)
        # The discrete gradient lists the ends of every edge without a loop in Python.
        self.edges = to_scipy(ng.HCurl(self.mesh, order=0).CreateGradient()[0]).indices.reshape(-1, 2)
        numbers = sparse.csr_array((np.arange(len(self.edges)), self.edges.T), shape=(len(points),) * 2)
        ends = triangles[:, [1, 2, 0]].ravel(), triangles[:, [2, 0, 1]].ravel()
        self.opposite_edges = (numbers + numbers.T)[ends].reshape(-1, 3)
        self.sides = np.bincount(self.opposite_edges.ravel())
        self.free = np.concatenate([np.ones(len(points), bool), self.sides == 2])
        self.free[self.edges[self.sides == 1]] = False

    def refine(self, u: np.ndarray) -> tuple["Level", np.ndarray]:
        """The red refinement, and u on it."""
        count = len(self.points)
        (p0, p1, p2), (m0, m1, m2) = self.triangles.T, count + self.opposite_edges.T
        children = np.hstack([[p0, m2, m1], [m2, p1, m0], [m1, m0, p2], [m0, m1, m2]]).T.copy()
        fine = Level(np.vstack([self.points, self.points[self.edges].mean(axis=1)]), children)
        # Edge k of a child is parallel to edge k of its parent and half as long.
        bubbles = np.empty(len(fine.edges))
        bubbles[fine.opposite_edges] = np.tile(u[count + self.opposite_edges], (4, 1)) / 4
        return fine, np.concatenate([u[:count], u[self.edges].mean(axis=1) + BUBBLE * u[count:], bubbles])


class Forms:
    """The forms a and b, as products of sparse maps from P2 to moments on cells and edges.

    This is many times faster than NGSolve's skeleton integrals, and the nonlinear terms need no assembly.
    """

    def __init__(self, level: Level) -> None:
        mesh, count = level.mesh, len(level.edges)
        space = ng.H1(mesh, order=2)
        p, n = space.TrialFunction(), ng.specialcf.normal(2)
        hessian = p.Operator("hesse")

        def moments(integrand: Any, tests: Any, degree: int, on_edges: bool = False) -> Any:
            shape = ng.SEGM if on_edges else ng.TRIG
            measure = ng.dx(element_boundary=on_edges, intrules={shape: ng.IntegrationRule(shape, degree)})
            form = ng.BilinearForm(trialspace=space, testspace=tests)
            form += (integrand * tests.TestFunction()).Compile() * measure
            matrix = to_scipy(form.Assemble().mat)
            matrix.eliminate_zeros()
            return matrix

        cells = ng.L2(mesh, order=0)
        constant, linear = ng.FacetFESpace(mesh, order=0), ng.FacetFESpace(mesh, order=1)
        length = np.linalg.norm(np.diff(level.points[level.edges], axis=1)[:, 0], axis=1)
        area = ng.Integrate(1, mesh, order=0, element_wise=True).NumPy()
        per_area = sparse.diags_array(np.tile(1 / area, 3))
        # The edge basis is Legendre's: a constant and a linear function, edge after edge.
        per_mass = sparse.diags_array(np.outer(1 / length, [1, 3]).ravel())

        integrals = moments(ng.CF((hessian[0, 0], hessian[1, 1], hessian[0, 1])), cells**3, 0)
        jumps = moments(ng.grad(p) * n, linear, 2, on_edges=True)
        normal = moments((hessian * n) * n, constant, 0, on_edges=True)
        self.hessian = per_area @ integrals
        self.jump = per_mass @ jumps
        self.cell_moments = moments(p, cells, 2)
        # Each interior edge is visited twice, and on the others the function is zero.
        self.edge_moments = moments(p, linear, 3, on_edges=True) / 2
        self.tangential = sparse.diags_array(
            -8 * BUBBLE / length**2, offsets=len(level.points), shape=(count, space.ndof), format="csr"
        )

        consistency = jumps[::2].T @ sparse.diags_array(1 / (level.sides * length)) @ normal
        self.a = (
            integrals.T @ sparse.diags_array(np.repeat([1.0, 1.0, 2.0], mesh.ne)) @ self.hessian
            + jumps.T @ sparse.diags_array(np.repeat(PENALTY / length, 2)) @ self.jump
            - consistency
            - consistency.T
        ).tocsr()

    def source(self, u: np.ndarray) -> np.ndarray:
        """The vector b(u, u, ·)."""
        xx, yy, xy = (self.hessian @ u).reshape(3, -1)
        on_edges = np.repeat(self.tangential @ u, 2) * (self.jump @ u)
        return self.edge_moments.T @ on_edges - self.cell_moments.T @ (xx * yy - xy**2)

    def force(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The vector 2 b(u, ·, v)."""
        xx, yy, xy = (self.hessian @ u).reshape(3, -1) * (self.cell_moments @ v)
        moments = self.edge_moments @ v
        return (
            self.jump.T @ (np.repeat(self.tangential @ u, 2) * moments)
            + self.tangential.T @ ((self.jump @ u) * moments).reshape(-1, 2).sum(axis=1)
            - self.hessian.T @ np.concatenate([yy, xx, -2 * xy])
        )


class Cholesky:
    """NGSolve's factorisation of a matrix on its free dofs, of which some may be held at zero."""

    def __init__(self, matrix: Any, free: np.ndarray) -> None:
        # Sorted, the entries are in the order in which NGSolve stores them.
        entries = matrix.sorted_indices().tocoo()
        # NGSolve would convert NumPy's arrays one number at a time.
        arrays = Array_I_S(entries.nnz), Array_I_S(entries.nnz), Array_D_S(entries.nnz)
        for array, values in zip(arrays, (entries.row, entries.col, entries.data), strict=True):
            array.NumPy()[:] = values
        self.matrix = ng.la.SparseMatrixd.CreateFromCOO(*arrays, *matrix.shape)
        self.diagonal, self.diagonal_at = matrix.diagonal(), np.flatnonzero(entries.row == entries.col)
        self.free, self.held = ng.BitArray(free.tolist()), np.zeros_like(free)
        self.load, self.result = self.matrix.CreateColVector(), self.matrix.CreateColVector()
        self.inverse: Any = None

    def solve(self, load: np.ndarray, held: np.ndarray) -> np.ndarray:
        if self.inverse is None or (held != self.held).any():
            # A huge diagonal holds a dof and keeps the pattern, so the ordering is computed only once.
            self.matrix.AsVector().FV().NumPy()[self.diagonal_at] = self.diagonal * np.where(held, 1e30, 1)
            self.held = held
            if self.inverse is None:
                self.inverse = self.matrix.Inverse(self.free, inverse="sparsecholesky")
            else:
                self.inverse.Update()
        self.load.FV().NumPy()[:] = load
        self.inverse.Mult(self.load, self.result)
        return np.where(held, 0, self.result.FV().NumPy())


def solve_level(level: Level, obstacle: np.ndarray, u: np.ndarray, tolerance: float) -> tuple[float, int]:
    """Improve u in place, and return its energy and its number of contact vertices."""
    forms = Forms(level)
    a = forms.a
    stress, plate = Cholesky(a, level.free), Cholesky(a, level.free)
    lower = np.concatenate([obstacle, np.full(len(level.edges), -np.inf)])
    active = u <= lower
    previous = np.inf
    for _ in range(MAX_STEPS):
        v = stress.solve(forms.source(u), np.zeros_like(active))
        force = forms.force(u, v)
        start = u.copy()
        u[active] = lower[active]
        u -= plate.solve(a @ u + force, active)
        bending, step = a @ u, u - start
        size, norm = np.sqrt(step @ (a @ step)), np.sqrt(u @ bending)
        following = np.where(active, bending + force > 0, u < lower)
        if (following != active).any():
            active, previous = following, np.inf
        # A small step that no longer shrinks is rounding error.
        elif size <= tolerance * norm or previous / 2 < size < 1e-6 * norm:
            return float(u @ bending + v @ (a @ v)) / 2, int(active.sum())
        else:
            previous = size
    raise RuntimeError(f"The active set method did not converge in {MAX_STEPS} steps.")


def solve(case: str, levels: int) -> tuple[float, int]:
    """The energy and the number of contact vertices on the finest level."""
    ng.SetNumThreads(1)
    data = CASES[case]
    level = Level(np.array(data.vertices), np.array(data.triangles))
    u = np.zeros(len(level.free))
    for _ in range(levels - 1):
        solve_level(level, data.obstacle(*level.points.T), u, COARSE_TOLERANCE)
        level, u = level.refine(u)
    return solve_level(level, data.obstacle(*level.points.T), u, TOLERANCE)
