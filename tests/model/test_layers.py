"""Layers, lines and elastic supports as users give them."""

import dataclasses
import json

import numpy as np
import pytest

from vk_firedrake import InputError, ObstacleProblem, PlateWarning, domain, solve, sweep
from vk_firedrake.cli.main import main

STEEL = {"thickness": 0.01, "youngs_modulus": 200e9, "poisson_ratio": 0.3}
FILM = {"thickness": 0.001, "youngs_modulus": 70e9, "poisson_ratio": 0.2}
PIEZO = FILM | {"e31": -10, "voltage": 50, "electrode": "x < 0.1"}
CASE = """
domain = "square"
size = "1m"
thickness = "10mm"
youngs-modulus = "200GPa"
poisson-ratio = 0.3
edges = "simply-supported"
edge-stiffness = "1kN"
support = ["line:-0.5m,0,0.5m,0", "left"]
foundation = ["1kPa/mm", "compression-only"]
line-load = { "line:0,-0.5m,0,0.5m" = "-10N/m" }
levels = 2

[[layer]]
thickness = "1mm"
youngs-modulus = "70GPa"
poisson-ratio = 0.2
prestress = "1MPa"
region = "x < 0"
"""


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layers": "thicknes=1"}, "layer 1 has no key 'thicknes'. Did you mean 'thickness'"),
        ({"layers": [FILM, {"density": 1}]}, "layer 2 needs a thickness"),
        ({"layers": {"thickness": 0.001, "youngs_modulus": 1e9}}, "in layer 1: .* Give the Poisson ratio too"),
        ({"layers": FILM | {"thickness": -1}}, "thickness of layer 1 must be positive"),
        ({"layers": FILM | {"youngs_modulus": 0}}, "youngs_modulus in layer 1 must be positive"),
        ({"layers": FILM | {"poisson_ratio": 0.7}}, "in layer 1: the Poisson ratio must be"),
        ({"layers": FILM | {"thickness": "1mm"}}, r"has no unit, but the thickness of layer 1 \(1mm\) has one"),
        ({"layers": FILM | {"region": "x > 3"}}, "region of layer 1 covers no part"),
        ({"layers": PIEZO | {"electrode": 0}}, "electrode of layer 1 covers no part"),
        ({"layers": FILM | {"voltage": 1}}, "layer 1 has the key voltage, which needs the key e31"),
        ({"layers": PIEZO | {"e31": "3V"}}, "e31 of layer 1 must be a charge per area"),
        ({"layers": FILM, "density": 1, "modes": 1}, "need the density of layer 1"),
        ({"layers": FILM, "thermal_expansion": 1e-5, "temperature_change": 1}, "thermal expansion of layer 1"),
        ({"layers": FILM, "membrane": "stress-function"}, "does not cover layers"),
        ({"layers": FILM, "thickness": None, "youngs_modulus": None}, "a layer lies on a plate"),
        ({"line_loads": "circle:0.5"}, "must be CURVE=Q"),
        ({"line_loads": "circle:-1=1"}, "diameter -1, which must be positive"),
        ({"line_loads": "line:0,0,1=1"}, "must lie on an edge's name, circle"),
        ({"line_loads": "line:0,0,0,0=1"}, "ends where it starts"),
        ({"line_loads": "circle:3=1"}, "line load circle:3 lies outside the plate"),
        ({"support": "lef"}, "no part named 'lef'"),
        ({"support": "line:-1,0,1,0", "edges": "free"}, "not supported"),
        ({"edges": "guided"}, "not supported"),
        ({"edge_moments": "left=1"}, "edge that cannot turn"),
        ({"edge_stiffness": -1}, "edge stiffness must not be negative"),
        ({"edge_stiffness": "left=1", "edges": "left=symmetry"}, "takes no edge stiffness"),
        ({"foundation": 0}, "foundation must be positive"),
        ({"foundation": "1,tension"}, "must be one of compression-only"),
        ({"fringing": True}, "fringing needs a voltage"),
    ],
)
def test_a_bad_value_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        ObstacleProblem("square", **STEEL | settings)


def test_springs_that_cannot_pull_do_not_hold_a_plate_down():
    with pytest.raises(InputError, match="would fall or tip off"):
        solve(ObstacleProblem("square", load=1, edges="free", foundation=(1, "compression-only")), 2)


def test_an_obstacle_may_not_pass_through_a_line_support():
    with pytest.raises(InputError, match="obstacle is .* at the support"):
        solve(ObstacleProblem("square", "0.1 - r^2", support="circle:0.4"))


def test_the_linear_theory_warns_of_a_stack_that_is_held():
    with pytest.warns(PlateWarning, match="leaves out how the layers' stress stiffens"):
        ObstacleProblem("square", layers=PIEZO, theory="linear", in_plane="held", **STEEL)


def test_scaling_reaches_the_layers_and_the_lines_and_survives_a_copy():
    problem = ObstacleProblem("square", layers=[PIEZO | {"prestress": 4}], line_loads="top=3", **STEEL)
    for what in ("voltage", "prestress", "load"):
        problem = dataclasses.replace(problem.scaled(what, 2), penalty=30)
    (layer,) = problem.inputs["layers"]
    assert (layer["voltage"], layer["prestress"], problem.inputs["line_loads"]) == (100, [8], [["top", 6]])


@pytest.mark.slow
def test_a_layers_voltage_can_be_swept():
    problem = ObstacleProblem(domain("square"), layers=PIEZO, **STEEL)
    path = sweep(problem, "voltage", through=[1, -1], steps=1, levels=2)
    assert [row["voltage"] for row in path.rows] == [50, -50]
    for row in path.rows:
        alone = solve(problem.scaled("voltage", row["scale"]), 2)
        assert row["displacement_min"] == pytest.approx(alone.displacement_min, rel=1e-6)
        assert row["peak_layer_1_von_mises_stress"] == pytest.approx(alone.layers[1]["von_mises_stress"].value)


@pytest.mark.slow
def test_a_case_file_with_a_layer_and_its_report(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    assert main(["solve", str(tmp_path / "case.toml"), "--quiet", "--output", str(tmp_path)]) == 0
    summary, report = json.loads((tmp_path / "summary.json").read_text()), (tmp_path / "report.html").read_text("utf-8")
    assert summary["inputs"]["layers"][0]["prestress"] == [1e6]
    assert list(summary["reactions"]) == ["left", "right", "bottom", "top", "line:-0.5,0,0.5,0", "foundation"]
    assert sum(each["force"] for each in summary["reactions"].values()) == pytest.approx(10, rel=1e-6)
    largest = np.max([layer["von_mises_stress"]["value"] for layer in summary["layers"]])
    assert len(summary["layers"]) == 2 and largest == summary["peaks"]["von_mises_stress"]["value"]
    assert "layer 1: 1 mm, 70 GPa, on x &lt; 0" in report and "<h2>Reactions</h2>" in report
