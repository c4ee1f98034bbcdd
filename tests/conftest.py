import csv
import gc
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import matplotlib
import numpy as np
import pytest
from numpy.polynomial import Polynomial

import vk_firedrake as vk

matplotlib.use("Agg")

# Firedrake hands the command line to PETSc, which would take pytest's flags for its own.
with mock.patch.object(sys, "argv", sys.argv[:1]):
    import firedrake as fd

# Ranks that spin while they wait are very slow beside other tests.
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")

ROOT = Path(__file__).parent.parent


# MPI_Init sets variables behind os.environ's back, and a child that inherits them cannot start MPI.
START_PROCESS = subprocess.Popen.__init__
subprocess.Popen.__init__ = lambda self, *args, env=None, **kwargs: START_PROCESS(
    self, *args, env=os.environ if env is None else env, **kwargs
)


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """Leave out slow and exhaustive tests unless they are asked for, and share the whole suite between two processes.

    The ranks that mpi-pytest starts run the one test that they are given.
    """
    options = config.option
    if fd.COMM_WORLD.size == 1:
        options.markexpr = options.markexpr or "not slow"
        if "exhaustive" not in options.markexpr:
            options.markexpr = f"({options.markexpr}) and not exhaustive"
        if options.numprocesses is None and not options.file_or_dir and "PYTEST_XDIST_WORKER" not in os.environ:
            options.numprocesses, options.dist = 2, "worksteal"
    return (yield)


def pytest_collection_finish():
    """Keep the garbage collector from searching the imported modules again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def reference():
    """Return a reader of the published tables."""

    def read(name):
        with (ROOT / "scripts" / "reference" / f"{name}.csv").open() as stream:
            return list(csv.DictReader(stream))

    return read


@pytest.fixture(scope="session")
def check():
    """Return a comparison with an outside value, which also prints the row for the validation page."""

    def check(name, ours, source, tolerance):
        print(f"{name}: {ours:.6g} against {source:.6g}, {100 * (ours / source - 1):+.2f}%")
        assert ours == pytest.approx(source, rel=tolerance, abs=0)

    return check


@pytest.fixture(scope="session")
def data():
    return ROOT / "tests" / "data"


@pytest.fixture
def shell(tmp_path):
    """Return a function that runs Python with some arguments in a process of its own, or in several ranks."""

    def run(*words, ranks=1, **kwargs):
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, sys.executable, *map(str, words)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600, **kwargs)

    return run


class Manufactured:
    """An axisymmetric solution of the full system on the unit disc, in contact for r < 0.4.

    With s = r², u = 3 (1 - s)² gives a polynomial v. The obstacle is u inside the contact set and falls away
    outside it, and the load is what equilibrium needs once a contact pressure is chosen.
    """

    def __init__(self):
        s = Polynomial([0, 1])

        def laplacian(w):
            return 4 * (s * w.deriv()).deriv()

        def bracket(p, q):
            return 8 * (s * p.deriv() * q.deriv()).deriv()

        def inverse_laplacian(w):
            return (w.integ() // s).integ() / 4

        self.u = 3 * (1 - s) ** 2
        v = inverse_laplacian(inverse_laplacian(-bracket(self.u, self.u) / 2))
        v -= v.deriv()(1) * s
        self.v = v - v(1)
        forces = laplacian(laplacian(self.u)) - bracket(self.u, self.v)
        self.contact_force = 2000 * np.pi * 0.16**2 / 2
        self.problem = vk.ObstacleProblem(
            vk.domain("disc", 2),
            obstacle=lambda x, y: self.u(x * x + y * y) - 10 * np.maximum(x * x + y * y - 0.16, 0) ** 2,
            load=lambda x, y: forces(x * x + y * y) - 2000 * np.maximum(0.16 - x * x - y * y, 0),
        )

    def errors(self, solution):
        """Return the errors of (u, v) in the broken H² seminorm and in L²."""
        x, y = fd.SpatialCoordinate(solution.mesh)
        u, v = (sum(c * (x * x + y * y) ** k for k, c in enumerate(w.coef.tolist())) for w in (self.u, self.v))
        error = fd.as_vector([solution.displacement - u, solution.stress_function - v])
        return [fd.assemble(part**2 * fd.dx(degree=6)) ** 0.5 for part in (fd.grad(fd.grad(error)), error)]


@pytest.fixture(scope="session")
def manufactured():
    return Manufactured()
