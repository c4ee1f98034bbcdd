"""Plates that a voltage holds, lets go of, or pulls onto a bare electrode."""

import json
import re

import numpy as np
import pytest

from vk_firedrake import InputError, NotConvergedError, ObstacleProblem, domain, solve, sweep
from vk_firedrake.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

EPSILON = 8.8541878188e-12
# The pressure with which 1000 V pull a flat wafer onto 200 µm of a ceramic with the permittivity 10.
CHUCKING = EPSILON * (1000 * 10 / 200e-6) ** 2 / 2


def wafer(**changes):
    silicon = {"thickness": "775um", "youngs_modulus": "130GPa", "poisson_ratio": 0.28}
    chuck = {"obstacle": 0, "insulator": "200um,10", "voltage": "1000V", "load": "1.3kPa", "edges": "free"}
    return ObstacleProblem(domain("disc", "300mm"), **silicon, **chuck | changes)


def test_a_prestressed_plate_is_swept_from_no_voltage(tmp_path):
    flags = (
        "--domain disc --size 1mm --thickness 1um --youngs-modulus 160GPa --poisson-ratio 0.22 --prestress 20MPa "
        "--in-plane held --obstacle=-2um --insulator 0.3um,7 --voltage 1V --scale voltage --to 5 --levels 2"
    )
    assert main(["sweep", *flags.split(), "--no-figures", "--output", str(tmp_path)]) == 0
    first = np.genfromtxt(tmp_path / "path.csv", delimiter=",", names=True)[0]
    # A clamped disc under the tension T sags by q (a² - 2 a l tanh(a / 2 l)) / 4 T, to first order in l = √(D / T).
    pressure, tension, radius = EPSILON * (0.5 / (2e-6 + 0.3e-6 / 7)) ** 2 / 2, 20.0, 5e-4
    layer = np.sqrt(160e9 * 1e-18 / (12 * (1 - 0.22**2)) / tension)
    assert -first["deflection"] == pytest.approx(pressure * radius * (radius - 2 * layer) / (4 * tension), rel=0.1)


def test_a_chuck_holds_a_bowed_wafer_against_the_gas_behind_it():
    solution = solve(wafer(bow="100um*(r/150mm)^2"), 3)
    assert solution.contact_force == pytest.approx((CHUCKING - 1300) * np.pi * 0.15**2, rel=0.02)


def test_a_sweep_of_the_gas_finds_where_the_chuck_lets_go():
    path = sweep(wafer(), "load", 10, steps=4, levels=2)
    assert path.ended_by == "release"
    assert 1300 * path.end == pytest.approx(CHUCKING, rel=2e-3)
    assert path.stability_loss == path.end
    assert [row["scale"] for row in path.rows] == pytest.approx([2.5, 5, 7.5, path.end], rel=1e-3)


def test_a_chuck_that_is_too_weak_is_refused():
    with pytest.raises(InputError, match="would fall or tip"):
        solve(wafer(load="12kPa"), 2)
    with pytest.raises(InputError, match="a sweep starts without the voltage"):
        sweep(wafer(), "voltage")
    # The voltage could hold this wafer if it were flat, but cannot pull it flat.
    with pytest.raises(InputError, match="of the load, the electrode lets go"):
        solve(wafer(bow="2mm*(r/150mm)^2", load="5kPa"), 1)


def test_pull_in_onto_a_bare_electrode_ends_the_sweep_with_its_bar_and_all_files(tmp_path, capsys):
    flags = (
        "--domain disc --size 200um --thickness 5um --youngs-modulus 169GPa --poisson-ratio 0.3 --obstacle=-0.2um "
        "--voltage 1V --scale voltage --to 30 --steps 5 --levels 3"
    )
    assert main(["sweep", *flags.split(), "--output", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    # A clamped disc that only bends pulls in at ε V² a⁴ / (2 D g³) = 13.887, by an axisymmetric solver.
    exact = np.sqrt(13.887 * 2 * 169e9 * 5e-6**3 / (12 * 0.91) * 0.2e-6**3 / (EPSILON * 1e-4**4))
    assert summary["ended_by"] == "short circuit"
    assert summary["jumps"] == [summary["end"]] == [summary["stability_loss"]] == [summary["first_touch"]]
    assert abs(summary["end"] - exact) < summary["errors"]["end"] < 0.15 * exact
    assert {"path.csv", "path.png", "report.html", "solution.h5"} <= set(summary["files"])
    event = r"Short circuit: at voltage [\d.]+ ± [\d.]+ V; also jump, first touch, loss of stability"
    assert re.search(event, capsys.readouterr().out)


def test_a_limit_on_the_steps_does_not_hide_a_pull_in():
    film = {"thickness": "1um", "youngs_modulus": "160GPa", "poisson_ratio": 0.22, "prestress": "500MPa"}
    problem = ObstacleProblem(domain("disc", "1mm"), "-2um", voltage="1V", in_plane="held", **film)
    parameters = {"ksp_type": "preonly", "pc_type": "lu", "snes_max_it": 50}
    try:
        path = sweep(problem, "voltage", 80, steps=2, levels=2, solver_parameters=parameters)
    except NotConvergedError as error:
        assert len(error.partial) == 1
    else:
        # A taut disc pulls in at ε V² a² / (2 T g³) = 0.789 (Pelesko, 2002).
        assert path.end == pytest.approx(np.sqrt(0.789 * 2 * 500 * 2e-6**3 / (EPSILON * 5e-4**2)), rel=0.05)


def test_a_plate_that_shorts_before_the_sweep_is_not_told_to_use_one():
    with pytest.raises(InputError, match="before the sweep begins, the plate touches .* does not scale"):
        sweep(wafer(insulator=None, load="-1kPa"), "voltage")


def test_a_sweep_ends_where_an_edge_force_folds_the_plate_up():
    strip = ObstacleProblem(
        "rectangle:4,1",
        thickness=0.05,
        youngs_modulus=1e5,
        poisson_ratio=0,
        edges={"left,right": "simply-supported", "*": "free"},
        edge_force={"left,right": -1},
    )
    path = sweep(strip, "edge-force", 50, steps=2, levels=2)
    assert path.ended_by == "collapse"
    assert path.stability_loss == pytest.approx(np.pi**2 * 1e5 * 0.05**3 / 12 / 4**2, rel=0.02)
