"""The error bars of random plates, against much finer solutions."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "plates",
    [
        pytest.param([0, 3, 9, 10, 12, 17], id="sample", marks=pytest.mark.slow),
        pytest.param(range(66), id="all", marks=pytest.mark.exhaustive),
    ],
)
def test_the_bars_hold(plates, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    from error_bars import rows_of_plate, tally

    rows = [row for index in plates for row in rows_of_plate(1, index, tmp_path)]
    assert len({row["plate"] for row in rows}) == len(plates)
    whole = tally("all", rows)
    assert whole["percent_that_hold"] >= 95 and whole["worst_error_over_bar"] <= 3
    for kind in {row["kind"] for row in rows}:
        assert tally(kind, [row for row in rows if row["kind"] == kind])["percent_that_hold"] >= 85, kind
