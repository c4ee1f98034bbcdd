"""A plate that only bounds hold: its rigid motions, whether it falls, where it starts, and how it is tilted."""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..errors import Refusal
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..model.settings import APPLIED_LOADS
from ..runtime.parallel import Array, Mask, count, independent_rows, largest, smallest, total
from ..solvers.box import Box
from ..solvers.energy import State
from ..solvers.optimality import multiplier
from .holding import Coverage, HoldingEffect

# Of the bounds that a tilt would meet, only the nearest so many per rank are looked at, since every rank gets them all.
_NEAREST = 300
# Springs under a plate that is free to move are this soft beside it, or as stiff as rounding needs.
_SOFT, _ABOVE_ROUNDING = 1e-2, 1e3 * np.finfo(float).eps


class RigidMotions:
    """The rigid motions on one mesh that only bounds can stop. A plate that its supports fix has none."""

    def __init__(self, problem: FrozenProblem, nodes: Nodes, fixed: Mask, coverage: Coverage) -> None:
        self._problem, self._nodes, self._fixed, self._coverage = problem, nodes, fixed, coverage

    @property
    def columns(self) -> Array:
        """A column of values at the nodes for each motion."""
        return np.insert(self._nodes.points, 0, 1, axis=1) @ self._problem.rigid_motions.T * ~self._fixed[:, None]

    @cached_property
    def _orthonormal(self) -> Array:
        motions = self.columns
        # The second pass removes what rounding left in the first.
        for _ in range(2):
            motions = motions @ np.linalg.inv(np.linalg.cholesky(self._nodes.comm.allreduce(motions.T @ motions))).T
        return motions

    def deformation(self, u: Array) -> Array:
        """Return u less its rigid motion, or u itself if the supports allow none."""
        if not self._problem.is_loose:
            return u
        return u - self._orthonormal @ self._nodes.comm.allreduce(u @ self._orthonormal)

    @property
    def pins(self) -> Mask:
        """If no force acts on the motions, owned vertices that just stop them. Holding those changes nothing."""
        nodes, pins = self._nodes, np.zeros(self._nodes.size, dtype=bool)
        if self._problem.floats and self._problem.is_loose and not self._problem.terms:
            far = np.flatnonzero(nodes.far_vertices)
            pins[far[independent_rows(nodes.comm, self.columns[far])]] = True
        return pins

    def springs(self, diagonal: Array, thickness: Array | float) -> Array:
        """Return the stiffness at each node of three soft springs, which make a bending matrix definite."""
        nodes, free = self._nodes, ~self._fixed
        softest = _SOFT * smallest(nodes.comm, np.asarray(thickness)) ** 3 / nodes.extent**2
        return max(softest, _ABOVE_ROUNDING * total(nodes.comm, diagonal * free)) * nodes.far_vertices * free

    @property
    def holding_effects(self) -> list[HoldingEffect]:
        """The effects that help to keep the plate on its obstacle, if it is loose."""
        acting = self._problem.acting_effects if self._problem.is_loose else []
        return [effect for effect in acting if isinstance(effect, HoldingEffect)]

    def check_carried(self, box: Box, load: Array) -> None:
        """Raise a Refusal if the plate would fall or tip off what it lies on, however firmly effects hold it."""
        holds = (effect.strongest_hold(self._problem, self._nodes, self._coverage) for effect in self.holding_effects)
        if fault := self._fault(box, load + sum(holds)):
            raise Refusal(fault)

    def holding_loads(self, box: Box, load: Array) -> list[str]:
        """Return the settings without which the load would lift the plate off what it lies on."""
        if self.holding_effects and self._problem.has(*APPLIED_LOADS, "gravity") and self._fault(box, load):
            return [name for effect in self.holding_effects for name in effect.loads]
        return []

    def _fault(self, box: Box, forces: Array) -> str | None:
        problem = self._problem
        if not problem.is_loose or problem.terms or problem.floats or all(problem.is_stopped):
            return None
        if problem.is_stopped[0]:
            box = Box(np.where(self._nodes.is_vertex & ~self._fixed, 0.0, box.lower), box.upper)
        return _why_not_carried(self._nodes, self.columns, box, forces)


def _why_not_carried(nodes: Nodes, motions: Array, box: Box, load: Array) -> str | None:
    """Return what is wrong, unless the load resists each rigid motion that the bounds do not."""
    from scipy.optimize import linprog  # slow to import

    comm = nodes.comm
    # A plane that clears the outermost bounds clears all of them.
    on_rim = nodes.scatter_add(nodes.boundary_edges) > 0
    rows = []
    for bounded, sign in ((np.isfinite(box.lower), -1), (np.isfinite(box.upper), 1)):
        is_everywhere = not count(comm, nodes.is_vertex & ~bounded & motions.any(axis=1) & on_rim)
        rows += comm.allgather(sign * motions[bounded & (on_rim | (not is_everywhere))])
    limits, size = np.vstack(rows), total(comm, np.abs(load))
    work = comm.allreduce(load @ motions) / (size or 1)

    def most(objective: Array, conditions: Array) -> float:
        return -linprog(-objective, conditions, np.zeros(len(conditions)), bounds=(-1, 1)).fun

    if most(work, limits) > 1e-6:
        return (
            "the plate would fall or tip off its supports: the load does not press it onto them, or acts beyond "
            "them. Check the load's sign (up is positive), or add a support."
        )
    costless = np.vstack([limits, -work])
    if any(most(sign * axis, costless) > 1e-3 for axis in np.eye(len(work)) for sign in (1, -1)):
        return (
            "the plate is not supported: it can rise or tilt freely, since no load presses it onto supports that "
            "surround that load. Give a load or the plate's own weight, or add a support."
        )
    return None


def resting_position(comm: MPI.Comm, motions: Array, box: Box, load: Array) -> Array | None:
    """Return the rigid plate where it first meets a bound as it falls evenly, or else turns."""
    gram, sums = (comm.allreduce(part) for part in (motions.T @ motions, motions.sum(axis=0)))
    up = motions @ np.linalg.solve(gram, sums)
    sign, rising = 1 if total(comm, load * up) <= 0 else -1, up > 1e-3
    height = largest(comm, sign * (box.lower if sign > 0 else box.upper)[rising] / up[rising])
    return sign * height * up if np.isfinite(height) else None


def centred(nodes: Nodes, motions: Array, u: Array) -> Array:
    """Return the displacement of a plate that nothing holds, less the rigid motion that is nearest to it."""
    weighted = motions.T * nodes.integrals()
    return u - motions @ np.linalg.solve(*(nodes.comm.allreduce(weighted @ each) for each in (motions, u)))


def weakest_hold(comm: MPI.Comm, motions: Array, forces: Array) -> tuple[Array, Array]:
    """Return how far rigid motions move the points that carry these forces, least first, and those motions."""
    weights = np.abs(forces) / (total(comm, np.abs(forces)) or 1)
    squares, combinations = np.linalg.eigh(comm.allreduce(motions.T @ (weights[:, None] * motions)))
    return np.sqrt(np.abs(squares)), motions @ combinations


def levelled(comm: MPI.Comm, motions: Array, box: Box, state: State) -> Array | None:
    """Return a plate that balances on a vertex or a line, tilted to midway between the vertices around that.

    Any tilt between those is a solution, and the middle one follows the obstacle's own slope best.
    """
    from scipy.optimize import linprog

    spreads, motions = weakest_hold(comm, motions, multiplier(box, state))
    free, rows = motions[:, spreads < 1e-5], []
    if not 0 < free.shape[1] < len(spreads):
        return None
    reach = np.linalg.norm(free, axis=1)
    for gaps, sign in ((state.u - box.lower, -1), (box.upper - state.u, 1)):
        found = np.flatnonzero(np.isfinite(gaps) & (reach > 1e-4))
        found = found[np.argsort(gaps[found] / reach[found])[:_NEAREST]]
        rows += comm.allgather(np.column_stack([sign * free[found], reach[found], gaps[found]]) / reach[found, None])
    limits = np.vstack(rows)
    scale = limits[:, -1].max(initial=0) or 1
    best = (
        linprog([0] * free.shape[1] + [-1], limits[:, :-1], limits[:, -1] / scale, bounds=(None, None))
        if len(limits)
        else None
    )
    return box.snap(state.u + free @ best.x[:-1] * scale) if best is not None and best.success else None
