"""The time to an accuracy: against the release, and for each degree."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import LogLocator

from .bench import Bench, cost, row
from .calculix import TRUE
from .commands import PANE, README_SWEEP, SENSOR, command
from .processes import Facts
from .real_plates import SENSOR_CAPACITANCES, SENSOR_FORCE
from .release import released_package

if TYPE_CHECKING:
    from experiment import Row

_CAPACITOR = f"{SENSOR} --insulator 0.1um,3.9"
# Each job, with a result and its true value.
_JOBS = {
    "the sensor's sweep to 1%": (f"sweep {_CAPACITOR} --steps 20 --accuracy 0.01", "contact_force", SENSOR_FORCE),
    "the sensor to 0.3%": (f"solve {_CAPACITOR} --accuracy 0.003", "contact_force", SENSOR_FORCE),
    "the pane to 0.1%": (f"solve {PANE} --accuracy 0.001", "displacement_min", -TRUE["pane"]),
}
# For each degree, the deepest level of each plate in the plot.
_DEEPEST = {2: {"sensor": 6, "pane": 7}, 3: {"sensor": 5, "pane": 6}, 4: {"sensor": 4, "pane": 5}}


def accuracy(bench: Bench) -> Iterator[Row]:
    """Compare the jobs that ask for an accuracy, and the README's command, with the release."""
    with released_package("cf73849") as release:
        if release is None or bench.levels < 7:
            return
        for name, (line, result, true) in _JOBS.items():
            ours, other = (_solved(bench, line, package) for package in (None, release))
            if abs(ours[result] - true) > ours["errors"][result] + 2e-5 * abs(true):
                raise RuntimeError(f"{name}: {ours[result]} ± {ours['errors'][result]} misses {true}")
            if "capacitances" in ours:
                _check_capacitances(ours["capacitances"][3:])
            yield cost(f"{name}: times the release's", "<= 1", ours, other)
        whole = []
        for package in (None, release):
            command(README_SWEEP, package=package)
            name = README_SWEEP + " release" * (package is not None)
            whole.append(bench.once(f"{name}, again", partial(command, README_SWEEP, package=package)))
        yield cost("the README's command: times the release's", "<= 1", *whole)


def _solved(bench: Bench, line: str, package: Path | None) -> Facts:
    """Return a command's facts, with the time of its solve. A short run before it compiles the kernels."""
    line += " --no-figures"
    warm_up = line.replace("--steps 20", "--steps 2").partition(" --accuracy")[0]
    command(f"{warm_up} --levels 3 --no-figures --degree 4", package=package)
    facts = bench.once(line + " release" * (package is not None), partial(command, line, package=package))
    return facts | {"seconds": facts["solve_seconds"]}


def _check_capacitances(found: list[float]) -> None:
    errors = np.abs(np.divide(found, SENSOR_CAPACITANCES) - 1)
    slope_errors = np.abs(np.diff(found) / np.diff(SENSOR_CAPACITANCES) - 1)
    if errors.max() > 0.003 or slope_errors.max() > 0.05:
        raise RuntimeError(f"the capacitance is {errors.max():.2%} off, and its slope {slope_errors.max():.1%}")


def dense_contact(bench: Bench) -> Iterator[Row]:
    """Count the factorisations of a plate that lies on a floor with every node bounded."""
    for level in sorted({min(bench.levels, 3), min(bench.levels, 5)}):
        ours = bench.time("at_degree", level, case="sensor", degree=3, warm_up=2)
        yield row(f"sensor at degree 3, {ours['dofs']} dofs: steps on the last mesh", ours["steps"], "<= 25", ours)


def degrees(bench: Bench) -> Iterator[Row]:
    """Time each degree on uniform levels. :func:`draw_degrees` plots the errors against these times."""
    for case in ("sensor", "pane"):
        for degree, deepest in _DEEPEST.items():
            levels = range(max(deepest[case] - 3, 2), min(bench.levels, deepest[case]) + 1)
            runs = [bench.time("at_degree", level, case=case, degree=degree, warm_up=2) for level in levels]
            if runs:
                measure = f"{case} at degree {degree}, {runs[-1]['dofs']} dofs: error in parts per thousand"
                yield row(measure, 1000 * runs[-1]["error"], "", runs[-1])


def draw_degrees(panels: list[Any], timings: dict[str, Facts]) -> None:
    """Plot the error against the time, with a line for each degree."""
    for axes, (case, what) in zip(panels, (("sensor", "capacitance"), ("pane", "deflection")), strict=True):
        for degree in _DEEPEST:
            runs = [
                facts for name, facts in timings.items() if name.startswith(f"at_degree case={case} degree={degree}")
            ]
            runs.sort(key=lambda facts: facts["dofs"])
            axes.loglog(
                *([facts[name] for facts in runs] for name in ("seconds", "error")), "o-", label=f"degree {degree}"
            )
        axes.set(title=f"the {case}'s {what}", xlabel="seconds", ylabel="relative error")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.grid(color="0.9")
        axes.legend(frameon=False)
