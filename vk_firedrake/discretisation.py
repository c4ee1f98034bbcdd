"""A problem on one mesh, in dimensionless form: its forms, fixed dofs, bounds and load vector."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl import Form
from ufl.core.expr import Expr

from . import forms
from .bounds import check_obstacles, vertex_bound
from .edges import CLAMPED, FREE, SIMPLY_SUPPORTED, edge_kinds
from .errors import InputError
from .inputs.arcs import moves_onto
from .loads import point_load_vector, pressure_expression
from .nodes import Nodes
from .parallel import Array, Mask, count, largest, peak, total
from .problem import ObstacleProblem

# The energy is quartic in the data, and must neither underflow nor overflow.
_SMALLEST, _LARGEST = 1e-50, 1e15
# The paper's coupling crumples the mesh once |v| nears 0.4 of the penalty.
_SAFE_STRESS = 0.1


class CouplingOutgrown(Exception):
    """The stress function is too large for the paper's coupling, and the study must start again."""


class Discretisation:
    """The finite-dimensional problem. Arrays are over the P2 nodes that this rank owns."""

    def __init__(self, problem: ObstacleProblem, mesh: fd.MeshGeometry, penalty: float, coupling_name: str) -> None:
        self.problem = problem
        self.mesh = mesh
        self.comm = mesh.comm
        self.penalty = penalty
        self.coupling_name = coupling_name
        self.nodes = Nodes(mesh)
        self.space = self.nodes.space
        self.held = problem.in_plane == "held"
        self.edge_kinds = edge_kinds(self.nodes, problem.outline, problem.edges)
        self.supported_edges = self.nodes.boundary_edges[self.edge_kinds != FREE]
        self.fixed: Mask = self.nodes.scatter_add(self._supported_nodes()) > 0
        self.dofs = count(self.comm, ~self.fixed)

    def _supported_nodes(self) -> NDArray:
        """Return the nodes of supported edges; of a simply supported curve, only those that lie on it."""
        hinged = self.nodes.boundary_edges[self.edge_kinds == SIMPLY_SUPPORTED].ravel()
        found, moves = moves_onto(self.problem.curves, self.nodes.points_with_halo[hinged])
        is_off = (np.linalg.norm(moves, axis=1) > 1e-9 * self.nodes.extent) | (found % 3 == 2)
        return np.append(np.delete(hinged, found[is_off]), self.nodes.boundary_edges[self.edge_kinds == CLAMPED])

    def check_data(self) -> None:
        """Raise an InputError unless the data are finite and the obstacles leave room for the plate."""
        check_obstacles(self.nodes, self.supported_edges, self.problem.obstacle, self.problem.upper_obstacle)
        self.problem.load(self.nodes.points)
        sizes = {
            "load": total(self.comm, np.abs(self.load)) * self.nodes.extent**2,
            "obstacle": largest(self.comm, np.maximum(self.lower, -self.upper), 0),
        }
        for name, size in sizes.items():
            if size and not _SMALLEST <= size <= _LARGEST:
                raise InputError(
                    f"the {name} has the dimensionless size {size:.1e}, outside the range from {_SMALLEST:.0e} to "
                    f"{_LARGEST:.0e} that can be solved. Check its units."
                )

    @property
    def is_papers_plate(self) -> bool:
        """Whether u and v have the same form and the same fixed dofs."""
        return self.problem.all_clamped and not self.held

    @cached_property
    def displacement_terms(self) -> dict[str, Any]:
        """The arguments of :func:`forms.bending` for u."""
        if self.problem.all_clamped:
            # The Poisson ratio drops out of a clamped plate's equation.
            return {"penalty": fd.Constant(self.penalty)}
        midpoints = self.nodes.boundary_edges[self.edge_kinds == CLAMPED, 2]
        # A midpoint's basis function is positive inside its edge and zero on every other edge.
        bubbles = self.nodes.function(self.nodes.scatter_add(midpoints))
        return {
            "penalty": fd.Constant(self.penalty),
            "poisson_ratio": fd.Constant(self.problem.material.poisson_ratio),
            "clamped": fd.conditional(bubbles > 1e-6, 1.0, 0.0),
        }

    @cached_property
    def stress_terms(self) -> dict[str, Any]:
        """The arguments of :func:`forms.bending` for v."""
        terms = {"penalty": fd.Constant(self.penalty)}
        if self.held:
            terms |= {"poisson_ratio": fd.Constant(-self.problem.material.poisson_ratio), "clamped": 0}
        return terms

    def bending_forces(self, u: Array) -> Array:
        """Return the vector a(u, ·) without a matrix, with the entries of fixed dofs."""
        form = forms.bending(self.nodes.function(u), fd.TestFunction(self.space), **self.displacement_terms)
        return fd.assemble(form).dat.data_ro

    def scaled(self, what: str, factor: float) -> Discretisation:
        """Return this discretisation with its "load" or its "obstacle" multiplied by a factor."""
        other = copy.copy(self)
        other.problem = self.problem.scaled(what, factor)
        load, obstacle = (factor, 1) if what == "load" else (1, factor)
        other.load, other.lower, other.upper = load * self.load, obstacle * self.lower, obstacle * self.upper
        vars(other).pop("pressure", None)
        return other

    def coupling(self, p: Expr, q: Expr, w: Expr) -> Form:
        """Return the form b that suits the in-plane condition."""
        sliding = forms.coupling if self.coupling_name == "paper" else forms.conservative_coupling
        return (forms.held_coupling if self.held else sliding)(p, q, w)

    def outgrows_coupling(self, v: Array, factor: float = 1) -> bool:
        """Return whether the paper's coupling is in use, and v is more than ``factor`` times what is safe for it."""
        return (
            self.coupling_name == "paper"
            and not largest(self.comm, np.abs(v), 0) <= factor * _SAFE_STRESS * self.penalty
        )

    @cached_property
    def stress_fixed(self) -> Mask:
        """Where v is zero: on the boundary or, in a held plate, at three vertices far apart."""
        if not self.held:
            return self.nodes.scatter_add(self.nodes.boundary_edges) > 0
        # An oblique direction breaks the ties of symmetric meshes in the same way in any units.
        oblique, points = np.array([0.8253, 0.5646]), self.nodes.points
        vertices = points[self.nodes.is_vertex]
        first, second = (np.array(peak(self.comm, vertices @ way, vertices)[1]) for way in (oblique, -oblique))
        across = np.array([first[1] - second[1], second[0] - first[0]])
        height = np.abs((vertices - first) @ across) + 1e-4 * ((vertices - first) @ (first - second + across))
        third = peak(self.comm, height, vertices)[1]
        return np.any([(points == pin).all(axis=1) for pin in (first, second, third)], axis=0)

    @cached_property
    def lower(self) -> Array:
        """The lower bound: the obstacle at free vertices, and minus infinity elsewhere."""
        bound = vertex_bound(self.nodes, self.fixed, self.problem.obstacle, -np.inf)
        return bound / self.problem.material.height_unit

    @cached_property
    def upper(self) -> Array:
        """The upper bound: the upper obstacle at free vertices, and infinity elsewhere."""
        bound = vertex_bound(self.nodes, self.fixed, self.problem.upper_obstacle, np.inf)
        return bound / self.problem.material.height_unit

    @cached_property
    def pressure(self) -> tuple[Expr, fd.Measure]:
        """The physical pressure, and the measure to integrate it with."""
        return pressure_expression(self.nodes, self.problem.load)

    @cached_property
    def load(self) -> Array:
        """The load vector, with the entries of fixed dofs."""
        vector = point_load_vector(self.nodes, self.problem.point_loads, self.problem.outline.arcs)
        if self.problem.load.constant != 0:
            pressure, measure = self.pressure
            vector = vector + fd.assemble(pressure * fd.TestFunction(self.space) * measure).dat.data_ro
        return vector / self.problem.material.force_unit
