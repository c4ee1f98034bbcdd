"""A problem on one mesh, in dimensionless form: its fixed dofs, bounds and data."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..inputs.arcs import moves_onto
from ..mesh.boundary import CLAMPED, RESTING, SIMPLY_SUPPORTED, SYMMETRY
from ..mesh.nodes import Nodes, inner_lattice, p2_basis
from ..mesh.points import vertices_at
from ..model.problem import ObstacleProblem, multiplied, positive_values
from ..model.supports import EdgeConditions
from ..runtime.parallel import Array, Mask, count, largest, total
from ..solvers.box import Box
from .balance import check_balance
from .obstacles import check_gap, check_supports

# The energy is quartic in the data, and must neither underflow nor overflow.
_SMALLEST, _LARGEST = 1e-50, 1e15
_SURFACES = ("obstacle", "upper_obstacle", "bow", "temperature_change")


class Discretisation:
    """The finite-dimensional problem. Arrays are over the P2 nodes that this rank owns."""

    def __init__(self, problem: ObstacleProblem, nodes: Nodes, penalty: float, coupling: str | None) -> None:
        self.problem, self.nodes, self.penalty, self.coupling = problem, nodes, penalty, coupling
        self.mesh, self.comm = nodes.mesh, nodes.comm
        self.edges = EdgeConditions.of(nodes, problem.outline, problem)
        self.pinned = vertices_at(nodes, problem.support)
        self.resting = vertices_at(nodes, problem.rest) | (nodes.scatter_add(self.edges_of(RESTING)[:, :2]) > 0)
        self.fixed: Mask = nodes.scatter_add(np.append(self._hinged_nodes(), self.edges_of(CLAMPED))) > 0
        self.fixed |= self.pinned & (problem.bow is None)
        self.dofs = count(self.comm, ~self.fixed)

    def edges_of(self, *kinds: str) -> NDArray:
        """Return the nodes of the boundary edges of these kinds."""
        return self.nodes.boundary_edges[np.isin(self.edges.kinds, kinds)]

    def _hinged_nodes(self) -> NDArray:
        """Return the nodes of simply supported edges; of a curve, only those that lie on it."""
        hinged = self.edges_of(SIMPLY_SUPPORTED).ravel()
        found, moves = moves_onto(self.problem.curves, self.nodes.points_with_halo[hinged])
        return np.delete(hinged, found[(np.linalg.norm(moves, axis=1) > 1e-9 * self.nodes.extent) | (found % 3 == 2)])

    def variant(self, **changes: Any) -> Discretisation:
        """Return a copy with some attributes changed, which shares the data that were evaluated."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def scaled(self, names: Sequence[str], factor: float) -> Discretisation:
        """Return a copy with these settings multiplied by a factor."""

        def times(name: str, values: Array) -> Array:
            return factor * values if name in names else values

        return self.variant(
            problem=multiplied(self.problem, names, factor),
            edges=self.edges._replace(force=times("edge_force", self.edges.force)),
            values={name: times(name, values) for name, values in self.values.items()},
            loads={name: times(name, values) for name, values in self.loads.items()},
            thickness=self.thickness,
            electrode=self.electrode,
        )

    def check_data(self) -> None:
        """Raise an InputError unless the data are finite, and the obstacles leave room for the plate and carry it."""
        check_supports(self.nodes, self.edges_of(CLAMPED, SIMPLY_SUPPORTED), self.problem)
        check_gap(self.nodes, self.values, self.resting)
        self.problem.load(self.nodes.points)
        sizes = {
            "load": total(self.comm, np.abs(self.load)) * self.nodes.extent**2,
            "obstacle": largest(self.comm, np.maximum(self.obstacles.lower, -self.obstacles.upper), 0),
        }
        for name, size in sizes.items():
            if size and not _SMALLEST <= size <= _LARGEST:
                raise InputError(
                    f"the {name} has the dimensionless size {size:.1e}, outside the range from {_SMALLEST:.0e} to "
                    f"{_LARGEST:.0e} that can be solved. Check its units."
                )
        self.check_carried()

    def check_carried(self) -> None:
        """Raise an InputError if the plate would fall or tip off what it lies on."""
        if len(self.problem.rigid_motions) and not (self.problem.terms or self.problem.floats):
            pull = self.load
            if self.problem.has("voltage") and not count(self.comm, pull != 0):
                pull = -self.nodes.scatter_add(self.nodes.cells, (self.electrode * self.nodes.cell_areas)[:, None])
            check_balance(self.nodes, self.rigid_motions, self.box, pull)

    @property
    def rigid_motions(self) -> Array:
        """A column of values at the nodes for each rigid motion that only bounds can stop."""
        return np.insert(self.nodes.points, 0, 1, axis=1) @ self.problem.rigid_motions.T * ~self.fixed[:, None]

    @cached_property
    def values(self) -> dict[str, Array]:
        """The physical values at the nodes of the obstacles, the bow and the temperature change, if given."""
        given = {name: getattr(self.problem, name) for name in _SURFACES}
        return {name: data(self.nodes.points) for name, data in given.items() if data is not None}

    @property
    def bow(self) -> Array:
        """The unloaded shape."""
        return self.values.get("bow", np.zeros(self.nodes.size)) / self.problem.material.height_unit

    @cached_property
    def thickness(self) -> Array | float:
        """Each owned cell's thickness, over the material's."""
        if self.problem.is_uniform:
            return 1.0
        return positive_values(self.problem.thickness, self.nodes.corners.mean(axis=1)) / (
            self.problem.material.thickness or 1
        )

    @cached_property
    def electrode(self) -> Array | float:
        """The part of each owned cell that the electrode covers."""
        if self.problem.electrode is None:
            return 1.0
        weights = inner_lattice(15 if self.dofs < 40_000 else 5)
        covered = self.problem.electrode((weights @ self.nodes.corners).reshape(-1, 2)) != 0
        return covered.reshape(-1, len(weights)).mean(axis=1)

    @property
    def bending_arguments(self) -> dict[str, Any]:
        """The arguments of :func:`forms.bending` for u."""
        problem, arguments = self.problem, {"penalty": fd.Constant(self.penalty)}
        is_plain = problem.is_uniform and problem.orthotropic is None
        if not is_plain:
            arguments["stiffness"] = self.nodes.cell_function(self.thickness**3) * fd.Constant(
                problem.material.stiffness
            )
        # The Poisson ratio drops out of a plain clamped plate's equation.
        if not (is_plain and problem.all_clamped):
            arguments["poisson_ratio"] = fd.Constant(problem.material.poisson_ratio)
            arguments["clamped"] = self.nodes.edge_indicator(self.edges_of(CLAMPED, SYMMETRY))
        return arguments

    @property
    def natural_curvature(self) -> float:
        """The curvature that the plate takes by itself."""
        return (self.problem.natural_curvature or 0) / self.problem.material.height_unit

    @property
    def obstacles(self) -> Box:
        """The bounds that the obstacles set, which are finite at free vertices only."""
        bounded, unit = self.nodes.is_vertex & ~self.fixed & ~self.pinned, self.problem.material.height_unit
        sides = (("obstacle", -np.inf), ("upper_obstacle", np.inf))
        lower, upper = (np.where(bounded, self.values.get(name, far) / unit - self.bow, far) for name, far in sides)
        # A support takes the place of an obstacle that is no higher.
        return Box(np.where(self.resting & (lower <= -self.bow), -np.inf, lower), upper)

    @property
    def box(self) -> Box:
        """The bounds of the obstacles and the supports."""
        obstacles, floor, pinned = self.obstacles, -self.bow, self.pinned & ~self.fixed
        lower = np.where((self.resting & ~self.fixed) | pinned, np.maximum(obstacles.lower, floor), obstacles.lower)
        return Box(lower, np.where(pinned, floor, obstacles.upper))

    @property
    def point_loads(self) -> list[tuple[int, Array, float]]:
        """The owned cell, the values of its basis functions and the physical force of this rank's point loads."""
        if not self.problem.point_loads:
            return []
        loads = np.array(self.problem.point_loads)
        mine, cells, barycentric = self.nodes.locate(loads[:, :2], "point load", self.problem.outline.arcs)
        return list(zip(cells, p2_basis(barycentric), loads[mine, 2], strict=True))

    @property
    def weight(self) -> Array | float:
        """The physical pressure of each owned cell's own weight."""
        problem = self.problem
        return (
            -problem.density * problem.gravity * problem.material.thickness * self.thickness if problem.gravity else 0.0
        )

    @cached_property
    def loads(self) -> dict[str, Array]:
        """The physical load vectors of the pressure with the point loads, and of the weight."""
        nodes, loads = self.nodes, self.point_loads
        forces = np.reshape([force * basis for _, basis, force in loads], (-1, 6))
        vector = nodes.scatter_add(nodes.cells[[cell for cell, _, _ in loads]], forces)
        if self.problem.load.constant != 0:
            pressure, measure = nodes.sampled(self.problem.load)
            vector = vector + fd.assemble(pressure * nodes.arguments[1] * measure).dat.data_ro
        if not self.problem.gravity:
            return {"load": vector}
        # Of the basis functions only the midpoints' have an integral, of a third of the cell.
        return {
            "load": vector,
            "gravity": nodes.scatter_add(nodes.cells[:, 3:], (self.weight * nodes.cell_areas / 3)[:, None]),
        }

    @property
    def load(self) -> Array:
        """The load vector, with the entries of fixed dofs."""
        return (self.loads["load"] + self.loads.get("gravity", 0)) / self.problem.material.force_unit
