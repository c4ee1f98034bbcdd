"""What a command says when the fault is in the environment that it runs in."""

import os
import subprocess
import sys

import pytest
from rich.table import Table

from vk_firedrake.cli.console import exit_status, show


def solve_with_module(name, code, directory):
    """Run a solve with a module of that name first on the path, and return its messages."""
    (directory / f"{name}.py").write_text(code)
    result = subprocess.run(
        [sys.executable, "-m", "vk_firedrake", "solve", "example1", "--levels", "2"],
        env=os.environ | {"PYTHONPATH": f"{directory}:{os.environ.get('PYTHONPATH', '')}"},
        cwd=directory,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 2
    return result.stderr


def test_a_broken_package_is_named_by_its_place(tmp_path):
    errors = solve_with_module("numpy", "raise ImportError('built for another Python')", tmp_path)
    assert f"{tmp_path}/numpy.py: built for another Python" in errors
    assert "PYTHONPATH" in errors and "pip install" not in errors


def test_a_missing_package_comes_with_the_command_that_installs_it(capsys):
    assert exit_status(lambda: __import__("not_a_package")) == 2
    assert "No module named 'not_a_package'. Run: pip install" in capsys.readouterr().err


def test_caches_that_cannot_be_written_come_with_the_variable_that_moves_them(tmp_path):
    code = "import errno; raise OSError(errno.EROFS, 'Read-only file system', '/home/.cache')"
    assert "Set FIREDRAKE_CACHE_DIR" in solve_with_module("firedrake", code, tmp_path)


@pytest.mark.parametrize("is_under_mpiexec", [False, True])
def test_a_table_is_styled_in_a_terminal_but_not_under_mpiexec(is_under_mpiexec, monkeypatch, capsys):
    monkeypatch.setattr(os, "environ", {"TERM": "xterm"} | ({"PMIX_RANK": "0"} if is_under_mpiexec else {}))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    show(Table("quantity"))
    output = capsys.readouterr().out
    assert "quantity" in output and ("\x1b[" in output) != is_under_mpiexec
