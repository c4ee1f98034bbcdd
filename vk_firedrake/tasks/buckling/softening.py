"""What the scaled input adds to the stiffness of a flat plate."""

import itertools
from collections.abc import Sequence
from functools import cache

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ...discrete.assembly import Assembler
from ...errors import InputError
from ...runtime.parallel import Array, dot
from ...solvers.eigenpairs import noise
from ...solvers.energy import State
from ...solvers.linear import multiply
from ..following.scaled_input import Scaling
from ..plate_solver import PlateSolver
from .critical import LARGEST_FACTOR

# A stiffness is a multiple of another if the rest is below the first part of it, or the second of the whole.
_SAME_PATTERN, _ROUNDING = 1e-6, 1e-11
# A size that is not linear in the factor is looked at in so many steps, so that its first crossing is found.
_STEPS = 32


class _OtherPattern(Exception):
    """The stiffness at some factor is no positive multiple of that at the factor 1."""


class Softening:
    """The geometric stiffness of the membrane force, and the Hessians of users' terms, at a flat displacement ``u``."""

    def __init__(self, plate: PlateSolver, scaling: Scaling, u: Array) -> None:
        self._plate, self._scaling, self._u, self._energy = plate, scaling, u, plate.energy
        self._terms = self._energy.users_terms if "terms" in scaling.settings else []
        trial, test = plate.discrete.nodes.arguments
        measure = fd.dx(degree=2 * plate.discrete.nodes.degree - 2)
        self._tension = Assembler(fd.inner(self._force(0), fd.outer(fd.grad(trial), fd.grad(test))) * measure)
        at_zero = [-matrix for matrix in self._matrices(0)]
        self.is_taut = at_zero[0].norm() > 0
        for change, matrix in zip(at_zero, self._matrices(1), strict=True):
            change.axpy(1, matrix)
        self._changes = at_zero

    def state_at(self, factor: float) -> State:
        """Give the plate the data at a factor, and return its state at u."""
        self._energy.use_data(self._scaling.data(self._plate.discrete, factor))
        return self._energy(self._u)

    def _force(self, factor: float) -> Expr:
        membrane = self._energy.membrane
        return membrane.force(self._u + self._energy.lift, self.state_at(factor).shares[membrane].inner)

    def _matrices(self, factor: float) -> list[PETSc.Mat]:
        self._force(factor)
        return [self._tension(), *self._of_terms(self._u)]

    def _of_terms(self, u: Array) -> list[PETSc.Mat]:
        return [matrix for term in self._terms if (matrix := term.matrix(u + self._energy.lift)) is not None]

    def _product(self, matrices: Sequence[PETSc.Mat], x: Array) -> Array:
        return sum((multiply(matrix, x) for matrix in matrices), np.zeros(len(x))) * self._energy.free

    def __call__(self, x: Array) -> Array:
        """Return the product with the change of stiffness from the factor 0 to the factor 1."""
        return self._product(self._changes, x)

    def factors_for(self, sizes: Sequence[float]) -> list[float] | None:
        """Return the first factors at which the change is these multiples of that at 1, as far as it gets there.

        There is no answer unless only the size of the change depends on the factor, and not its pattern.
        """
        if self._scaling.is_affine:
            return list(sizes)
        try:
            return self._first_crossings(sizes) or None
        except (_OtherPattern, InputError):
            # The data need not exist beyond the critical factor, and a path will tell if that matters.
            return None

    def _first_crossings(self, sizes: Sequence[float]) -> list[float]:
        from scipy.optimize import brentq  # slow to import

        comm, x = self._energy.comm, noise(self._plate.minimiser.work) * self._energy.free
        pattern, at_zero = self(x), self._product(self._matrices(0), x)
        floor = _ROUNDING**2 * dot(comm, at_zero, at_zero)

        @cache
        def size_at(factor: float) -> float:
            change = self._product(self._matrices(factor), x) - at_zero
            size = dot(comm, change, pattern) / dot(comm, pattern, pattern)
            rest = change - max(size, 0) * pattern
            if not dot(comm, rest, rest) <= _SAME_PATTERN**2 * dot(comm, change, change) + floor:
                raise _OtherPattern
            return size

        found = []
        for size in sizes:
            end = 1.0
            while size_at(end / 2) >= size:
                end /= 2
            while size_at(end) < size and end < LARGEST_FACTOR:
                end *= 2
            steps = itertools.pairwise(np.linspace(0, end, _STEPS + 1).tolist())
            if step := next((step for step in steps if size_at(step[1]) >= size), None):
                found.append(brentq(lambda at, size=size: size_at(at) - size, *step, xtol=1e-10 * step[1]))
        return found

    def drift(self, factor: float, deflection: Array, shape: Array) -> float:
        """Return how much a deflection changes the terms' stiffness along a shape, beside what the factor does."""
        if not self._terms:
            return 0.0

        def along(matrices: Sequence[PETSc.Mat]) -> float:
            return dot(self._energy.comm, shape, self._product(matrices, shape))

        whole = along(self._matrices(0)) - along(self._matrices(factor))
        return abs((along(self._of_terms(self._u + deflection)) - along(self._of_terms(self._u))) / whole)

    def destroy(self) -> None:
        """Free the matrices."""
        for matrix in self._changes:
            matrix.destroy()
