"""The floor: one assembly, Cholesky factorisation and solve of the linear plate on the finest mesh."""

from __future__ import annotations

import time

import firedrake as fd
import numpy as np

from vk_firedrake import domain, forms
from vk_firedrake.runtime.petsc_options import SolverOptions
from vk_firedrake.solvers.linear import DirectSolver


def seconds(shape: str, levels: int, package: str) -> float:
    """Return the time with the factorisation of "cholmod" or "mumps". The mesh and the space are not counted."""
    space = fd.FunctionSpace(fd.MeshHierarchy(domain(shape), levels - 1)[-1], "CG", 2)
    walls = fd.DirichletBC(space, 0, "on_boundary")
    form = forms.bending(fd.TrialFunction(space), fd.TestFunction(space), fd.Constant(10))
    start = time.perf_counter()
    with SolverOptions.of({"plate_pc_factor_mat_solver_type": package}, "floor").in_force() as prefix:
        solver = DirectSolver(fd.assemble(form, bcs=walls).petscmat, prefix + "plate_")
        solver(np.ones(space.node_set.size))
    elapsed = time.perf_counter() - start
    solver.destroy()
    return elapsed
