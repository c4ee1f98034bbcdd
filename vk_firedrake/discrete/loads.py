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


def located_point_loads(nodes: Nodes, problem: FrozenProblem, given: Sequence[tuple]) -> list[PointLoad]:
    """Return this rank's part of some point loads."""
    if not given:
        return []
    loads = np.array(given)
    mine, cells, barycentric = nodes.locate(loads[:, :2], "point load", problem.outline.arcs, problem.has_units)
    return [PointLoad(*each) for each in zip(cells, nodes.element.basis(barycentric), loads[mine, 2], strict=True)]


def point_forces(nodes: Nodes, loads: Sequence[PointLoad]) -> Array:
    """Return the forces at the owned nodes of each rank's point loads."""
    forces = np.reshape([load.force * load.basis for load in loads], (-1, nodes.element.size))
    return nodes.scatter_add(nodes.cells[[load.cell for load in loads]], forces)


class LoadVectors(NamedTuple):
    """The load vectors, which are assembled once for a mesh and then only multiplied.

    ``applied`` is that of the pressure, the edge moments and the loads on points and lines. Unless the pressure is
    constant, ``pressure_means`` has each owned cell's means of it and of its square.
    """

    applied: Array
    weight: Array | float
    pressure_means: tuple[Array, ...]

    @classmethod
    def of(cls, nodes: Nodes, problem: FrozenProblem, edge_moment: Expr | float, weight: Expr | float) -> LoadVectors:
        """Assemble a problem's loads, given its dimensionless edge moment and the pressure of its weight."""
        applied = point_forces(nodes, located_point_loads(nodes, problem, problem.point_loads))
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
        own = nodes.assemble(weight * nodes.arguments[1] * fd.dx).dat.data_ro if problem.gravity else 0.0
        return cls(applied, own, means)

    def scaled(self, names: Sequence[str], factor: float) -> LoadVectors:
        """Return the loads with these settings multiplied by a factor. The applied loads all go with ``load``."""
        loads = self._replace(weight=factor * self.weight) if "gravity" in names else self
        if "load" not in names:
            return loads
        means = tuple(factor**power * mean for power, mean in enumerate(self.pressure_means, 1))
        return loads._replace(applied=factor * self.applied, pressure_means=means)
