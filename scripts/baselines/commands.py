"""Whole commands for the benchmark, timed from outside as a user would."""

import csv
import json
import shlex
import sys
import tempfile
from pathlib import Path

from .processes import Facts, process

SENSOR = (
    "--domain disc --size 400um --thickness 2um --youngs-modulus 170GPa --poisson-ratio 0.22 --in-plane held "
    "--obstacle=-2um --load=-100kPa"
)
PANE = "--size 2000 --thickness 5.56 --youngs-modulus 71700 --poisson-ratio 0.22 --edges simply-supported --load -0.003"
README_SWEEP = f"sweep {SENSOR} --insulator 0.1um,3.9 --degree 3 --levels 3"


def caches_in(directory: Path | str) -> dict[str, str]:
    """Return the variables that put all caches of kernels in a directory."""
    return dict.fromkeys(("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"), str(directory))


def command(line: str, ranks: int = 1, env: dict[str, str] | None = None, package: Path | None = None) -> Facts:
    """Return the time of ``vk-firedrake LINE``, with its summary's main results or its variants' table.

    ``package`` is a directory with another version of it.
    """
    env = (env or {}) | ({"PYTHONPATH": str(package)} if package else {})
    with tempfile.TemporaryDirectory() as output:
        launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-P", "-m", "vk_firedrake"]
        facts = process([*launcher, *shlex.split(line), "--output", output], env)
        if (table := Path(output, "variants.csv")).exists():
            return facts | {
                "energies": [float(row["energy"]) for row in csv.DictReader(table.read_text().splitlines())]
            }
        summary = json.loads(Path(output, "summary.json").read_text())
        if (table := Path(output, "path.csv")).exists() and summary["capacitance"]:
            facts |= {
                "capacitances": [float(row["capacitance"]) for row in csv.DictReader(table.read_text().splitlines())]
            }
    kept = {name: summary[name] for name in ("energy", "displacement_min", "contact_force", "errors")}
    return facts | kept | {"solve_seconds": summary["seconds"]}
