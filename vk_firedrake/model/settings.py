"""Every setting of a problem. Its argument, flag, case-file key, help, check and entry in the summary follow.

Nothing here imports Firedrake, so that ``--help`` answers at once.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, fields, make_dataclass, replace
from functools import partial
from typing import Any

from ..errors import InputError
from ..inputs.keyed import Keyed
from ..inputs.lines import line_load, point_or_curve
from ..inputs.settings import (
    PerEdge,
    Setting,
    data,
    measure,
    number,
    numbers,
    one_of,
    positive_measure,
    positive_number,
    whole_number,
)
from ..inputs.units import Units
from ..inputs.values import is_ufl
from .effect import REGISTRY, setting
from .fluids import Fluid, loss_factor
from .layers import Layer, expansion

EDGE_KINDS = ("clamped", "simply-supported", "free", "resting", "symmetry", "guided")
SOLVERS = ("auto", "vi", "active-set")
EFFECTS = REGISTRY.close()
_EFFECT_FIELDS = [(name, Any, declared) for effect in EFFECTS for name, declared in effect.settings.items()]
# The settings whose items are given by keys, each with the class of those.
KEYED: dict[str, type[Keyed]] = {"layers": Layer} | {
    name: kind for name, _, declared in _EFFECT_FIELDS if (kind := declared.metadata["setting"].keyed)
}
# The loads that those items have, each with its setting and its key.
KEYED_LOADS = {load: (name, key) for name, kind in KEYED.items() for load, key in kind.loads.items()}
# The keys of the first items that can be one number, under names such as layer_1_prestress.
KEYED_NUMBERS = {
    f"{kind.noun.replace('-', '_')}_{index + 1}_{key}": (name, index, key)
    for name, kind in KEYED.items()
    for index in range(9)
    for key in kind.number_keys
}
_OWN_EFFECT_LOADS = tuple(name for effect in EFFECTS for name in effect.loads)
EFFECT_LOADS = (*_OWN_EFFECT_LOADS, *(load for load in KEYED_LOADS if load not in Layer.loads))
# The results that effects add to a solution, each with its dimension. Some have a value for each name, and a sum.
EFFECT_RESULTS = {name: dimension for effect in EFFECTS for name, dimension in effect.results.items()}
RESULTS_BY_NAME = {name: whole for effect in EFFECTS for name, whole in effect.results_by_name.items()}
EDGE_FORCES = ("edge_force", "edge_shear")
APPLIED_LOADS = ("load", "point_loads", "line_loads", "edge_moments")
# What slow loading raises from zero.
LOADS = (
    *APPLIED_LOADS,
    "gravity",
    *EFFECT_LOADS,
    "temperature_change",
    *EDGE_FORCES,
    "edge_shift",
    "natural_curvature",
    "source",
    *Layer.loads,
)
# What a sweep can multiply, and the settings that it then does.
SCALES = {
    "load": APPLIED_LOADS,
    "obstacle": ("obstacle", "upper_obstacle"),
    **{name.replace("_", "-"): (name,) for name in _OWN_EFFECT_LOADS},
    "prestress": ("prestress",),
    "temperature-change": ("temperature_change",),
    "edge-force": EDGE_FORCES,
    "edge-shift": ("edge_shift",),
    "natural-curvature": ("natural_curvature",),
}
SCALES = {
    scale: (*names, *(load for load, (_, key) in KEYED_LOADS.items() if key == scale))
    for scale, names in SCALES.items()
}

_MATERIAL, _SUPPORTS, _LOADS = "the material", "supports", "obstacles and loads (up is positive)"
_BUILT_IN, _SCHEME, _RESULTS = "built-in strain and shape", "the solver", "results"

_LOSSES = "losses, for respond and transient"

_EffectSettings: Any = make_dataclass("_EffectSettings", _EFFECT_FIELDS, eq=False, repr=False, kw_only=True)


def _degree(name: str, given: Any) -> int:
    degree = whole_number(name, given)
    if degree not in (2, 3, 4):
        raise InputError(f"{name} must be 2, 3 or 4, not {degree}.")
    return degree


@dataclass(eq=False, repr=False)
class ProblemSettings(_EffectSettings):
    """The arguments of :class:`ObstacleProblem`."""

    mesh: Any
    obstacle: Any = setting(_LOADS, "DATA", data, "length", "the surface below the plate")
    load: Any = setting(_LOADS, "DATA", data, "pressure", "the pressure", 0)
    _: KW_ONLY
    upper_obstacle: Any = setting(_LOADS, "DATA", data, "length", "the surface above the plate")
    point_loads: Any = setting(
        _LOADS,
        "X,Y,FORCE",
        numbers("X,Y,FORCE"),
        "length,length,force",
        "a concentrated force",
        (),
        "point-load",
        starts_with_point=True,
    )
    line_loads: Any = setting(
        _LOADS,
        "CURVE=Q",
        line_load,
        "force per length",
        "a force per length along a curve",
        (),
        "line-load",
        is_per_curve=True,
    )
    edge_moments: Any = setting(
        _LOADS,
        "[NAMES=]M",
        PerEdge(measure),
        "moment per length",
        "a bending moment per length; positive stretches the top face",
        0,
        "edge-moment",
    )
    edge_force: Any = setting(
        _LOADS,
        "[NAMES=]DATA",
        PerEdge(data),
        "force per length",
        "a normal force per length in the plane; tension is positive",
        0,
    )
    edge_shear: Any = setting(
        _LOADS, "[NAMES=]DATA", PerEdge(data), "force per length", "the shear force N_xy per length on the edges", 0
    )
    edge_shift: Any = setting(
        _LOADS,
        "[NAMES=]S",
        PerEdge(measure),
        "length",
        "moves edges outwards in the plane; they can slide along themselves",
    )
    gravity: Any = setting(_LOADS, "G", positive_measure, "acceleration", "adds the plate's own weight, downwards")

    thickness: Any = setting(_MATERIAL, "DATA", data, "length", "with the next two, makes the plate a physical one")
    youngs_modulus: Any = setting(_MATERIAL, "E", positive_measure, "pressure", "Young's modulus")
    poisson_ratio: Any = setting(
        _MATERIAL, "NU", number, "", "needed with a thickness, and otherwise 0.3 by default", is_number=True
    )
    orthotropic: Any = setting(
        _MATERIAL,
        "E1,E2,NU12,G12[,DEGREES]",
        numbers("E1,E2,NU12,G12", "E1,E2,NU12,G12,DEGREES"),
        "pressure,pressure,none,pressure,angle",
        "in place of the last two; axis 1 is turned anticlockwise from x",
    )
    density: Any = setting(_MATERIAL, "RHO", positive_measure, "density", "for the weight, the modes and a response")
    layers: Any = setting(
        _MATERIAL,
        "'KEY=VALUE; ...'",
        Layer.read,
        "",
        "a layer on top, with the keys above and prestress, thermal-expansion, region, e31, voltage, electrode "
        "and permittivity",
        (),
        "layer",
        keyed=Layer,
    )

    edges: Any = setting(
        _SUPPORTS,
        "[NAMES=]KIND",
        PerEdge(one_of(*EDGE_KINDS)),
        "",
        "clamped (default), simply-supported, free, resting, symmetry or guided",
        "clamped",
    )
    in_plane: Any = setting(
        _SUPPORTS,
        "[NAMES=]free|held",
        PerEdge(one_of("free", "held")),
        "",
        "whether edges can slide in the plane (default: free)",
        "free",
    )
    edge_shape: Any = setting(
        _SUPPORTS, "DATA", data, "length", "supported edges take its height, and clamped ones its slope too"
    )
    edge_stiffness: Any = setting(
        _SUPPORTS,
        "[NAMES=]K",
        PerEdge(measure),
        "moment per length",
        "a spring against turning, in moment per length and radian, in place of any clamp",
    )
    support: Any = setting(
        _SUPPORTS, "X,Y|CURVE", point_or_curve, "length,length", "is held at height 0", (), starts_with_point=True
    )
    rest: Any = setting(
        _SUPPORTS,
        "X,Y|CURVE",
        point_or_curve,
        "length,length",
        "the same, but it can lift off",
        (),
        starts_with_point=True,
    )

    prestress: Any = setting(
        _BUILT_IN,
        "S|SXX,SYY,SXY",
        numbers("S", "SXX,SYY,SXY"),
        "pressure,pressure,pressure",
        "the flat plate's stress if all edges were held; tension is positive",
        is_number=True,
    )
    thermal_expansion: Any = setting(
        _BUILT_IN,
        "A|A1,A2",
        expansion,
        "per temperature,per temperature",
        "the coefficient of expansion, or those along the material's two axes",
        is_number=True,
    )
    temperature_change: Any = setting(_BUILT_IN, "DATA", data, "temperature change", "the same through the thickness")
    natural_curvature: Any = setting(
        _BUILT_IN,
        "DATA",
        data,
        "curvature",
        "the curvature that the plate takes by itself; positive is a bowl",
        stays_number=True,
    )
    source: Any = setting(
        _BUILT_IN, "DATA", data, "per area", "the right-hand side g of the second equation, Δ²v + ½[u,u] = g"
    )
    bow: Any = setting(_BUILT_IN, "DATA", data, "length", "the unloaded shape, from which displacements count")

    loss_factor: Any = setting(_LOSSES, "ETA", loss_factor, "", "the damping, as 1/Q of each mode", is_number=True)
    fluid: Any = setting(
        _LOSSES, "water|air|DENSITY,SPEED", Fluid.read, "density,speed", "fills the half space above the plate"
    )

    theory: Any = setting(
        _SCHEME,
        "von-karman|linear",
        one_of("von-karman", "linear"),
        "",
        "linear is Kirchhoff's plate, without stretching",
        "von-karman",
    )
    degree: Any = setting(
        _SCHEME, "2|3|4", _degree, "", "of the deflection (default: the paper's 2, but chosen if the mesh is chosen)"
    )
    bounds: Any = setting(
        _SCHEME,
        "vertices|nodes",
        one_of("vertices", "nodes"),
        "",
        "where the obstacles hold (default: the vertices for degree 2, and otherwise all nodes)",
    )
    penalty: Any = setting(
        _SCHEME, "P", positive_number, "", "sigma (default: 2.5 times the degree squared, or more for stretched cells)"
    )
    coupling: Any = setting(
        _SCHEME,
        "auto|paper|conservative",
        one_of("auto", "paper", "conservative"),
        "",
        "the form b for edges that slide; auto keeps the paper's only where it is safe",
        "auto",
    )
    membrane: Any = setting(
        _SCHEME,
        "auto|stress-function|displacement",
        one_of("auto", "stress-function", "displacement"),
        "",
        "the model of stretching; auto takes the stress function where it applies",
        "auto",
    )
    modes: Any = setting(_RESULTS, "N", whole_number, "", "report the lowest N natural frequencies")
    terms: Sequence[Callable] = ()

    def _read(self, units: Units, comm: Any) -> None:
        """Check each setting, and put it in one form: a number, a tuple, a value per name of an edge, or a field."""
        for name in PROBLEM_SETTINGS:
            setattr(self, name, _read_setting(name, getattr(self, name), units, comm))


def parsed_setting(name: str, given: Any) -> Any:
    """Return a setting in one form: a value, a tuple, or a value per name of an edge. Units and UFL are left in it."""
    declared, default, label = PROBLEM_SETTINGS[name], getattr(ProblemSettings, name), f"the {name.replace('_', ' ')}"
    if declared.is_per_edge:
        # A later value for an edge wins over an earlier one, and any wins over the default.
        entries = [default, *given] if isinstance(given, list) else [default, given]
        tables = (declared.read(label, entry) for entry in entries if entry is not None)
        return {part: item for table in tables for part, item in table.items()}
    if given is None:
        return default
    if not declared.repeatable:
        value = declared.read(label, given)
        return default if value is None else value
    is_list = isinstance(given, Iterable) and not isinstance(given, str) and not is_ufl(given)
    items = given if is_list else [given]
    if isinstance(given, Mapping):
        items = [given] if name in KEYED else given.items()
    return tuple(declared.read(_item_label(name, number), item) for number, item in enumerate(items, 1))


def with_key(given: Any, name: str, value: Any) -> list[Keyed]:
    """Return the items of a setting as they were given, but with another value for one of the ``KEYED_NUMBERS``."""
    setting, index, key = KEYED_NUMBERS[name]
    kind, items = KEYED[setting], list(parsed_setting(setting, given))
    if index >= len(items):
        raise InputError(f"{name} needs a {kind.noun} {index + 1}, but the plate has {len(items)}.")
    items[index] = replace(items[index], **{key: getattr(kind.read(name, {key: value}), key)})
    return items


def _item_label(name: str, number: int) -> str:
    return f"{KEYED[name].noun} {number}" if name in KEYED else f"the {name.replace('_', ' ')}"


def _read_setting(name: str, given: Any, units: Units, comm: Any) -> Any:
    from ..inputs.fields import as_field  # it needs Firedrake

    declared, dimensions, label = PROBLEM_SETTINGS[name], DIMENSIONS_OF[name], name.replace("_", " ")
    value, convert = parsed_setting(name, given), partial(_converted, dimensions, units, comm)

    def number_or_field(item: Any) -> Any:
        # Pint reads more spellings of a unit than a formula may have, so it is asked first.
        with suppress(InputError):
            return units.number(f"the {label}", measure(f"the {label}", item), dimensions[0])
        field = as_field(label, 0 if item is None else item, comm, dimensions[0], units)
        return field if field.constant is None else field.constant

    if value is None:
        return None
    if declared.is_data_per_edge:
        return {part: number_or_field(item) for part, item in value.items()}
    if declared.is_per_edge:
        return {part: convert(f"the {label}", item) for part, item in value.items()}
    if declared.is_data:
        return number_or_field(value) if declared.stays_number else as_field(label, value, comm, dimensions[0], units)
    if declared.repeatable:
        return tuple(convert(_item_label(name, number), item) for number, item in enumerate(value, 1))
    value = convert(f"the {label}", value)
    # A reader can check a number only once its unit is gone.
    return declared.read(f"the {label}", value) if isinstance(value, float) else value


def _converted(dimensions: list[str], units: Units, comm: Any, label: str, value: Any) -> Any:
    """Return a parsed value with numbers in the problem's units."""
    if hasattr(value, "converted"):
        return value.converted(label, units, comm)
    if dimensions == [""]:
        return value
    if isinstance(value, tuple):
        return tuple(units.number(label, *pair) for pair in zip(value, dimensions, strict=False))
    return units.number(label, value, dimensions[0])


_EFFECT_GROUPS = [declared.metadata["group"] for _, _, declared in _EFFECT_FIELDS]
_GROUPS = dict.fromkeys([_MATERIAL, _SUPPORTS, _LOADS, _BUILT_IN, *_EFFECT_GROUPS, _LOSSES, _SCHEME, _RESULTS])
# The effects' settings are inherited, and so would come first.
_FIELDS = sorted(fields(ProblemSettings), key=lambda item: item.metadata.get("group") in _EFFECT_GROUPS)
_DECLARED = {item.name: item.metadata for item in _FIELDS if item.metadata}

PROBLEM_SETTINGS: dict[str, Setting] = {
    name: replace(facts["setting"], name=facts["setting"].name or name.replace("_", "-"))
    for name, facts in _DECLARED.items()
}
PROBLEM_GROUPS = {
    group: [PROBLEM_SETTINGS[name] for name, facts in _DECLARED.items() if facts["group"] == group] for group in _GROUPS
}
# The dimension of each number of each setting.
DIMENSIONS_OF: dict[str, list[str]] = {name: facts["dimensions"] for name, facts in _DECLARED.items()}
# The data that say where something is, by not being zero there.
REGIONS = tuple(name for name, each in PROBLEM_SETTINGS.items() if each.is_data and DIMENSIONS_OF[name] == ["none"])
