"""What the rest of the package asks about a problem."""

from __future__ import annotations

import copy
import json
from typing import Any, Self

import numpy as np

from ..inputs.fields import Field
from ..inputs.outline import Outline
from ..mesh.boundary import EVERYWHERE, RESTING
from ..runtime.parallel import Array
from .effect import Effect
from .layers import LAYER_LOADS, Layer
from .material import Material
from .settings import EDGE_FORCES, KEYED, KEYED_LOADS, LOADS, PROBLEM_SETTINGS, ProblemSettings
from .walls import SIDES, Wall

# The displacement in the plane has two components, so its plate's factors take about so many times the paper's memory.
_DISPLACEMENT_FACTORS = 2.5


class ProblemFacts(ProblemSettings):
    """Settings that have been read, and what follows from them. A :class:`FrozenProblem` sets the attributes."""

    has_units: bool
    outline: Outline
    material: Material
    effects: list[Effect[Any]]
    walls: tuple[Wall, ...]
    rigid_motions: Array
    all_clamped: bool
    all_held: bool
    any_held: bool
    has_stress_function: bool
    _varying: frozenset[str]
    _unscaled: Self | None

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
        given = [
            self.thickness,
            *self.fields_in("layers"),
            *obstacles,
            *of_effects,
            self.natural_curvature,
            self.source,
        ]
        given.append(None if self.load.on_mesh else self.load)
        return [data for data in given if isinstance(data, Field) and data.constant is None]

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
    def unscaled(self) -> Self:
        """The problem of which this is a multiple on some path, or else this one."""
        return self._unscaled or self

    @property
    def acting_effects(self) -> list[Effect[Any]]:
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

    def with_degree(self, degree: int) -> Self:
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
        built_in = ("natural_curvature", "source", "temperature_change", *LAYER_LOADS)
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
