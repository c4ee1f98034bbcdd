"""Von Kármán plates against obstacles, by the quadratic C0 interior penalty method.

Names are imported at first use, so that the command line can answer before Firedrake loads.
"""

from __future__ import annotations

import re
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from .errors import InputError, NotConvergedError, PlateWarning

if TYPE_CHECKING:
    from . import forms
    from .analysis.solution import Solution
    from .inputs.domains import domain
    from .model.examples import example
    from .model.problem import ObstacleProblem
    from .outputs.checkpoint import load_solution
    from .outputs.figures import (
        plot_contact,
        plot_deflection,
        plot_mesh,
        plot_mode,
        plot_section,
        plot_solution,
        plot_stress,
    )
    from .outputs.fit_figure import plot_fit
    from .outputs.path_figure import plot_path
    from .outputs.results import save_results
    from .outputs.study_figures import plot_buckling, plot_convergence, plot_history
    from .outputs.summary import summary
    from .studies.adaptivity import adapt
    from .studies.buckling import buckle
    from .studies.convergence import converge
    from .studies.equations import equations, variational_problem
    from .studies.fitting import fit
    from .studies.single import solve
    from .studies.sweeps import sweep
    from .studies.variants import vary

__version__ = "0.1.0"

_OLDEST_FIREDRAKE = (2026, 10)

_HOMES = {
    "analysis.solution": ["Solution"],
    "inputs.domains": ["domain"],
    "model.examples": ["example"],
    "model.problem": ["ObstacleProblem"],
    "outputs.checkpoint": ["load_solution"],
    "outputs.figures": [
        "plot_contact",
        "plot_deflection",
        "plot_section",
        "plot_mesh",
        "plot_mode",
        "plot_solution",
        "plot_stress",
    ],
    "outputs.fit_figure": ["plot_fit"],
    "outputs.results": ["save_results"],
    "outputs.study_figures": ["plot_buckling", "plot_convergence", "plot_history"],
    "outputs.path_figure": ["plot_path"],
    "outputs.summary": ["summary"],
    "studies.adaptivity": ["adapt"],
    "studies.buckling": ["buckle"],
    "studies.convergence": ["converge"],
    "studies.equations": ["equations", "variational_problem"],
    "studies.fitting": ["fit"],
    "studies.single": ["solve"],
    "studies.sweeps": ["sweep"],
    "studies.variants": ["vary"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["InputError", "NotConvergedError", "PlateWarning", "forms", *_HOME_OF]


def _require_firedrake() -> None:
    if find_spec("firedrake") is None:
        raise ModuleNotFoundError(
            "vk-firedrake needs Firedrake, which this Python does not have. Activate a Firedrake environment "
            "(https://www.firedrakeproject.org/install.html), or put scripts/with-firedrake from a checkout of "
            "vk-firedrake before your command, which builds one.",
            name="firedrake",
        )
    from importlib import metadata  # slow to import, and --help does not need it

    try:
        installed = metadata.version("firedrake")
    except metadata.PackageNotFoundError:
        # A Firedrake that is only on the path has no version to read.
        return
    if tuple(map(int, re.findall(r"\d+", installed)[:2])) < _OLDEST_FIREDRAKE:
        raise ImportError(
            f"vk-firedrake needs Firedrake {'.'.join(map(str, _OLDEST_FIREDRAKE))} or later, but this Python has "
            f"{installed}. Upgrade Firedrake, or leave this environment and put scripts/with-firedrake from a "
            "checkout of vk-firedrake before your command.",
            name="firedrake",
        )


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'vk_firedrake' has no attribute '{name}'")
    if "vk_firedrake.forms" not in sys.modules:
        _require_firedrake()
    if name == "forms":
        return import_module(".forms", __name__)
    return getattr(import_module(f".{_HOME_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
