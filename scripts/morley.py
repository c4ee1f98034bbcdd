#!/usr/bin/env python3
"""The von Kármán obstacle problem with Morley's element, in plain Firedrake.

Morley's functions are piecewise quadratic, and continuous only at the vertices and in the mean normal slope of each
edge. They need no terms on the edges and no penalty. With derivatives taken cell by cell,

    a(p, q) = ∫ D²p : D²q,    b(p, q, w) = -½ ∫ [p, q] w,

and (u, v) is a saddle point of ½ a(u, u) + b(u, u, v) - ½ a(v, v) with u ≥ χ at the vertices. The plate is clamped and
has no load. Only the meshes and the obstacles of the examples come from vk_firedrake.
"""

from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from functools import cached_property

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

import vk_firedrake as vk

Obstacle = Callable[[np.ndarray], np.ndarray]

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


class Clamped(fd.DirichletBC):
    """Zero for every dof on the boundary: the values at its vertices, and the mean normal slopes of its edges.

    Firedrake's own class refuses Morley's element, and asks for Nitsche's method, which would be another scheme.
    """

    def __init__(self, space: fd.FunctionSpace) -> None:
        super().__init__(space, 0, "on_boundary")

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.function_space().boundary_nodes("on_boundary")


def a(p: Expr, q: Expr) -> Form:
    """Return the bending form."""
    return fd.inner(fd.grad(fd.grad(p)), fd.grad(fd.grad(q))) * fd.dx


def b(p: Expr, q: Expr, w: Expr) -> Form:
    """Return the coupling form."""
    P, Q = fd.grad(fd.grad(p)), fd.grad(fd.grad(q))
    return -0.5 * (fd.tr(P) * fd.tr(Q) - fd.inner(P, Q)) * w * fd.dx


def energy(solution: fd.Function) -> float:
    """Return the energy of bending and stretching."""
    u, v = solution.subfunctions
    return float(fd.assemble(a(u, u) + a(v, v))) / 2


def solve_from(start: fd.Function, obstacle: Obstacle) -> None:
    """Replace a guess for (u, v) by the solution."""
    mixed = start.function_space()
    coordinates = mixed.sub(0).mesh().coordinates

    # A cell's first three dofs are the values at its vertices, in the order of its coordinates.
    vertices = mixed.sub(0).cell_node_list[:, :3].ravel()
    points = coordinates.dat.data_ro_with_halos[coordinates.function_space().cell_node_list.ravel()]
    lower, upper = fd.Function(mixed).assign(fd.PETSc.NINFINITY), fd.Function(mixed).assign(fd.PETSc.INFINITY)
    lower.sub(0).dat.data_with_halos[vertices] = obstacle(points)

    u, v = fd.split(start)
    residual = fd.derivative(0.5 * a(u, u) + b(u, u, v) - 0.5 * a(v, v), start)
    problem = fd.NonlinearVariationalProblem(residual, start, bcs=[Clamped(mixed.sub(0)), Clamped(mixed.sub(1))])
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=PARAMETERS, options_prefix="morley_")
    solver.solve(bounds=(lower, upper))


def transfer(coarse: fd.Function, fine: fd.Function) -> None:
    """Project onto the next mesh, by way of discontinuous quadratics: Firedrake cannot prolong Morley's functions."""
    source, target = (fd.Function(fd.FunctionSpace(w.function_space().mesh(), "DG", 2)) for w in (coarse, fine))
    fd.prolong(source.interpolate(coarse), target)
    fine.project(target)


def solutions(mesh: fd.MeshGeometry, obstacle: Obstacle, levels: int) -> Iterator[fd.Function]:
    """Yield (u, v) on the mesh and on its uniform refinements, each started from the one before.

    The obstacle takes an array with a row (x, y) for each point, and returns the heights.
    """
    coarse = None
    for refined in fd.MeshHierarchy(mesh, levels - 1):
        space = fd.FunctionSpace(refined, "Morley", 2)
        solution = fd.Function(space * space)
        if coarse is not None:
            for source, target in zip(coarse.subfunctions, solution.subfunctions, strict=True):
                transfer(source, target)
        solve_from(solution, obstacle)
        yield solution
        coarse = solution


def main() -> None:
    """Print the energy on each level of one of the paper's examples."""
    parser = ArgumentParser(description=main.__doc__, epilog="PETSc's options have a prefix: -morley_snes_monitor.")
    parser.add_argument("case", choices=["example1", "example2", "lshape"])
    parser.add_argument("levels", type=int, help="the finest level")
    arguments, _ = parser.parse_known_args()
    if arguments.levels < 1:
        parser.error("the finest level must be at least 1")
    problem = vk.example(arguments.case)
    for level, solution in enumerate(solutions(problem.mesh, problem.obstacle, arguments.levels), 1):
        fd.PETSc.Sys.Print(f"level {level}: energy {energy(solution):.6f}")


if __name__ == "__main__":
    main()
