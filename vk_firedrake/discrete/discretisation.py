"""A problem on one mesh, in dimensionless form: its fixed dofs, bounds and load vector."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..inputs.arcs import moves_onto
from ..mesh.boundary import CLAMPED, FREE, SIMPLY_SUPPORTED, edge_kinds
from ..mesh.nodes import Nodes, p2_basis
from ..model.problem import ObstacleProblem
from ..runtime.parallel import Array, Mask, count, largest, total
from ..solvers.box import Box
from .obstacles import check_gap, check_supports

# The energy is quartic in the data, and must neither underflow nor overflow.
_SMALLEST, _LARGEST = 1e-50, 1e15


class Discretisation:
    """The finite-dimensional problem. Arrays are over the P2 nodes that this rank owns."""

    def __init__(self, problem: ObstacleProblem, nodes: Nodes, penalty: float, coupling: str) -> None:
        self.problem, self.nodes, self.penalty, self.coupling = problem, nodes, penalty, coupling
        self.mesh, self.comm = nodes.mesh, nodes.comm
        self.edge_kinds = edge_kinds(nodes, problem.outline, problem.edges)
        self.clamped_edges = nodes.boundary_edges[self.edge_kinds == CLAMPED]
        self.fixed: Mask = nodes.scatter_add(np.append(self._hinged_nodes(), self.clamped_edges)) > 0
        self.dofs = count(self.comm, ~self.fixed)

    def _hinged_nodes(self) -> NDArray:
        """Return the nodes of simply supported edges; of a curve, only those that lie on it."""
        hinged = self.nodes.boundary_edges[self.edge_kinds == SIMPLY_SUPPORTED].ravel()
        found, moves = moves_onto(self.problem.curves, self.nodes.points_with_halo[hinged])
        return np.delete(hinged, found[(np.linalg.norm(moves, axis=1) > 1e-9 * self.nodes.extent) | (found % 3 == 2)])

    def variant(self, **changes: Any) -> Discretisation:
        """Return a copy with another penalty or coupling, which shares the data that were evaluated."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def scaled(self, what: str, factor: float) -> Discretisation:
        """Return a copy with the "load" or the "obstacle" multiplied by a factor."""
        load, obstacle = (factor, 1) if what == "load" else (1, factor)
        heights = {name: obstacle * values for name, values in self.obstacles.items()}
        return self.variant(problem=self.problem.scaled(what, factor), load=load * self.load, obstacles=heights)

    def check_data(self) -> None:
        """Raise an InputError unless the data are finite and the obstacles leave room for the plate."""
        check_supports(self.nodes, self.nodes.boundary_edges[self.edge_kinds != FREE], self.problem)
        check_gap(self.nodes, self.obstacles)
        self.problem.load(self.nodes.points)
        sizes = {
            "load": total(self.comm, np.abs(self.load)) * self.nodes.extent**2,
            "obstacle": largest(self.comm, np.maximum(self.box.lower, -self.box.upper), 0),
        }
        for name, size in sizes.items():
            if size and not _SMALLEST <= size <= _LARGEST:
                raise InputError(
                    f"the {name} has the dimensionless size {size:.1e}, outside the range from {_SMALLEST:.0e} to "
                    f"{_LARGEST:.0e} that can be solved. Check its units."
                )

    @property
    def bending_arguments(self) -> dict[str, Any]:
        """The arguments of :func:`forms.bending` for u."""
        arguments = {"penalty": fd.Constant(self.penalty)}
        # The Poisson ratio drops out of a clamped plate's equation.
        if not self.problem.all_clamped:
            arguments["poisson_ratio"] = fd.Constant(self.problem.material.poisson_ratio)
            arguments["clamped"] = self.nodes.edge_indicator(self.clamped_edges)
        return arguments

    @cached_property
    def obstacles(self) -> dict[str, Array]:
        """The physical heights of the "obstacle" and the "upper_obstacle", of those that there are."""
        given = {name: getattr(self.problem, name) for name in ("obstacle", "upper_obstacle")}
        return {name: obstacle(self.nodes.points) for name, obstacle in given.items() if obstacle is not None}

    @property
    def box(self) -> Box:
        """The bounds, which are finite at free vertices only."""
        bounded, unit = self.nodes.is_vertex & ~self.fixed, self.problem.material.height_unit
        sides = (("obstacle", -np.inf), ("upper_obstacle", np.inf))
        return Box(*(np.where(bounded, self.obstacles.get(name, far) / unit, far) for name, far in sides))

    @property
    def point_loads(self) -> list[tuple[int, Array, float]]:
        """The owned cell, the values of its basis functions and the physical force of this rank's point loads."""
        if not self.problem.point_loads:
            return []
        loads = np.array(self.problem.point_loads)
        mine, cells, barycentric = self.nodes.locate(loads[:, :2], "point load", self.problem.outline.arcs)
        return list(zip(cells, p2_basis(barycentric), loads[mine, 2], strict=True))

    @cached_property
    def load(self) -> Array:
        """The load vector, with the entries of fixed dofs."""
        nodes, loads = self.nodes, self.point_loads
        forces = np.reshape([force * basis for _, basis, force in loads], (-1, 6))
        vector = nodes.scatter_add(nodes.cells[[cell for cell, _, _ in loads]], forces)
        if self.problem.load.constant != 0:
            pressure, measure = nodes.sampled(self.problem.load)
            vector = vector + fd.assemble(pressure * nodes.arguments[1] * measure).dat.data_ro
        return vector / self.problem.material.force_unit
