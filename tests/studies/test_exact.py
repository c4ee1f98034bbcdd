"""Errors against a known solution."""

import csv
import json

import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.cli.main import main

# A linear clamped disc of radius 2 over the obstacle 1 - r², which it follows up to the radius 0.181.
BENCHMARK = (
    "(r <= 0.18134453)*(1 - r^2) + "
    "(r > 0.18134453)*((0.52504063*r^2 + 0.0172664)*log(max(r, 0.1)) - 0.62860905*r^2 + 1.0467463)"
)


@pytest.mark.parametrize(
    "degree, levels, orders",
    [
        pytest.param(2, 7, (1, 2), marks=pytest.mark.exhaustive),
        pytest.param(3, 6, (1.5, 2), marks=pytest.mark.exhaustive),
    ],
)
def test_the_square_benchmark(degree, levels, orders, check):
    problem = vk.ObstacleProblem("square", "1 - r^2", edge_shape=BENCHMARK, theory="linear", degree=degree)
    study = vk.converge(problem, levels, exact=BENCHMARK, stability=False)
    check(f"force, degree {degree}", study.solutions[-1].contact_force, 13.19571, 5e-4)
    energy, *weaker = (np.log2(study.rows[-4][norm] / study.rows[-1][norm]) / 3 for norm in study.norms)
    assert energy == pytest.approx(orders[0], abs=0.12)
    assert min(weaker) > orders[1] - 0.15


@pytest.mark.slow
def test_the_norms_of_a_known_difference_from_the_command_line(tmp_path):
    """The plate is the plane x, so the error is x y. On the boundary its slope is y or x, which the penalty weighs."""
    flags = ["--edge-shape=x", "--load=0", "--exact=x - x*y", "--theory=linear", "--levels=2", "--no-figures"]
    assert main(["converge", *flags, f"--output={tmp_path}"]) == 0
    first, second = csv.DictReader((tmp_path / "convergence.csv").read_text().splitlines())
    edges = 4 + 2 * 1
    expected = {"energy_u": (2 + 2 * edges + 10 / 3) ** 0.5, "h1_u": 6**-0.5, "l2_u": 1 / 12, "max_u": 1 / 4}
    assert {name: float(first[name]) for name in expected} == pytest.approx(expected, rel=1e-9)
    assert (first["l2_u_eoc"], float(second["l2_u_eoc"])) == ("", pytest.approx(0, abs=1e-9))
    assert "the exact solution" in (tmp_path / "convergence.tex").read_text()
    assert json.loads((tmp_path / "summary.json").read_text())["inputs"]["exact"] == "x - x*y"


@pytest.mark.exhaustive
@pytest.mark.parallel([1, 2])
def test_a_disc_with_units_has_the_full_orders():
    steel = {"thickness": "1mm", "youngs_modulus": "10.92GPa", "poisson_ratio": 0.3, "theory": "linear", "degree": 3}
    problem = vk.ObstacleProblem(vk.domain("disc", "200mm"), load="64Pa", **steel)
    last = vk.converge(problem, 3, exact="0.1mm*(1 - (r/100mm)^2)^2").rows[-1]
    assert last["energy_u_eoc"] > 1.9 and last["h1_u_eoc"] > 2.8 and last["l2_u_eoc"] > 3.5
    with pytest.raises(vk.InputError, match="exact solution .* has no unit"):
        vk.converge(problem, 2, exact="1 - r^2")
