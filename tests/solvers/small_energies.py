"""Energies of a few dozen unknowns, whose minima and eigenvalues dense linear algebra can give."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.optimize import nnls
from scipy.sparse import csr_matrix

from vk_firedrake.solvers.box import Box
from vk_firedrake.solvers.energy import Energy, Metric
from vk_firedrake.solvers.term import Share, Term
from vk_firedrake.solvers.workspace import Workspace


def second_differences(size):
    """Return -d²/dx² on the unit interval, between fixed ends."""
    return (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)) * (size + 1) ** 2


def beam(size):
    """Return d⁴/dx⁴ between hinged ends."""
    return second_differences(size) @ second_differences(size)


def places(size):
    return np.arange(1, size + 1) / (size + 1)


class Quadratic(Term):
    def __init__(self, matrix, load=0.0):
        self.matrix, self.load = matrix, load

    def at(self, u):
        return Share(u @ (self.matrix @ u / 2 - self.load), self.matrix @ u - self.load)

    def hessian(self, u, share):
        return lambda x: self.matrix @ x


class Pointwise(Term):
    """The sum of a function over the unknowns. It returns its value and its first two derivatives."""

    mild_means_stable = False

    def __init__(self, function):
        self.function = function

    def at(self, u):
        value, slope, _ = self.function(u)
        return Share(value.sum(), slope)

    def hessian(self, u, share):
        return lambda x: self.function(u)[2] * x


class SmallEnergy(Energy):
    """Half of u · matrix u, and further terms. The matrix is also the metric."""

    def __init__(self, matrix, *terms):
        size, sparse = len(matrix), csr_matrix(matrix)
        assembled = PETSc.Mat().createAIJ(
            sparse.shape, csr=(sparse.indptr, sparse.indices, sparse.data), comm=MPI.COMM_SELF
        )
        self.comm, self.free, self.terms = MPI.COMM_SELF, np.ones(size, dtype=bool), [Quadratic(matrix), *terms]
        self.metric = Metric(assembled, self.free, "")
        self.points, self.areas, self.extent = np.column_stack([places(size), np.zeros(size)]), np.ones(size), 1.0


def workspace(matrix, *terms):
    return Workspace(SmallEnergy(matrix, *terms), "")


def above(floor, size):
    return Box(np.full(size, floor, dtype=float), np.full(size, np.inf))


def minimum_above(matrix, load, floor):
    """Return the minimiser of a convex quadratic above a floor, by Lawson and Hanson's method."""
    factor = np.linalg.cholesky(matrix)
    return floor + nnls(factor.T, np.linalg.solve(factor, load - matrix @ floor), maxiter=10_000)[0]
