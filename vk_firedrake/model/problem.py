"""What is to be solved, and the checks on it that need no fine mesh."""

from __future__ import annotations

import copy
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..inputs.domains import domain, in_problem_units
from ..inputs.fields import Field
from ..inputs.geometry import place
from ..inputs.units import Units, slips
from ..inputs.values import choice, positive
from ..mesh.boundary import CLAMPED, EVERYWHERE, RESTING, SIMPLY_SUPPORTED, SYMMETRY, Boundary
from ..mesh.checks import checked_nodes
from ..mesh.curves import fitted_outline, supported_curves
from ..mesh.nodes import Nodes
from ..mesh.points import with_vertices_at
from ..runtime.parallel import Array, count, peak, total
from .material import checked_material
from .settings import PROBLEM_SETTINGS, SCALES, ProblemSettings
from .supports import EdgeConditions, check_mirror_lines, rigid_motions

# Settings that mean nothing without another.
_NEEDS = (
    *((name, "thickness") for name in ("prestress", "temperature_change", "density", "voltage", "insulator")),
    ("temperature_change", "thermal_expansion"),
    ("thermal_expansion", "temperature_change"),
    ("gravity", "density"),
    ("voltage", "obstacle"),
    ("insulator", "obstacle"),
)
MAX_MODES = 100
_DISPLACEMENT_FACTORS = 2.5
# What slow loading raises from zero.
LOADS = ("load", "point_loads", "gravity", "voltage", "temperature_change", "edge_force", "natural_curvature")


@dataclass(eq=False, repr=False)
class ObstacleProblem(ProblemSettings):
    """A von Kármán plate, its supports, its loads and its obstacles. Up is positive.

    DATA may be a number, a UFL expression, a ``Function``, a callable of x and y, a formula as text, or the path of
    a file of samples. What a flag repeats is a list here or, per edge, a mapping such as
    ``{"left,right": "simply-supported", "*": "free"}``, in which ``"*"`` is the rest. Values may have units, as
    text or as Pint quantities. A wrong value, or a plate that is not supported, raises an :class:`InputError`.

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
        if isinstance(self.mesh, str | os.PathLike | list | tuple):
            self.mesh = domain(self.mesh)
        nodes, units = checked_nodes(self.mesh), Units()
        self._read(units, self.mesh.comm)
        self._check_needs()
        self.has_units, self.mesh, outline = in_problem_units(self.mesh, units)
        if self.has_units and self.thickness is None:
            raise InputError("values with units need a physical plate. Give the thickness and the material too.")
        nodes = Nodes(self.mesh) if self.has_units else nodes
        self.material = checked_material(
            self._mean_thickness(nodes), self.youngs_modulus, self.poisson_ratio, self.orthotropic
        )
        self.poisson_ratio = None if self.orthotropic else self.material.poisson_ratio

        edges = EdgeConditions.of(nodes, outline, self)
        boundary = Boundary.of(nodes, edges.kinds)
        self.outline, self.curves, doubts = supported_curves(fitted_outline(outline, boundary), boundary)
        self.all_clamped = bool((boundary.kinds == CLAMPED).all())
        self.all_held, self.any_held = not count(nodes.comm, ~edges.held), count(nodes.comm, edges.held) > 0
        self.has_stress_function = self._choose_membrane(boundary)
        # With a bow, a point's support is a pair of bounds.
        self.rigid_motions = rigid_motions(boundary, np.reshape(() if self.bow else self.support, (-1, 2)))
        self._check_formulation(boundary)
        self.notes = (*self._doubts(nodes, boundary), *doubts)
        for note in self.notes:
            warn(note)
        if self.support or self.rest:
            self.mesh = with_vertices_at(self.mesh, np.array([*self.support, *self.rest]), self.outline.arcs)

    @property
    def inputs(self) -> dict[str, Any]:
        """The arguments, as summaries record them."""
        recorded = json.loads(
            json.dumps({name: getattr(self, name) for name in PROBLEM_SETTINGS}, default=lambda data: data.description)
        )
        if list(self.in_plane) == [EVERYWHERE]:
            recorded["in_plane"] = self.in_plane[EVERYWHERE]
        if self.thickness is not None and self.is_uniform:
            recorded["thickness"] = self.material.thickness
        terms = [getattr(term, "__name__", type(term).__name__) for term in self.terms]
        return recorded | {"terms": terms, "units": "SI" if self.has_units else None}

    def scaled(self, what: str, factor: float) -> ObstacleProblem:
        """Return this problem with one input multiplied, of those that a :func:`sweep` can scale."""
        return multiplied(self, SCALES[choice("what is scaled", what, SCALES)], factor)

    def has(self, *names: str) -> bool:
        """Return whether any of these settings is given, and is not zero."""
        values = (getattr(self, name) for name in names)
        return any(
            value.constant != 0
            if isinstance(value, Field)
            else np.any(list(value.values()) if isinstance(value, dict) else value)
            for value in values
        )

    @property
    def is_uniform(self) -> bool:
        """Whether the thickness is the same everywhere."""
        return self.thickness is None or self.thickness.constant is not None

    @property
    def factors(self) -> float:
        """The memory that a solve needs, beside that of the paper's plate, whose two fields share one factor."""
        if not self.has_stress_function:
            return _DISPLACEMENT_FACTORS
        return 1 if self.all_clamped and not self.all_held else 1.5

    @property
    def floats(self) -> bool:
        """Whether it is only to vibrate, for which it needs no support."""
        return bool(self.modes) and not (self.has(*LOADS) or self.obstacle or self.upper_obstacle or self.rest)

    @property
    def depends_on_path(self) -> bool:
        """Whether the plate may snap, so that its state depends on how it was loaded."""
        return self.has("voltage", "bow")

    def _check_needs(self) -> None:
        physical_modes = (("modes", "density"),) * (self.thickness is not None)
        for name, other in _NEEDS + physical_modes:
            if getattr(self, name) is not None and getattr(self, other) is None:
                raise InputError(f"{name} needs the {other} too.".replace("_", " "))
        if self.electrode and self.voltage is None and self.insulator is None:
            raise InputError("an electrode needs a voltage or an insulator too.")
        if self.insulator and not (self.insulator[0] >= 0 and self.insulator[1] >= 1):
            raise InputError(
                "the insulator needs a thickness of at least 0, and a relative permittivity of at least 1."
            )
        if self.modes and self.modes > MAX_MODES:
            raise InputError(f"at most {MAX_MODES} modes can be computed, not {self.modes}.")
        if not isinstance(self.terms, Sequence) or not all(map(callable, self.terms)):
            raise InputError(f"terms must be a list of functions of the displacement, not {self.terms!r}.")

    def _mean_thickness(self, nodes: Nodes) -> float | None:
        if self.thickness is None or self.is_uniform:
            return self.thickness and positive("the thickness", self.thickness.constant)
        values = positive_values(self.thickness, nodes.corners.mean(axis=1))
        return total(nodes.comm, values * nodes.cell_areas) / total(nodes.comm, nodes.cell_areas)

    def _choose_membrane(self, boundary: Boundary) -> bool:
        """Return whether the stress function is the model of stretching."""
        features = {
            name.replace("_", " "): self.has(name) for name in ("edge_force", "prestress", "temperature_change", "bow")
        }
        features |= {
            "a thickness that varies": not self.is_uniform,
            "orthotropy": self.orthotropic is not None,
            "symmetry edges": (boundary.kinds == SYMMETRY).any(),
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

    def _check_formulation(self, boundary: Boundary) -> None:
        check_mirror_lines(boundary)
        carriers = (self.obstacle, self.upper_obstacle, self.rest, self.terms, self.bow and self.support, self.floats)
        if len(self.rigid_motions) and not (any(carriers) or (boundary.kinds == RESTING).any()):
            raise InputError(
                "the plate is not supported: it can rise or tilt as a rigid body. Clamp an edge, support edges or "
                "points that do not lie on one line, or give an obstacle for it to lie on."
            )
        if self.all_held and self.coupling == "paper":
            raise InputError("the paper's coupling is for edges that slide, and diverges with held ones. Leave it out.")
        supported = (boundary.kinds == CLAMPED) | (boundary.kinds == SIMPLY_SUPPORTED)
        if not boundary.is_one_piece and (self.any_held or not supported.all() or not self.has_stress_function):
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
        if (self.has("prestress") or warms_evenly) and not self.any_held:
            yield "no edge is held in the plane, so a prestress or an even change of temperature relaxes away."
        if self.density and not (self.gravity or self.modes):
            yield "the density has no effect without gravity or modes."
        if self.is_electric and not (self.insulator and self.insulator[0]):
            yield "there is no insulator, so touching the electrode would be a short circuit."
        thickness, modulus = self.material.thickness, self.material.youngs_modulus
        if thickness and modulus and not self.has_units:
            yield from slips(nodes.extent, thickness, modulus, self.density, self.load.constant)
            if self.is_electric and modulus < 1.3e6:
                yield f"electrostatics takes bare numbers as SI, but a modulus of {modulus:g} does not look like Pa."

    @property
    def is_electric(self) -> bool:
        """Whether there is an electrode."""
        return self.voltage is not None or self.insulator is not None


def multiplied(problem: ObstacleProblem, names: Iterable[str], factor: float) -> ObstacleProblem:
    """Return a problem with these settings multiplied by a factor."""
    other = copy.copy(problem)
    for name in names:
        value = getattr(problem, name)
        if isinstance(value, Field):
            value = value.times(factor)
        elif isinstance(value, dict):
            value = {part: factor * item for part, item in value.items()}
        elif isinstance(value, tuple):
            value = tuple((*item[:2], factor * item[2]) if name == "point_loads" else factor * item for item in value)
        elif value is not None:
            value = factor * value
        setattr(other, name, value)
    return other


def positive_values(data: Field, points: Array) -> Array:
    """Return values that must be above zero."""
    values = data(points)
    least, point = peak(data.comm, -values, points)
    if least >= 0:
        raise InputError(f"the {data.name} must be positive, but is {-least + 0.0:.6g} at {place(point)}.")
    return values
