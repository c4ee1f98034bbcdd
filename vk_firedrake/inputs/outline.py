"""What a domain knows about its boundary beyond the mesh: names, and the curves it follows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from .arcs import NO_ARCS, scaled_arcs
from .geometry import NO_SEGMENTS, Array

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
    ignored : ndarray
        Segments, of shape (n, 2, 2), that sketch what a drawing holds besides the plate. They are only for show.
    notes : tuple of str
        What the user was told when the domain's file was read, for the report to repeat.
    faces : mapping
        For each named face, the segments and arcs around it.
    inner_arcs : ndarray
        The arcs that edges inside the plate stand for. Refinement puts new vertices on these too.
    """

    markers: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    radius: float | None = None
    arcs: Array = field(default_factory=lambda: NO_ARCS)
    unit: float | None = None
    has_units: bool = False
    ignored: Array = field(default_factory=lambda: NO_SEGMENTS)
    notes: tuple[str, ...] = ()
    faces: Mapping[str, Array] = field(default_factory=dict)
    inner_arcs: Array = field(default_factory=lambda: NO_ARCS)

    def scaled(self, factor: float) -> Outline:
        """Return the outline of a domain whose coordinates are multiplied by a factor."""
        arcs, inner_arcs = (scaled_arcs(each, factor) for each in (self.arcs, self.inner_arcs))
        faces = {name: scaled_arcs(around, factor) for name, around in self.faces.items()}
        return replace(self, arcs=arcs, inner_arcs=inner_arcs, faces=faces, ignored=factor * self.ignored)

    @property
    def names(self) -> dict[str, tuple[int, ...]]:
        """The markers worth showing: a group's number is left out if the group has a name. DXF has a layer 0."""
        named = {ids for name, ids in self.markers.items() if name == "0" or not name.isdigit()}
        return {
            name: ids for name, ids in self.markers.items() if name == "0" or not name.isdigit() or ids not in named
        }


def attach_outline(mesh: MeshGeometry, outline: Outline) -> MeshGeometry:
    """Keep the outline with the mesh, so that users handle nothing but Firedrake meshes."""
    mesh.vk_outline = outline
    return mesh


def outline_of(mesh: MeshGeometry) -> Outline:
    """Return the outline of a mesh; a plain Firedrake mesh has an empty one."""
    return vars(mesh).get("vk_outline", Outline())
