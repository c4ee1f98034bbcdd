"""How a weighted sum of a solution's results changes with the problem's data, by the adjoint method.

With the nodes in contact held on their obstacles, the solution solves g(u) = 0 on the other dofs, where g is the
energy's gradient. On the held nodes g is the contact force. So let p be the weights of those forces there, and
elsewhere solve H p = -∂J/∂u with the Hessian H. Then J + p·g is stationary in the dofs that are not held, and its
derivative by any datum can be taken with those dofs fixed.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from ufl.algorithms import expand_derivatives

from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.terms.no_stretching import NoStretching
from ..discrete.terms.stress_function import StressFunction
from ..discrete.transfer import Transfer
from ..discrete.user_forms import live_term
from ..errors import InputError
from ..model.settings import EFFECT_RESULTS, RESULTS_BY_NAME
from ..model.walls import SIDES
from ..runtime.kernels import Constant
from ..runtime.parallel import Array, Mask, count, dot, largest, total
from ..solvers.krylov import exact_solution
from ..solvers.linear import Operator
from ..solvers.workspace import Workspace
from .field_slopes import energy_slope, pressure_weights
from .solution import Solution

_FORCES = ("multiplier", "contact_force", "upper_contact_force")
_SURFACES = ("obstacle", "upper_obstacle", "bow")
_MEMBRANES = ("stress_function", "in_plane_displacement")
DIFFERENTIABLE = (
    *("displacement", "height", "displacement_min", "displacement_max", "energy"),
    *_FORCES,
    *_SURFACES,
    *_MEMBRANES,
    *EFFECT_RESULTS,
    *RESULTS_BY_NAME,
)

# The step of a central difference, as a part of the deflection. The terms are smooth, and most are polynomials.
_STEP = 1e-5


def result_of(solution: Solution, key: str | tuple[str, str]) -> Any:
    """Return a result or, for the key (result, name), its value for that name."""
    return getattr(solution, key) if isinstance(key, str) else getattr(solution, key[0])[key[1]]


class Sample(NamedTuple):
    """The value of J + p·g for some data, with the forces of each term and the bounds that those data give."""

    value: float
    forces: Array
    bounds: Array


class Sensitivity:
    """The adjoint state for ``weights``: a number, or an array over the owned coefficients, for some results."""

    def __init__(self, solution: Solution, work: Workspace, weights: Mapping[Any, Any]) -> None:
        assert isinstance(work.energy, PlateEnergy)
        self._solution, self._weights, self._energy = solution, weights, work.energy
        self._discrete = discrete = solution.discretisation
        self._comm, self._material = discrete.comm, discrete.problem.material
        unknown, self._inner, reactions = solution.unknowns
        self._u = unknown + discrete.lift
        box = discrete.box
        self._on_lower, self._on_upper = (reactions > 0) | (box.lower == box.upper), reactions < 0
        held = self._on_lower | self._on_upper

        self._inner_adjoint = self._membrane_response()
        self._by_gap, by_u = self._direct_slopes()
        hessian = self._energy.hessian(self._energy(unknown), springs=0)
        lifted = self._force_weights()
        right_side = -by_u - hessian(lifted) if count(self._comm, lifted != 0) else -by_u
        self._adjoint = lifted + _solve_off(work, hessian, held, right_side)
        # What the sum gains as the bound of a held node rises.
        self._by_bound = np.where(held, by_u + hessian(self._adjoint), 0)

    def _force_weights(self) -> Array:
        """Return the weight of the dimensionless force at each node that presses on an obstacle."""
        forces, weights = self._solution.multiplier.dat.data_ro, self._weights
        on_sides = (forces > 0) * weights.get("contact_force", 0) - (forces < 0) * weights.get("upper_contact_force", 0)
        return self._material.force_unit * ((forces != 0) * weights.get("multiplier", 0.0) + on_sides)

    def _membrane_response(self) -> Array:
        """Return the adjoint of the membrane's own unknown."""
        membrane, weights = self._energy.membrane, self._weights
        if not weights.keys() & _MEMBRANES or isinstance(membrane, NoStretching):
            return 0 * self._inner
        if isinstance(membrane, StressFunction):
            if "in_plane_displacement" in weights:
                raise InputError("the in-plane displacement has a gradient only with the membrane 'displacement'.")
            return membrane._solve(self._material.rigidity * weights["stress_function"] * membrane.inner_free)
        # The result has had its mean shift and turn removed, and this is the transpose of that.
        forces, motions = weights["in_plane_displacement"], membrane._solve._motions
        weighted = motions * self._discrete.nodes.vertex_areas[:, None, None]
        gram = self._comm.allreduce(np.einsum("nik,nil->kl", weighted, motions))
        forces = forces - weighted @ np.linalg.solve(
            gram, self._comm.allreduce(np.einsum("nik,ni->k", motions, forces))
        )
        return -membrane._solve(self._material.height_unit**2 * forces)

    def _direct_slopes(self) -> tuple[Array, Array]:
        """Return the derivatives of all results but the contact forces: by the gap to the obstacle, and by u."""
        u, weights, energy, unit = self._u, self._weights, self._energy, self._material.height_unit
        by_gap, by_u = np.zeros(len(u)), np.zeros(len(u))
        by_u += unit * (weights.get("displacement", 0) + weights.get("height", 0))
        for name, sign in (("displacement_min", -1), ("displacement_max", 1)):
            if name in weights:
                # Mirror images share the peak, and so they share its weight.
                top = largest(self._comm, sign * u)
                at_peak = sign * u >= top - 1e-9 * abs(top)
                by_u += unit * weights[name] * at_peak / count(self._comm, at_peak)
        by_u += weights.get("energy", 0) * self._material.energy_unit * self._solution.unknowns.reactions
        for term in (
            energy.effect_terms if any(name in EFFECT_RESULTS or isinstance(name, tuple) for name in weights) else ()
        ):
            for name, gradient in term.result_gradients(u).items():
                by_u += weights.get(name, 0) * gradient
                by_gap += term.follows_gap * weights.get(name, 0) * gradient / unit
        if weights.keys() & _MEMBRANES:
            # The membrane's forces are linear in its own unknown, apart from those of a built-in strain.
            size = largest(self._comm, np.abs(self._inner_adjoint), 0) or 1
            size /= largest(self._comm, np.abs(self._inner), 0) or 1
            by_u += size * (
                energy.membrane.forces(u, self._inner_adjoint / size) - energy.membrane.forces(u, 0 * self._inner)
            )
        return by_gap, by_u * energy.free

    def by_field(self, name: str) -> tuple[Array, Array]:
        """Return the points at which a field is sampled, and the derivative by its physical value at each."""
        discrete, weights, u = self._discrete, self._weights, self._u
        energy_weight = weights.get("energy", 0) * self._material.energy_unit
        if name == "load":
            return pressure_weights(discrete, -self._adjoint - energy_weight * u)
        slope = self._mixed_slope(name)
        if energy_weight:
            slope = slope + energy_weight * energy_slope(self._energy, name, u, self._inner)
        if name == "thickness":
            return discrete.section.points, slope
        by_height, obstacles = self._by_bound / self._material.height_unit, discrete.obstacles
        if name == "obstacle":
            slope = slope + by_height * (self._on_lower & (obstacles.lower == discrete.box.lower)) - self._by_gap
        elif name == "upper_obstacle":
            slope = slope + by_height * (self._on_upper & (obstacles.upper == discrete.box.upper))
        elif name == "bow":
            slope = slope - by_height + self._by_gap + weights.get("height", 0)
        slope = slope + weights.get(name, 0)
        if name in SIDES:
            return discrete.surfaces[name].by_samples(discrete.problem, discrete.nodes, SIDES[name], slope)
        return discrete.nodes.points, slope

    def by_field_in_term(self, term: Callable, field: fd.Function) -> Array | float:
        """Return the derivative by each owned coefficient of a plain Function in a user's term."""
        nodes, problem, material = self._discrete.nodes, self._discrete.problem, self._material
        transfer, on_nodes = None, field

        def moved(function: fd.Function) -> fd.Function:
            nonlocal transfer, on_nodes
            way = Transfer(function, problem, nodes)
            if function is not field:
                return way(function)
            transfer, on_nodes = way, way(function)
            return on_nodes

        w = nodes.function(material.height_unit * self._u)
        energy = live_term(term, w, problem, nodes, moved)
        form = fd.derivative(energy, w, nodes.function(material.height_unit / material.energy_unit * self._adjoint))
        if "energy" in self._weights:
            form += Constant(self._weights["energy"]) * energy
        change = expand_derivatives(fd.derivative(form, on_nodes, fd.TestFunction(on_nodes.function_space())))
        if change.empty():
            return 0.0
        slope = nodes.assemble(change)
        return (transfer.transposed(slope) if transfer else slope).dat.data_ro

    def _mixed_slope(self, name: str) -> Array:
        """Return the derivative of p·g by a field. It is that of the energy's own slope, as the plate moves by p."""
        energy, comm = self._energy, self._comm
        feels_gap = name == "obstacle" and any(term.follows_gap for term in energy.terms)
        if name.endswith("obstacle") and not feels_gap:
            return np.zeros(len(self._u))
        scale = min(largest(comm, np.abs(self._u), 0) or np.inf, energy.deflection_scale)
        step = _STEP * scale / (largest(comm, np.abs(self._adjoint), 0) or 1)

        def slope_at(length: float) -> Array:
            u = self._u + length * self._adjoint
            inner = self._inner if feels_gap else energy.membrane.at(u).inner + length * self._inner_adjoint
            return energy_slope(energy, name, u, inner)

        return (slope_at(step) - slope_at(-step)) / (2 * step)

    def at(self, other: Discretisation, prefix: str) -> Sample:
        """Return J + p·g for slightly different data on the same mesh. To first order, it changes as J does."""
        material, box = other.problem.material, other.box
        u = np.where(other.fixed, 0, self._u * self._material.height_unit / material.height_unit - other.lift)
        u = np.where(self._on_lower, box.lower, np.where(self._on_upper, box.upper, u))
        energy = PlateEnergy(other, prefix)
        try:
            inner = energy.membrane.at(u + other.lift).inner
            forces = [term.forces(u + other.lift, inner) for term in energy.terms]
            value = energy(u).energy * material.energy_unit if "energy" in self._weights else 0.0
        finally:
            energy.destroy()
        moved = replace(self._solution, _discrete=other, _u=u, _inner=inner, energy=value)
        value = dot(self._comm, self._adjoint, np.sum(forces, axis=0)) * material.force_unit / self._material.force_unit
        for name, weight in self._weights.items():
            if name in _FORCES:
                continue
            result = result_of(moved, name)
            value += total(self._comm, weight * result.dat.data_ro) if np.ndim(weight) else weight * result
        bounds = np.nan_to_num([box.lower, box.upper], posinf=0, neginf=0) * material.height_unit
        return Sample(value, np.array(forces) * material.force_unit, bounds)


def _solve_off(work: Workspace, hessian: Operator, held: Mask, right_side: Array) -> Array:
    """Solve with the Hessian on the dofs that are not held."""
    movable = work.energy.free & ~held
    result = exact_solution(work, hessian, partial(work.precondition, held), movable, right_side, "adjoint_")
    if result is None:
        raise InputError(
            "the adjoint equation did not converge. The plate may be at the limit of its stability, or free to tilt, "
            "and then the solution has no gradient. Change the data a little, or support the plate."
        )
    return result
