"""The settings that flags and case files share: a problem's, and those of a run."""

from ..inputs.settings import Setting, number, numbers, one_of, positive_number, switch, whole_number, words
from ..model.settings import PROBLEM_GROUPS, SOLVERS

COMMANDS = {
    "solve": "solve one problem",
    "converge": "measure errors and orders of convergence against the finest level",
    "adapt": "refine the mesh where the error is, until a tolerance or a number of dofs is reached",
    "sweep": "follow the solution as the load or the obstacle grows",
}

_DOMAIN = [
    Setting(
        "domain",
        "DOMAIN",
        lambda name, value: value if isinstance(value, list) else words(name, value),
        "square (default), lshape, disc, a mesh file or 'polygon:x,y;x,y;...'",
    ),
    Setting("size", "S", positive_number, "multiplies the domain; the built-in ones are centred and 1 across"),
]
_RUN = [
    Setting(
        "levels",
        "N",
        whole_number,
        "the finest level, or where adapt starts; 1 is the mesh as given "
        "(default: the paper's, or the first with 4000 cells; adapt: 1)",
    ),
    Setting("solver", "|".join(SOLVERS), one_of(*SOLVERS), "auto (default) is vi with safeguards for large data"),
    Setting("initial-guess", "FILE", words, "start from an earlier solution.h5", ("solve",)),
    Setting("no-stability", None, switch, "skip the stability margin", ("solve", "converge", "adapt")),
    Setting("tolerance", "T", positive_number, "stop when the estimator is at most T", ("adapt",)),
    Setting("max-dofs", "N", whole_number, "stop at the first mesh with at least N dofs", ("adapt",)),
    Setting("scale", "load|obstacle", one_of("load", "obstacle"), "what grows (default: load)", ("sweep",)),
    Setting("to", "S", number, "the last factor on it (default: 1)", ("sweep",)),
    Setting("steps", "N", whole_number, "the number of equal steps (default: 10)", ("sweep",)),
]
_RESULTS = [
    Setting("output", "DIR", words, "where the files go (default: results/CASE)"),
    Setting("probe", "X,Y", numbers("X", "Y"), "report the fields at this point", repeatable=True),
    Setting("title", "TEXT", lambda name, value: str(value), "for figures and captions (default: the case's name)"),
    Setting("no-figures", None, switch, "skip the pictures"),
    Setting("quiet", None, switch, "show no progress"),
]

GROUPS = (
    {"the domain": _DOMAIN} | PROBLEM_GROUPS | {"the solver": _RUN + PROBLEM_GROUPS["the solver"], "results": _RESULTS}
)
SETTINGS = {setting.name: setting for group in GROUPS.values() for setting in group}
