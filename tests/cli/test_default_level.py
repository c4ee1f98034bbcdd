"""A run without --levels has error bars."""

import json

from vk_firedrake.cli import commands
from vk_firedrake.cli.main import main
from vk_firedrake.runtime import memory

STRIP = ["solve", "--domain", "rectangle:1000,1", "--load", "0.384", "--no-figures", "--no-stability"]


def test_a_long_strip_has_bars_that_hold_the_exact_deflection(tmp_path):
    assert main([*STRIP, "--output", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    # A clamped strip sags by q b⁴ / 384 D, and by 0.3% more near its ends.
    assert abs(summary["displacement_max"] - 1e-3) < summary["errors"]["displacement_max"] < 5e-4


def test_a_mesh_that_is_too_large_to_refine_is_solved_with_a_warning(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(commands, "_DEFAULT_CELLS", 1)
    monkeypatch.setattr(commands, "_CELLS_PER_BOUNDARY_EDGE", 1)
    monkeypatch.setattr(memory, "MAX_DOFS", 100)
    assert main(["solve", "--domain", "disc", "--load", "1", "--no-figures", "--output", str(tmp_path)]) == 0
    assert "too large to refine, so there are no error bars" in capsys.readouterr().err
