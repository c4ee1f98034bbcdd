"""The quantities of a state, of its probes and of its supports. A new result is one declaration here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import zip_longest
from operator import attrgetter

import numpy as np

from ..inputs.values import in_column
from ..mesh.level_sets import overshoot_of
from ..model.settings import EFFECT_RESULTS, RESULTS_BY_NAME
from ..runtime.parallel import Array, count
from .quantities import SMALL_PART, Measured, Quantity, Role, declare, measured_area
from .state import PlateState
from .stresses import LAYER_FIELDS, layer_field

# Beside a clamped corner the plate ripples the other way by about this part of its deflection, between the nodes.
_RIPPLE = 1e-5
# The error at a point changes sign within a cell. So a probe is compared at these points too, in parts of the width.
_NEARBY, _AROUND = 0.015, np.array([[1, 0.3], [-0.3, 1], [-1, -0.3], [0.3, -1]])
# The tangent's error falls only as the size of the cells at the rim of a contact, so rounding would spoil the solve
# before it got much below these. On a path, that rim also passes over much of the plate.
_FINEST_SLOPE, _FINEST_FREQUENCY = (0.01, 0.15), (0.005, 0.01)


@dataclass(frozen=True)
class Probes:
    """A state at some points."""

    state: PlateState
    points: Array

    @cached_property
    def values(self) -> dict[str, Array]:
        """Each field's values there."""
        return self.state.at(self.points) if len(self.points) else {}

    @cached_property
    def nearby(self) -> dict[str, Array]:
        """Each field's values round each point, which are NaN outside the plate."""
        reach = _NEARBY * self.state.discretisation.nodes.extent
        return self.state.within_plate((self.points[:, None] + reach * _AROUND).reshape(-1, 2))


@dataclass(frozen=True)
class Supports:
    """The edges and other supports of a state."""

    state: PlateState


def _of_state(column: str, label: str, dimension: str, value: Callable | None = None, **facts: object) -> Quantity:
    """Return a quantity of a state, which by default is its attribute of the same name."""
    return Quantity(column, label, dimension, PlateState, value or attrgetter(column), **facts)  # type: ignore[arg-type]


def _deflection(state: PlateState) -> float:
    return max(state.displacement_min, state.displacement_max, key=abs)


def _small_deflection(state: PlateState) -> float:
    return SMALL_PART * abs(_deflection(state))


def _small_force(state: PlateState) -> float:
    # A plate that bends by itself has no net reaction, and a moment per length is a force too.
    discrete = state.discretisation
    built_in = discrete.problem.material.force_unit * discrete.largest_natural_curvature
    moments = built_in, state.stresses.peaks["bending_moment"].value
    return SMALL_PART * max(map(abs, (state.contact_force, state.upper_contact_force, state.edge_reaction, *moments)))


def _small_work(state: PlateState) -> float:
    # The energy itself may pass through zero.
    return _small_force(state) * abs(_deflection(state))


def _energy(state: PlateState) -> Measured:
    """Its errors at a corner and elsewhere have opposite signs, and may cancel.

    So the work of the edges' reaction over a part of the deflection, which is of the same order, is compared too.
    """
    return Measured(state.energy, nearby=(abs(state.edge_reaction) * _small_deflection(state),))


def _extreme(which: Callable[[PlateState], float]) -> Callable[[PlateState], Measured]:
    """An extreme is taken at the nodes, and the nearest node to the true one may be the same on two meshes."""

    def measured(state: PlateState) -> Measured:
        value, nodes = which(state), state.discretisation.nodes
        overshoot = overshoot_of(nodes, nodes.on_cells(state.displacement.dat.data_ro), value)
        return Measured(value, tolerance=overshoot + _RIPPLE * abs(_deflection(state)))

    return measured


def _if_both_ways(state: PlateState) -> Role:
    """If the plate moves one way only, the deflection says it all."""
    lesser = min(abs(state.displacement_min), abs(state.displacement_max))
    return Role.MAIN if lesser > 10 * _RIPPLE * abs(_deflection(state)) else Role.STORED


def _if_loaded(state: PlateState) -> Role:
    return Role.DETAIL if state.total_load or state.edge_reaction else Role.STORED


def _if_stressed(state: PlateState) -> Role:
    """The energy of a plate without stress is only rounding."""
    return Role.SOLVER if any(peak.value for peak in state.stresses.peaks.values()) else Role.STORED


def _with(obstacle: str, role: Role) -> Callable[[PlateState], Role]:
    return lambda state: role if getattr(state, obstacle) is not None else Role.ABSENT


def _area(name: str, obstacle: str) -> Quantity:
    def area(state: PlateState) -> Measured:
        contact = state.contacts.get(obstacle)
        # A stored solution keeps the area that it was saved with.
        found = measured_area(contact.profile if contact else None, state.discretisation.nodes.area)
        return found._replace(value=getattr(state, name))

    return _of_state(
        name, name.replace("_", " "), "area", area, role=_with(obstacle, Role.HEADLINE), is_judged_in_every_row=False
    )


def _gap(obstacle: str, which: str) -> Callable[[PlateState], float | None]:
    def gap(state: PlateState) -> float | None:
        # Where the walls on a side end, the gap has no limit.
        is_endless = which == "greatest_gap" and count(state.mesh.comm, state.discretisation.is_open(obstacle))
        return getattr(state.contacts[obstacle], which) if obstacle in state.contacts and not is_endless else None

    return gap


_on_lower, _on_upper = partial(_with, "obstacle"), partial(_with, "upper_obstacle")

declare(
    _of_state("deflection", "deflection", "length", _extreme(_deflection), role=Role.HEADLINE, is_extreme=True),
    _of_state(
        "displacement_min",
        "displacement min",
        "length",
        _extreme(attrgetter("displacement_min")),
        role=_if_both_ways,
        size=_small_deflection,
    ),
    _of_state(
        "displacement_max",
        "displacement max",
        "length",
        _extreme(attrgetter("displacement_max")),
        role=_if_both_ways,
        size=_small_deflection,
    ),
    _of_state("contact_force", "contact force", "force", role=_on_lower(Role.HEADLINE), size=_small_force),
    _area("contact_area", "obstacle"),
    _of_state("contact_vertices", "contact vertices", "none", role=_on_lower(Role.SOLVER), has_bar=False),
    _of_state("upper_contact_force", "upper contact force", "force", role=_on_upper(Role.HEADLINE), size=_small_force),
    _area("upper_contact_area", "upper_obstacle"),
    _of_state("stability_margin", "stability margin", "none", role=Role.STORED, has_bar=False),
    _of_state("energy", "energy", "energy", _energy, role=_if_stressed, size=_small_work, is_yardstick=True),
    _of_state("total_load", "total load", "force", role=_if_loaded, size=_small_force),
    _of_state("edge_reaction", "edge reaction", "force", role=_if_loaded, size=_small_force),
    _of_state("upper_contact_vertices", "upper contact vertices", "none", role=_on_upper(Role.SOLVER), has_bar=False),
    _of_state("gap_min", "least gap", "length", _gap("obstacle", "least_gap"), role=Role.DETAIL),
    _of_state("gap_max", "greatest gap", "length", _gap("obstacle", "greatest_gap"), role=Role.DETAIL),
    _of_state("upper_gap_min", "least upper gap", "length", _gap("upper_obstacle", "least_gap"), role=Role.DETAIL),
    _of_state(
        "upper_gap_max", "greatest upper gap", "length", _gap("upper_obstacle", "greatest_gap"), role=Role.DETAIL
    ),
)


# The stresses.

_STRESS_LABELS = dict(
    zip(LAYER_FIELDS, ("top stress", "bottom stress", "von Mises stress", "tensile stress"), strict=True)
)


def _at_peak(state: PlateState, field: str) -> Measured:
    peak = state.stresses.peaks[field]
    return Measured(peak.value, state.stresses.place_of(field), peak.singular)


def _peak(field: str, label: str, dimension: str, **facts: object) -> Quantity:
    def value(state: PlateState) -> Measured | None:
        return _at_peak(state, field) if field in state.stresses.peaks else None

    return _of_state(
        f"peak_{field}", f"peak {label}", dimension, value, name=field, is_peak=True, is_extreme=True, **facts
    )


def _peak_in_layers(field: str, role: Role) -> Quantity:
    def values(state: PlateState) -> dict[int, Measured]:
        return {index: _at_peak(state, layer_field(index, field)) for index in range(len(state.layers))}

    name, label = layer_field("{}", field), f"peak {_STRESS_LABELS[field]} of layer {{}}"
    facts = {"role": role, "size": _small_stress, "is_peak": True, "is_extreme": True, "group": "stresses"}
    return _of_state(f"peak_{name}", label, "pressure", values, name=name, **facts)


def _small_stress(state: PlateState) -> float:
    return SMALL_PART * state.stresses.peaks["von_mises_stress"].value


def _if_no_material(state: PlateState) -> Role:
    """The stresses stand for the moments and forces that they are made of, if there are any."""
    return Role.HEADLINE if state.stresses.von_mises_stress is None else Role.DETAIL


declare(
    _peak("bending_moment", "bending moment", "moment per length", role=_if_no_material, group="stresses"),
    _peak("membrane_force", "membrane force", "force per length", role=Role.DETAIL),
    _peak("top_stress", "top stress", "pressure", role=Role.DETAIL, group="stresses"),
    _peak("bottom_stress", "bottom stress", "pressure", role=Role.DETAIL, group="stresses"),
    _peak("von_mises_stress", "von Mises stress", "pressure", role=Role.HEADLINE, group="stresses"),
    _peak("tensile_stress", "tensile stress", "pressure", size=_small_stress, group="stresses"),
    _peak_in_layers("top_stress", Role.STORED),
    _peak_in_layers("bottom_stress", Role.STORED),
    _peak_in_layers("von_mises_stress", Role.MAIN),
    _peak_in_layers("tensile_stress", Role.STORED),
)


# The results of the effects, and the frequencies.


def _of_effect(name: str, dimension: str) -> Quantity:
    return _of_state(
        name, name.replace("_", " "), dimension, lambda state: state.effect_results.get(name), role=Role.HEADLINE
    )


def _by_name(name: str, whole: str) -> Quantity:
    """Return the family of results that add up to the ``whole``. Each member has a user's name."""

    def values(state: PlateState) -> dict[tuple[str, str], float]:
        return {(in_column(part), part): value for part, value in state.effect_results.get(name, {}).items()}

    label = whole.replace("_", " ")
    return _of_state(f"{whole}_of_{{0}}", f"{label} of {{1}}", EFFECT_RESULTS[whole], values, name=name, is_named=True)


def _frequencies(state: PlateState) -> list[Measured]:
    modes = state.modes
    pairs = zip_longest(modes.frequencies, modes.tolerances, fillvalue=0.0)
    return [Measured(value, singular=modes.singular, tolerance=tolerance) for value, tolerance in pairs]


declare(
    *(_of_effect(name, dimension) for name, dimension in EFFECT_RESULTS.items()),
    *(_by_name(name, whole) for name, whole in RESULTS_BY_NAME.items()),
    _of_state(
        "sensitivity",
        "sensitivity",
        "capacitance per pressure",
        attrgetter("small_changes.sensitivity"),
        role=Role.HEADLINE,
        is_slope=True,
        finest_at_rim=_FINEST_SLOPE,
    ),
    _of_state(
        "coupling_coefficient",
        "coupling coefficient",
        "none",
        attrgetter("small_changes.coupling_coefficient"),
        finest_at_rim=_FINEST_SLOPE,
    ),
    _of_state(
        "frequency_{}",
        "frequency {}",
        "frequency",
        _frequencies,
        finest_at_rim=_FINEST_FREQUENCY,
        name="frequencies",
        role=Role.HEADLINE,
        size=lambda state: SMALL_PART * max(state.frequencies),
        is_listed=True,
    ),
)


# The probes.


def _values_at(probes: Probes, field: str) -> list[Measured]:
    if field not in probes.values:
        return []
    state = probes.state
    singular_points = state.singular_points if field in state.stresses.fields else []
    near = 1e-6 * state.discretisation.nodes.extent
    rows = zip(
        probes.points, probes.values[field].tolist(), probes.nearby[field].reshape(-1, len(_AROUND)), strict=True
    )
    return [
        Measured(
            value,
            singular=bool(value) and any(math.dist(point, each) <= near for each in singular_points),
            nearby=tuple(None if math.isnan(each) else each for each in around.tolist()),
        )
        for point, value, around in rows
    ]


def _at_probes(field: str, label: str, dimension: str) -> Quantity:
    values = partial(_values_at, field=field)
    return Quantity(
        f"probe_{{}}_{field}", f"{label} at probe {{}}", dimension, Probes, values, Role.DETAIL, None, field, True
    )


def _at_probes_in_layers(field: str, role: Role) -> Quantity:
    def values(probes: Probes) -> dict[tuple[int, int], Measured]:
        return {
            (number, index): value
            for index in range(len(probes.state.layers))
            for number, value in enumerate(_values_at(probes, layer_field(index, field)), 1)
        }

    name, label = layer_field("{1}", field), f"{_STRESS_LABELS[field]} of layer {{1}} at probe {{0}}"
    return Quantity(f"probe_{{0}}_{name}", label, "pressure", Probes, values, role, name=name, is_listed=True)


declare(
    _at_probes("displacement", "displacement", "length"),
    _at_probes("height", "height", "length"),
    _at_probes("stress_function", "stress function", "energy"),
    _at_probes("von_mises_stress", "von Mises stress", "pressure"),
    _at_probes("tensile_stress", "tensile stress", "pressure"),
    _at_probes_in_layers("von_mises_stress", Role.DETAIL),
    _at_probes_in_layers("tensile_stress", Role.STORED),
)


# The supports.


def _forces(supports: Supports) -> dict[str, Measured]:
    """Where two supports meet at a singular corner, their forces grow without limit, and only their sum is finite."""
    corners = set(supports.state.singular_points)
    return {
        name: Measured(each.force, singular=bool(each.force) and not corners.isdisjoint(each.junctions))
        for name, each in supports.state.supports.items()
    }


def _least_reaction(supports: Supports) -> float:
    return _small_force(supports.state)


def _least_moment(supports: Supports) -> float:
    return _small_force(supports.state) * supports.state.discretisation.nodes.extent / 10


def _moments(supports: Supports) -> dict[str, float]:
    return {name: each.moment for name, each in supports.state.supports.items()}


declare(
    Quantity(
        "force_of_{}",
        "force of {}",
        "force",
        Supports,
        _forces,
        Role.DETAIL,
        _least_reaction,
        name="force",
        group="reactions",
    ),
    Quantity(
        "moment_of_{}",
        "moment of {}",
        "torque",
        Supports,
        _moments,
        Role.DETAIL,
        _least_moment,
        name="moment",
        group="reactions",
    ),
)
