"""A user's own term, in which a path may multiply a Constant."""

import math
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import Form

from ...inputs.factors import marks_in, with_factor
from ...runtime.kernels import Constant
from ...runtime.parallel import Array, largest
from ..discretisation import Discretisation
from .form import FormTerm


class UsersTerm(FormTerm):
    """Several energies share the form, at different factors. So each has a Constant of its own for the factor."""

    def __init__(self, discrete: Discretisation, u: fd.Function, energy: Form) -> None:
        self._factor = Constant(discrete.problem.factor_in_terms)
        self._is_scaled = bool(marks_in(energy))
        super().__init__(discrete, u, with_factor(energy, self._factor))

    def use_data(self, discrete: Discretisation) -> None:
        super().use_data(discrete)
        self._factor.dat.data[:] = discrete.problem.factor_in_terms

    @cached_property
    def deflection_scale(self) -> float:
        """A term that drives a path may grow without bound towards an obstacle, as the pull of an electrode does."""
        if not self._is_scaled or self.is_quadratic:
            return math.inf
        gaps = self.discrete.obstacles.gap(np.zeros(self.discrete.nodes.size))
        return largest(self.comm, gaps[np.isfinite(gaps)], 0) or math.inf

    def matrix(self, u: Array) -> PETSc.Mat | None:
        """Return the Hessian, unless it is zero. It holds until the next call, or the next of :meth:`hessian`."""
        return self._hessian and self._hessian(u)
