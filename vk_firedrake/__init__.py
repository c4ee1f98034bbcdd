"""Von Kármán plates against obstacles, by the quadratic C0 interior penalty method.

Names are imported at first use, so that the command line can answer before Firedrake loads.
"""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

# This registers the effects, which must come before any module lists the settings.
from . import physics
from .errors import InputError, NotConvergedError, PlateWarning
from .runtime.installation import require_firedrake
from .version import __version__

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
        plot_solution,
        plot_stress,
    )
    from .outputs.fit_figure import plot_fit
    from .outputs.force_figure import plot_contact_force
    from .outputs.motion_figure import plot_motion
    from .outputs.path_figure import plot_path
    from .outputs.response_figure import plot_resonance, plot_response
    from .outputs.results import save_results
    from .outputs.section_figure import plot_section
    from .outputs.study_figures import plot_buckling, plot_convergence, plot_history
    from .outputs.summary import summary
    from .studies.adaptivity import adapt
    from .studies.buckling import buckle
    from .studies.convergence import converge
    from .studies.equations import equations
    from .studies.fitting import fit
    from .studies.motions import transient
    from .studies.responses import respond
    from .studies.single import solve
    from .studies.stepper import Stepper
    from .studies.sweeps import sweep
    from .studies.variants import vary
    from .studies.variational import variational_problem

_HOMES = {
    "analysis.solution": ["Solution"],
    "inputs.domains": ["domain"],
    "model.examples": ["example"],
    "model.problem": ["ObstacleProblem"],
    "outputs.checkpoint": ["load_solution"],
    "outputs.figures": [
        "plot_contact",
        "plot_deflection",
        "plot_mesh",
        "plot_mode",
        "plot_solution",
        "plot_stress",
    ],
    "outputs.fit_figure": ["plot_fit"],
    "outputs.force_figure": ["plot_contact_force"],
    "outputs.section_figure": ["plot_section"],
    "outputs.response_figure": ["plot_resonance", "plot_response"],
    "outputs.motion_figure": ["plot_motion"],
    "outputs.results": ["save_results"],
    "outputs.study_figures": ["plot_buckling", "plot_convergence", "plot_history"],
    "outputs.path_figure": ["plot_path"],
    "outputs.summary": ["summary"],
    "studies.adaptivity": ["adapt"],
    "studies.buckling": ["buckle"],
    "studies.convergence": ["converge"],
    "studies.equations": ["equations"],
    "studies.fitting": ["fit"],
    "studies.motions": ["transient"],
    "studies.stepper": ["Stepper"],
    "studies.responses": ["respond"],
    "studies.single": ["solve"],
    "studies.sweeps": ["sweep"],
    "studies.variational": ["variational_problem"],
    "studies.variants": ["vary"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["InputError", "NotConvergedError", "PlateWarning", "forms", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'vk_firedrake' has no attribute '{name}'")
    if "vk_firedrake.forms" not in sys.modules:
        require_firedrake()
    if name == "forms":
        return import_module(".forms", __name__)
    return getattr(import_module(f".{_HOME_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
