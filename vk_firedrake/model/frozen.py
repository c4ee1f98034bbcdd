"""A problem's data as they are at one moment, and the checks on them that need no fine mesh."""

from __future__ import annotations

import copy
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import InitVar, dataclass
from typing import Any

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
from ..inputs.units import Units, slips, with_unit
from ..inputs.values import positive
from ..mesh.boundary import CLAMPED, EVERYWHERE, RESTING, SIMPLY_SUPPORTED, SYMMETRY, Boundary
from ..mesh.checks import checked_nodes
from ..mesh.curved_cells import is_curved, straightened
from ..mesh.curves import fitted_outline, supported_curves
from ..mesh.following import followed
from ..mesh.lines import line_of
from ..mesh.nodes import Nodes, inner_lattice
from ..mesh.points import with_vertices_at
from ..runtime.parallel import Array, count, peak, total
from .effect import Effect
from .laminate import equivalent_material, neutral_height
from .layers import LAYER_LOADS, Layer, check_stack
from .material import checked_material
from .settings import EDGE_FORCES, EFFECTS, KEYED, KEYED_LOADS, LOADS, PROBLEM_SETTINGS, ProblemSettings
from .supports import EdgeConditions, check_mirror_lines, check_springs, rigid_motions, support_nodes
from .walls import SIDES, Wall

# Settings that mean nothing without another.
_NEEDS = (
    *((name, "thickness") for name in ("prestress", "temperature_change", "density")),
    ("temperature_change", "thermal_expansion"),
    ("thermal_expansion", "temperature_change"),
    ("gravity", "density"),
    *(pair for effect in EFFECTS for pair in effect.needs),
)
MAX_MODES = 100
_IN_PLANE_LOADS = (*EDGE_FORCES, "edge_shift", "prestress", "temperature_change")
_DISPLACEMENT_FACTORS = 2.5


@dataclass(eq=False, repr=False)
class FrozenProblem(ProblemSettings):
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
        self._check_needs()
        self.terms = tuple(self.terms)
        self._unscaled: FrozenProblem | None = None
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
        unfollowed = self._follow_curves(nodes, boundary)
        level_1 = nodes if self.mesh is nodes.mesh else Nodes(self.mesh)
        self.reference_height, self.mean_thicknesses = 0.0, [self.material.thickness or 1.0]
        if self.layers:
            self._weigh_layers(level_1)
        self.all_clamped = bool((boundary.kinds == CLAMPED).all())
        self.all_held = not count(nodes.comm, ~edges.held)
        self.any_held = count(nodes.comm, edges.held | edges.is_shifted) > 0
        self.has_stress_function = self._choose_membrane(boundary)
        has_spring = np.concatenate(nodes.comm.allgather(edges.stiffness > 0))
        self.rigid_motions = rigid_motions(boundary, self._fixed_points(level_1), has_spring)
        for effect in self.effects:
            effect.check(self)
        self.walls = tuple(wall for effect in self.effects for wall in effect.walls(self, _spread_over(level_1)))
        self._check_formulation(boundary)
        self.notes = (*self._doubts(nodes, boundary), *doubts, *unfollowed)
        for note in self.notes:
            warn(note)
        if len(points := points_among(self.support + self.rest)):
            self.mesh = with_vertices_at(self.mesh, points, self.outline.arcs, self.has_units)

    @property
    def stack(self) -> tuple[Layer, ...]:
        """The plate itself as a layer, and then those on top of it."""
        own = (
            "thickness",
            "youngs_modulus",
            "poisson_ratio",
            "orthotropic",
            "density",
            "prestress",
            "thermal_expansion",
        )
        return Layer(**{name: getattr(self, name) for name in own}), *self.layers

    def setting(self, name: str) -> Any:
        """Return a setting or, for a load of items such as layers, the values that all of them have in one row."""
        if name not in KEYED_LOADS:
            return getattr(self, name)
        items, key = KEYED_LOADS[name]
        return tuple(value for each in getattr(self, items) for value in np.ravel(getattr(each, key) or ()).tolist())

    def fields_in(self, name: str) -> list[Field]:
        """Return the data that a setting holds."""
        value = getattr(self, name)
        if name in KEYED:
            return [data for each in value for data in each.fields]
        return [data for data in (value.values() if isinstance(value, dict) else [value]) if isinstance(data, Field)]

    @property
    def _fields(self) -> list[Field]:
        return [data for name in PROBLEM_SETTINGS for data in self.fields_in(name)]

    @property
    def rigid_surfaces(self) -> list[Wall]:
        """All that bounds the plate from below or above: the obstacles, and the ``walls`` of the effects."""
        given = [Wall(getattr(self, name), None, sign) for name, sign in SIDES.items() if getattr(self, name)]
        return [*given, *self.walls]

    @property
    def patterns(self) -> list[Field]:
        """The data that vary, and that the mesh should follow if they jump. The stiffness comes first."""
        of_effects = [data for effect in self.effects for name in effect.settings for data in self.fields_in(name)]
        obstacles = [data for data in (self.obstacle, self.upper_obstacle) if data and not data.is_continuous]
        given = [self.thickness, *self.fields_in("layers"), *obstacles, *of_effects, self.natural_curvature]
        given.append(None if self.load.on_mesh else self.load)
        return [data for data in given if isinstance(data, Field) and data.constant is None]

    def _follow_curves(self, nodes: Nodes, boundary: Boundary) -> tuple[str, ...]:
        """Make the mesh follow the lines and the steps, and return a warning for each step that it cannot."""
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
        return found.notes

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

    @property
    def inputs(self) -> dict[str, Any]:
        """The arguments, as summaries record them."""
        recorded = json.loads(
            json.dumps({name: getattr(self, name) for name in PROBLEM_SETTINGS}, default=lambda data: data.description)
        )
        if list(self.in_plane) == [EVERYWHERE]:
            recorded["in_plane"] = self.in_plane[EVERYWHERE]
        for entry, each in zip([recorded, *recorded["layers"]], self.stack, strict=True):
            if each.thickness is not None and each.thickness.constant is not None:
                entry["thickness"] = each.thickness.constant
        terms = [getattr(term, "__name__", type(term).__name__) for term in self.terms]
        return recorded | {"terms": terms, "units": "SI" if self.has_units else None}

    @property
    def unscaled(self) -> FrozenProblem:
        """The problem of which this is a multiple on some path, or else this one."""
        return self._unscaled or self

    @property
    def acting_effects(self) -> list[Effect[FrozenProblem]]:
        """The effects that put a force on the plate."""
        return [effect for effect in self.effects if effect.acts(self)]

    @property
    def has_live_data(self) -> bool:
        """Whether sampling it on another mesh calls a function of the user's, which may have changed since."""
        return bool(self.terms) or any(data.is_live for data in self._fields)

    @property
    def has_further_forces(self) -> bool:
        """Whether an effect or a user's own term acts on the plate, with a force that depends on where it is."""
        return bool(self.terms or self.acting_effects)

    def rests_without(self, *names: str) -> bool:
        """Return whether the plate is held, flat and free of stress once these settings are taken away."""
        others = {*LOADS, "prestress", "bow", "layers"} - set(names)
        return not (self.has(*others) or self.terms or self.edge_shape or len(self.rigid_motions))

    def has(self, *names: str) -> bool:
        """Return whether any of these settings is given, and is not zero."""
        values = map(self.setting, names)
        return not self._varying.isdisjoint(names) or any(
            value.constant != 0 if isinstance(value, Field) else np.any(value)
            for setting in values
            for value in (setting.values() if isinstance(setting, dict) else [setting])
        )

    @property
    def is_uniform(self) -> bool:
        """Whether the plate is one layer, of the same thickness everywhere."""
        return not self.layers and (self.thickness is None or self.thickness.constant is not None)

    @property
    def factors(self) -> float:
        """The memory that a solve needs, beside that of the paper's plate, whose two fields share one factor."""
        # A dof of a higher degree has more neighbours.
        density = self.element_degree / 2
        if self.layers or not (self.has_stress_function or self.theory == "linear"):
            return _DISPLACEMENT_FACTORS * density
        return density * (1 if self.all_clamped and not self.all_held else 1.5)

    @property
    def element_degree(self) -> int:
        """The degree of the deflection: the given one, or else the paper's."""
        return self.degree or 2

    def with_degree(self, degree: int) -> FrozenProblem:
        """Return this problem with the degree that was chosen for it."""
        other = copy.copy(self)
        other.degree = degree
        return other

    @property
    def dofs_per_cell(self) -> float:
        """About how many dofs of the deflection a large mesh has for each cell."""
        return self.element_degree**2 / 2

    @property
    def is_loose(self) -> bool:
        """Whether the edges and the supports leave the plate a rigid motion."""
        return len(self.rigid_motions) > 0

    @property
    def floats(self) -> bool:
        """Whether it only vibrates, or bends by itself, for which it needs no support."""
        whole = self.unscaled
        built_in = ("natural_curvature", "temperature_change", *LAYER_LOADS)
        is_loaded = whole.has(*(set(LOADS) - set(built_in)))
        is_bounded = self.rigid_surfaces or self.rest or (self.bow and self.support)
        if is_loaded or is_bounded or self.is_stopped[0]:
            return False
        bends = (whole.has(*built_in) or bool(self.layers and whole.has("prestress"))) and not (
            self.terms or RESTING in self.edges.values()
        )
        return bends or (bool(self.modes) and not whole.has(*LOADS))

    @property
    def is_stopped(self) -> tuple[bool, bool]:
        """Whether an effect keeps the plate from sinking as a whole, and whether one keeps it from rising."""
        stops = [effect.stops(self) for effect in self.effects]
        return any(down for down, _ in stops), any(up for _, up in stops)

    @property
    def has_edge_forces(self) -> bool:
        """Whether a force in the plane acts on an edge."""
        return self.has(*EDGE_FORCES)

    @property
    def depends_on_path(self) -> bool:
        """Whether the plate may snap, so that its state depends on how it was loaded."""
        return self.has("bow") or any(effect.may_snap(self) for effect in self.effects)

    def _check_needs(self) -> None:
        physical_modes = (("modes", "density"),) * (self.thickness is not None)
        for name, other in _NEEDS + physical_modes:
            if getattr(self, name) is not None and getattr(self, other) is None:
                raise InputError(f"{name} needs the {other} too.".replace("_", " "))
        if self.layers and self.thickness is None:
            raise InputError("a layer lies on a plate. Give that plate's thickness and material too.")
        check_stack(self.layers, self.temperature_change is not None, bool(self.gravity or self.modes))
        if self.modes and self.modes > MAX_MODES:
            raise InputError(f"at most {MAX_MODES} modes can be computed, not {self.modes}.")
        if not isinstance(self.terms, Sequence) or not all(map(callable, self.terms)):
            raise InputError(f"terms must be a list of functions of the displacement, not {self.terms!r}.")

    def _mean_thickness(self, nodes: Nodes) -> float | None:
        if self.thickness is None or self.thickness.constant is not None:
            return self.thickness and positive("the thickness", self.thickness.constant)
        values = positive_thickness(self.thickness, nodes.centres)
        return total(nodes.comm, values * nodes.cell_areas) / nodes.area

    def _choose_membrane(self, boundary: Boundary) -> bool:
        """Return whether the stress function is the model of stretching."""
        features = {name.replace("_", " "): self.has(name) for name in (*_IN_PLANE_LOADS, "bow")}
        if self.theory == "linear":
            self._check_linear()
            return False
        features |= {
            "layers": bool(self.layers),
            "a thickness that varies": not self.is_uniform,
            "orthotropy": self.orthotropic is not None,
            "symmetry edges": (boundary.kinds == SYMMETRY).any(),
            "an edge shift": bool(self.edge_shift),
            "edges held in part": self.any_held and not self.all_held,
            # The paper's dimensionless plate has its own condition around a polygonal hole.
            "holes": boundary.holes > 0
            and bool(self.thickness or self.any_held or len(self.outline.arcs) or self.support or self.rest),
        }
        reasons = [name for name, present in features.items() if present]
        if reasons and self.membrane == "stress-function":
            raise InputError(f"the stress function does not cover {reasons[0]}. Leave the membrane to be chosen.")
        if (reasons or self.membrane == "displacement") and self.coupling != "auto":
            raise InputError("the coupling is the stress function's, and this plate is solved without. Leave it out.")
        return not reasons and self.membrane != "displacement"

    def _check_linear(self) -> None:
        # In a stack, a prestress or a change of temperature also bends.
        refused = (*EDGE_FORCES, "edge_shift") if self.layers else _IN_PLANE_LOADS
        if loads := [name.replace("_", " ") for name in refused if self.has(name)]:
            raise InputError(
                f"the {loads[0]} acts by stretching, which the linear theory lacks. Leave one of them out."
            )
        if self.membrane != "auto" or self.coupling != "auto":
            raise InputError("the linear theory has no membrane and no coupling. Leave them out.")

    def _check_formulation(self, boundary: Boundary) -> None:
        check_mirror_lines(boundary, self.has_units)
        if self.edge_shape is not None and self.has("edge_stiffness"):
            raise InputError(
                "springs on an edge cannot take the slope of an edge shape. Clamp the edge, or leave one out."
            )
        if self.edge_shape is not None and self.is_loose:
            raise InputError("an edge shape needs clamped or simply supported edges that hold the plate by themselves.")
        carriers = (self.rigid_surfaces, self.rest, self.terms, self.bow and self.support, self.floats)
        if self.is_loose and not (any(carriers) or self.is_stopped[0] or (boundary.kinds == RESTING).any()):
            raise InputError(
                "the plate is not supported: it can rise or tilt as a rigid body. Clamp an edge, support edges or "
                "points that do not lie on one line, or give an obstacle for it to lie on."
            )
        if self.all_held and self.coupling == "paper":
            raise InputError("the paper's coupling is for edges that slide, and diverges with held ones. Leave it out.")
        supported = (boundary.kinds == CLAMPED) | (boundary.kinds == SIMPLY_SUPPORTED)
        if not boundary.is_one_piece and (
            self.any_held
            or self.layers
            or not supported.all()
            or not (self.has_stress_function or self.theory == "linear")
        ):
            raise InputError(
                "the mesh has separate pieces, or pieces that meet at a point, which is covered only for the paper's "
                "plate. Solve each piece by itself."
            )

    def _doubts(self, nodes: Nodes, boundary: Boundary) -> Iterator[str]:
        if boundary.holes and self.has_stress_function:
            yield (
                "the stress function is clamped around each hole, as in the paper. At large deflection a real "
                "plate behaves differently: choose the membrane 'displacement' for that."
            )
        warms_evenly = self.has("temperature_change") and self.temperature_change.constant is not None
        if (self.has("prestress") or warms_evenly) and not (self.any_held or self.layers):
            yield "no edge is held in the plane, so a prestress or an even change of temperature relaxes away."
        if self.theory == "linear" and self.any_held and self.has("prestress", "temperature_change", *LAYER_LOADS):
            yield "the linear theory leaves out how the layers' stress stiffens or softens a plate with held edges."
        if self.density and not (self.gravity or self.modes):
            yield "the density has no effect without gravity or modes."
        for effect in self.effects:
            yield from effect.notes(self)
        thickness, modulus = self.material.thickness, self.material.youngs_modulus
        if thickness and modulus and not self.has_units:
            yield from slips(nodes.extent, thickness, modulus, self.density, self.load.constant)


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
