"""A known solution, and the load and the source that make it one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.core.expr import Expr

from .. import forms
from ..errors import InputError
from ..inputs.fields import Field, as_field
from ..inputs.geometry import place
from ..inputs.mesh_data import MeshData
from ..inputs.symbolic import as_expression
from ..inputs.units import Units
from ..mesh.nodes import Nodes, inner_lattice, lattice
from ..model.arguments import with_arguments
from ..model.frozen import FrozenProblem
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import LOADS
from ..runtime.parallel import largest, peak

# A manufactured deflection may pass an obstacle by this part of its size, as one that touches does by rounding.
_TOUCHING = 1e-6


class Exact(NamedTuple):
    """The exact deflection and, if it is known, the stress function."""

    u: Field
    v: Field | None = None
    is_manufactured: bool = False
    # The two as the user gave them.
    given: tuple[Any, Any] = None, None

    def expression(self, index: int, mesh: fd.MeshGeometry) -> Expr:
        """Return u (0) or v (1) in UFL, or raise an InputError if it was not given in a way that has derivatives."""
        field, position = (self.u, self.v)[index], fd.SpatialCoordinate(mesh)
        assert field is not None
        # The added zero gives a constant a mesh, without which it has no gradient.
        return as_expression(field, self.given[index], position) + fd.Constant(0) * position[0]

    @property
    def inputs(self) -> dict[str, Any]:
        """What the summary records."""
        stress_function = self.v and self.v.description
        return {
            "exact": self.u.description,
            "exact_stress_function": stress_function,
            "manufacture": self.is_manufactured,
        }


def with_exact(problem: ObstacleProblem, u: Any, v: Any, manufacture: bool) -> tuple[FrozenProblem, Exact | None]:
    """Return the problem to solve, and its exact solution if one is given."""
    frozen = frozen_copy(problem)
    if u is None:
        if v is not None or manufacture:
            raise InputError(f"{'manufacture' if manufacture else 'an exact stress function'} needs exact too.")
        return frozen, None
    if v is not None and not frozen.has_stress_function:
        raise InputError("this plate is solved without a stress function, so leave the exact one out.")
    if v is None and manufacture and frozen.has_stress_function:
        v = 0
    known_v = None if v is None else _field("exact stress function", v, "energy", frozen)
    exact = Exact(_field("exact solution", u, "length", frozen), known_v, bool(manufacture), (u, v))
    if not manufacture:
        return frozen, exact
    _check_equations(frozen)
    _check_obstacles(frozen, exact.u)
    pair = [exact.expression(index, frozen.mesh) for index in range(2 if exact.v else 1)]
    sides = {name: _derived(name, side, frozen) for name, side in _right_sides(frozen, *pair).items()}
    terms = [*frozen.terms, *(_balancing(term, pair[0]) for term in frozen.terms)]
    return frozen_copy(with_arguments(problem, sides | {"terms": terms})), exact


def _field(name: str, given: Any, dimension: str, problem: FrozenProblem) -> Field:
    units = Units()
    units.record("the problem", "its other values", problem.has_units)
    field = as_field(name, given, problem.mesh.comm, dimension, units)
    units.settle()
    if isinstance(field.evaluate, MeshData):
        field.evaluate.allow_curves(problem.outline.arcs)
    # A fault in it should not wait for the solves.
    field(Nodes(problem.mesh).points)
    return field


def _right_sides(problem: FrozenProblem, w: Expr, stress_function: Expr | None = None) -> dict[str, Expr]:
    """Return f = D Δ²w - [w,F] and g = Δ²F / (E h) + ½[w,w]."""

    def biharmonic(field: Expr) -> Expr:
        return fd.div(fd.grad(fd.div(fd.grad(field))))

    rigidity, unit = problem.material.rigidity, problem.material.height_unit
    if stress_function is None:
        return {"load": rigidity * biharmonic(w)}
    return {
        "load": rigidity * biharmonic(w) - forms.bracket(w, stress_function),
        "source": unit**2 / rigidity * biharmonic(stress_function) + forms.bracket(w, w) / 2,
    }


def _balancing(term: Callable, u: Expr) -> Callable:
    """Return the energy of the load that balances a user's term at the deflection u, which is -T'(u) w."""

    def balancing_load(w: fd.Function) -> Form:
        direction = fd.Function(w.function_space())
        variation = expand_derivatives(fd.derivative(term(w), w, direction))
        # The rules are chosen before u is put in, since UFL takes a formula for a polynomial of a very high degree.
        integrals = [
            each.reconstruct(metadata={"quadrature_degree": estimate_total_polynomial_degree(each)} | each.metadata())
            for each in variation.integrals()
        ]
        return -fd.replace(Form(integrals), {w: u, direction: w})

    return balancing_load


def _derived(name: str, expression: Expr, problem: FrozenProblem) -> Field:
    """Return a right side, which is zero at the single points where the derivatives have no value, such as a corner."""
    field = as_field(f"{name} that is derived from the exact solution", expression, problem.mesh.comm)
    # Only points inside the cells are integrated over.
    field(Nodes(problem.mesh).cell_points(inner_lattice(5)))
    return replace(field, evaluate=lambda points: np.nan_to_num(field.evaluate(points), posinf=0, neginf=0))


def _check_equations(problem: FrozenProblem) -> None:
    """Raise an InputError unless the plate's equations are those from which the right sides are derived."""
    # What acts on the edges alone is among the conditions that the exact solution has to meet.
    further = [name.replace("_", " ") for name in (*LOADS, "bow") if name != "edge_moments" and problem.has(name)]
    further += ["foundation, gas or voltage"] * bool(problem.acting_effects)
    if further:
        raise InputError(f"manufacture derives all the forces from the exact solution, so leave out the {further[0]}.")
    is_covered = problem.theory == "linear" or (problem.has_stress_function and not problem.any_held)
    if not (is_covered and problem.is_uniform and problem.orthotropic is None):
        raise InputError(
            "manufacture is for a uniform, isotropic plate that is linear, or has a stress function and edges that "
            "slide. For any other, derive the load yourself."
        )


def _check_obstacles(problem: FrozenProblem, u: Field) -> None:
    nodes = Nodes(problem.mesh)
    points = nodes.cell_points(lattice(12))
    heights = u(points)
    for wall in problem.rigid_surfaces:
        obstacle = wall.as_obstacle(nodes.extent)
        depth, point = peak(nodes.comm, wall.sign * (obstacle(points) - heights), points)
        if depth > _TOUCHING * largest(nodes.comm, abs(heights), 0):
            raise InputError(
                f"the exact solution passes through the {obstacle.name} at {place(point, problem.has_units)}, so no "
                "load makes it the plate's. Change one of them."
            )
