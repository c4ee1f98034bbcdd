"""A short circuit or a fall that only a coarse mesh finds does not end a run."""

import json

import pytest

import vk_firedrake as vk
from vk_firedrake.cli import commands
from vk_firedrake.cli.main import main
from vk_firedrake.errors import Refusal
from vk_firedrake.refinement.accuracy import Accuracy
from vk_firedrake.refinement.confirming import is_confirmed

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

# Checks begin on the coarsest meshes.
ROUGHLY = Accuracy(0.3, least_dofs=4, most_dofs=3000)
SETTINGS = {
    "thickness": "2.25um",
    "youngs_modulus": "160GPa",
    "poisson_ratio": 0.22,
    "theory": "linear",
    "degree": 2,
    "load": "-15kPa",
    # The first vertex on this bump is one of level 4. Without the bump, the load would sink the plate by 3 µm.
    "obstacle": "-2um + 1.9um*exp(-((x - 25um)^2 + (y - 25um)^2)/(10um)^2)",
}


def over_a_bump(**changes):
    return vk.ObstacleProblem(
        vk.domain("square", "400um"), **SETTINGS | {"counter_electrodes": "height=-2um"} | changes
    )


def near_the_rim():
    """The load is on the disc, but beyond the vertices of its first level, which would tip."""
    return vk.ObstacleProblem("disc", edges="resting", theory="linear", load=-1e-4, point_loads=[(0.495, 0.048, -1)])


def test_the_level_that_the_user_chose_has_the_last_word():
    with pytest.raises(vk.InputError, match="short circuit.* This was found on 113 dofs, and a finer mesh may differ"):
        vk.solve(over_a_bump(), 3)
    with pytest.raises(vk.InputError, match="would fall or tip"):
        vk.solve(near_the_rim(), 1)
    assert vk.solve(near_the_rim(), 3).edge_reaction == pytest.approx(1, rel=1e-3)


def test_a_level_after_a_refused_one_says_why_it_has_no_bars():
    with pytest.warns(vk.PlateWarning, match="no error bars.*short circuit"):
        assert vk.solve(over_a_bump(), 4).errors["capacitance"] is None


def test_converge_leaves_out_the_levels_that_are_refused(tmp_path):
    with pytest.warns(vk.PlateWarning, match="levels up to 3 are too coarse.*short circuit"):
        study = vk.converge(over_a_bump(), 6)
    assert [row["level"] for row in study.rows] == [4, 5]
    assert [row["level"] for row in study.results] == [4, 5, 6]
    assert study.against == "level 6"
    vk.save_results(study, tmp_path)
    with pytest.raises(vk.InputError, match="only level 2 has a solution"):
        vk.converge(near_the_rim(), 2)


def test_adapt_halves_the_cells_until_there_is_a_state():
    assert vk.adapt(over_a_bump(), max_dofs=600).solution.contact_force > 0
    assert vk.adapt(near_the_rim(), max_dofs=400).rows[0]["dofs"] == 289
    with pytest.raises(vk.InputError, match="short circuit"):
        vk.adapt(over_a_bump(), max_dofs=100)


def test_an_accuracy_goes_on_to_a_mesh_with_a_state_and_a_bar():
    solution = vk.solve(over_a_bump(), accuracy=ROUGHLY)
    assert solution.contact_force > solution.errors["contact_force"] > 0
    path = vk.sweep(over_a_bump(counter_electrodes="height=-2um; voltage=1V"), "voltage", steps=1, accuracy=ROUGHLY)
    assert path.ended_by is None


def test_a_fit_goes_on_to_a_mesh_with_a_state(monkeypatch):
    monkeypatch.setattr("vk_firedrake.studies.fitting._LEAST_DOFS", 4)
    force = vk.solve(over_a_bump(), 5).contact_force
    found = vk.fit(over_a_bump(load="-14kPa"), "load", target={"contact_force": f"{force}N"}, accuracy=0.3)
    assert found.found["load"] == pytest.approx(-15e3, abs=found.errors["load"])


def test_a_level_that_the_command_chose_is_followed_by_the_next(monkeypatch, tmp_path):
    monkeypatch.setattr(commands, "_default_level", lambda *_: 3)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]
    flags += ["--size=400um", "--counter-electrode=height=-2um", "--no-figures", f"--output={tmp_path}"]
    assert main(["solve", *flags]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["inputs"]["levels"] == 4
    assert main(["solve", *flags, "--levels=3"]) == 2


def test_a_short_circuit_that_two_fine_meshes_find_is_refused():
    with pytest.raises(
        vk.InputError, match="short circuit. Give an insulator, or use a sweep to find where it touches.$"
    ):
        vk.adapt(over_a_bump(obstacle="-2um"), accuracy=0.01)


def test_a_refusal_near_the_whole_load_waits_for_its_bar():
    assert is_confirmed(Refusal("", 0.8), Refusal("", 0.75), 5000)
    assert not is_confirmed(Refusal("", 0.95), Refusal("", 0.9), 5000)
    assert not is_confirmed(Refusal("", 0.8), None, 5000)
