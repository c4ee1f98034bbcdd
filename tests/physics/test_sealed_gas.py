"""A gas that is sealed in below the plate."""

import json

import numpy as np
import pytest

from vk_firedrake import InputError, ObstacleProblem, domain, load_solution, solve
from vk_firedrake.cli.main import main

SILICON = {"thickness": "4um", "youngs_modulus": "170GPa", "poisson_ratio": 0.22, "in_plane": "held"}
CAVITY = f"100kPa,{np.pi * 200**2 * 3}um^3"


def assert_matches_the_axisymmetric_solver(load, deflection, pressure):
    solution = solve(ObstacleProblem(domain("disc", "400um"), load=load, sealed_gas=CAVITY, **SILICON), 5)
    print(solution.at([(0, 0)])["displacement"][0], solution.gas_pressure)
    assert solution.at([(0, 0)])["displacement"][0] == pytest.approx(deflection, rel=5e-3)
    assert solution.gas_pressure == pytest.approx(pressure, rel=1e-3)
    assert abs(solution.gas_pressure - pressure) < solution.errors["gas_pressure"]
    assert solution.edge_reaction == pytest.approx(-solution.total_load)


def test_a_cavity_that_is_pressed_in():
    assert_matches_the_axisymmetric_solver("-100kPa", -1.7784e-6, 125.06e3)


@pytest.mark.parallel(2)
def test_a_cavity_that_bulges_on_two_ranks():
    assert_matches_the_axisymmetric_solver("40kPa", 0.8135e-6, 91.69e3)


@pytest.mark.parametrize("volume", [1e-3, 1e-7])
def test_a_slight_load_is_shared_between_the_plate_and_the_gas(volume):
    # A clamped disc of radius 1 sweeps the volume π q / 192, and the gas has the stiffness p₀ / V₀.
    solution = solve(ObstacleProblem(domain("disc", 2), load=-1e-3, sealed_gas=(1, volume)), 4)
    ratio = np.pi / 192 / volume
    assert solution.gas_pressure - 1 == pytest.approx(1e-3 * ratio / (1 + ratio), rel=2e-3)


def test_the_flag_gives_a_column_an_entry_and_a_unit(tmp_path, capsys):
    flags = "--domain disc --size 400um --thickness 4um --youngs-modulus 170GPa --poisson-ratio 0.22 --load=-100kPa"
    words = ["sweep", *flags.split(), "--sealed-gas", CAVITY, "--levels", "2", "--steps", "2", "--no-figures"]
    assert main([*words, "--output", str(tmp_path)]) == 0
    column = np.genfromtxt(tmp_path / "path.csv", delimiter=",", names=True)["gas_pressure"]
    assert 100e3 < column[0] < column[1] == json.loads((tmp_path / "summary.json").read_text())["gas_pressure"]
    assert load_solution(tmp_path).gas_pressure == column[1]
    assert "gas pressure (kPa)" in capsys.readouterr().out


def test_a_gas_needs_a_pressure_a_volume_and_a_plate_that_seals_it():
    with pytest.raises(InputError, match="both above zero"):
        ObstacleProblem("square", sealed_gas=(1, 0))
    with pytest.raises(InputError, match="seals no gas in"):
        ObstacleProblem("square", load=-1, edges="resting", sealed_gas=(1, 1))
    with pytest.raises(InputError, match="must be a volume"):
        ObstacleProblem(domain("disc", "400um"), sealed_gas="100kPa,3um", **SILICON)
    assert solve(ObstacleProblem("square", load=1)).gas_pressure is None
