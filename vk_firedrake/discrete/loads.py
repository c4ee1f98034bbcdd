"""The loads across the plate on one mesh, in physical units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from ..mesh.lines import line_of
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..runtime.parallel import Array
from .pressure import sampled_pressure


class PointLoad(NamedTuple):
    """A force in an owned cell, with the values there of the cell's basis functions."""

    cell: int
    basis: Array
    force: float


def located_point_loads(nodes: Nodes, problem: FrozenProblem) -> list[PointLoad]:
    """Return this rank's point loads."""
    if not problem.point_loads:
        return []
    loads = np.array(problem.point_loads)
    mine, cells, barycentric = nodes.locate(loads[:, :2], "point load", problem.outline.arcs, problem.has_units)
    return [PointLoad(*each) for each in zip(cells, nodes.element.basis(barycentric), loads[mine, 2], strict=True)]


class LoadVectors(NamedTuple):
    """The load vectors, which are assembled once for a mesh and then only multiplied.

    ``applied`` is that of the pressure, the edge moments and the loads on points and lines. Unless the pressure is
    constant, ``pressure_means`` has each owned cell's means of it and of its square.
    """

    applied: Array
    weight: Array | float
    pressure_means: tuple[Array, ...]

    @classmethod
    def of(cls, nodes: Nodes, problem: FrozenProblem, edge_moment: Expr | float, weight: Array | float) -> LoadVectors:
        """Assemble a problem's loads, given its dimensionless edge moment and the pressure of each cell's weight."""
        points = located_point_loads(nodes, problem)
        forces = np.reshape([load.force * load.basis for load in points], (-1, nodes.element.size))
        applied = nodes.scatter_add(nodes.cells[[load.cell for load in points]], forces)
        means: tuple[Array, ...] = ()
        if problem.load.constant != 0:
            # A plate that only bounds hold has no solution at all on a mesh that misses its load.
            vector, means = sampled_pressure(nodes, problem.load, thorough=problem.is_loose)
            applied = applied + vector
        for load in problem.line_loads:
            line = line_of(nodes, problem.outline, problem.curves, load.curve)
            applied = applied + load.force * line.integrals(nodes)
        if problem.has("edge_moments"):
            turning = fd.dot(fd.grad(nodes.arguments[1]), fd.FacetNormal(nodes.mesh))
            applied = applied - problem.material.force_unit * nodes.assemble(edge_moment * turning * fd.ds).dat.data_ro
        return cls(applied, nodes.integrals(weight) if problem.gravity else 0.0, means)

    def scaled(self, names: Sequence[str], factor: float) -> LoadVectors:
        """Return the loads with these settings multiplied by a factor. The applied loads all go with ``load``."""
        loads = self._replace(weight=factor * self.weight) if "gravity" in names else self
        if "load" not in names:
            return loads
        means = tuple(factor**power * mean for power, mean in enumerate(self.pressure_means, 1))
        return loads._replace(applied=factor * self.applied, pressure_means=means)
