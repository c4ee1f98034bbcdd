"""Under MPI, the PETSc objects of earlier solves are freed."""

import gc

import pytest
from firedrake.petsc import PETSc

from vk_firedrake import example, solve


@pytest.mark.parallel(2)
def test_a_solve_frees_what_earlier_ones_left_behind():
    problem = example("example1")
    kept = PETSc.Vec().createMPI(10, comm=problem.mesh.comm)
    forgotten = PETSc.Vec().createMPI(10, comm=problem.mesh.comm)
    # PETSc counts this reference until it really destroys the vector that holds it.
    forgotten.compose("kept", kept)
    del forgotten
    gc.collect()
    assert kept.refcount == 2
    solve(problem, 2)
    assert kept.refcount == 1
