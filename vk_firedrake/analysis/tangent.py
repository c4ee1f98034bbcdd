"""The plate's stiffness against small changes about a solution, which moves smoothly with the rim of a contact.

The true plate acts as if it were clamped along that rim. Holding the nodes that touch would move the clamp from one
ring of nodes to the next. So each obstacle is replaced by a cushion, whose pressure falls as exp(-gap / δ), and which
spreads the rim's force over a few nodes. The plate settles on it, and the tangent is the Hessian plus the cushion's
springs. δ falls as the cube of the distance between the nodes, so the cushion becomes the obstacle on a fine mesh.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..model.walls import SIDES
from ..runtime.parallel import Array, Mask, count, dot, largest, total
from ..solvers.energy import State
from ..solvers.krylov import Uphill, exact_solution, plus_diagonal, rough_solution
from ..solvers.linear import Operator
from ..solvers.workspace import Workspace

# With the force F s on a node of the rim, the spacing s and the rigidity D, δ is this many times F s³ / D. That spreads
# the rim over about two spacings on either side. A logarithmic barrier would spread it too, but its pressure reaches
# far from the rim.
_SOFTNESS = 2
# At no gap, the cushion has this part of the pressure F / s. The plate then settles at about the obstacle's height.
_AT_NO_GAP = 0.1
# δ is at most this part of the height over which a result such as the capacitance changes much, or the cushion itself
# would show in that result.
_MOST_OF_A_RESULT = 0.03
# A node that is so many spacings from any gap wider than δ is held. Where the plate lies without pressure, nothing
# else would keep it there.
_WELL_WITHIN = 12
# A small motion has a jump in its curvature at the rim, which no cell can follow. So the rim's place among the cells
# still shows in a result, by up to about this part of what the springs contribute to it.
_RIPPLE = 0.1
# The cushion is also a little too soft. With the springs' share s of the stiffness, that costs about this times s².
_BIAS = 0.15
# The plate has settled when a step moves it by this part of δ, which hardly changes the springs. One that is near the
# limit of its stability may never settle, so the steps are limited.
_SETTLED, _MAX_STEPS = 0.03, 30
# A spring that is this stiff beside the metric holds its dof.
_RIGID = 1e8


class _Cushion(NamedTuple):
    """What stands for one obstacle. The ``sign`` is 1 if that is below the plate, and -1 if it is above."""

    sign: int
    gaps: Array
    at_no_gap: Array
    # δ, and what it would be if only the mesh limited it.
    depth: float
    depth_for_mesh: float

    def forces(self, change: Array) -> Array:
        """Return the force on each node, after the plate has moved from the solution."""
        return self.at_no_gap * np.exp(-np.minimum((self.gaps + self.sign * change) / self.depth, 300))

    def longest_part(self, change: Array, step: Array) -> Array:
        """Return the inverse of the part of a step that each node can take before its force grows too much."""
        return -self.sign * step / (np.maximum(self.gaps + self.sign * change, 0) + 2 * self.depth)


class Tangent:
    """The tangent at a solution. It holds until the workspace is next used.

    Attributes
    ----------
    held : ndarray
        The dofs that do not move.
    touches : bool
        Whether the plate presses on an obstacle.
    lies_flat : bool
        Whether the plate lies on its obstacles all over, so that it has no modes of its own.
    """

    def __init__(self, work: Workspace, state: State) -> None:
        assert isinstance(work.energy, PlateEnergy)
        self.work, energy, discrete = work, work.energy, work.energy.discrete
        on_obstacles = discrete.obstacles.active(state.u, state.gradient)
        self.held: Mask = (discrete.box.active(state.u, state.gradient) & ~on_obstacles) | discrete.pinned
        self.springs, self._widening, self._has_settled = np.zeros(len(state.u)), 1.0, False
        forces = np.where(on_obstacles, state.gradient, 0)
        cushions = _cushions(energy, state.u, forces)
        within, self.touches = _well_within(discrete, state.u, cushions), bool(cushions)
        self.lies_flat = self.touches and not count(work.comm, energy.free & ~(within | self.held))
        if cushions:
            springs = self._settled_springs(cushions, forces, energy.hessian(state))
            if springs is None:
                self.held |= on_obstacles
            else:
                self.springs, self._has_settled = springs, True
                self._widening = max(each.depth_for_mesh / each.depth for each in cushions) ** (1 / 3)
            if not self.lies_flat:
                self.held |= within
        self.product = plus_diagonal(energy.hessian(state, springs=0), self.springs)
        self.precondition = self._inverse(self.springs) if cushions else partial(work.precondition, self.held)

    @property
    def movable(self) -> Mask:
        """The dofs that neither an edge nor anything else holds."""
        return self.work.energy.free & ~self.held

    def response(self, forces: Array) -> Array | None:
        """Return the deflection under some small forces, or None if the plate has no stiffness against them."""
        return exact_solution(self.work, self.product, self.precondition, self.movable, forces, "tangent_")

    def doubt(self, one: Array, other: Array) -> float:
        """Return by how much the cushion may falsify the product of two deflections by the tangent."""
        if not self.touches:
            return 0.0
        comm = self.work.comm
        whole = math.prod(abs(dot(comm, each, self.product(each))) ** 0.5 for each in (one, other))
        # If the nodes in contact are simply held, nothing shows the rim's share, so all of the stiffness is in doubt.
        of_rim = self._widening * total(comm, self.springs * np.abs(one * other)) if self._has_settled else whole
        return of_rim and of_rim * (_RIPPLE + _BIAS * of_rim / max(whole, of_rim))

    def _inverse(self, springs: Array) -> Operator:
        """Return the inverse of the metric with some springs, on the movable dofs."""
        solve, movable = (
            self.work.exact_inverse.shifted(springs + _RIGID * self.work.metric.diagonal * self.held),
            self.movable,
        )
        return lambda residual: solve(residual * movable) * movable

    def _settled_springs(self, cushions: list[_Cushion], contact_forces: Array, hessian: Operator) -> Array | None:
        """Let the cushions take over from the contact forces, by Newton's method. The plate's own part stays linear.

        Return None if the plate finds no state on them, as happens at the limit of its stability.
        """
        comm, change = self.work.comm, np.zeros(len(contact_forces))

        def springs() -> Array:
            return np.sum([each.forces(change) / each.depth for each in cushions], axis=0)

        for _ in range(_MAX_STEPS):
            forces, stiffness = sum(each.sign * each.forces(change) for each in cushions), springs()
            unbalanced = forces - contact_forces - hessian(change)
            try:
                step = rough_solution(
                    self.work, plus_diagonal(hessian, stiffness), self._inverse(stiffness), unbalanced
                )
            except Uphill:
                return None
            change = change + step / largest(comm, np.array([each.longest_part(change, step) for each in cushions]), 1)
            if dot(comm, stiffness, np.abs(step)) < _SETTLED * total(comm, np.abs(forces)):
                return springs()
        return None


def touches_without_force(discrete: Discretisation, u: Array, reactions: Array) -> bool:
    """Return whether the plate lies on something that carries none of it, and so is stiffer in one direction."""
    comm, box = discrete.comm, discrete.box
    sides = (u <= box.lower, reactions > 0), (u >= box.upper, reactions < 0)
    return any(
        count(comm, on & ~discrete.pinned) and not count(comm, on & pushes & ~discrete.pinned) for on, pushes in sides
    )


def _cushions(energy: PlateEnergy, u: Array, forces: Array) -> list[_Cushion]:
    """Return a cushion for each obstacle that the plate presses on."""
    discrete, nodes, comm, found = energy.discrete, energy.discrete.nodes, energy.comm, []
    sides = [(sign, bound) for sign, bound in ((1, discrete.obstacles.lower), (-1, discrete.obstacles.upper))]
    if not (sides := [side for side in sides if count(comm, side[0] * forces > 0)]):
        return []
    cells, per_edge = nodes.scatter_add(nodes.cells), _bounds_per_edge(discrete)
    areas = 2 * nodes.scatter_add(nodes.cells, nodes.cell_areas[:, None]) / cells / per_edge**2
    rigidities = nodes.scatter_add(nodes.cells, np.reshape(discrete.thickness, (-1, 1)) ** 3) / cells
    most_depth = _MOST_OF_A_RESULT * _height_of_results(energy, u)
    for sign, bound in sides:
        # Single nodes carry very uneven forces, and whole cells far less so.
        on_vertices = nodes.lumped(np.maximum(sign * forces, 0))
        loaded = on_vertices > 0
        # These weights single out the rim, where the pressure is far higher than inside it.
        weights = (on_vertices**2 / areas)[loaded]
        force, area, rigidity = (
            math.exp(dot(comm, weights, np.log(each[loaded])) / total(comm, weights))
            for each in (on_vertices / per_edge, areas, rigidities)
        )
        depth = _SOFTNESS * force * area / rigidity
        at_no_gap = _AT_NO_GAP * force * areas / area * np.isfinite(bound)
        found.append(_Cushion(sign, sign * (u - bound), at_no_gap, min(depth, most_depth), depth))
    return found


def _bounds_per_edge(discrete: Discretisation) -> int:
    return 1 if discrete.bounds == "vertices" else discrete.nodes.degree


def _height_of_results(energy: PlateEnergy, u: Array) -> float:
    """Return the least rise of the plate that would change a result of an effect by as much as its value."""
    heights, u = [math.inf], u + energy.lift
    for term in energy.effect_terms:
        gradients = term.result_gradients(u)
        for name, value in term.results(u).items():
            if value and name in gradients and (slope := total(energy.comm, np.abs(gradients[name]))):
                heights.append(abs(value) / slope)
    return min(heights)


def _well_within(discrete: Discretisation, u: Array, cushions: list[_Cushion]) -> Mask:
    """Return the nodes that are far inside the region in contact."""
    nodes, within = discrete.nodes, np.zeros(discrete.nodes.size, dtype=bool)
    heights, is_supported = u + discrete.bow + discrete.lift, discrete.fixed | discrete.pinned
    for each in cushions:
        name = next(name for name, sign in SIDES.items() if sign == each.sign)
        gaps = each.sign * (heights - discrete.values[name] / discrete.problem.material.height_unit)
        # A gap that a support fixes is open however coarse the mesh is.
        is_wide = gaps > np.where(is_supported, 0, each.depth_for_mesh)
        is_open = discrete.is_open(name) | (discrete.bounded & is_wide)
        for _ in range(math.ceil(_WELL_WITHIN / _bounds_per_edge(discrete))):
            is_open = nodes.scatter_add(nodes.cells[nodes.on_cells(is_open).any(axis=1)]) > 0
        within |= ~is_open
    return within
