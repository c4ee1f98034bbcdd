"""What holds each boundary edge, and the rigid motions that the supports leave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..inputs.geometry import place
from ..inputs.lines import Curve, written
from ..inputs.outline import Outline
from ..inputs.units import with_unit
from ..mesh.boundary import (
    CLAMPED,
    EVERYWHERE,
    FREE,
    GUIDED,
    SIMPLY_SUPPORTED,
    SYMMETRY,
    TURNLESS,
    Boundary,
    edge_values,
)
from ..mesh.lines import line_of
from ..mesh.nodes import Nodes
from ..mesh.points import nearest_vertices
from ..runtime.parallel import Array, Mask, count
from .settings import EDGE_FORCES, ProblemSettings


class EdgeConditions(NamedTuple):
    """For each of ``nodes.boundary_edges``: its kind, whether it is held in the plane, its spring and its moment.

    One that ``is_shifted`` is moved outwards by its shift, which may be zero, and slides along itself.
    """

    kinds: NDArray
    held: Mask
    stiffness: Array
    moments: Array
    has_spring: Mask
    is_shifted: Mask
    shifts: Array

    def can_take(self, force: str) -> Mask:
        """Return which edges are free to move in the direction of one of the ``EDGE_FORCES``."""
        return ~self.held & (self.kinds != SYMMETRY) & ~(self.is_shifted & (force == "edge_force"))

    @classmethod
    def of(cls, nodes: Nodes, outline: Outline, settings: ProblemSettings) -> "EdgeConditions":
        """Apply the settings to a mesh. What is given for all edges leaves out those that cannot take it."""
        kinds = edge_values(nodes, outline, settings.edges)
        held, mirror = edge_values(nodes, outline, settings.in_plane) == "held", kinds == SYMMETRY
        is_shifted, shifts = _shifts(nodes, outline, settings, held, mirror)
        held = held & ~is_shifted
        cannot_take = {name: mirror | held | (is_shifted & (name == "edge_force")) for name in EDGE_FORCES}
        takes_none = "an edge that is held in the plane, is shifted or is a mirror line takes no force"
        for name, unnamed, cannot, what in (
            ("in_plane", "free", mirror, "a symmetry edge cannot be held in the plane, as it slides along itself"),
            *((name, 0, cannot_take[name], takes_none) for name in EDGE_FORCES),
        ):
            named = edge_values(nodes, outline, getattr(settings, name) | {EVERYWHERE: unnamed})
            if count(nodes.comm, (named != unnamed) & cannot):
                raise InputError(f"{what}. Name other edges.")
        for name in EDGE_FORCES:
            is_loaded = edge_values(nodes, outline, getattr(settings, name)) != 0
            if any(getattr(settings, name).values()) and not count(nodes.comm, is_loaded & ~cannot_take[name]):
                raise InputError(
                    f"the {name.replace('_', ' ')} acts on no edge, since all are held in the plane. "
                    "Give a prestress instead."
                )
        if count(nodes.comm, held & (kinds == FREE)):
            raise InputError(
                "a free edge cannot be held in the plate's plane. Name the edges that are held, as in left,right=held."
            )
        kinds, stiffness = _with_springs(nodes, outline, settings.edge_stiffness, kinds)
        moments = _moments(nodes, outline, settings.edge_moments, kinds)
        return cls(kinds, held & ~mirror, np.nan_to_num(stiffness), moments, ~np.isnan(stiffness), is_shifted, shifts)


def _shifts(nodes: Nodes, outline: Outline, settings: ProblemSettings, held: Mask, mirror: Mask) -> tuple[Mask, Array]:
    """Return which edges are shifted, and how far."""
    given = settings.edge_shift
    if not given:
        return np.zeros(len(held), dtype=bool), np.zeros(len(held))
    named = edge_values(nodes, outline, given | {EVERYWHERE: np.nan}).astype(float)
    is_held_by_name = edge_values(nodes, outline, settings.in_plane | {EVERYWHERE: "free"}) == "held"
    if count(nodes.comm, ~np.isnan(named) & (mirror | is_held_by_name)):
        raise InputError("an edge that is held in the plane, or is a mirror line, cannot be shifted. Name other edges.")
    shifts = np.where(np.isnan(named) & ~(mirror | held), given.get(EVERYWHERE, np.nan), named)
    if not count(nodes.comm, ~np.isnan(shifts)):
        raise InputError("the edge shift acts on no edge, since all are held in the plane. Leave one of the two out.")
    return ~np.isnan(shifts), np.nan_to_num(shifts)


def check_springs(stiffness: dict[str, float], has_units: bool) -> None:
    """Raise an InputError if a spring on an edge has a negative stiffness."""
    if (least := min(stiffness.values(), default=0)) < 0:
        value = with_unit(least, "moment per length", has_units, 6)
        raise InputError(f"the edge stiffness must not be negative, but is {value}.")


def _with_springs(nodes: Nodes, outline: Outline, given: dict[str, float], kinds: NDArray) -> tuple[NDArray, Array]:
    """Return the kinds of the edges once springs have taken the place of clamps, and their stiffness or NaN."""
    if not given:
        return kinds, np.full(len(kinds), np.nan)
    named = edge_values(nodes, outline, given | {EVERYWHERE: np.nan}).astype(float)
    if count(nodes.comm, ~np.isnan(named) & (kinds == SYMMETRY)):
        raise InputError("a symmetry edge cannot turn, so it takes no edge stiffness. Name other edges.")
    is_anchored = np.isin(kinds, (CLAMPED, SIMPLY_SUPPORTED, GUIDED))
    stiffness = np.where(np.isnan(named) & is_anchored, given.get(EVERYWHERE, np.nan), named)
    has_spring, kinds = ~np.isnan(stiffness), kinds.copy()
    if not count(nodes.comm, has_spring):
        raise InputError("the edge stiffness acts on no edge, since none is supported or guided. Name the edges.")
    kinds[has_spring & (kinds == CLAMPED)] = SIMPLY_SUPPORTED
    kinds[has_spring & (kinds == GUIDED)] = FREE
    return kinds, stiffness


def _moments(nodes: Nodes, outline: Outline, given: dict[str, float], kinds: NDArray) -> Array:
    if not any(given.values()):
        return np.zeros(len(kinds))
    can_turn = ~np.isin(kinds, TURNLESS)
    moments = edge_values(nodes, outline, given).astype(float) * can_turn
    is_named = edge_values(nodes, outline, given | {EVERYWHERE: 0}) != 0
    if count(nodes.comm, is_named & ~can_turn) or not count(nodes.comm, moments != 0):
        raise InputError(
            "the edge moment acts on an edge that cannot turn, and would do nothing. Name edges that are free or "
            "simply supported."
        )
    return moments


def rigid_motions(boundary: Boundary, points: Array, has_spring: Mask) -> Array:
    """Return rows (a, b, c) of the planes a + b x + c y that the edges, their springs and these fixed points allow."""
    centre, width = boundary.points.mean(axis=0), np.ptp(boundary.points, axis=0).max()
    fixed = boundary.points[
        boundary.segments[(boundary.kinds == CLAMPED) | (boundary.kinds == SIMPLY_SUPPORTED)].ravel()
    ]
    fixed = (np.vstack([fixed, points]) - centre) / width
    normals = boundary.directions(np.isin(boundary.kinds, TURNLESS) | has_spring) @ [[0, 1], [-1, 0]]
    conditions = np.vstack([np.insert(fixed, 0, 1, axis=1), np.insert(normals, 0, 0, axis=1)])
    values, vectors = np.linalg.eigh(conditions.T @ conditions)
    planes = vectors[:, values <= 1e-12 * values.max()].T
    return np.column_stack([planes[:, 0] - planes[:, 1:] @ centre / width, planes[:, 1:] / width])


def support_nodes(nodes: Nodes, outline: Outline, curves: Array, supports: Sequence) -> dict[str, NDArray]:
    """Return the indices of the owned nodes of each of some points and curves, by name."""
    vertices = iter(nearest_vertices(nodes, [each for each in supports if not isinstance(each, Curve)])[:, None])
    found = {}
    for each in supports:
        if isinstance(each, Curve):
            found[each.description] = np.flatnonzero(line_of(nodes, outline, curves, each).nodes_on_it(nodes))
        else:
            found[written(each)] = (vertex := next(vertices))[vertex >= 0]
    return found


def check_mirror_lines(boundary: Boundary, has_units: bool) -> None:
    """Raise an InputError if symmetry edges bend gently, as no mirror line does."""
    segments, directions = (
        boundary.segments[boundary.kinds == SYMMETRY],
        boundary.directions(boundary.kinds == SYMMETRY),
    )
    pull = np.zeros_like(boundary.points)
    np.add.at(pull, segments.ravel(), np.stack([directions, -directions], axis=1).reshape(-1, 2))
    bend = np.linalg.norm(pull, axis=1) * (np.bincount(segments.ravel(), minlength=len(pull)) == 2)
    # Two mirror lines meet at 90 degrees or less, where this is the root of 2 or more.
    for point in boundary.points[(bend > 1e-4) & (bend < 1.41)][:1]:
        raise InputError(
            f"the symmetry edges bend at {place(point, has_units)}, but a mirror line is straight. Name other edges."
        )
