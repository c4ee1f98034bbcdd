"""Runs that are killed, interrupted, crowded or short of space."""

import csv
import json
import os
import resource
import signal
import subprocess
import sys
import time

import pytest
from mpi4py import MPI

import vk_firedrake as vk
from vk_firedrake.outputs.files import locked
from vk_firedrake.solvers.linear import Shell
from vk_firedrake.tasks.path.stored import StoredSteps

pytestmark = pytest.mark.slow

COMMAND = [sys.executable, "-m", "vk_firedrake"]
SWEEP = [
    "sweep",
    "--load",
    "-2000",
    "--obstacle",
    "-0.5",
    "--levels",
    "3",
    "--steps",
    "30",
    "--no-figures",
    "--output",
    "out",
]
SOLVE = ["solve", "--levels", "3", "--output", "out", "--quiet"]

# A fork of a process that has its kernels stands for each run, so that the moments do not fall in the import.
KILLER = """
import os, random, shutil, signal, sys, time
from vk_firedrake.cli.main import main

def run(load):
    main(["solve", "--levels", "3", "--output", "out", "--quiet", "--no-figures", "--load", str(load)])

run(1)
start = time.perf_counter()
run(1)
length, moments = time.perf_counter() - start, random.Random(0)
for load in range(2, 2 + int(os.environ["KILLS"])):
    if not (child := os.fork()):
        run(load)
        os._exit(0)
    time.sleep(moments.uniform(0.3, 1.5) * length)
    os.kill(child, signal.SIGKILL)
    # Follow the machine's speed, so that the moments keep falling on both sides of a run's end.
    length *= 1.1 if os.waitpid(child, 0)[1] else 0.75
    shutil.copytree("out", f"after-{load}")
"""


def summary_in(directory):
    return json.loads((directory / "summary.json").read_text())


@pytest.mark.parametrize("kills", [15, pytest.param(50, marks=pytest.mark.exhaustive)])
def test_a_run_killed_at_any_moment_leaves_the_old_result_or_the_new(kills, shell, tmp_path):
    result = shell("-c", KILLER, env=os.environ | {"KILLS": str(kills)})
    assert result.returncode == 0, result.stderr
    loads = [1]
    for load in range(2, 2 + kills):
        folder = tmp_path / f"after-{load}"
        # A kill between two renames leaves the last files waiting, and the next run moves them in like this.
        with locked(folder, MPI.COMM_SELF):
            record, loaded = summary_in(folder), vk.load_solution(folder)
        assert (loaded.energy, loaded.inputs["load"]) == (record["energy"], record["inputs"]["load"])
        assert all((folder / name).stat().st_size for name in record["files"])
        loads.append(int(record["inputs"]["load"]))
        assert loads[-2] <= loads[-1] <= load
    print("runs that finished", len(set(loads)) - 1)
    assert 1 < len(set(loads)) <= kills


@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_sweep_keeps_its_steps_and_resumes(shell, tmp_path, kind):
    kept = tmp_path / "out" / "unfinished.csv"
    with subprocess.Popen(
        [*COMMAND, *SWEEP],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (kept.is_file() and len(kept.read_text().splitlines()) > 5):
            time.sleep(0.02)
        process.send_signal(kind)
        errors = process.stderr.read()
    assert process.returncode == 130 and "--resume" in errors and "Traceback" not in errors
    before = list(csv.DictReader(kept.read_text().splitlines()))
    assert shell(*COMMAND[1:], *SWEEP, "--resume").returncode == 0
    after = list(csv.DictReader((tmp_path / "out" / "path.csv").read_text().splitlines()))
    # A row's bars are known only when the sweep has ended.
    values = [{name: value for name, value in row.items() if not name.endswith("_error")} for row in after]
    assert len(after) == 30 > len(before) and values[: len(before)] == before
    assert len(summary_in(tmp_path / "out")["steps"]) < 32 and not kept.exists()


def test_a_full_terminal_or_disk_exits_2_and_costs_no_result(tmp_path):
    with open("/dev/full", "w") as full:
        result = subprocess.run(
            [*COMMAND, *SOLVE, "--load", "1", "--no-figures"],
            cwd=tmp_path,
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert result.returncode == 2 and "the results are saved" in result.stderr and "Traceback" not in result.stderr
    first = summary_in(tmp_path / "out")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000,) * 2)

    # The limit would also stop MPI from making its shared memory.
    environment = os.environ | {"PMIX_MCA_gds": "hash"}
    result = subprocess.run(
        [*COMMAND, *SOLVE, "--load", "2"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=limit,
        env=environment,
    )
    assert result.returncode == 2 and "could not be written" in result.stderr and "Traceback" not in result.stderr
    assert summary_in(tmp_path / "out") == first and vk.load_solution(tmp_path / "out").energy == first["energy"]


def test_two_runs_into_one_folder_do_not_mix_and_need_no_latex(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True")
    runs = [subprocess.Popen([*COMMAND, *SOLVE, "--load", load], cwd=tmp_path) for load in "12"]
    assert [run.wait() for run in runs] == [0, 0]
    record = summary_in(tmp_path / "out")
    assert vk.load_solution(tmp_path / "out").energy == record["energy"]
    assert f"--load {record['inputs']['load']}" in (tmp_path / "out" / "report.html").read_text()


def test_an_interruption_inside_petsc_keeps_the_finished_rows(monkeypatch):
    finished = []

    def interrupt_after_two_steps(self, *arguments):
        if len(finished) >= 2:
            raise KeyboardInterrupt
        return apply(self, *arguments)

    apply, append = Shell.apply, StoredSteps.append
    monkeypatch.setattr(Shell, "apply", interrupt_after_two_steps)
    monkeypatch.setattr(StoredSteps, "append", lambda *arguments: finished.append(append(*arguments)))
    with pytest.raises(KeyboardInterrupt) as caught:
        vk.sweep(vk.ObstacleProblem(vk.domain("square"), load=-2000), "load", steps=5, levels=2)
    assert [row["scale"] for row in caught.value.partial] == [0.2, 0.4]


def test_an_interruption_that_a_finaliser_drops_comes_again(shell):
    script = """
import signal, sys, time
from vk_firedrake.cli import commands, main

class Dropping:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
        time.sleep(0)

def run_command(*_):
    Dropping()
    time.sleep(30)

commands.run_command = run_command
sys.exit(main.main(["solve", "example1"]))
"""
    result = shell("-c", script)
    assert (result.returncode, result.stderr) == (130, "interrupted\n")
