"""Compiling kernels: how many, and on which core."""

import gc
import os

import firedrake as fd
import pytest
from pyop2.configuration import configuration

from vk_firedrake.runtime.kernels import Constant, compiling

COPY = """
import os, sys, time
from pathlib import Path
from vk_firedrake.runtime import second_core

os.sched_getaffinity = lambda process: {{0, 1}}
second_core.rehearse(Path("too early").touch)
second_core.note_missing_kernels()
second_core.rehearse(lambda: (print("noise"), Path("job").touch(), {}))
second_core.note_missing_kernels()
second_core.rehearse(Path("again").touch)
while not Path("job").exists():
    time.sleep(0.01)
print("done")
"""


def test_the_values_of_constants_do_not_change_a_form():
    u = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "CG", 1))
    pairs = [(Constant(a), Constant(b)) for a, b in ((1, 2), (2, 1), (-3, 1e9))]
    assert len({((one * other + one) * u * fd.dx).signature() for one, other in pairs}) == 1


def test_the_settings_of_the_process_are_put_back():
    flags = configuration["cflags"]
    with pytest.raises(ZeroDivisionError), compiling():
        assert configuration["cflags"].split()[0] == "-O1"
        raise ZeroDivisionError
    assert configuration["cflags"] == flags and gc.isenabled()


@pytest.mark.parametrize("ending", ["1 / 0", "time.sleep(1000)"], ids=["fails", "hangs"])
def test_one_copy_is_made_and_its_fate_does_not_matter(ending, shell, tmp_path):
    result = shell("-c", COPY.format(ending))
    assert (result.returncode, result.stdout, result.stderr) == (0, "done\n", "")
    assert [path.name for path in tmp_path.iterdir()] == ["job"]


@pytest.mark.slow
def test_a_first_run_says_what_it_waits_for_and_gives_the_same_result(shell, tmp_path):
    caches = dict.fromkeys(("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR"), str(tmp_path / "caches"))
    line = "-m vk_firedrake solve example1 --levels 2 --no-figures --output"
    first, second = (shell(*line.split(), name, env=os.environ | caches) for name in ("first", "second"))
    assert first.returncode == second.returncode == 0, first.stderr
    assert first.stderr.count("Compiling kernels") == 1 and "Compiling" not in second.stderr
    assert "Waiting" not in first.stderr
    assert first.stdout.partition("seconds")[0] == second.stdout.partition("seconds")[0]
