#!/usr/bin/env python3
"""Measure vk-firedrake's speed against its baselines, as ratios within one run."""

from __future__ import annotations

import json
import os
import shutil
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from baselines import calculix as ccx
from baselines.accuracy import accuracy, degrees, dense_contact, draw_degrees
from baselines.bench import Bench, cost, row, speed_up
from baselines.commands import PANE, README_SWEEP, SENSOR, caches_in, command
from baselines.devices import devices, supports
from baselines.forms import CASES as FORM_CASES
from baselines.gradients import CASES as GRADIENT_CASES
from baselines.motion import motion
from baselines.processes import Facts, process
from baselines.real_plates import PLATES
from baselines.release import KERNELS, ROOT
from baselines.response import response
from baselines.stability import buckling, paths
from experiment import Row, results, run, show_table

from vk_firedrake import InputError
from vk_firedrake.cli.console import tell
from vk_firedrake.model.examples import EXAMPLES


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
            targets = {8: "<= 2.5", 9: "<= 6"} if case == "example1" else {8: "<= 2", 9: "<= 3"}
            best = bench.floor(EXAMPLES[case]["domain"], level)
            yield cost(f"{case}, level {level}: times the floor", targets.get(level, ""), bench.ours(case, level), best)


def real_plates(bench: Bench) -> Iterator[Row]:
    for name, (shape, _, depth, _, _) in PLATES.items():
        level = min(bench.levels, depth)
        ours = bench.time("real_plate", level, case=name, warm_up=2)
        if level == depth and ours["error"] > 0.01:
            raise RuntimeError(f"the {name} is {ours['error']:.1%} from its true result")
        target = ("<= 3" if name == "sensor" else "<= 4") * (level == depth)
        yield cost(f"{name}, {ours['dofs']} dofs: times the floor", target, ours, bench.floor(shape, level, warm_up=2))


def sweep(bench: Bench) -> Iterator[Row]:
    level = min(bench.levels, 5)
    path, one = (bench.time("real_plate", level, case="sensor", warm_up=2, steps=steps) for steps in (100, 0))
    if abs(path["energy"] / one["energy"] - 1) > 1e-7:
        raise RuntimeError(f"the sweep ends at the energy {path['energy']}, and the solve at {one['energy']}")
    yield cost(f"sensor, level {level}: a sweep of 100 steps, times one solve", "<= 15", path, one)


def commands(bench: Bench) -> Iterator[Row]:
    for name, line in (("the README's sweep", README_SWEEP), ("solve example1", "solve example1")):
        command(line)
        whole = bench.once(line, partial(command, line))
        yield cost(f"{name}, as a process: times its solve", "<= 2", whole, {"seconds": whole["solve_seconds"]})
    line = "solve example1 --levels 3 --no-figures"
    small = bench.once(line, partial(command, line))
    bare = bench.once("import firedrake", partial(process, [sys.executable, "-c", "import firedrake"]))
    yield cost(f"{line}: times the import of Firedrake", "<= 1.3", small, bare)


def variants(bench: Bench) -> Iterator[Row]:
    loads = ",".join(f"-{kilopascals}kPa" for kilopascals in range(65, 101, 5))
    line = f"solve {SENSOR} --levels {min(bench.levels, 6)} --no-figures --vary load={loads}"
    command(f"{line} --levels 2", ranks=2)
    two, one = (bench.once(f"variants ranks={ranks}", partial(command, line, ranks)) for ranks in (2, 1))
    if any(abs(ours / other - 1) > 1e-7 for ours, other in zip(two["energies"], one["energies"], strict=True)):
        raise RuntimeError("the variants differ between one rank and two")
    yield speed_up("eight variants of the sensor: times faster on two ranks", ">= 1.7", two, one)


def calculix(bench: Bench) -> Iterator[Row]:
    if shutil.which("ccx") is None:
        tell("CalculiX is skipped; Debian's package is calculix-ccx.")
        return
    # Each side has the coarsest mesh of those tried that reaches the accuracy. CalculiX's sensor reached no 0.1%.
    for case, percent, flags, divisions, target in (
        ("pane", 1, f"{PANE} --levels 4", 10, ""),
        ("sensor", 1, f"{SENSOR} --levels 3", 10, ">= 5"),
        ("pane", 0.1, f"{PANE} --degree 3 --levels 3", 16, ""),
    ):
        line, true = f"solve {flags} --no-figures", ccx.TRUE[case]
        command(line)
        ours = bench.once(line, partial(command, line))
        other = bench.once(f"ccx {case} {divisions}", partial(ccx.solve, case, divisions))
        value = -ours["displacement_min"] if case == "pane" else 1e3 * ours["contact_force"]
        if max(abs(each / true - 1) for each in (value, other["value"])) > percent / 100:
            raise RuntimeError(f"the {case} has {true}; we give {value}, and CalculiX {other['value']}")
        yield speed_up(f"{case} to {percent:g}%, as a process: times faster than CalculiX", target, ours, other)


def forms(bench: Bench) -> Iterator[Row]:
    for case in FORM_CASES:
        other = bench.time("forms", min(bench.levels, 7), case=case, warm_up=3)
        measure = f"{case}, {other['ours']['dofs']} dofs: times faster than Firedrake's solver on the forms"
        yield speed_up(measure, ">= 1.5" * (bench.levels >= 7), other["ours"], other)


def fitting(bench: Bench) -> Iterator[Row]:
    many, few = (bench.time("fit_rows", 2, rows=rows) for rows in (300, 6))
    yield cost("a fit of a linear plate to 300 rows: times that to 6", "<= 3", many, few)


def gradients(bench: Bench) -> Iterator[Row]:
    for case in GRADIENT_CASES:
        ours = bench.time("gradient", min(bench.levels, 7), case=case, warm_up=3)
        measure = f"a gradient by the {case}, {ours['dofs']} dofs: times the solve"
        yield cost(measure, "<= 0.5" * (bench.levels >= 7), ours, {"seconds": ours["solve_seconds"]})


def growth(bench: Bench) -> Iterator[Row]:
    for case, settings in EXAMPLES.items():
        for level in range(8, min(bench.levels, 9) + 1):
            measure = f"{case}, level {level}: times level {level - 1}"
            yield cost(measure, "<= 7", bench.ours(case, level), bench.ours(case, level - 1))
            large, small = (
                bench.ours(case, each)["seconds"] / bench.floor(settings["domain"], each)["seconds"]
                for each in (level, level - 2)
            )
            yield row(
                f"{case}, level {level - 2} to {level}: growth of the time, over the floor's", large / small, "<= 1"
            )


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
        ours = bench.ours("example1", min(bench.levels, 6), env=caches_in(empty))
    yield row("first solve: seconds of kernel compilation", ours["first_seconds"] - ours["seconds"], "<= 12")
    with tempfile.TemporaryDirectory() as empty:
        caches = caches_in(empty)
        process(["bash", str(ROOT / KERNELS)], caches)
        first, second = (
            bench.once(f"{nth} sweep", partial(command, README_SWEEP, env=caches)) for nth in ("first", "second")
        )
    yield cost("the README's sweep after set-up: times the second run", "<= 1.3", first, second)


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
        sweep,
        accuracy,
        devices,
        supports,
        dense_contact,
        degrees,
        paths,
        buckling,
        response,
        motion,
        commands,
        variants,
        calculix,
        forms,
        gradients,
        fitting,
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
        if "degrees" in (arguments.only or SUITES):
            with folder.figure("degrees", columns=2) as panels:
                draw_degrees(panels, fastest_runs(benches))
    # The contenders got the PETSc options, and this process has no use for them.
    arguments.petsc_options.clear()


if __name__ == "__main__":
    sys.exit(run(__doc__, main, levels=7, add_arguments=add_arguments, least_levels=2))
