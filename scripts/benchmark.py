#!/usr/bin/env python3
"""Measure vk-firedrake's speed against its baselines, as ratios within one run."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from baselines.real_plates import PLATES
from baselines.timing import MARK, Facts
from experiment import Row, results, run, show_table

from vk_firedrake import InputError
from vk_firedrake.cli.console import tell
from vk_firedrake.model.examples import EXAMPLES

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
        if name not in self.timings:
            job = {"contender": contender, "levels": levels, "warm_up": 6} | job
            command = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-m", "baselines.timing"]
            command += [json.dumps(job), *self.arguments.petsc_options]
            environment = os.environ | (env or {})
            paths = [str(Path(__file__).resolve().parent), environment.get("PYTHONPATH", "")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
            lines = [line.split(MARK)[1] for line in done.stdout.splitlines() if MARK in line]
            if done.returncode or not lines:
                raise RuntimeError(f"'{name}' failed:\n{done.stderr[-3000:]}")
            self.timings[name] = json.loads(lines[0])
            if not self.arguments.quiet:
                tell(f"{self.timings[name]['seconds']:8.2f} s  {name}")
        return self.timings[name]

    def ours(self, case: str, levels: int, **job: Any) -> Facts:
        """Time vk-firedrake."""
        return self.time("ours", levels, case=case, **job)


def row(measure: str, value: float, target: str = "", ours: Facts | None = None, other: Facts | None = None) -> Row:
    """Return a line of the table. A target is ">= N" or "<= N"."""
    met = target and (value >= float(target[3:]) if target[0] == ">" else value <= float(target[3:]))
    times = {"ours_s": ours and round(ours["seconds"], 2), "other_s": other and round(other["seconds"], 2)}
    return {
        "measure": measure,
        **times,
        "value": round(value, 2),
        "target": target,
        "met": target and ("yes" if met else "NO"),
    }


def speed_up(measure: str, target: str, ours: Facts, other: Facts) -> Row:
    """Return how many times faster we are, having checked that the answers are equal."""
    for name, tolerance in (("energy", 1e-7), ("contact_vertices", 0), ("contact_fingerprint", 1e-12)):
        if name in other and abs(ours[name] - other[name]) > tolerance * abs(ours[name]):
            raise RuntimeError(f"{measure}: the answers differ in {name}, {ours[name]} against {other[name]}")
    return row(measure, other["seconds"] / ours["seconds"], target, ours, other)


def cost(measure: str, target: str, ours: Facts, other: Facts) -> Row:
    """Return how many times longer we take."""
    return row(measure, ours["seconds"] / other["seconds"], target, ours, other)


def plain(bench: Bench) -> Iterator[Row]:
    level = min(bench.levels, 7)
    ours, other = bench.ours("example1", level), bench.time("plain", level, case="example1", warm_up=2)
    yield speed_up(f"example1, level {level}: times faster than the plain script", ">= 10", ours, other)


def paper(bench: Bench) -> Iterator[Row]:
    level = min(bench.levels, 7)
    ours, other = bench.ours("example1", level), bench.ours("example1", level, solver="active-set")
    yield speed_up(f"example1, level {level}: times faster than the paper's solver", "", ours, other)


def ngsolve(bench: Bench) -> Iterator[Row]:
    if bench.arguments.ngsolve is None:
        tell("NGSolve is skipped; --ngsolve says where it is.")
        return
    sites = [str(path) for path in Path(bench.arguments.ngsolve).resolve().glob("**/*-packages")]
    if not sites:
        raise InputError(f"'{bench.arguments.ngsolve}' is not a directory that 'pip install --prefix' filled.")
    for case, settings in EXAMPLES.items():
        level = min(bench.levels, settings["levels"])
        other = bench.time("ngsolve", level, env={"PYTHONPATH": os.pathsep.join(sites)}, case=case)
        yield speed_up(f"{case}, level {level}: times faster than NGSolve", ">= 1", bench.ours(case, level), other)


def floor(bench: Bench) -> Iterator[Row]:
    for level in range(min(bench.levels, 8), min(bench.levels, 9) + 1):
        for case in EXAMPLES:
            # The two square examples have one linear plate.
            plate = EXAMPLES[case]["domain"]
            floors = [bench.time("floor", level, case=plate, package=package) for package in ("cholmod", "mumps")]
            target = ("<= 6" if case == "example1" else "<= 3") * (level >= 8)
            best = min(floors, key=lambda facts: facts["seconds"])
            yield cost(f"{case}, level {level}: times the floor", target, bench.ours(case, level), best)


def real_plates(bench: Bench) -> Iterator[Row]:
    for name, (shape, _, depth, _, _) in PLATES.items():
        level = min(bench.levels, depth)
        ours = bench.time("real_plate", level, case=name, warm_up=2)
        if level == depth and ours["error"] > 0.01:
            raise RuntimeError(f"the {name} is {ours['error']:.1%} from its true result")
        floors = [
            bench.time("floor", level, case=shape, package=package, warm_up=2) for package in ("cholmod", "mumps")
        ]
        yield cost(
            f"{name}, {ours['dofs']} dofs: times the floor", "", ours, min(floors, key=lambda facts: facts["seconds"])
        )


def growth(bench: Bench) -> Iterator[Row]:
    for case in EXAMPLES:
        for level in range(8, min(bench.levels, 9) + 1):
            measure = f"{case}, level {level}: times level {level - 1}"
            yield cost(measure, "<= 7", bench.ours(case, level), bench.ours(case, level - 1))


def memory(bench: Bench) -> Iterator[Row]:
    for case, level, target in [*((case, 9, "<= 5") for case in EXAMPLES), ("example2", 10, "<= 20")]:
        if level <= bench.levels:
            ours = bench.ours(case, level)
            yield row(f"{case}, level {level}: peak GiB", ours["gibibytes"], target, ours)


def ranks(bench: Bench) -> Iterator[Row]:
    level = min(bench.levels, 8)
    two, one = bench.ours("example2", level, ranks=2), bench.ours("example2", level)
    yield speed_up(f"example2, level {level}: times faster on two ranks", ">= 1.4" * (level == 8), two, one)
    mumps = bench.ours("example2", level, solver_parameters={"plate_pc_factor_mat_solver_type": "mumps"})
    yield speed_up(f"example2, level {level}: times faster on two ranks than one with MUMPS", "", two, mumps)


def stability(bench: Bench) -> Iterator[Row]:
    level = min(bench.levels, 7)
    ours, without = bench.ours("example1", level), bench.ours("example1", level, stability=False)
    yield cost(f"example1, level {level}: times the solve without the margin", "<= 1.25", ours, without)
    level = min(bench.levels, 6)
    large, mild = bench.ours("example1", level, scale=10), bench.ours("example1", level)
    yield cost(f"example1, level {level}: scale 10, times scale 1", "<= 20", large, mild)


def adaptivity(bench: Bench) -> Iterator[Row]:
    level = min(bench.levels, 8)
    uniform = bench.ours("lshape", level)
    goal = bench.time("uniform_estimator", level, case="lshape")["estimator"]
    ours = bench.time("adaptive", level, case="lshape", tolerance=goal)
    measure, judged = f"lshape, adaptive to level {level}'s estimator", level == 8
    yield row(f"{measure}: times fewer dofs", uniform["dofs"] / ours["dofs"], ">= 3" * judged)
    yield cost(f"{measure}: times its time", "<= 1" * judged, ours, uniform)


def compilation(bench: Bench) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as empty:
        caches = dict.fromkeys(("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"), empty)
        ours = bench.ours("example1", min(bench.levels, 6), env=caches)
    yield row("first solve: seconds of kernel compilation", ours["first_seconds"] - ours["seconds"], "<= 12")


def samples(bench: Bench) -> Iterator[Row]:
    for kind in ("gridded", "scattered", "matrix"):
        small, large = (bench.time("samples", 1, side=side, kind=kind) for side in (500, 1000))
        yield row(f"a million {kind} samples: seconds", large["seconds"], "<= 10", large)
        yield cost(f"a million {kind} samples: times a quarter of them", "", large, small)


SUITES: dict[str, Callable[[Bench], Iterator[Row]]] = {
    suite.__name__: suite
    for suite in (
        plain,
        paper,
        ngsolve,
        stability,
        ranks,
        adaptivity,
        floor,
        real_plates,
        growth,
        memory,
        compilation,
        samples,
    )
}


def median_row(passes: list[Row]) -> Row:
    """Return the pass with the middle value, or of two the worse for the target, and the range over all passes."""
    ranked = sorted(passes, key=lambda line: line["value"], reverse=passes[0]["target"].startswith("<"))
    values = [line["value"] for line in passes]
    return ranked[(len(ranked) - 1) // 2] | {"lowest": min(values), "highest": max(values)}


def fastest_runs(benches: list[Bench]) -> dict[str, Facts]:
    """Return the facts of each contender's fastest run, with the times of all its runs."""
    fastest = {}
    for name in benches[0].timings:
        runs = [bench.timings[name] for bench in benches if name in bench.timings]
        times = [facts["seconds"] for facts in runs]
        fastest[name] = runs[times.index(min(times))] | {"slowest_seconds": max(times), "all_seconds": times}
    return fastest


def add_arguments(parser: ArgumentParser) -> None:
    """Add the benchmark's own flags."""
    parser.add_argument("--only", action="append", choices=SUITES, help="run this part alone; repeatable")
    parser.add_argument("--repeats", type=int, default=2, metavar="N", help="report the median of N (default: 2)")
    parser.add_argument("--ngsolve", metavar="DIR", help="where 'pip install --prefix DIR ngsolve' put NGSolve")


def main(arguments: Namespace) -> None:
    """Run the suites, print the table, and write it with every measurement."""
    from firedrake import COMM_WORLD

    if COMM_WORLD.size > 1 or arguments.repeats < 1:
        raise InputError("the benchmark needs at least one repeat, and starts its own ranks: run it without mpiexec.")
    # A shared machine's speed drifts over minutes, so each ratio is taken within one pass.
    measured: dict[str, list[Row]] = {}
    benches = [Bench(arguments, is_first=index == 0) for index in range(arguments.repeats)]
    for bench in benches:
        for line in (line for name in arguments.only or SUITES for line in SUITES[name](bench)):
            measured.setdefault(line["measure"], []).append(line)
    rows = [median_row(passes) for passes in measured.values()]
    if not rows:
        raise InputError("these parts measure nothing on so few levels, or without --ngsolve.")
    show_table(rows, "Speed")
    with results(arguments.output, benchmark=rows) as folder:
        folder.text("timings.json", json.dumps(fastest_runs(benches), indent=2) + "\n")
    # The contenders got the PETSc options, and this process has no use for them.
    arguments.petsc_options.clear()


if __name__ == "__main__":
    sys.exit(run(__doc__, main, levels=7, add_arguments=add_arguments, least_levels=2))
