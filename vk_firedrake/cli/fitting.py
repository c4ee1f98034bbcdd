"""The command ``fit``: from its flags to the library's call."""

from typing import Any

from ..errors import InputError
from ..model.problem import ObstacleProblem
from ..studies.fitting import Fit, fit


def run_fit(problem: ObstacleProblem, settings: dict[str, Any], probes: list) -> Fit:
    """Fit the settings that ``--find`` names."""
    if "find" not in settings:
        raise InputError("fit needs the settings to find, as in --find thickness, and a --target or --data.")
    targets = {name: value for entry in settings.get("target", ()) for name, value in entry.items()}
    names = ("drive", "listen", "signal", "start-at", "time-step")
    dynamic: dict[str, Any] = {name.replace("-", "_"): settings.get(name) for name in names}
    return fit(
        problem,
        settings["find"],
        target=targets or None,
        data=settings.get("data"),
        scale=settings.get("scale"),
        probes=probes,
        **dynamic,
        levels=None if "accuracy" in settings else settings.get("levels"),
        accuracy=settings.get("accuracy"),
        solver=settings.get("solver", "auto"),
        solver_parameters=settings.get("petsc"),
    )
