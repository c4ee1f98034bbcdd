"""Fits against closed forms, and against an independent implementation's curve."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.cli.main import main

# A clamped square of width a deflects by this times q a⁴ / D.
SQUARE = 0.00126532
SENSOR = {"youngs_modulus": "170GPa", "poisson_ratio": 0.22, "in_plane": "held", "obstacle": "-2um", "load": "-100kPa"}
PRESSURES, BULGES = 1e3 * np.array([2, 5, 10, 20, 30, 50]), [4.18889, 8.32068, 12.3997, 17.2433, 20.4961, 25.1363]


def pane(**settings):
    """Return a linear plate, whose rigidity is 1 unless it is changed."""
    plain = {"thickness": 0.01, "youngs_modulus": 10.92e6, "poisson_ratio": 0.3, "load": 1, "theory": "linear"}
    return vk.ObstacleProblem("square", **plain | settings)


def film(**settings):
    """Return the film with a modulus and a prestress that are both twice off."""
    material = {"thickness": "200nm", "youngs_modulus": "444GPa", "poisson_ratio": 0.28, "prestress": "67.5MPa"}
    return vk.ObstacleProblem(vk.domain("disc", "1mm"), in_plane="held", **material, **settings)


def test_a_target_is_met_within_the_error_of_the_mesh():
    problem = pane(thickness=0.02)
    design = vk.fit(problem, "thickness", target={"deflection": SQUARE}, levels=4)
    assert abs(design.found["thickness"] - 0.01) < design.errors["thickness"] < 1e-3
    assert design.solution.displacement_max == pytest.approx(SQUARE, rel=1e-3)
    assert (problem.thickness.constant, design.problem.thickness.constant) == (0.02, design.found["thickness"])


@pytest.mark.slow
def test_a_curve_is_matched_from_the_command_line(tmp_path, capsys):
    rows = "".join(f"{load};{load * SQUARE * noise:.6f}\n" for load, noise in ((2, 1.01), (0, 1), (1, 0.99), (2, 1)))
    (tmp_path / "curve.csv").write_text("Pressure;Deflection\n" + rows.replace(".", ","))
    case = 'thickness = 0.01\nyoungs-modulus = 5e6\npoisson-ratio = 0.3\nfind = ["youngs_modulus"]\ndata = "curve.csv"'
    (tmp_path / "case.toml").write_text(case)
    assert main(["fit", str(tmp_path / "case.toml"), "--theory=linear", "--levels=4", f"--output={tmp_path}"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert abs(summary["found"]["youngs_modulus"] - 10.92e6) < summary["errors"]["found"]["youngs_modulus"] < 3e6
    assert (tmp_path / "fit.csv").read_text().startswith("load,deflection,deflection_fitted\n2.0,")
    assert "fit.png" in summary["files"] and "from the scatter" in (tmp_path / "report.html").read_text()
    assert re.search(r"youngs modulus .* ± ", capsys.readouterr().out)


def test_settings_that_the_data_cannot_tell_apart_are_named():
    data = {"load": [1, 2, 3], "deflection": [1e-3, 2e-3, 3e-3]}
    with pytest.warns(vk.PlateWarning) as caught:
        found = vk.fit(pane(density=1), ["thickness", "youngs-modulus", "density"], data=data, levels=1)
    said = " ".join(str(each.message) for each in caught)
    assert "cannot tell the thickness and the youngs_modulus apart" in said and "do not depend on the density" in said
    assert set(found.errors.values()) == {None}


def test_a_target_that_cannot_be_reached_is_refused():
    with pytest.raises(vk.InputError, match=r"deflection = -0.002 cannot be reached. The nearest is -0.001"):
        vk.fit(pane(load=-0.3, obstacle=-1e-3), "load", target={"deflection": -2e-3}, levels=2)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"find": "thicknes"}, "Did you mean 'thickness'"),
        ({"find": "prestress"}, "give it as one number other than zero"),
        ({"find": "thickness,load"}, "cannot tell the thickness and the load apart"),
        ({"target": {"deflexion": 1}}, "Did you mean 'deflection'"),
        ({"target": {"deflection": "1mm"}}, "has no unit"),
        ({"target": {"deflection": 0}}, "cannot be zero"),
        ({"target": {"capacitance": 1}}, "has no capacitance"),
        ({"target": {"first_touch": 1}}, "no first_touch as the load rises"),
        ({"target": None}, "either a target or data"),
        ({"accuracy": 0.1}, "either a level or an accuracy"),
        ({"target": None, "data": {"load": [1, 2], "deflection": [1]}}, "equally long lists"),
        ({"target": None, "data": {"load": [-1], "deflection": [1]}}, "the other sign"),
        ({"target": None, "data": {"load": [np.nan], "deflection": [1]}}, "the load is missing"),
        ({"target": None, "data": {"thickness": [1], "deflection": [1]}}, "is a column of the data"),
        ({"target": None, "data": {"load": [1], "deflection": [1], "deflection_error": [0]}}, "above zero"),
        ({"target": None, "data": {"deflection": [1]}}, "needs a column for a setting"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(vk.InputError, match=message):
        vk.fit(pane(), **{"find": "thickness", "target": {"deflection": 1e-3}, "levels": 1} | arguments)


@pytest.mark.exhaustive
@pytest.mark.parallel([1, 2])
def test_two_results_over_two_settings_give_back_the_plate_that_made_them():
    def plate(**settings):
        return pane(theory="von-karman", in_plane="held", modes=1, **{"density": 5, "obstacle": -0.01} | settings)

    data = {"load": [-5, -20, -20], "obstacle": [-0.01, -0.01, -0.005]}
    states = [vk.solve(plate(load=load, obstacle=depth), 3) for load, depth in zip(*data.values(), strict=True)]
    data["contact_force"] = [np.nan, *(state.contact_force for state in states[1:])]
    data["frequency_1"] = [states[0].frequencies[0], np.nan, np.nan]
    found = vk.fit(plate(load=-1, thickness=0.012, density=3), "thickness,density", data=data, levels=3).found
    assert found == pytest.approx({"thickness": 0.01, "density": 5}, rel=1e-3)


@pytest.mark.exhaustive
def test_a_films_stress_is_found_from_the_bow_of_its_wafer(check):
    coating = "thickness=2um; youngs-modulus=70GPa; poisson-ratio=0.17; prestress=-100MPa"
    silicon = {"thickness": "0.5mm", "youngs_modulus": "130GPa", "poisson_ratio": 0.28, "degree": 3}
    wafer = vk.ObstacleProblem(vk.domain("disc", "200mm"), edges="simply-supported", layers=[coating], **silicon)
    found = vk.fit(wafer, "layer-1-prestress", target={"deflection": "0.35029mm"}).found
    check("the film's stress", found["layer_1_prestress"], -300e6, 5e-3)


@pytest.mark.exhaustive
def test_a_loop_through_pull_in_and_release_gives_back_the_modulus():
    def transducer(modulus):
        settings = {"thickness": 1e-6, "poisson_ratio": 0.25, "obstacle": -2e-7, "insulator": (2e-7, 7.5)}
        return vk.ObstacleProblem(vk.domain("disc", 4e-5), youngs_modulus=modulus, voltage=1, **settings)

    pull_in = vk.sweep(transducer(200e9), "voltage", to=200, steps=1, levels=2).jumps[0]
    volts = [0.5 * pull_in, 0.9 * pull_in, 1.3 * pull_in, 0.9 * pull_in]
    rows = vk.sweep(transducer(200e9), "voltage", through=volts, steps=1, levels=2).rows
    assert rows[3]["capacitance"] > 1.2 * rows[1]["capacitance"]
    data = {"voltage": volts, "capacitance": [row["capacitance"] for row in rows]}
    found = vk.fit(transducer(220e9), "youngs_modulus", data=data, levels=2).found
    assert found["youngs_modulus"] == pytest.approx(200e9, rel=1e-3)


@pytest.mark.exhaustive
def test_the_sensor_is_designed_and_a_sweep_confirms_it(check):
    def sensor(thickness, **settings):
        return vk.ObstacleProblem(vk.domain("disc", "400um"), thickness=thickness, **SENSOR | settings)

    design = vk.fit(sensor("2um"), "thickness", target={"first_touch": "30kPa"})
    assert design.errors["thickness"] < 0.01 * design.found["thickness"]
    path = vk.sweep(sensor(f"{design.found['thickness']}m", degree=4), "load", to=0.4, steps=2, levels=3)
    check("first touch", path.first_touch, 0.3, 1e-3)


@pytest.mark.exhaustive
def test_the_films_modulus_and_prestress_are_recovered(check, tmp_path):
    page = (Path(__file__).parents[2] / "docs/how-to/fit.md").read_text()
    (tmp_path / "bulge.csv").write_text(re.search(r"```text\n(.*?)```", page, re.DOTALL)[1])
    result = vk.fit(film(), "youngs_modulus,prestress", data=tmp_path / "bulge.csv")
    for name, true in (("youngs_modulus", 222e9), ("prestress", 135e6)):
        check(name, result.found[name], true, 5e-3)
        assert abs(result.found[name] - true) < result.errors[name] < 0.01 * true


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(6))
def test_the_films_uncertainties_hold_under_noise(seed):
    noisy = 1e-6 * np.array(BULGES) * (1 + 0.01 * np.random.default_rng(seed).normal(size=6))
    result = vk.fit(film(degree=3), "youngs_modulus,prestress", data={"load": PRESSURES, "deflection": noisy}, levels=2)
    for name, true in (("youngs_modulus", 222e9), ("prestress", 135e6)):
        print(f"{name}: {result.found[name] / true - 1:+.2%} ± {result.errors[name] / true:.2%}")
        assert abs(result.found[name] - true) < result.errors[name] < 0.2 * true
