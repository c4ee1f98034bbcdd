"""The settings that flags and case files share: a problem's, and those of a run."""

import re
from typing import Any

from ..errors import InputError
from ..inputs.settings import (
    Setting,
    data,
    listed,
    number,
    numbers,
    one_of,
    positive_measure,
    positive_number,
    switch,
    whole_number,
    words,
)
from ..inputs.values import choice
from ..model.drives import DRIVES
from ..model.settings import KEYED, KEYED_NUMBERS, PROBLEM_GROUPS, SCALES, SOLVERS
from .fit_settings import FIT_SETTINGS

COMMANDS = {
    "solve": "solve one problem",
    "converge": "measure errors and orders of convergence against the finest level, or an exact solution",
    "adapt": "refine the mesh where the error is, until a tolerance or a number of dofs is reached",
    "sweep": "follow the solution as the load or the obstacle grows",
    "buckle": "find the lowest factors on an input at which the plate buckles or snaps, and the shapes",
    "respond": "find the small harmonic motion: resonances, admittance and sound against the frequency",
    "transient": "follow the motion in time: switching, impact and bounce",
    "fit": "find the settings that meet a target, or that match a measured curve",
}
_BUT_FIT = tuple(command for command in COMMANDS if command != "fit")


def _variation(name: str, given: Any) -> dict[str, list]:
    """Read ``NAME=A,B,...`` or a table of lists."""
    if isinstance(given, str):
        key, _, text = given.partition("=")
        # A comma inside brackets belongs to a formula.
        given = {
            key: [
                item.strip()
                for item in (text.split(";") if ";" in text else re.split(r",(?![^([]*[)\]])", text))
                if item.strip()
            ]
        }
    if not (isinstance(given, dict) and all(isinstance(values, list) and values for values in given.values())):
        raise InputError(f"{name} must be NAME=A,B,..., with at least one value.")
    known = [
        key for key, setting in SETTINGS.items() if not (setting.is_switch or setting in _RESULTS or key == "vary")
    ]

    def spelled(key: str) -> str:
        of_item = key.lower().replace("-", "_")
        for kind in KEYED.values():
            if of_item not in KEYED_NUMBERS and key.lower().replace("_", "-").startswith(f"{kind.noun}-"):
                names = ", ".join(f"{kind.noun}-1-{each.replace('_', '-')}" for each in kind.number_keys)
                raise InputError(f"'{key}' cannot be varied. Name a {kind.noun} by its number, in one of {names}.")
        return of_item if of_item in KEYED_NUMBERS else choice(f"the setting to {name.lstrip('-')}", key, known)

    return {spelled(key.strip("- ")): values for key, values in given.items()}


_DOMAIN = [
    Setting(
        "domain",
        "DOMAIN",
        lambda name, value: value if isinstance(value, list) else words(name, value),
        "square (default), lshape, disc, rectangle:W,H, annulus:OUTER,INNER, 'polygon:x,y;x,y;...', or a file",
        is_domain=True,
    ),
    Setting("size", "S", positive_measure, "multiplies the domain; square, lshape and disc are centred and 1 across"),
    Setting("cell-size", "H", positive_measure, "the size of the cells with which a drawing is meshed"),
]
_RUN = [
    Setting(
        "levels",
        "N",
        whole_number,
        "the finest level, or where adapt and --accuracy start; 1 is the mesh as given "
        "(default: the paper's, or a small mesh that is chosen with the degree; adapt: 1)",
    ),
    Setting(
        "accuracy",
        "R",
        positive_number,
        "refine until the main results have this relative error, such as 0.01",
        ("solve", "adapt", "sweep", "fit", "buckle", "respond", "transient"),
    ),
    Setting(
        "solver",
        "|".join(SOLVERS),
        one_of(*SOLVERS),
        "auto (default) is vi with safeguards for large data",
        ("solve", "converge", "adapt", "sweep", "fit", "respond"),
    ),
    Setting("initial-guess", "FILE", words, "start from an earlier solution.h5", ("solve", "respond"), is_path=True),
    Setting("no-stability", None, switch, "skip the stability margin", ("solve", "converge", "adapt")),
    Setting("exact", "DATA", data, "measure the errors against this deflection", ("converge", "adapt")),
    Setting("exact-stress-function", "DATA", data, "and against this stress function", ("converge", "adapt")),
    Setting("manufacture", None, switch, "derive the load and the source from those", ("converge", "adapt")),
    Setting(
        "marked-fraction",
        "F",
        positive_number,
        "the refined cells' part of the squared estimator (default: 0.5)",
        ("adapt",),
    ),
    Setting("keep-solutions", None, switch, "write the solution on each mesh", ("adapt",)),
    Setting("tolerance", "T", positive_number, "stop when the estimator is at most T", ("adapt",)),
    Setting("max-dofs", "N", whole_number, "stop at the first mesh with at least N dofs", ("adapt",)),
    Setting(
        "scale",
        "WHAT",
        one_of(*SCALES),
        f"what is multiplied: {', '.join(SCALES)} (default: load; for fit and transient, any voltage; for buckle, the "
        "one other input that is given)",
        ("sweep", "fit", "buckle", "transient"),
    ),
    Setting("to", "S", number, "the last factor on it (default: 1)", ("sweep",)),
    Setting(
        "through",
        "A,B,...",
        lambda name, value: [number(name, item) for item in listed(value)],
        "in place of --to: go from 0 through these factors in turn",
        ("sweep",),
    ),
    Setting("steps", "N", whole_number, "the number of equal steps on each leg (default: 10)", ("sweep",)),
    Setting(
        "vary",
        "NAME=A,B,...",
        _variation,
        "repeat for each value; use ; between values that hold commas",
        _BUT_FIT,
        repeatable=True,
    ),
]
_RESPONSE = [
    Setting(
        "drive",
        "|".join(DRIVES),
        one_of(*DRIVES),
        "what shakes the plate (default: the voltage if there is one, and otherwise the pressure)",
        ("respond", "fit"),
    ),
    Setting(
        "frequencies",
        "LOW:HIGH[:N]|A,B,...",
        lambda name, value: words(name, value) if isinstance(value, str) else listed(value),
        "a range, with more round each resonance, or a list (default: over the lowest three resonances)",
        ("respond",),
    ),
    Setting("listen", "DISTANCE", positive_measure, "adds the sound this far above the centre", ("respond", "fit")),
]
_MOTION = [
    Setting("until", "T", positive_measure, "the time at which the run ends", ("transient",)),
    Setting(
        "signal",
        "DATA",
        data,
        "the factor on the scaled input after t = 0: a formula in t, or a table (default: 1, a step)",
        ("transient", "fit"),
    ),
    Setting(
        "start-at", "S", number, "the factor at which the plate rests until then (default: 0)", ("transient", "fit")
    ),
    Setting(
        "time-step", "DT", positive_measure, "fixes the step (default: chosen for the accuracy)", ("transient", "fit")
    ),
]
_RESULTS = [
    Setting("output", "DIR", words, "where the files go (default: results/CASE)", is_path=True),
    Setting("probe", "X,Y", numbers("X,Y"), "report the fields at this point", repeatable=True, starts_with_point=True),
    Setting(
        "resume", None, switch, "go on with an interrupted sweep, transient or --vary, given the same flags", _BUT_FIT
    ),
    Setting("title", "TEXT", lambda name, value: str(value), "for figures and captions (default: the case's name)"),
    Setting("no-figures", None, switch, "skip the pictures and the report"),
    Setting("quiet", None, switch, "show no progress"),
]

GROUPS = (
    {"the domain": _DOMAIN}
    | PROBLEM_GROUPS
    | {"the drive": _RESPONSE, "the motion": _MOTION, "fitting": FIT_SETTINGS}
    | {"the solver": _RUN + PROBLEM_GROUPS["the solver"], "results": PROBLEM_GROUPS["results"] + _RESULTS}
)
SETTINGS = {setting.name: setting for group in GROUPS.values() for setting in group}
