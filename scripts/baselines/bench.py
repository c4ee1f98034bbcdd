"""One pass of the benchmark, and the lines of its table."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiment import Row

from vk_firedrake.cli.console import tell

from .processes import Facts, facts_of_process

# Level 10 is run for its memory alone, which does not vary.
_REPEAT_UP_TO_LEVEL = 9


class Bench:
    """One pass: runs each contender once, in a process of its own, and keeps every measurement."""

    def __init__(self, arguments: Namespace, is_first: bool) -> None:
        self.arguments = arguments
        self.levels: int = arguments.levels if is_first else min(arguments.levels, _REPEAT_UP_TO_LEVEL)
        self.timings: dict[str, Facts] = {}

    def time(self, contender: str, levels: int, ranks: int = 1, env: dict | None = None, **job: Any) -> Facts:
        """Return the facts of a contender's run."""
        name = " ".join([contender, *(f"{key}={value}" for key, value in (job | {"levels": levels}).items())])
        name += f" ranks={ranks}" * (ranks > 1) + " cold" * (contender == "ours" and env is not None)
        job = {"contender": contender, "levels": levels, "warm_up": 6} | job

        def measure() -> Facts:
            command = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-m", "baselines.timing"]
            command += [json.dumps(job), *self.arguments.petsc_options]
            added = env or {}
            paths = [str(Path(__file__).resolve().parents[1]), added.get("PYTHONPATH", os.getenv("PYTHONPATH", ""))]
            return facts_of_process(command, added | {"PYTHONPATH": os.pathsep.join(filter(None, paths))})

        return self.once(name, measure)

    def once(self, name: str, measure: Callable[[], Facts]) -> Facts:
        """Return a measurement, which is made once in this pass."""
        if name not in self.timings:
            self.timings[name] = measure()
            if not self.arguments.quiet:
                tell(f"{self.timings[name]['seconds']:8.2f} s  {name}")
        return self.timings[name]

    def ours(self, case: str, levels: int, **job: Any) -> Facts:
        """Time vk-firedrake."""
        return self.time("ours", levels, case=case, **job)

    def floor(self, shape: str, levels: int, **job: Any) -> Facts:
        """Time the linear plate, with the faster of two factorisations."""
        both = (self.time("floor", levels, case=shape, package=package, **job) for package in ("cholmod", "mumps"))
        return min(both, key=lambda facts: facts["seconds"])


def row(measure: str, value: float, target: str = "", ours: Facts | None = None, other: Facts | None = None) -> Row:
    """Return a line of the table. A target is ">= N" or "<= N"."""
    met = target and (value >= float(target[3:]) if target[0] == ">" else value <= float(target[3:]))
    times = {"ours_s": ours and _rounded(ours["seconds"]), "other_s": other and _rounded(other["seconds"])}
    return {
        "measure": measure,
        **times,
        "value": _rounded(value),
        "target": target,
        "met": target and ("yes" if met else "NO"),
    }


def _rounded(value: float) -> float:
    """Keep three digits, so that a small ratio can be compared as closely as a large one. A count stays whole."""
    return value if isinstance(value, int) else float(f"{value:.3g}")


def speed_up(measure: str, target: str, ours: Facts, other: Facts) -> Row:
    """Return how many times faster we are, having checked that the answers are equal."""
    for name, tolerance in (("energy", 1e-7), ("contact_vertices", 0), ("contact_fingerprint", 1e-12)):
        if name in other and abs(ours[name] - other[name]) > tolerance * abs(ours[name]):
            raise RuntimeError(f"{measure}: the answers differ in {name}, {ours[name]} against {other[name]}")
    return row(measure, other["seconds"] / ours["seconds"], target, ours, other)


def cost(measure: str, target: str, ours: Facts, other: Facts) -> Row:
    """Return how many times longer we take."""
    return row(measure, ours["seconds"] / other["seconds"], target, ours, other)
