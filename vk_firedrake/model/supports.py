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
from .settings import ProblemSettings


class EdgeConditions(NamedTuple):
    """For each of ``nodes.boundary_edges``: its kind, whether it is held in the plane, and the force on it."""

    kinds: NDArray
    held: Mask
    force: Array

    @classmethod
    def of(cls, nodes: Nodes, outline: Outline, settings: ProblemSettings) -> "EdgeConditions":
        """Apply the settings to a mesh. What is given for all edges leaves out those that cannot take it."""
        kinds = edge_values(nodes, outline, settings.edges)
        held, mirror = edge_values(nodes, outline, settings.in_plane) == "held", kinds == SYMMETRY
        force = edge_values(nodes, outline, settings.edge_force).astype(float)
        for name, unnamed, cannot, what in (
            ("in_plane", "free", mirror, "a symmetry edge cannot be held in the plane, as it slides along itself"),
            ("edge_force", 0, mirror | held, "an edge that is held in the plane, or is a mirror line, takes no force"),
        ):
            named = edge_values(nodes, outline, getattr(settings, name) | {EVERYWHERE: unnamed})
            if count(nodes.comm, (named != unnamed) & cannot):
                raise InputError(f"{what}. Name other edges.")
        if any(settings.edge_force.values()) and not count(nodes.comm, force * ~(mirror | held) != 0):
            raise InputError(
                "the edge force acts on no edge, since all are held in the plane. Give a prestress instead."
            )
        if count(nodes.comm, held & (kinds == FREE)):
            raise InputError(
                "a free edge cannot be held in the plate's plane. Name the edges that are held, as in left,right=held."
            )
        return cls(kinds, held & ~mirror, force * ~(mirror | held))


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
