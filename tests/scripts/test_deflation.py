"""The search for further solutions over the scaled obstacle."""

import csv
import subprocess
import sys
from pathlib import Path

import firedrake as fd
import pytest

import vk_firedrake as vk

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"

pytestmark = pytest.mark.exhaustive


def test_the_operator_is_firedrakes(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    from deflated_search import CurvatureDeflation

    def squared_distance(one, other):
        curvature = vk.forms.hessian(one[0] - other[0]) / 30
        return fd.inner(curvature, curvature) * fd.dx

    part = fd.FunctionSpace(vk.domain("square"), "CG", 2)
    space, random = part * part, fd.RandomGenerator(fd.PCG64(seed=1))
    state, *roots = (random.uniform(space) for _ in range(3))
    ours, theirs = CurvatureDeflation(space, 30), fd.Deflation(roots, op=squared_distance)
    ours.roots += roots
    assert ours.evaluate(state) == pytest.approx(theirs.evaluate(state), rel=1e-12)
    for got, expected in zip(ours.deriv(state).dat.data_ro, theirs.deriv(state).dat.data_ro, strict=True):
        assert got == pytest.approx(expected, rel=1e-10)


def test_only_the_papers_coupling_has_further_solutions(tmp_path):
    words = ["--levels", "4", "--scales", "4,10", "--random", "1", "--output", tmp_path, "--quiet"]
    done = subprocess.run([sys.executable, SCRIPTS / "deflation.py", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with (tmp_path / "solutions.csv").open(newline="") as stream:
        rows = [row for row in csv.DictReader(stream) if row["level"] == "4"]

    def margins(*place):
        return [float(row["stability_margin"]) for row in rows if (row["coupling"], row["scale"]) == place]

    for place in (("paper", "4"), ("conservative", "4"), ("conservative", "10")):
        assert len(margins(*place)) == 1 and margins(*place)[0] > 0
    assert margins("paper", "10")[0] > 0 > min(margins("paper", "10"))
