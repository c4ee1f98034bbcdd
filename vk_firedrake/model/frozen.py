"""A problem's data as they are at one moment."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import InitVar, dataclass

import firedrake as fd
import numpy as np

from ..errors import InputError, warn
from ..inputs.domains import in_problem_units
from ..inputs.faces import Faces
from ..inputs.fields import Field
from ..inputs.geometry import place
from ..inputs.lines import Curve
from ..inputs.mesh_data import MeshData
from ..inputs.outline import Outline, outline_of
from ..inputs.units import Units, with_unit
from ..inputs.values import positive
from ..mesh.boundary import CLAMPED, Boundary
from ..mesh.checks import checked_nodes
from ..mesh.curved_cells import is_curved, straightened
from ..mesh.curves import fitted_outline, supported_curves
from ..mesh.following import Followed, followed
from ..mesh.lines import line_of
from ..mesh.nodes import Nodes, inner_lattice
from ..mesh.points import with_vertices_at
from ..runtime.parallel import Array, count, peak, total
from .facts import ProblemFacts
from .formulation import check_formulation, check_needs, doubts_about, uses_stress_function
from .laminate import equivalent_material, neutral_height
from .material import checked_material
from .settings import EFFECTS, KEYED_LOADS
from .supports import EdgeConditions, check_springs, rigid_motions, support_nodes


@dataclass(eq=False, repr=False)
class FrozenProblem(ProblemFacts):
    """A checked copy of an :class:`ObstacleProblem`'s data, in SI or in bare numbers. A solve reads nothing else.

    It shares no Constant or Function with the user, and nothing changes it once it is made.
    """

    files: InitVar[dict | None] = None
    # These settings count as given even where they are zero, since they will take other values.
    varying: InitVar[Iterable[str]] = ()

    def __post_init__(self, files: dict | None, varying: Iterable[str]) -> None:
        known = outline_of(self.mesh) if isinstance(self.mesh, fd.MeshGeometry) else Outline()
        if len(known.arcs) + len(known.inner_arcs) and is_curved(self.mesh):
            # This is a solution's mesh. Its arcs say how to curve it again.
            self.mesh = straightened(self.mesh)
        nodes, units = checked_nodes(self.mesh), Units(files, known.faces)
        self._read(units, self.mesh.comm)
        check_needs(self)
        self.terms = tuple(self.terms)
        self._unscaled = None
        # A path multiplies this, and the terms multiply a marked Constant by it.
        self.factor_in_terms = 1.0
        self._varying = frozenset(varying)
        self.effects = [effect for effect in EFFECTS if effect.is_present(self)]
        self.has_units, self.mesh, outline = in_problem_units(self.mesh, units)
        if self.has_units and self.thickness is None:
            raise InputError("values with units need a physical plate. Give the thickness and the material too.")
        nodes = Nodes(self.mesh) if self.has_units else nodes
        self.material = checked_material(
            self._mean_thickness(nodes), self.youngs_modulus, self.poisson_ratio, self.orthotropic
        )
        self.poisson_ratio = None if self.orthotropic else self.material.poisson_ratio

        check_springs(self.edge_stiffness, self.has_units)
        edges = EdgeConditions.of(nodes, outline, self)
        boundary = Boundary.of(nodes, edges.kinds)
        self.outline, self.curves, doubts = supported_curves(
            fitted_outline(outline, boundary), boundary, self.has_units
        )
        for data in self._fields:
            if isinstance(data.evaluate, MeshData):
                data.evaluate.allow_curves(self.outline.arcs)
            elif isinstance(data.evaluate, Faces):
                data.evaluate.place(self.outline.faces, self.outline.arcs)
        found = self._follow_curves(nodes, boundary)
        level_1 = nodes if self.mesh is nodes.mesh else Nodes(self.mesh)
        self.reference_height, self.mean_thicknesses = 0.0, [self.material.thickness or 1.0]
        if self.layers:
            self._weigh_layers(level_1)
        self.all_clamped = bool((boundary.kinds == CLAMPED).all())
        self.all_held = not count(nodes.comm, ~edges.held)
        self.any_held = count(nodes.comm, edges.held | edges.is_shifted) > 0
        self.has_stress_function = uses_stress_function(self, boundary)
        has_spring = np.concatenate(nodes.comm.allgather(edges.stiffness > 0))
        self.rigid_motions = rigid_motions(boundary, self._fixed_points(level_1), has_spring)
        for effect in self.effects:
            effect.check(self)
        # Regions that overlap only narrowly do so beside a step.
        spread = np.vstack([_spread_over(level_1), found.beside_steps[nodes.comm.rank :: nodes.comm.size]])
        self.walls = tuple(wall for effect in self.effects for wall in effect.walls(self, spread))
        check_formulation(self, boundary)
        self.notes = (*doubts_about(self, nodes, boundary), *doubts, *found.notes)
        for note in self.notes:
            warn(note)
        if len(points := points_among(self.support + self.rest)):
            self.mesh = with_vertices_at(self.mesh, points, self.outline.arcs, self.has_units)

    def _follow_curves(self, nodes: Nodes, boundary: Boundary) -> Followed:
        """Make the mesh follow the lines and the steps, as far as it can."""
        named = {each: "support" for each in self.support + self.rest if isinstance(each, Curve)}
        named |= {each.curve: "line load" for each in self.line_loads}
        lines = {curve: name for curve, name in named.items() if curve.lengths}
        points = points_among(self.support + self.rest)
        found = followed(nodes, boundary, self.outline, lines, self.patterns, points, self.has_units)
        self.mesh, self.outline, self.stepped, self.inner_corners = found[:4]
        self.is_meshed_anew, self.given_cells = self.mesh is not nodes.mesh, nodes.comm.allreduce(len(nodes.cells))
        if self.is_meshed_anew:
            # A pole looks like a step, and the new mesh may miss it by rounding.
            for data in self.patterns:
                data(nodes.points)
            self.curves, nodes = np.vstack([self.outline.arcs, self.curves]), Nodes(self.mesh)
        for curve, name in named.items():
            if not total(nodes.comm, line_of(nodes, self.outline, self.curves, curve).lengths):
                raise InputError(
                    f"the {name} {curve.description} lies outside the plate. A circle is given by its diameter."
                )
        return found

    def _fixed_points(self, nodes: Nodes) -> Array:
        """Return points at which supports fix the plate. With a bow there are none, since those are pairs of bounds."""
        if self.bow:
            return np.empty((0, 2))
        lines = support_nodes(
            nodes, self.outline, self.curves, [each for each in self.support if isinstance(each, Curve)]
        )
        on_lines = [np.concatenate(nodes.comm.allgather(nodes.points[chosen])) for chosen in lines.values()]
        return np.vstack([points_among(self.support), *on_lines])

    def _weigh_layers(self, nodes: Nodes) -> None:
        """Set the material that gives the scales, and the reference surface: that of the layers without a region."""
        points = _spread_over(nodes)
        weights = np.repeat(nodes.cell_areas, len(points) // max(len(nodes.cells), 1))
        means = []
        for each in self.stack:
            present = np.ones(len(points), dtype=bool) if each.region is None else each.region(points) != 0
            for region in filter(None, (each.region, each.driven_region)):
                is_missing = not count(nodes.comm, present & (region(points) != 0))
                if is_missing and (region.name not in self.stepped or region.on_mesh):
                    raise InputError(
                        f"the {region.name} covers no part of the plate. It lies where its data are not zero."
                    )
            thickness = total(nodes.comm, positive_thickness(each.thickness, points[present]) * weights[present])
            means.append(thickness / total(nodes.comm, weights))
        whole = [index for index, each in enumerate(self.stack) if each.region is None]
        self.reference_height = neutral_height([self.stack[index] for index in whole], np.array(means)[whole])
        self.material, self.mean_thicknesses = equivalent_material(list(self.stack), np.array(means)), [*means]

    def _mean_thickness(self, nodes: Nodes) -> float | None:
        if self.thickness is None or self.thickness.constant is not None:
            return self.thickness and positive("the thickness", self.thickness.constant)
        values = positive_thickness(self.thickness, nodes.centres)
        return total(nodes.comm, values * nodes.cell_areas) / nodes.area


def multiplied(problem: FrozenProblem, names: Iterable[str], factor: float) -> FrozenProblem:
    """Return a problem with these settings multiplied by a factor."""
    other = copy.copy(problem)
    other._unscaled = problem.unscaled
    for name in names:
        value = problem.setting(name)
        if name in KEYED_LOADS:
            name, key = KEYED_LOADS[name]
            value = tuple(each.times(key, factor) for each in getattr(other, name))
        elif isinstance(value, Field):
            value = value.times(factor)
        elif isinstance(value, dict):
            value = {
                part: item.times(factor) if isinstance(item, Field) else factor * item for part, item in value.items()
            }
        elif isinstance(value, tuple):
            value = tuple((*item[:2], factor * item[2]) if name == "point_loads" else factor * item for item in value)
        elif value is not None:
            value = factor * value
        setattr(other, name, value)
    return other


def _spread_over(nodes: Nodes) -> Array:
    """Return points inside the owned cells, equally many in each."""
    return nodes.cell_points(inner_lattice(6 if nodes.comm.allreduce(len(nodes.cells)) < 2000 else 1))


def points_among(supports: Iterable) -> Array:
    """Return those supports that are points."""
    return np.reshape([each for each in supports if not isinstance(each, Curve)], (-1, 2))


def positive_thickness(data: Field, points: Array) -> Array:
    """Return the values of a thickness, which must be above zero."""
    values = data(points)
    least, point = peak(data.comm, -values, points)
    if least >= 0:
        value = with_unit(-least + 0.0, "length", data.has_units, 6)
        raise InputError(f"the {data.name} must be positive, but is {value} at {place(point, data.has_units)}.")
    return values
