"""Two plates against CalculiX's shells, which share neither the theory nor the elements with ours."""

import importlib
import shutil
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")]


@pytest.mark.parametrize(
    ("case", "flags", "result", "unit"),
    [("pane", "PANE", "displacement_min", -1), ("sensor", "SENSOR", "contact_force", 1e3)],
)
def test_calculix_gives_our_answer(case, flags, result, unit, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    calculix, commands = (importlib.import_module(f"baselines.{name}") for name in ("calculix", "commands"))
    theirs = calculix.solve(case)["value"]
    ours = unit * commands.command(f"solve {getattr(commands, flags)} --levels 4 --no-figures")[result]
    print(f"{case}: CalculiX {theirs:.5g}, ours {ours:.5g}")
    assert theirs == pytest.approx(calculix.TRUE[case], rel=0.01)
    assert ours == pytest.approx(theirs, rel=0.01)
