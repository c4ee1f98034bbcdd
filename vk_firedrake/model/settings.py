"""Every setting of a problem. Its argument, flag, case-file key, help, check and entry in the summary follow.

Nothing here imports Firedrake, so that ``--help`` answers at once.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any

from ..inputs.settings import Reader, Setting, data, number, numbers, one_of, per_edge, positive_number

EDGE_KINDS = ("clamped", "simply-supported", "free")
SOLVERS = ("auto", "vi", "active-set")

_PLATE, _LOADS, _SCHEME = "the plate", "obstacles and loads (up is positive)", "the solver"


def _setting(group: str, value: str, read: Reader, text: str, default: Any = None, flag: str = "") -> Any:
    """Declare a setting. One with a tuple as its default can be repeated, and so can one that names edges."""
    repeatable = isinstance(default, tuple) or "NAME" in value
    return field(
        default=default, metadata={"group": group, "setting": Setting(flag, value, read, text, repeatable=repeatable)}
    )


@dataclass(eq=False, repr=False)
class ProblemSettings:
    """The arguments of :class:`ObstacleProblem`, checked and each put in one form."""

    mesh: Any
    obstacle: Any = _setting(_LOADS, "DATA", data, "the surface below the plate")
    load: Any = _setting(_LOADS, "DATA", data, "the pressure", 0)
    _: KW_ONLY
    upper_obstacle: Any = _setting(_LOADS, "DATA", data, "the surface above the plate")
    point_loads: Any = _setting(
        _LOADS, "X,Y,FORCE", numbers("X", "Y", "FORCE"), "a concentrated force", (), "point-load"
    )
    edges: Any = _setting(
        _PLATE,
        "[NAME,NAME=]KIND",
        per_edge(one_of(*EDGE_KINDS)),
        "clamped (default), simply-supported or free; names are left, right, bottom, top or physical groups",
        "clamped",
    )
    in_plane: Any = _setting(_PLATE, "free|held", one_of("free", "held"), "whether edges slide (default: free)", "free")
    thickness: Any = _setting(_PLATE, "H", positive_number, "with the next two, switches to physical units")
    youngs_modulus: Any = _setting(_PLATE, "E", positive_number, "Young's modulus")
    poisson_ratio: Any = _setting(_PLATE, "NU", number, "needed with a material, and otherwise 0.3 by default")
    penalty: Any = _setting(_SCHEME, "P", positive_number, "sigma (default: 10, or more if stretched cells need it)")
    coupling: Any = _setting(
        _SCHEME,
        "auto|paper|conservative",
        one_of("auto", "paper", "conservative"),
        "the form b for edges that slide; auto (default) keeps the paper's only where it is safe",
        "auto",
    )
    terms: Sequence[Callable] = ()

    def __post_init__(self) -> None:
        for name, setting in PROBLEM_SETTINGS.items():
            label, default, given = "the " + name.replace("_", " "), getattr(ProblemSettings, name), getattr(self, name)
            if "NAME" in (setting.value or ""):
                entries = [default, *(given if isinstance(given, list) else [given])]
                value: Any = {}
                for entry in entries:
                    value |= {} if entry is None else setting.read(label, entry)
            elif given is None:
                value = default
            elif setting.repeatable:
                entries = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
                value = tuple(setting.read(label, entry) for entry in entries)
            else:
                value = setting.read(label, given)
            setattr(self, name, value)


_DECLARED = {item.name: item.metadata for item in fields(ProblemSettings) if item.metadata}
PROBLEM_SETTINGS: dict[str, Setting] = {
    name: replace(facts["setting"], name=facts["setting"].name or name.replace("_", "-"))
    for name, facts in _DECLARED.items()
}
PROBLEM_GROUPS = {
    group: [PROBLEM_SETTINGS[name] for name, facts in _DECLARED.items() if facts["group"] == group]
    for group in (_PLATE, _LOADS, _SCHEME)
}
