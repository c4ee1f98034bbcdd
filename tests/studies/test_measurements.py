"""Fits to measurements as laboratories save them. The files were written from closed forms."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.cli.main import main
from vk_firedrake.studies.trials import Trials

FILES = Path(__file__).parents[1] / "data" / "measurements"
GLASS = {"youngs_modulus": 70e9}
RINGS = "--edges free --support circle:40mm --line-load circle:20mm=-15.915N/m"
SILICON = {"thickness": 1e-6, "youngs_modulus": 150e9, "poisson_ratio": 0.17, "density": 2330, "theory": "linear"}


def run_fit(case, data, flags, directory):
    line = ["fit", str(FILES / case), "--data", str(FILES / data), *shlex.split(flags), "--no-figures"]
    status = main([*line, "--output", str(directory)])
    return json.loads((directory / "summary.json").read_text()) if status == 0 else None


@pytest.mark.parametrize(
    ("case", "data", "flags", "found", "said"),
    [
        ("window.toml", "plain.csv", "", GLASS, "5 rows"),
        ("window.toml", "numbered.tsv", "", GLASS, "'Pressure (kPa)' as the load in kPa"),
        ("window.toml", "statistics.csv", "", GLASS, "Line 10 is labelled 'Standard deviation'"),
        ("window.toml", "appended.csv", "", GLASS, "5 rows"),
        ("window.toml", "units.lvm", "", GLASS, "'Deflection' as the deflection in um"),
        ("window.toml", "segments.lvm", "", GLASS, "5 rows"),
        ("window.toml", "psig.csv", "", GLASS, "in psig"),
        ("window.toml", "max_deflection.csv", "", GLASS, "'Max deflection (um)' as the deflection"),
        ("window.toml", "path.csv", "--load 50kPa", GLASS, "3 rows"),
        ("window.toml", "rings.csv", RINGS, GLASS, "'Load' as the force in N"),
        ("wafer.toml", "zeroed.csv", "--find youngs-modulus,offset", {"youngs_modulus": 130e9}, "5 rows"),
        ("cmut.toml", "cv_plain.csv", "--find thickness", {"thickness": 1e-6}, "5 rows"),
        ("cmut.toml", "cv_frequency.csv", "--find thickness", {"thickness": 1e-6}, "a meter's frequency"),
        ("cmut.toml", "analyser.csv", "--find thickness", {"thickness": 1e-6}, "'Cp' as the capacitance in SI"),
        ("cmut.toml", "analyser.csv[voltage=2,capacitance=Cp]", "--find thickness", {"thickness": 1e-6}, "'Vbias'"),
        (
            "cmut.toml",
            "cv_pads.csv",
            "--find thickness,obstacle,offset --levels 3",
            {"thickness": 1e-6, "obstacle": -2e-7, "offset": 2e-15},
            "5 rows",
        ),
        # These deflections are in proportion to the voltage, as only the linear theory's are.
        (
            "pmut.toml",
            "stroke.csv",
            "--find layer-1-e31 --theory linear --levels 2",
            {"layer_1_e31": -10},
            "as the voltage in V",
        ),
    ],
)
@pytest.mark.slow
def test_each_kind_of_file_gives_its_right_result(case, data, flags, found, said, tmp_path):
    summary = run_fit(case, data, flags, tmp_path)
    for name, value in found.items():
        print(f"{data}: {name} {summary['found'][name]:.5g} ± {summary['errors']['found'][name]:.2g}")
        assert summary["found"][name] == pytest.approx(value, rel=0.1 if name == "offset" else 0.01, abs=0)
    notes = " ".join(summary["notes"])
    assert said in notes and "trend" not in notes and "bent at rest" not in notes


@pytest.mark.parametrize(
    ("case", "data", "flags", "warning"),
    [
        ("wafer.toml", "zeroed.csv", "", "bent at rest"),
        ("cmut.toml", "cv_pads.csv", "--find thickness,obstacle", "A constant would remove it"),
    ],
)
@pytest.mark.slow
def test_a_missing_offset_is_warned_of(case, data, flags, warning, tmp_path):
    assert any(warning in note for note in run_fit(case, data, flags, tmp_path)["notes"])


@pytest.mark.slow
def test_a_large_offset_is_named_too(tmp_path):
    rows = (f"{load},{0.99568 * load + 10}" for load in (10, 20, 30, 40, 50))
    (tmp_path / "shifted.csv").write_text("\n".join(["load (kPa),deflection (um)", *rows]))
    notes = run_fit("window.toml", tmp_path / "shifted.csv", "", tmp_path)["notes"]
    assert any("A constant would remove it" in note for note in notes)


def test_numbers_that_cannot_be_in_si_are_refused_until_they_are_given_units(tmp_path, capsys):
    (tmp_path / "bare.csv").write_text("a title\nload,deflection\n0.1,9.957\n0.2,19.914\n0.3,29.87\n")
    assert run_fit("window.toml", tmp_path / "bare.csv", "", tmp_path) is None
    assert "line 2: the columns have no units" in capsys.readouterr().err
    summary = run_fit("window.toml", f"{tmp_path}/bare.csv[load=1 (bar); deflection=deflection (um)]", "", tmp_path)
    assert summary["found"] == pytest.approx(GLASS, rel=0.01)


def test_tables_of_heights_with_a_fraction_and_with_thousands():
    plate = {"thickness": "0.1mm", "youngs_modulus": "70GPa", "poisson_ratio": 0.3, "load": "-1kPa"}
    solution = vk.solve(vk.ObstacleProblem(vk.domain("disc", "10mm"), str(FILES / "fraction_unit.csv"), **plate), 2)
    assert solution.obstacle.dat.data_ro == pytest.approx(-0.5e-6)
    with pytest.raises(vk.InputError, match="line 2: '-1,200.25' has a thousands separator"):
        vk.ObstacleProblem(vk.domain("disc", "10mm"), str(FILES / "thousands.csv"), **plate)


@pytest.mark.parametrize(("settings", "most"), [({"theory": "linear"}, 9), ({"obstacle": -2}, 150)])
def test_many_rows_are_interpolated_between_few_solves(settings, most, monkeypatch):
    problem = vk.ObstacleProblem(vk.domain("square"), load=-3000, **settings)
    path = vk.sweep(problem, "load", steps=300, levels=2)
    data = {name: [row[name] for row in path.rows] for name in ("scale", "energy")}
    counts, follow = [], Trials.path
    monkeypatch.setattr(Trials, "path", lambda *given: counts.append(len(given[-1])) or follow(*given))
    monkeypatch.setattr(Trials, "begin_prediction", lambda _: counts.clear())
    found = vk.fit(replace(problem, load=-2500), "load", data=data, levels=2)
    assert found.found["load"] == pytest.approx(-3000, rel=1e-4) and 0 < sum(counts) <= most


@pytest.mark.slow
def test_our_own_response_and_motion_are_read_back(tmp_path):
    charged = {"obstacle": -0.2e-6, "insulator": (0.2e-6, 4), "voltage": 30, "loss_factor": 0.1}
    true = vk.ObstacleProblem(vk.domain("square", 40e-6), degree=3, **SILICON, **charged)
    start = replace(true, thickness=1.03e-6, loss_factor=0.13)
    studies = {
        "response.csv": vk.respond(true, frequencies="3e6:12e6:30", levels=3),
        "motion.csv": vk.transient(true, 2.5e-7, time_step=1e-9, levels=3),
    }
    for name, study in studies.items():
        vk.save_results(study, tmp_path / name, figures=False)
        step = {"time_step": 1e-9} if name == "motion.csv" else {}
        found = vk.fit(start, "thickness,loss_factor", data=tmp_path / name / name, levels=3, **step)
        assert found.found == pytest.approx({"thickness": 1e-6, "loss_factor": 0.1}, rel=2e-3), name
        assert "fit.png" in vk.save_results(found, tmp_path / "fit")


@pytest.mark.slow
def test_a_ring_down_gives_the_stiffness_and_the_loss_of_the_closed_form(tmp_path):
    """A hinged square is let go from the shape of its lowest mode."""
    times, omega, ratio = np.linspace(0, 0.6, 90), 2 * np.pi**2, 0.05
    damped = omega * np.sqrt(1 - ratio**2)
    decay = np.exp(-ratio * omega * times) * (np.cos(damped * times) + ratio * omega / damped * np.sin(damped * times))
    settings = {"edges": "simply-supported", "theory": "linear", "degree": 4, "load": "cos(pi*x)*cos(pi*y)"}
    plate = vk.ObstacleProblem(vk.domain("square"), loss_factor=0.2, **settings)
    data = {"time": times, "probe_1_displacement": decay / omega**2 + 1e-4}
    found = vk.fit(plate, "loss_factor,offset", data=data, probes=[(0, 0)], signal=0, start_at=1, levels=2)
    assert found.found == pytest.approx({"loss_factor": 0.1, "offset": 1e-4}, rel=0.02)


def test_resonances_against_a_falling_bias():
    plate = vk.ObstacleProblem(vk.domain("square", 40e-6), -0.2e-6, insulator=(0.2e-6, 4), voltage=1, **SILICON)
    volts = [30, 20, 10]
    data = {
        "voltage": volts,
        "resonance_1": [vk.respond(replace(plate, voltage=each), levels=3).resonances[0] for each in volts],
    }
    found = vk.fit(replace(plate, thickness=1.1e-6), "thickness", data=data, levels=3)
    assert found.found["thickness"] == pytest.approx(1e-6, rel=1e-3)


def test_an_interrupted_fit_keeps_its_best_values(tmp_path, monkeypatch, capsys):
    calls, begin = [], Trials.begin_prediction

    def begin_until_stopped(trials):
        calls.append(begin(trials))
        if len(calls) == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(Trials, "begin_prediction", begin_until_stopped)
    assert run_fit("window.toml", "plain.csv", "", tmp_path) is None
    assert "The best values so far are in" in capsys.readouterr().err
    kept = np.genfromtxt(tmp_path / "unfinished.csv", delimiter=",", names=True)
    assert 62e9 < kept["youngs_modulus"] < 80e9 and kept["misfit"] < 0.1
