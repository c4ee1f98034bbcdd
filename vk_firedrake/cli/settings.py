"""The settings that flags and case files share, and how their values are read."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..choices import COUPLINGS, EDGE_KINDS, IN_PLANE, SOLVERS
from ..errors import InputError
from ..inputs.values import choice, finite, positive, positive_integer

COMMANDS = {
    "solve": "solve one problem",
    "converge": "measure errors and orders of convergence against the finest level",
    "adapt": "refine the mesh where the error is, until a tolerance or a number of dofs is reached",
    "sweep": "follow the solution as the load or the obstacle grows",
}

Reader = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Setting:
    """A flag ``--name VALUE``, and the key of the same name. One without a ``value`` is a switch."""

    name: str
    value: str | None
    read: Reader
    help: str
    commands: tuple[str, ...] = tuple(COMMANDS)
    repeatable: bool = False


def _number(name: str, value: Any) -> float:
    if isinstance(value, str):
        try:
            value = float(value.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise InputError(f"{name} must be a number such as 0.3 or 1.7e11, without a unit, not '{value}'.") from None
    return finite(name, value)


def _positive(name: str, value: Any) -> float:
    return positive(name, _number(name, value))


def _count(name: str, value: Any) -> int:
    number = _number(name, value)
    return positive_integer(name, int(number) if number.is_integer() else number)


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be text that is not empty, not {value!r}.")
    return value.strip()


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def _data(name: str, value: Any) -> str | float | None:
    if isinstance(value, str):
        return None if value.strip().lower() == "none" else _text(name, value)
    return _number(name, value)


def _domain(name: str, value: Any) -> Any:
    return value if isinstance(value, list) else _text(name, value)


def _one_of(*known: str) -> Reader:
    return lambda name, value: choice(name, value, known)


def _numbers(*parts: str) -> Reader:
    def read(name: str, value: Any) -> tuple[float, ...]:
        items = re.split(r"[,\s]+", value.strip("()[] ")) if isinstance(value, str) else value
        if not isinstance(items, list) or len(items) != len(parts):
            raise InputError(f"{name} must be {','.join(parts)}, not {value!r}.")
        return tuple(_number(name, item) for item in items)

    return read


def _edges(name: str, value: Any) -> dict[str, str]:
    if isinstance(value, dict):
        return value
    parts, _, kind = _text(name, value).rpartition("=")
    return {parts or "*": choice(name, kind, EDGE_KINDS)}


_DATA = "a formula in x, y and r, a file of x,y,z samples, or 'none'"

GROUPS = {
    "the plate": [
        Setting(
            "domain",
            "DOMAIN",
            _domain,
            "square (default), lshape, disc, a mesh file or 'polygon:x,y;x,y;...'",
        ),
        Setting("size", "S", _positive, "multiplies the domain; the built-in ones are centred and 1 across"),
        Setting(
            "edges",
            "[NAME,NAME=]KIND",
            _edges,
            "clamped (default), simply-supported or free; names are left, right, bottom, top or physical groups",
            repeatable=True,
        ),
        Setting("in-plane", "free|held", _one_of(*IN_PLANE), "whether the edges can slide (default: free)"),
        Setting("thickness", "H", _positive, "with the next two, switches to physical units: any consistent set"),
        Setting("youngs-modulus", "E", _positive, "Young's modulus"),
        Setting("poisson-ratio", "NU", _number, "the Poisson ratio (without a material: 0.3 where it matters)"),
    ],
    "obstacles and loads (up is positive)": [
        Setting("obstacle", "DATA", _data, f"the surface below the plate: {_DATA}"),
        Setting("upper-obstacle", "DATA", _data, "the surface above the plate"),
        Setting("load", "DATA", _data, "the pressure"),
        Setting("point-load", "X,Y,FORCE", _numbers("X", "Y", "FORCE"), "a concentrated force", repeatable=True),
    ],
    "the solver": [
        Setting(
            "levels",
            "N",
            _count,
            "the finest level, or where adapt starts; 1 is the mesh as given "
            "(default: the paper's, or the first with 4000 cells; adapt: 1)",
        ),
        Setting("penalty", "P", _positive, "sigma (default: 10, or more if stretched cells need it)"),
        Setting(
            "coupling",
            "auto|paper|conservative",
            _one_of(*COUPLINGS),
            "the form b; auto (default) keeps the paper's only where it is safe",
        ),
        Setting(
            "solver",
            "auto|vi|active-set",
            _one_of(*SOLVERS),
            "auto (default) is vi with safeguards for large data; active-set is the paper's",
        ),
        Setting("initial-guess", "FILE", _text, "start from an earlier solution.h5", ("solve",)),
        Setting("no-stability", None, _switch, "skip the stability margin", ("solve", "converge", "adapt")),
        Setting("tolerance", "T", _positive, "stop when the estimator is at most T", ("adapt",)),
        Setting("max-dofs", "N", _count, "stop at the first mesh with at least N dofs", ("adapt",)),
        Setting("scale", "load|obstacle", _one_of("load", "obstacle"), "what grows (default: load)", ("sweep",)),
        Setting("to", "S", _number, "the last factor on it (default: 1)", ("sweep",)),
        Setting("steps", "N", _count, "the number of equal steps (default: 10)", ("sweep",)),
    ],
    "results": [
        Setting("output", "DIR", _text, "where the files go (default: results/CASE)"),
        Setting("probe", "X,Y", _numbers("X", "Y"), "report the fields at this point", repeatable=True),
        Setting("title", "TEXT", lambda name, value: str(value), "for figures and captions (default: the case's name)"),
        Setting("no-figures", None, _switch, "skip the pictures"),
        Setting("quiet", None, _switch, "show no progress"),
    ],
}

SETTINGS = {setting.name: setting for group in GROUPS.values() for setting in group}
