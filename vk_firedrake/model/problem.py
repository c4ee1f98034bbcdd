"""What is to be solved, and the checks on it that need no fine mesh."""

from __future__ import annotations

import copy
import json
import os
from collections.abc import Iterator, Sequence
from typing import Any

from ..errors import InputError, warn
from ..inputs.domains import domain
from ..inputs.fields import as_field
from ..inputs.outline import outline_of
from ..inputs.values import choice
from ..mesh.boundary import CLAMPED, FREE, Boundary, edge_kinds
from ..mesh.checks import checked_nodes
from ..mesh.curves import fitted_outline, supported_curves
from .material import checked_material
from .settings import PROBLEM_SETTINGS, ProblemSettings


class ObstacleProblem(ProblemSettings):
    """A von Kármán plate, its load and its obstacles. Up is positive.

    DATA may be a number, a UFL expression, a ``Function``, a callable of x and y, a formula as text, or the path of
    a file of samples. What a flag repeats is a list here or, per edge, a mapping such as
    ``{"left,right": "simply-supported", "*": "free"}``, in which ``"*"`` is the rest. A wrong value, or a plate
    that is not supported, raises an :class:`InputError`.

    Parameters
    ----------
    mesh : MeshGeometry or str
        Level 1: a Firedrake mesh of straight triangles in the plane, or anything that :func:`domain` takes.
    terms : list of callable
        Further terms of the energy. Each takes the displacement and returns a UFL integral.
    """

    __doc__ = (__doc__ or "").rstrip() + "".join(
        f"\n    {name} : ``{setting.value}``\n        {setting.help}" for name, setting in PROBLEM_SETTINGS.items()
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.material = checked_material(self.thickness, self.youngs_modulus, self.poisson_ratio)
        self.poisson_ratio = self.material.poisson_ratio
        if not isinstance(self.terms, Sequence) or not all(map(callable, self.terms)):
            raise InputError(f"terms must be a list of functions of the displacement, not {self.terms!r}.")
        if isinstance(self.mesh, str | os.PathLike | list | tuple):
            self.mesh = domain(self.mesh)
        nodes = checked_nodes(self.mesh)
        boundary = Boundary.of(nodes, edge_kinds(nodes, outline_of(self.mesh), self.edges))
        self.outline, self.curves, doubts = supported_curves(fitted_outline(outline_of(self.mesh), boundary), boundary)
        self.all_clamped = bool((boundary.kinds == CLAMPED).all())
        self._check_formulation(boundary)
        self.notes = (*self._doubts(boundary), *doubts)
        for note in self.notes:
            warn(note)

        self.load = 0 if self.load is None else self.load
        for name, setting in PROBLEM_SETTINGS.items():
            if setting.value == "DATA" and getattr(self, name) is not None:
                setattr(self, name, as_field(name.replace("_", " "), getattr(self, name), self.mesh.comm))

    @property
    def inputs(self) -> dict[str, Any]:
        """The arguments, as summaries record them."""
        recorded = json.dumps(
            {name: getattr(self, name) for name in PROBLEM_SETTINGS}, default=lambda data: data.description
        )
        return json.loads(recorded) | {"terms": [getattr(term, "__name__", type(term).__name__) for term in self.terms]}

    @property
    def first_coupling(self) -> str:
        """The form b that a study starts with."""
        return "conservative" if self.coupling == "conservative" or self.in_plane == "held" else "paper"

    def scaled(self, what: str, factor: float) -> ObstacleProblem:
        """Return this problem with its ``"load"``, point loads included, or both its ``"obstacle"`` scaled."""
        other = copy.copy(self)
        if choice("what is scaled", what, ("load", "obstacle")) == "load":
            other.load = self.load.times(factor)
            other.point_loads = tuple((x, y, factor * force) for x, y, force in self.point_loads)
        else:
            other.obstacle = self.obstacle and self.obstacle.times(factor)
            other.upper_obstacle = self.upper_obstacle and self.upper_obstacle.times(factor)
        return other

    def _check_formulation(self, boundary: Boundary) -> None:
        held, has_free_edge = self.in_plane == "held", (boundary.kinds == FREE).any()
        if not boundary.prevents_rigid_motion:
            raise InputError(
                "the plate is not supported: its edges let it rise or tilt as a rigid body. Clamp an edge, "
                "or simply support edges that do not lie on one line."
            )
        if held and self.coupling == "paper":
            raise InputError("the paper's coupling is for edges that slide, and diverges with held ones. Leave it out.")
        if held and has_free_edge:
            raise InputError(
                "a free edge cannot be held in the plate's plane, and a mix of held and sliding edges is "
                "not covered. Support every edge, or leave the edges free in the plane."
            )
        if not boundary.is_one_piece and (held or has_free_edge):
            raise InputError(
                "the mesh has separate pieces, or pieces that meet at a point, which is not covered "
                "with free or held edges. Solve each piece by itself."
            )
        if boundary.holes and (held or self.material.thickness is not None):
            raise InputError(
                f"the plate has {boundary.holes} hole(s). A real plate needs conditions on the stress "
                "function around a hole that are not implemented. Holes are solved only for the "
                "dimensionless plate with edges free in the plane."
            )

    def _doubts(self, boundary: Boundary) -> Iterator[str]:
        if boundary.holes:
            yield (
                "the stress function is clamped around each hole, as in the paper. At large deflection "
                "a real plate with holes behaves differently."
            )
