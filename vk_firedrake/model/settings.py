"""Every setting of a problem. Its argument, flag, case-file key, help, check and entry in the summary follow.

Nothing here imports Firedrake, so that ``--help`` answers at once.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from typing import Any

from ..inputs.settings import (
    Reader,
    Setting,
    data,
    measure,
    number,
    numbers,
    one_of,
    per_edge,
    positive_measure,
    positive_number,
    whole_number,
)
from ..inputs.units import Units

EDGE_KINDS = ("clamped", "simply-supported", "free", "resting", "symmetry")
SOLVERS = ("auto", "vi", "active-set")
# What a sweep can multiply, and the settings that it then does.
SCALES = {
    "load": ("load", "point_loads"),
    "obstacle": ("obstacle", "upper_obstacle"),
    "voltage": ("voltage",),
    "prestress": ("prestress",),
    "temperature-change": ("temperature_change",),
    "edge-force": ("edge_force",),
}

_MATERIAL, _SUPPORTS, _LOADS = "the material", "supports", "obstacles and loads (up is positive)"
_BUILT_IN, _ELECTRIC, _SCHEME, _RESULTS = "built-in strain and shape", "electrostatics", "the solver", "results"


def _setting(group: str, value: str, read: Reader, unit: str, text: str, default: Any = None, flag: str = "") -> Any:
    """Declare a setting, with the dimension of each of its numbers in ``unit``.

    One with a tuple as its default can be repeated, and so can one that names edges.
    """
    setting = Setting(flag, value, read, text, repeatable=isinstance(default, tuple) or "NAMES" in value)
    return field(default=default, metadata={"group": group, "setting": setting, "dimensions": unit.split(",")})


@dataclass(eq=False, repr=False)
class ProblemSettings:
    """The arguments of :class:`ObstacleProblem`."""

    mesh: Any
    obstacle: Any = _setting(_LOADS, "DATA", data, "length", "the surface below the plate")
    load: Any = _setting(_LOADS, "DATA", data, "pressure", "the pressure", 0)
    _: KW_ONLY
    upper_obstacle: Any = _setting(_LOADS, "DATA", data, "length", "the surface above the plate")
    point_loads: Any = _setting(
        _LOADS, "X,Y,FORCE", numbers("X,Y,FORCE"), "length,length,force", "a concentrated force", (), "point-load"
    )
    edge_force: Any = _setting(
        _LOADS,
        "[NAMES=]N",
        per_edge(measure),
        "force per length",
        "a normal force per length in the plane; tension is positive",
        0,
    )
    gravity: Any = _setting(_LOADS, "G", positive_measure, "acceleration", "adds the plate's own weight, downwards")

    thickness: Any = _setting(_MATERIAL, "DATA", data, "length", "with the next two, makes the plate a physical one")
    youngs_modulus: Any = _setting(_MATERIAL, "E", positive_measure, "pressure", "Young's modulus")
    poisson_ratio: Any = _setting(_MATERIAL, "NU", number, "", "needed with a thickness, and otherwise 0.3 by default")
    orthotropic: Any = _setting(
        _MATERIAL,
        "E1,E2,NU12,G12[,DEGREES]",
        numbers("E1,E2,NU12,G12", "E1,E2,NU12,G12,DEGREES"),
        "pressure,pressure,none,pressure,angle",
        "in place of the last two; axis 1 is turned anticlockwise from x",
    )
    density: Any = _setting(_MATERIAL, "RHO", positive_measure, "density", "for the weight and the modes")

    edges: Any = _setting(
        _SUPPORTS,
        "[NAMES=]KIND",
        per_edge(one_of(*EDGE_KINDS)),
        "",
        "clamped (default), simply-supported, free, resting or symmetry",
        "clamped",
    )
    in_plane: Any = _setting(
        _SUPPORTS,
        "[NAMES=]free|held",
        per_edge(one_of("free", "held")),
        "",
        "whether edges can slide in the plane (default: free)",
        "free",
    )
    support: Any = _setting(_SUPPORTS, "X,Y", numbers("X,Y"), "length,length", "a point held at height 0", ())
    rest: Any = _setting(_SUPPORTS, "X,Y", numbers("X,Y"), "length,length", "a point that the plate can lift off", ())

    prestress: Any = _setting(
        _BUILT_IN,
        "S|SXX,SYY,SXY",
        numbers("S", "SXX,SYY,SXY"),
        "pressure,pressure,pressure",
        "the flat plate's stress if all edges were held; tension is positive",
    )
    thermal_expansion: Any = _setting(_BUILT_IN, "A", measure, "per temperature", "the coefficient of expansion")
    temperature_change: Any = _setting(_BUILT_IN, "DATA", data, "temperature change", "the same through the thickness")
    natural_curvature: Any = _setting(
        _BUILT_IN, "K", measure, "curvature", "the curvature that the plate takes by itself; positive is a bowl"
    )
    bow: Any = _setting(_BUILT_IN, "DATA", data, "length", "the unloaded shape, from which displacements count")

    voltage: Any = _setting(_ELECTRIC, "V", measure, "voltage", "between the plate and an electrode under the obstacle")
    insulator: Any = _setting(
        _ELECTRIC,
        "T,EPS_R",
        numbers("T,EPS_R"),
        "length,none",
        "its thickness and relative permittivity; gives the capacitance",
    )
    electrode: Any = _setting(_ELECTRIC, "DATA", data, "none", "not zero where the electrode is (default: everywhere)")

    penalty: Any = _setting(
        _SCHEME, "P", positive_number, "", "sigma (default: 10, or more if stretched cells need it)"
    )
    coupling: Any = _setting(
        _SCHEME,
        "auto|paper|conservative",
        one_of("auto", "paper", "conservative"),
        "",
        "the form b for edges that slide; auto keeps the paper's only where it is safe",
        "auto",
    )
    membrane: Any = _setting(
        _SCHEME,
        "auto|stress-function|displacement",
        one_of("auto", "stress-function", "displacement"),
        "",
        "the model of stretching; auto takes the stress function where it applies",
        "auto",
    )
    modes: Any = _setting(_RESULTS, "N", whole_number, "", "report the lowest N natural frequencies")
    terms: Sequence[Callable] = ()

    def _read(self, units: Units, comm: Any) -> None:
        """Check each setting, and put it in one form: a number, a tuple, a value per name of an edge, or a field."""
        from ..inputs.fields import as_field

        for name, setting in PROBLEM_SETTINGS.items():
            label, default, given = name.replace("_", " "), getattr(ProblemSettings, name), getattr(self, name)
            read = partial(_converted, setting, f"the {label}", _DECLARED[name]["dimensions"], units)
            if "NAMES" in (setting.value or ""):
                entries = [default, *(given if isinstance(given, list) else [given])]
                value: Any = {
                    part: item for entry in entries if entry is not None for part, item in read(entry).items()
                }
            elif setting.value == "DATA":
                value = default if given is None or (given := setting.read(f"the {label}", given)) is None else given
                value = (
                    value if value is None else as_field(label, value, comm, _DECLARED[name]["dimensions"][0], units)
                )
            elif given is None:
                value = default
            elif setting.repeatable:
                value = tuple(
                    map(read, given if isinstance(given, Iterable) and not isinstance(given, str) else [given])
                )
            else:
                value = read(given)
            setattr(self, name, value)


def _converted(setting: Setting, label: str, dimensions: list[str], units: Units, given: Any) -> Any:
    value = setting.read(label, given)
    if dimensions == [""]:
        return value
    if isinstance(value, dict):
        return {part: units.number(label, item, dimensions[0]) for part, item in value.items()}
    if isinstance(value, tuple):
        return tuple(units.number(label, *pair) for pair in zip(value, dimensions, strict=False))
    return setting.read(label, units.number(label, value, dimensions[0]))


_DECLARED = {item.name: item.metadata for item in fields(ProblemSettings) if item.metadata}
PROBLEM_SETTINGS: dict[str, Setting] = {
    name: replace(facts["setting"], name=facts["setting"].name or name.replace("_", "-"))
    for name, facts in _DECLARED.items()
}
PROBLEM_GROUPS = {
    group: [PROBLEM_SETTINGS[name] for name, facts in _DECLARED.items() if facts["group"] == group]
    for group in (_MATERIAL, _SUPPORTS, _LOADS, _BUILT_IN, _ELECTRIC, _SCHEME, _RESULTS)
}
