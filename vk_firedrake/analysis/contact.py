"""The contact with one obstacle on one mesh: the gap, the cells that carry the force, and the rim."""

import copy
from functools import cached_property

import numpy as np

from ..discrete.discretisation import Discretisation
from ..inputs.geometry import point_tree
from ..mesh.element import VERTICES
from ..mesh.level_sets import areas_below, crossings, peaks_of
from ..mesh.nodes import Nodes, lattice
from ..mesh.pieces import joined_to
from ..mesh.triangles import gathered_triangles
from ..model.walls import SIDES
from ..runtime.parallel import Array, Mask, count, largest, smallest, total
from .gap_profile import GapProfile

# Each gap of a profile is so many times the one before, which puts their cube roots 8% apart.
_RUNG = 1.08**3
# The part of a height that rounding and the solver's tolerance leave open.
_ROUNDING = 1e-10
# A step makes up more than this part of the range of a cell's heights, whereas a slope spreads that over the nodes.
_SHEER = 0.9
# A node that carries a force is in contact, so the rim comes at most this part of the way to it.
_SHORT_OF_THE_FORCE = 0.98


class Contact:
    """The contact with the obstacle of a ``name``.

    Attributes
    ----------
    gaps : ndarray
        A row for each owned cell, with the gap at its nodes, on its own side of any step.
    forces : ndarray
        The force with which the obstacle pushes each owned node.
    exists : bool
        Whether it pushes any.
    """

    def __init__(self, discrete: Discretisation, name: str, heights: Array, surface: Array, forces: Array) -> None:
        """Take the plate's ``heights`` at the owned nodes, and the obstacle's ``surface`` as a row for each cell."""
        self._discrete, self._name, self._nodes, self._comm = discrete, name, discrete.nodes, discrete.comm
        self._heights, self._surface = heights, surface
        self.gaps: Array = SIDES[name] * (self._nodes.on_cells(heights) - surface)
        self.forces, self.exists = forces, count(self._comm, forces > 0) > 0
        # A plate that lies flat at the height zero has no height to go by.
        self._rounding = _ROUNDING * (largest(self._comm, np.abs(heights), 0) or _ROUNDING * self._nodes.extent)

    def with_profile(self, profile: GapProfile | None) -> "Contact":
        """Return this contact as a comparison with another mesh has decided it."""
        other = copy.copy(self)
        vars(other).pop("distance_from_rim", None)
        vars(other)["profile"] = profile
        return other

    @property
    def least_gap(self) -> float:
        """The least gap at the nodes, which is zero in contact. A dip between the bounded ones is no gap."""
        return max(smallest(self._comm, self.gaps), 0.0) if not self.exists else 0.0

    @property
    def greatest_gap(self) -> float:
        """The greatest gap at the nodes."""
        return largest(self._comm, self.gaps, 0)

    @cached_property
    def area_per_node(self) -> float:
        """The area that a bounded node stands for where the forces are, which shows how well the rim is resolved."""
        nodes = self._nodes
        cell_areas = nodes.scatter_add(nodes.cells, nodes.cell_areas[:, None]) / nodes.scatter_add(nodes.cells)
        per_cell = 1 if self._discrete.bounds == "vertices" else nodes.degree**2
        # The harmonic mean keeps the large cells well inside the rim from outweighing the small ones on it.
        return total(self._comm, self.forces) / total(self._comm, self.forces / cell_areas) / per_cell

    @cached_property
    def _is_cut(self) -> Mask:
        """The owned cells in which the obstacle has a step, because the mesh could not follow it."""
        steps = self._discrete.steps.get(getattr(getattr(self._discrete.problem, self._name), "name", ""))
        # The samples of a followed curve may stray across it, but the cell's own heights then have no jump.
        jumps = np.diff(np.sort(self._surface), axis=1).max(axis=1)
        return (steps is not None and steps.is_cut) & (jumps > _SHEER * np.ptp(self._surface, axis=1))

    @cached_property
    def _is_near_side(self) -> Mask:
        """For each node of each owned cell, whether the cell is not at the foot of a step there."""
        nodes = self._nodes
        least, most = (sign * nodes.scatter_min(nodes.cells, sign * self.gaps) for sign in (1, -1))
        return self.gaps <= nodes.on_cells((least + most) / 2) + self._rounding

    @cached_property
    def _is_loaded(self) -> Mask:
        """The owned cells that carry a force. Those at the foot of a step do not."""
        return ((self._nodes.on_cells(self.forces) > 0) & self._is_near_side).any(axis=1)

    @cached_property
    def is_on_step(self) -> Mask:
        """The owned nodes at which the obstacle has two heights, and those of cells that a step cuts."""
        return self._nodes.scatter_add(self._nodes.cells, np.where(self._is_cut[:, None], 1.0, ~self._is_near_side)) > 0

    @property
    def towards_seat(self) -> Array:
        """For each owned node on a step, roughly the direction from its foot to its top. Zero elsewhere."""
        nodes = self._nodes
        inwards = nodes.corners.mean(axis=1)[:, None] - nodes.points_with_halo[nodes.cells]
        inwards *= np.where(self._is_near_side, 1, -1)[..., None] / np.linalg.norm(inwards, axis=2, keepdims=True).clip(
            1e-300
        )
        sums = [nodes.scatter_add(nodes.cells, inwards[..., axis]) for axis in (0, 1)]
        return np.column_stack(sums) * self.is_on_step[:, None]

    @cached_property
    def seat(self) -> Mask:
        """The owned cells that no step parts from the force. Any other lies over a pit, however shallow that is."""
        if not count(self._comm, self.is_on_step):
            return ~self._is_cut
        return joined_to(self._nodes, self._is_loaded & ~self._is_cut, ~self.is_on_step)

    def _between_nodes(self, on_cells: Array) -> Array:
        return on_cells @ self._nodes.element.basis(lattice(8)).T

    @cached_property
    def _ripple(self) -> float:
        """How far the plate dips into the obstacle between the nodes, in the cells that carry it."""
        cells = self._is_loaded & self.seat
        surface = SIDES[self._name] * self._surface[cells]
        # Beside a steep slope, the polynomial through the obstacle's heights rises where the obstacle does not.
        overshoot = np.maximum(self._between_nodes(surface) - surface.max(axis=1, keepdims=True), 0)
        return largest(self._comm, -self._between_nodes(self.gaps[cells]) - overshoot, self._rounding)

    @cached_property
    def tamed_gaps(self) -> Array:
        """The ``gaps``, but linear in the cells where a steep obstacle makes their polynomial swing."""
        swings = self._between_nodes(self.gaps).min(axis=1) < self.gaps.min(axis=1) / 2 - 2 * self._ripple
        return np.where(swings[:, None], self.gaps[:, VERTICES] @ self._nodes.element.places.T, self.gaps)

    @property
    def _is_turn(self) -> Mask:
        """For each node of each owned cell, whether the gap has a peak, a valley, or a valley along an edge."""
        nodes, gaps, seat = self._nodes, self.gaps, self.seat
        is_edge = nodes.on_cells(self.is_on_step + nodes.scatter_add(nodes.boundary_edges)) > 0
        along_edge = is_edge & peaks_of(nodes, np.where(is_edge, -gaps, -np.inf), seat)
        return peaks_of(nodes, gaps, seat) | peaks_of(nodes, -gaps, seat) | along_edge

    @cached_property
    def profile(self) -> GapProfile | None:
        """The numbers from which the area follows, if there is any contact."""
        if not self.exists:
            return None
        nodes, comm, seat = self._nodes, self._comm, self.seat
        loaded, ripple = self._is_loaded & seat, self._ripple
        # The levels are counted from below, so a deeper hollow only adds some.
        widest = largest(comm, self.gaps[seat], ripple) * (1 + _ROUNDING)
        levels = np.append(np.exp(np.arange(np.log(self._rounding), np.log(widest), np.log(_RUNG))), widest)
        is_turn = self._is_turn & (self.gaps > ripple)
        is_held = nodes.on_cells(self._discrete.fixed | self._discrete.pinned) > 0
        relief = largest(comm, self._heights) - smallest(comm, self._heights)
        # Ripples have thousands of turning points. The highest between each two levels stands for them.
        turns = np.zeros(len(levels))
        np.maximum.at(turns, np.searchsorted(levels, self.gaps[is_turn]), self.gaps[is_turn])
        turns = np.max(comm.allgather(turns), axis=0)
        # Just behind the rim's line load the plate ripples, and takes the force off a ring of cells.
        idle = seat & ~nodes.on_cells(nodes.scatter_add(nodes.cells[loaded])).any(axis=1)
        unloaded = np.bincount(
            np.searchsorted(levels, self.gaps[idle].max(axis=1)), nodes.cell_areas[idle], len(levels)
        )
        is_at_edge = nodes.on_cells(nodes.scatter_add(nodes.cells[~loaded])).any(axis=1)
        return GapProfile(
            gaps=tuple(levels.tolist()),
            areas=tuple(areas_below(nodes, self.tamed_gaps, levels, _root, seat).tolist()),
            unloaded=tuple(comm.allreduce(np.cumsum(unloaded, dtype=float)).tolist()),
            turns=tuple(turns[turns > 0].tolist()),
            surely_open=min(smallest(comm, self.gaps[is_turn & is_held]), 2 * relief),
            ripple=ripple,
            loaded=total(comm, nodes.cell_areas[loaded]),
            pressed=total(comm, nodes.cell_areas[~is_at_edge]),
            least_area=self.area_per_node,
            unseen=total(comm, nodes.cell_areas[self._is_loaded & self._is_cut]),
            plate_area=nodes.area,
        )

    @property
    def area(self) -> float:
        """The area in contact."""
        return self.profile.area if self.profile else 0.0

    @property
    def has_area(self) -> bool:
        """Whether the area is large enough for this mesh to tell it from a curve or a point."""
        return self.profile is not None and self.profile.has_area

    def cells_reached(self) -> tuple[Mask, Mask]:
        """Return the owned cells that the contact reaches, and those that it covers well within its rim."""
        touching = self._nodes.on_cells(self.forces).any(axis=1)
        if self.distance_from_rim is None:
            return touching, np.zeros(len(touching), dtype=bool)
        distances, spacing = self._nodes.on_cells(self.distance_from_rim), np.sqrt(self.area_per_node)
        return touching | (distances.min(axis=1) < spacing / 2), distances.max(axis=1) < -spacing

    @cached_property
    def distance_from_rim(self) -> Array | None:
        """Each owned node's distance from the rim, which is negative inside it. None if there is no area.

        The rim is a line on which the gap is open, moved inwards until it encloses the ``area``. It stops short of the
        nodes that carry a force, and at the edge of the seat.
        """
        if self.profile is None or not self.has_area:
            return None
        nodes, comm, seat, level = self._nodes, self._comm, self.seat, self.profile.narrowest_open
        line = np.concatenate(comm.allgather(crossings(nodes, _root(self.gaps), np.cbrt(level), seat)))
        is_inside = nodes.scatter_min(nodes.cells[seat], self.gaps[seat]) <= level
        is_on_seat, is_off_seat = (nodes.scatter_add(nodes.cells[cells]) > 0 for cells in (seat, ~seat))
        depths, room = np.full(nodes.size, nodes.extent), np.zeros(nodes.size)
        if len(line):
            depths, nearest = point_tree(line).query(nodes.points)
            loaded = np.concatenate(comm.allgather(nodes.points[self.forces > 0]))
            room = _SHORT_OF_THE_FORCE * point_tree(loaded).query(line)[0][nearest]
        depths = np.where(is_inside, depths, -depths)

        def moved_by(shift: float) -> Array:
            return np.minimum(shift, room) - depths

        low, high = 0.0, largest(comm, room)
        for _ in range(10 if high else 0):
            middle = (low + high) / 2
            (enclosed,) = areas_below(nodes, nodes.on_cells(moved_by(middle)), np.zeros(1), cells=seat, pieces=0)
            low, high = (middle, high) if enclosed > self.area else (low, middle)
        distances, spacing = moved_by(high), np.sqrt(self.area_per_node)
        distances = np.where(is_off_seat, np.maximum(distances, -1e-3 * spacing), distances)
        return np.where(is_on_seat, distances, np.maximum(distances, spacing))


def _root(gaps: Array) -> Array:
    """Return the cube roots of gaps. A dip into the obstacle is no gap."""
    return np.cbrt(np.maximum(gaps, 0))


def rim_curves(nodes: Nodes, distances: Array) -> list[Array]:
    """Return the lines on which a distance from the rim is zero, as rows of points, on every rank."""
    from matplotlib.figure import Figure  # slow to import

    curves = None
    if on_root := gathered_triangles(nodes, [nodes.on_cells(distances)], split=True):
        mesh, (values,) = on_root
        is_crossed = values.min() < 0 < values.max()
        curves = list(Figure().add_subplot().tricontour(mesh, values, levels=[0]).allsegs[0]) if is_crossed else []
    return nodes.comm.bcast(curves)
