"""Pressures, point loads and weight: -(f, u)."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from ...runtime.parallel import Array, dot, largest
from ...solvers.term import Share
from .plate_term import PlateTerm


class Loads(PlateTerm):
    """The work of loads that do not follow the plate."""

    is_load = True

    def at(self, u: Array) -> Share:
        return Share(-dot(self.comm, u, self.discrete.load), -self.discrete.load)

    def hessian(self, u: Array, share: Share, assembled: bool) -> None:
        return None

    def along(self, u: Array, share: Share, step: Array) -> Sequence[float]:
        return 0, 0, 0

    def pressure(self, u: fd.Function, inner: Any) -> Expr:
        return self.discrete.nodes.cell_function(
            self._cell_mean(1) + self.discrete.weight / self.discrete.problem.material.force_unit
        )

    def squared_indicator(self, u: fd.Function, inner: Any) -> Array:
        # The cell means of f and f² give the integral of (f + ...)² without a fine rule for every term.
        problem, nodes = self.discrete.problem, self.discrete.nodes
        squares = nodes.cell_areas**3 * np.maximum(self._cell_mean(2) - self._cell_mean(1) ** 2, 0)
        for cell, _, force in self.discrete.point_loads:
            squares[cell] += nodes.cell_areas[cell] * (force / problem.material.force_unit) ** 2
        return squares

    def largest_hidden_force(self) -> float:
        """Return the largest force of the pressure's variation within one cell."""
        spread = np.sqrt(np.maximum(self._cell_mean(2) - self._cell_mean(1) ** 2, 0))
        return largest(self.comm, self.discrete.nodes.cell_areas * spread, 0)

    def _cell_mean(self, power: int) -> Array | float:
        """Return each owned cell's mean of the first or the second power of the dimensionless pressure."""
        problem = self.discrete.problem
        constant = problem.load.constant
        mean = self.discrete.loads.pressure_means[power - 1] if constant is None else constant**power
        return mean / problem.material.force_unit**power
