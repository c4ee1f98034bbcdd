"""What a domain knows about its boundary beyond the mesh: names, and the curves it follows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from .arcs import NO_ARCS
from .geometry import Array

if TYPE_CHECKING:
    from firedrake import MeshGeometry


@dataclass(frozen=True, eq=False)
class Outline:
    """The boundary of a domain.

    Attributes
    ----------
    markers : mapping
        For each named part of the boundary, the ids that ``ds`` takes for it.
    radius : float or None
        If set, refinement keeps the boundary on the circle of this radius about the origin.
    arcs : ndarray
        The :mod:`arcs <.arcs>` that boundary edges stand for. Refinement puts new vertices on them.
    unit : float or None
        What the coordinates count, in metres, if a drawing declares that or the size has a unit.
    has_units : bool
        Whether the user gave a length of the domain with a unit.
    """

    markers: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    radius: float | None = None
    arcs: Array = field(default_factory=lambda: NO_ARCS)
    unit: float | None = None
    has_units: bool = False


def attach_outline(mesh: MeshGeometry, outline: Outline) -> MeshGeometry:
    """Keep the outline with the mesh, so that users handle nothing but Firedrake meshes."""
    mesh.vk_outline = outline
    return mesh


def outline_of(mesh: MeshGeometry) -> Outline:
    """Return the outline of a mesh; a plain Firedrake mesh has an empty one."""
    return vars(mesh).get("vk_outline", Outline())
