"""A study of variants loses no finished work, and harms no earlier one."""

import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pint
import pytest

import vk_firedrake as vk
from vk_firedrake.cli import commands
from vk_firedrake.cli.main import main
from vk_firedrake.tasks.journal import Journal

PLATE = "solve --obstacle=-0.1 --levels 2 --quiet"


def run(line, directory):
    return main([*line.split(), "--output", str(directory)])


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def family_of(pid):
    """Return a process and all that it has started."""
    children = [int(each) for path in Path(f"/proc/{pid}/task").glob("*/children") for each in path.read_text().split()]
    return [*(each for child in children for each in family_of(child)), pid]


@pytest.fixture
def stop_after(monkeypatch):
    """Make each run stop as if by Ctrl-C after so many variants, and count the variants that are computed."""
    compute, calls, limit = commands._compute, [], [np.inf]

    def counted(*given):
        if len(calls) >= limit[0]:
            raise KeyboardInterrupt
        calls.append(given)
        return compute(*given)

    def arm(count):
        calls.clear()
        limit[0] = count
        return calls

    monkeypatch.setattr(commands, "_compute", counted)
    return arm


def test_a_study_is_resumed_and_no_interruption_replaces_another(tmp_path, stop_after, capsys):
    line = f"{PLATE} --no-figures --vary load=-100,-200,-300 --vary load=-400,-500"
    assert run(line, tmp_path / "whole") == 0
    for count in (4, 2, 1):
        stop_after(count)
        assert run(line, tmp_path) == 130
    kept = [len(table(tmp_path / name / "unfinished.csv")) for name in ("interrupted", "interrupted-2", "")]
    assert kept == [4, 2, 1] and "1 finished rows" in capsys.readouterr().err
    calls = stop_after(np.inf)
    assert run(f"{line} --resume --levels 3", tmp_path) == 2 and "other settings" in capsys.readouterr().err
    assert run(f"{line} --resume", tmp_path / "interrupted") == 0 and len(calls) == 1
    assert table(tmp_path / "interrupted" / "variants.csv") == table(tmp_path / "whole" / "variants.csv")
    assert [row["load"] for row in table(tmp_path / "whole" / "variants.csv")] == [
        "-100",
        "-200",
        "-300",
        "-400",
        "-500",
    ]
    assert not (tmp_path / "interrupted" / "unfinished.csv").exists()


@pytest.mark.parametrize(
    "flags", ["--upper-obstacle typo.csv", "--resume", "--vary upper-obstacle=1,typo.csv", "--vary levels=40,41"]
)
def test_a_mistake_leaves_a_good_table_alone(tmp_path, flags):
    line = f"{PLATE} --no-figures --vary load=-100,-200"
    assert run(line, tmp_path) == 0
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(f"{line} {flags}", tmp_path) == 2
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_table_with_failures_keeps_the_one_before(tmp_path):
    assert run(f"{PLATE} --no-figures --vary load=-1,-2,-3", tmp_path) == 0
    good = (tmp_path / "variants.csv").read_text()
    for _ in range(2):
        assert run(f"{PLATE} --no-figures --load=-1 --vary levels=2,40", tmp_path) == 1
    assert (tmp_path / "variants.previous.csv").read_text() == good


@pytest.mark.slow
def test_files_of_earlier_runs_are_named(tmp_path, capsys):
    for line, named in (
        ("--vary load=-1,-2", None),
        ("--vary load=-1,-3 --no-figures", "report.html, variants.pdf, variants.png."),
        ("--load=-1 --no-figures", "report.html, variants.csv, variants.pdf, variants.png."),
        ("--vary load=-1,-2", "solution.h5, solution.pvd, summary.json."),
    ):
        assert run(f"{PLATE} {line}", tmp_path) == 0
        printed = capsys.readouterr().out
        assert f"from an earlier run: {named}" in printed if named else "earlier run" not in printed


def test_on_a_full_disk_the_table_is_printed(tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Journal, "append", full)
    monkeypatch.setattr(commands, "save_data", full)
    assert run(f"{PLATE} --vary load=-123,-456", tmp_path) == 2
    printed = capsys.readouterr()
    assert "-456" in printed.out and "no longer kept" in printed.err


def test_a_row_has_the_value_that_the_solve_had():
    registry, steel = pint.UnitRegistry(system="cgs"), {"youngs_modulus": "200GPa", "poisson_ratio": 0.3}

    def compute(comm, **settings):
        plate = vk.domain("square", "1m", comm=comm)
        return vk.solve(vk.ObstacleProblem(plate, thermal_expansion="1e-7/K", in_plane="held", **steel, **settings), 2)

    values = {"temperature_change": [registry.Quantity(20, "degC")], "thickness": [2 * registry.cm]}
    (row,) = vk.vary(compute, values).rows
    assert (row["temperature_change"], row["thickness"]) == pytest.approx((20, 0.02))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_study_that_is_killed_at_random_moments_ends_with_the_same_table(tmp_path, ranks):
    rng, loads = np.random.default_rng(ranks), ",".join(str(-100 * each) for each in range(1, 61))
    line = f"{PLATE} --levels 3 --no-figures --vary load={loads}"
    assert run(line, tmp_path / "whole") == 0
    launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-m", "vk_firedrake"]
    command, listed = [*launcher, *line.split(), "--output", str(tmp_path)], tmp_path / "unfinished.csv"
    rows = 0
    for attempt in range(3):
        process = subprocess.Popen(command + ["--resume"] * (attempt > 0), env=os.environ, stderr=subprocess.DEVNULL)
        rows += rng.integers(3, 10)
        while not (listed.exists() and len(listed.read_bytes().splitlines()) > rows):
            assert process.poll() is None
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.03))
        for each in family_of(process.pid):
            os.kill(each, signal.SIGKILL)
        process.wait()
        rows = len(listed.read_bytes().splitlines())
    assert not (tmp_path / "variants.csv").exists()
    subprocess.run([*command, "--resume"], env=os.environ, check=True, capture_output=True)
    assert table(tmp_path / "variants.csv") == table(tmp_path / "whole" / "variants.csv")
