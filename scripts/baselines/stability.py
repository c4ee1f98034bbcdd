"""What a critical load costs beside a solve, and what a path costs beside the first release.

``python -m baselines.stability CASE LEVELS`` times one case with whichever package is first on the path.
"""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .processes import Facts, facts_of_process, report_facts
from .real_plates import PLATES
from .release import ROOT, released_package

if TYPE_CHECKING:
    from experiment import Row

    from .bench import Bench

_STEEL = {"youngs_modulus": 200e3, "poisson_ratio": 0.3}
_PANEL = _STEEL | {"thickness": 10, "edges": "simply-supported", "edge_force": {"left,right": -500}}
_TRANSDUCER: dict[str, Any] = {
    "thickness": 1e-6,
    "youngs_modulus": 150e9,
    "poisson_ratio": 0.17,
    "density": 2330,
    "modes": 1,
}
_TRANSDUCER |= {"obstacle": -0.2e-6, "insulator": (0.2e-6, 4), "voltage": 1}
_CASES: dict[str, tuple[str, float, dict[str, Any]]] = {
    "panel": ("rectangle:2000,1000", 1, _PANEL),
    "wall": ("rectangle:2000,1000", 1, _PANEL | {"obstacle": 0}),
    "wafer": ("disc", 300, _STEEL | {"thickness": 0.775, "edges": "free", "natural_curvature": 1.5e-4}),
    "loop": ("disc", 40e-6, _TRANSDUCER | {"in_plane": "held"}),
    "dome": ("disc", 200, _STEEL | {"thickness": 1, "bow": "2.5*(1-(r/100)^2)", "in_plane": "held", "load": -0.05}),
    "sensor": (*PLATES["sensor"][:2], PLATES["sensor"][3]),
}


def buckling(bench: Bench) -> Iterator[Row]:
    """Compare ``buckle`` with a solve below the critical load, on the same mesh."""
    from .bench import cost

    for case, level, target in (("panel", 6, "<= 3"), ("wall", 6, "<= 10"), ("wafer", 4, "<= 3")):
        level = min(bench.levels, level)
        ours, one = (_timed(bench, job, level, ROOT) for job in (f"buckle {case}", f"solve {case}"))
        yield cost(f"buckle, {case}, level {level}: times one solve", target, ours, one)


def paths(bench: Bench) -> Iterator[Row]:
    """Compare paths with those of the release, which is taken from the repository's history."""
    from .bench import row

    with released_package("e439300") as release:
        if release is None:
            return
        for job, target in (("sweep loop", ">= 3"), ("solve dome", ">= 3"), ("sweep sensor", ">= 2")):
            level = min(bench.levels, 4)
            ours, other = (_timed(bench, job, level, package) for package in (ROOT, release))
            # Jumps are located to 0.1%, and states far better.
            for mine, theirs in zip(ours["answers"], other["answers"], strict=True):
                if abs(mine - theirs) > (1e-3 if job == "sweep loop" else 1e-6) * abs(theirs):
                    raise RuntimeError(f"{job}: the answers differ, {mine} against {theirs}")
            measure = f"{job}, level {level}: times faster than the release"
            yield row(measure, other["seconds"] / ours["seconds"], target, ours, other)


def _timed(bench: Bench, job: str, levels: int, package: Path) -> Facts:
    name = f"{job} levels={levels}" + " release" * (package != ROOT)
    return bench.once(name, partial(_in_a_process, job, levels, package))


def _in_a_process(job: str, levels: int, package: Path) -> Facts:
    environment = {"PYTHONPATH": os.pathsep.join([str(package), str(ROOT / "scripts")])}
    command = [sys.executable, "-m", "baselines.stability", job, str(levels)]
    return facts_of_process(command, environment, package)


def _answers(command: str, case: str, levels: int, is_warm_up: bool = False) -> list[float]:
    import vk_firedrake as vk

    shape, size, settings = _CASES[case]
    problem = vk.ObstacleProblem(vk.domain(shape, size), **settings)
    if command == "buckle":
        return vk.buckle(problem, levels=levels).critical_scales
    if command == "solve":
        return [vk.solve(problem, levels).energy]
    if case == "loop":
        return vk.sweep(problem, "voltage", through=[76, 0], steps=1 if is_warm_up else 19, levels=levels).jumps
    return [vk.sweep(problem, "load", steps=2 if is_warm_up else 100, levels=levels).solution.energy]


def main() -> None:
    """Run a case on a small mesh to warm the kernels, and then time it."""
    warnings.simplefilter("ignore")
    (command, case), levels = sys.argv.pop(1).split(), int(sys.argv.pop(1))
    _answers(command, case, 2, is_warm_up=True)
    start = time.process_time()
    answers = _answers(command, case, levels)
    report_facts({"seconds": time.process_time() - start, "answers": answers})


if __name__ == "__main__":
    main()
