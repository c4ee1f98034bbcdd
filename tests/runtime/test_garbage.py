"""Under MPI, the PETSc objects of earlier solves are freed."""

import gc
import subprocess
import sys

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


ONE_RANK_KEEPS_AN_OBJECT = """
from mpi4py import MPI
from vk_firedrake.cli.main import main

assert main(["solve", "example1", "--levels", "2", "--no-figures"]) == 0
from petsc4py import PETSc

vector = PETSc.Vec().create(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 1:
    vector.incRef()
vector.destroy()
"""


@pytest.mark.slow
def test_a_program_ends_although_only_one_rank_still_has_an_object(tmp_path):
    command = ["mpiexec", "--timeout", "100", "-n", "2", sys.executable, "-c", ONE_RANK_KEEPS_AN_OBJECT]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
