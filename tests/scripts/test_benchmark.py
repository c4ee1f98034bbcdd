import csv
import json
from pathlib import Path

import pytest

BENCHMARK = Path(__file__).parents[2] / "scripts" / "benchmark.py"


@pytest.mark.slow
def test_the_contenders_run_and_agree(shell, tmp_path):
    """No time is asserted; the benchmark itself fails if two answers differ."""
    parts = [f"--only={part}" for part in ("plain", "paper", "floor", "ranks", "stability", "adaptivity")]
    result = shell(BENCHMARK, "--levels", 3, "--repeats", 1, "--output", "out", *parts)
    assert result.returncode == 0, result.stderr
    assert len(list(csv.DictReader((tmp_path / "out" / "benchmark.csv").read_text().splitlines()))) == 11
    timings = json.loads((tmp_path / "out" / "timings.json").read_text())
    (plain,) = (facts for name, facts in timings.items() if name.startswith("plain"))
    assert plain["energy"] == pytest.approx(173.101136, abs=1e-6)


@pytest.mark.slow
def test_a_sweep_and_variants_are_checked_against_single_runs(shell, tmp_path):
    result = shell(BENCHMARK, "--levels", 2, "--repeats", 1, "--output", "out", "--only=sweep", "--only=variants")
    assert result.returncode == 0, result.stderr
    timings = json.loads((tmp_path / "out" / "timings.json").read_text())
    assert len(set(timings["variants ranks=2"]["energies"])) == 8
