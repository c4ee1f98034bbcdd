import csv
import json
from pathlib import Path

import pytest

BENCHMARK = Path(__file__).parents[2] / "scripts" / "benchmark.py"


@pytest.mark.parametrize(
    ("names", "rows", "contender"),
    [
        pytest.param("paper adaptivity", 3, "ours case=example1 solver=active-set", marks=pytest.mark.slow),
        pytest.param("plain paper floor ranks stability adaptivity", 11, "plain", marks=pytest.mark.exhaustive),
    ],
    ids=["sample", "all"],
)
def test_the_contenders_run_and_agree(names, rows, contender, shell, tmp_path):
    """No time is asserted; the benchmark itself fails if two answers differ."""
    parts = [f"--only={part}" for part in names.split()]
    result = shell(BENCHMARK, "--levels", 3, "--repeats", 1, "--output", "out", *parts)
    assert result.returncode == 0, result.stderr
    assert len(list(csv.DictReader((tmp_path / "out" / "benchmark.csv").read_text().splitlines()))) == rows
    timings = json.loads((tmp_path / "out" / "timings.json").read_text())
    (other,) = (facts for name, facts in timings.items() if name.startswith(contender))
    assert other["energy"] == pytest.approx(173.101136, abs=1e-6)


@pytest.mark.parametrize(
    "names",
    [pytest.param("variants", marks=pytest.mark.slow), pytest.param("sweep variants", marks=pytest.mark.exhaustive)],
)
def test_a_sweep_and_variants_are_checked_against_single_runs(names, shell, tmp_path):
    parts = [f"--only={part}" for part in names.split()]
    result = shell(BENCHMARK, "--levels", 2, "--repeats", 1, "--output", "out", *parts)
    assert result.returncode == 0, result.stderr
    timings = json.loads((tmp_path / "out" / "timings.json").read_text())
    assert len(set(timings["variants ranks=2"]["energies"])) == 8
