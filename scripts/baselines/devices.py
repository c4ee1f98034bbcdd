"""Ordinary devices as whole processes, just after the set-up and again, against the release."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .bench import Bench, cost, row
from .commands import caches_in, command
from .processes import Facts, process
from .release import KERNELS, ROOT, released_package

if TYPE_CHECKING:
    from experiment import Row

# Each job, and how many times as fast as the release it is to be: on its first run, and again.
_DEVICES = {
    "the gold patch": (
        "solve --domain disc --size 500um --thickness 3um --youngs-modulus 160GPa --poisson-ratio 0.22 "
        "--density 2330kg/m^3 --in-plane held --modes 1 --accuracy 0.01 --layer 'thickness=1um; "
        "youngs-modulus=79GPa; poisson-ratio=0.42; density=19300kg/m^3; prestress=200MPa; region=r<150um'",
        (">= 3", ""),
    ),
    "the transducer": (
        "solve --domain disc --size 40um --thickness 1um --youngs-modulus 150GPa --poisson-ratio 0.17 "
        "--density 2330kg/m^3 --in-plane held --obstacle=-0.2um --insulator 0.2um,4 --prestress 30MPa --voltage 90V "
        "--modes 1 --accuracy 0.01",
        ("", ">= 3"),
    ),
    "the wafer": (
        "solve --domain disc --size 200mm --thickness 0.725mm --youngs-modulus 130GPa --poisson-ratio 0.28 "
        "--edges free --bow '100um*(r/100mm)^2' --obstacle 0um --load=-50Pa",
        ("", ">= 3"),
    ),
    "the switch": (
        "sweep --domain rectangle:300um,80um --thickness 1um --youngs-modulus 80GPa --poisson-ratio 0.42 "
        "--edges top,bottom=free --in-plane left,right=held --prestress 20MPa --obstacle=-3um --insulator 0.15um,7.6 "
        "--electrode 'abs(x)<50um' --voltage 1V --scale voltage --through 80,0 --steps 2",
        ("", ">= 8"),
    ),
}


def devices(bench: Bench) -> Iterator[Row]:
    """Time each device with the kernels that the set-up leaves, and then with its own."""
    with released_package("cf73849") as release, tempfile.TemporaryDirectory() as scratch:
        if release is None or bench.levels < 7:
            return
        sides = {"": ROOT, " release": release}
        set_ups = (
            bench.once(f"set-up{side}", partial(_set_up, package, Path(scratch, f"set-up{side}")))
            for side, package in sides.items()
        )
        yield cost("the set-up's kernels: times the release's", "<= 1", *set_ups)
        for name, (line, targets) in _DEVICES.items():
            for side in sides:
                shutil.copytree(Path(scratch, f"set-up{side}"), Path(scratch, name + side))
            for run, target in zip(("first run", "again"), targets, strict=True):
                ours, other = (
                    bench.once(
                        f"{name}, {run}{side}",
                        partial(command, f"{line} --no-figures", 1, caches_in(Path(scratch, name + side)), package),
                    )
                    for side, package in sides.items()
                )
                measure = f"{name}, {run}: times faster than the release"
                yield row(measure, other["seconds"] / ours["seconds"], target, ours, other)
            _check_agreement(name, ours, other)
            yield row(f"{name}: the median bar, over the release's", _median_bar(ours, other), "<= 1")


def _set_up(package: Path, caches: Path) -> Facts:
    return process(["bash", str(package / KERNELS)], caches_in(caches))


def _check_agreement(name: str, ours: Facts, other: Facts) -> None:
    for result in ("energy", "displacement_min", "contact_force"):
        bars = (ours["errors"].get(result) or 0) + (other["errors"].get(result) or 0)
        if abs(ours[result] - other[result]) > bars + 1e-9 * abs(other[result]) + 1e-15:
            raise RuntimeError(f"{name}: the {result} is {ours[result]}, and the release's is {other[result]}")


def _median_bar(ours: Facts, other: Facts) -> float:
    """Return the median ratio of the bars that both have."""
    pairs = [(ours["errors"].get(result), bar) for result, bar in other["errors"].items()]
    return float(np.median([mine / bar for mine, bar in pairs if mine and bar and isinstance(bar, float)]))


def supports(bench: Bench) -> Iterator[Row]:
    """Compare a plate on 400 points with one on 100."""
    few, many = (bench.time("on_points", 2, side=side, warm_up=1) for side in (10, 20))
    yield cost("400 point supports: times the time of 100", "<= 5", many, few)
    yield row("400 point supports: times the memory of 100", many["gibibytes"] / few["gibibytes"], "<= 5")
    placing = {"seconds": many["placing_seconds"]}
    yield cost("placing 400 point supports: times the solve", "<= 1", placing, {"seconds": many["solve_seconds"]})
