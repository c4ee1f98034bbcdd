"""The commands on the page about buckling run, and give what it says."""

import json
from pathlib import Path

import pytest


@pytest.mark.exhaustive
def test_the_commands(run_page):
    page = run_page("how-to/buckling.md")
    panel, pull_in, wafer = (
        json.loads(Path(name, "summary.json").read_text())["critical_scales"] for name in ("panel", "pull-in", "wafer")
    )
    assert len(panel) == 3 and panel == sorted(panel) and Path("panel/buckling.png").is_file()
    assert pull_in == pytest.approx([63.01], rel=0.015)
    assert len(wafer) == 1
    assert page.euler.critical_scales == pytest.approx([9.87, 39.5, 88.8], rel=2e-3)
