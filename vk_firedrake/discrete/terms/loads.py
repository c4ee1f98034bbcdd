"""Pressures, point loads and weight: -(f, u)."""

from collections.abc import Iterator
from typing import Any

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from ...inputs.constants import is_uniform
from ...inputs.fields import Field
from ...mesh.boundary import TURNLESS
from ...model.frozen import FrozenProblem
from ...runtime.kernels import Constant
from ...runtime.parallel import Array, count, dot, largest
from ...solvers.term import Share
from ..loads import located_point_loads, point_forces
from ..plate_fields import PlateFields
from ..pressure import sampled_pressure
from .plate_term import PlateTerm


class Loads(PlateTerm):
    """The work of loads that do not follow the plate."""

    is_load = True

    def form(self, plate: PlateFields) -> Form:
        discrete, data, settings, w = self.discrete, plate.data, plate.settings, plate.w
        nodes, load, forces = discrete.nodes, settings.load, np.zeros(discrete.nodes.size)
        if isinstance(load, Field) and load.constant is None:
            forces += sampled_pressure(nodes, load, thorough=discrete.problem.is_loose).vector
            load = 0
        varies = isinstance(load, Expr) and not is_uniform(load)
        work = data.number(load) * w * (fd.dx(degree=nodes.sampling_degree) if varies else fd.dx)
        for force, per_unit in self._concentrated(settings):
            if isinstance(force, Expr):
                work += data.work(per_unit, data.number(force) * w)
            else:
                forces += force * per_unit
        if count(self.comm, forces != 0):
            work += data.work(forces, w)
        if settings.has("edge_moments"):
            moment = data.on_edges("edge_moments", ~np.isin(discrete.edges.kinds, TURNLESS))
            work -= moment * fd.dot(fd.grad(w), fd.FacetNormal(nodes.mesh)) * fd.ds
        if settings.gravity is not None:
            work -= data.number(settings.gravity) * plate.section.mass * w * fd.dx
        return -work

    def _concentrated(self, settings: FrozenProblem) -> Iterator[tuple[Any, Array]]:
        """Yield each force on a point or a line, with the forces at the nodes that one unit of it gives."""
        discrete = self.discrete
        for (x, y, _), (*_, force) in zip(discrete.problem.point_loads, settings.point_loads, strict=True):
            yield (
                force,
                point_forces(discrete.nodes, located_point_loads(discrete.nodes, discrete.problem, [(x, y, 1)])),
            )
        for placed, load in zip(discrete.problem.line_loads, settings.line_loads, strict=True):
            yield load.force, discrete.line(placed.curve).integrals(discrete.nodes)

    def at(self, u: Array) -> Share:
        return Share(-dot(self.comm, u, self.discrete.load), -self.discrete.load)

    def hessian(self, u: Array, share: Share) -> None:
        return None

    def pressure(self, u: fd.Function, inner: Any) -> Expr:
        discrete = self.discrete
        pressure = discrete.nodes.cell_function(self._cell_mean(1))
        return pressure + discrete.weight / Constant(discrete.problem.material.force_unit)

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
