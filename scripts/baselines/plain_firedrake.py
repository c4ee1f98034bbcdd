"""The script a Firedrake user would write: Newton on (u, v) with bounds, from coarse to fine."""

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list

from .cases import CASES, PENALTY, Case

PARAMETERS = {
    "snes_type": "vinewtonrsls",
    # The default of 1e-8 holds vertices that are near the obstacle but not on it.
    "snes_vi_zero_tolerance": 1e-14,
    # Full steps, because the residual often rises on the way to the right contact set.
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-9,
    # Rounding in the residual grows with the level, so a small step must also count as converged.
    "snes_stol": 1e-9,
    "snes_max_it": 200,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}


def hessian(p: Any) -> Any:
    return fd.grad(fd.grad(p))


def a(p: Any, q: Any, mesh: Any) -> Any:
    """The C0 interior penalty form of the clamped plate."""
    n = fd.FacetNormal(mesh)
    weight = PENALTY / fd.FacetArea(mesh)
    p_n, q_n = (fd.dot(fd.grad(w), n) for w in (p, q))
    p_nn, q_nn = (fd.dot(hessian(w) * n, n) for w in (p, q))
    p_jump, q_jump = (fd.jump(fd.grad(w), n) for w in (p, q))
    return (
        fd.inner(hessian(p), hessian(q)) * fd.dx
        + (weight * p_jump * q_jump - fd.avg(p_nn) * q_jump - fd.avg(q_nn) * p_jump) * fd.dS
        + (weight * p_n * q_n - p_nn * q_n - q_nn * p_n) * fd.ds
    )


def b(p: Any, q: Any, w: Any, mesh: Any) -> Any:
    """The von Kármán coupling, symmetric in p and q."""
    n = fd.FacetNormal(mesh)
    t = fd.perp(n)
    bracket = fd.tr(hessian(p)) * fd.tr(hessian(q)) - fd.inner(hessian(p), hessian(q))
    p_tt, q_tt = (fd.avg(fd.dot(hessian(s) * t, t)) for s in (p, q))
    p_jump, q_jump = (fd.jump(fd.grad(s), n) for s in (p, q))
    return -0.5 * bracket * w * fd.dx + 0.5 * (p_tt * q_jump + q_tt * p_jump) * fd.avg(w) * fd.dS


def vertex_nodes(space: Any) -> np.ndarray:
    """The nodes of a P2 space that lie on vertices."""
    local = [dofs[0] for dofs in space.finat_element.entity_dofs()[0].values()]
    return np.unique(space.cell_node_list[:, local])


def solve_level(case: Case, mesh: Any, coarse: Any) -> tuple[Any, int]:
    """The solution (u, v) on one mesh, and its number of contact vertices."""
    space = fd.FunctionSpace(mesh, "CG", 2)
    mixed = space * space
    solution = fd.Function(mixed)
    if coarse is not None:
        for source, target in zip(coarse.subfunctions, solution.subfunctions, strict=True):
            fd.prolong(source, target)

    vertices = vertex_nodes(space)
    x, y = fd.SpatialCoordinate(mesh)
    obstacle = fd.Function(space).interpolate(case.obstacle(x, y)).dat.data_ro[vertices]
    lower = fd.Function(mixed).assign(fd.PETSc.NINFINITY)
    upper = fd.Function(mixed).assign(fd.PETSc.INFINITY)
    lower.sub(0).dat.data[vertices] = obstacle

    u, v = fd.split(solution)
    phi, psi = fd.TestFunctions(mixed)
    residual = a(u, phi, mesh) + 2 * b(u, phi, v, mesh) + a(v, psi, mesh) - b(u, u, psi, mesh)
    clamped = [fd.DirichletBC(mixed.sub(i), 0, "on_boundary") for i in range(2)]
    problem = fd.NonlinearVariationalProblem(residual, solution, bcs=clamped)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=PARAMETERS, options_prefix="plain_")
    solver.solve(bounds=(lower, upper))

    gap = solution.sub(0).dat.data_ro[vertices] - obstacle
    return solution, int(np.count_nonzero(gap <= 1e-14))


def solve(case: str, levels: int) -> tuple[float, int]:
    """The energy and the number of contact vertices on the finest level, computed on one rank."""
    data = CASES[case]
    plex = plex_from_cell_list(2, np.array(data.triangles), np.array(data.vertices), fd.COMM_SELF)
    solution = None
    for mesh in fd.MeshHierarchy(fd.Mesh(plex, comm=fd.COMM_SELF), levels - 1):
        solution, contacts = solve_level(data, mesh, solution)
    u, v = fd.split(solution)
    return float(fd.assemble(a(u, u, mesh) + a(v, v, mesh))) / 2, contacts
