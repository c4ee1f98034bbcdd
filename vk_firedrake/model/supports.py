"""What holds each boundary edge, and the rigid motions that the supports leave."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..inputs.geometry import place
from ..inputs.outline import Outline
from ..mesh.boundary import CLAMPED, EVERYWHERE, FREE, SIMPLY_SUPPORTED, SYMMETRY, Boundary, edge_values
from ..mesh.nodes import Nodes
from ..runtime.parallel import Array, Mask, count
from .settings import EDGE_FORCES, ProblemSettings


class EdgeConditions(NamedTuple):
    """For each of ``nodes.boundary_edges``: its kind, and whether it is held in the plane."""

    kinds: NDArray
    held: Mask

    @property
    def can_take_force(self) -> Mask:
        """Which edges are free to move in the plane."""
        return ~self.held & (self.kinds != SYMMETRY)

    @classmethod
    def of(cls, nodes: Nodes, outline: Outline, settings: ProblemSettings) -> "EdgeConditions":
        """Apply the settings to a mesh. What is given for all edges leaves out those that cannot take it."""
        kinds = edge_values(nodes, outline, settings.edges)
        held, mirror = edge_values(nodes, outline, settings.in_plane) == "held", kinds == SYMMETRY
        takes_none = "an edge that is held in the plane, or is a mirror line, takes no force"
        for name, unnamed, cannot, what in (
            ("in_plane", "free", mirror, "a symmetry edge cannot be held in the plane, as it slides along itself"),
            *((name, 0, mirror | held, takes_none) for name in EDGE_FORCES),
        ):
            named = edge_values(nodes, outline, getattr(settings, name) | {EVERYWHERE: unnamed})
            if count(nodes.comm, (named != unnamed) & cannot):
                raise InputError(f"{what}. Name other edges.")
        for name in EDGE_FORCES:
            is_loaded = edge_values(nodes, outline, getattr(settings, name)) != 0
            if any(getattr(settings, name).values()) and not count(nodes.comm, is_loaded & ~(mirror | held)):
                raise InputError(
                    f"the {name.replace('_', ' ')} acts on no edge, since all are held in the plane. "
                    "Give a prestress instead."
                )
        if count(nodes.comm, held & (kinds == FREE)):
            raise InputError(
                "a free edge cannot be held in the plate's plane. Name the edges that are held, as in left,right=held."
            )
        return cls(kinds, held & ~mirror)


def rigid_motions(boundary: Boundary, points: Array) -> Array:
    """Return rows (a, b, c) of the planes a + b x + c y that the edges and these fixed points allow."""
    centre, width = boundary.points.mean(axis=0), np.ptp(boundary.points, axis=0).max()
    fixed = boundary.points[
        boundary.segments[(boundary.kinds == CLAMPED) | (boundary.kinds == SIMPLY_SUPPORTED)].ravel()
    ]
    fixed = (np.vstack([fixed, points]) - centre) / width
    normals = boundary.directions((boundary.kinds == CLAMPED) | (boundary.kinds == SYMMETRY)) @ [[0, 1], [-1, 0]]
    conditions = np.vstack([np.insert(fixed, 0, 1, axis=1), np.insert(normals, 0, 0, axis=1)])
    values, vectors = np.linalg.eigh(conditions.T @ conditions)
    planes = vectors[:, values <= 1e-12 * values.max()].T
    return np.column_stack([planes[:, 0] - planes[:, 1:] @ centre / width, planes[:, 1:] / width])


def check_mirror_lines(boundary: Boundary) -> None:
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
        raise InputError(f"the symmetry edges bend at {place(point)}, but a mirror line is straight. Name other edges.")
