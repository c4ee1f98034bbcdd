"""Units, case files and folders that are a little unusual."""

import json
import os

import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.cli.main import main
from vk_firedrake.inputs.formulas import parse_formula
from vk_firedrake.inputs.units import Units


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("4L", "volume", 4e-3),
        ("250 ml", "volume", 2.5e-4),
        ("2.6 µm/(m·K)", "per temperature", 2.6e-6),
        ("-10 N/(V*m)", "charge per area", -10),
        ("3 N/(mm/m)/m^2", "pressure", 3000),
        ("2 psig", "pressure", 13789.5146),
        ("-100 pC/N", "length per voltage", -1e-10),
    ],
)
def test_units_as_people_write_them(text, dimension, value):
    assert Units().number("it", text, dimension) == pytest.approx(value, rel=1e-8, abs=0)


def test_such_units_in_formulas_and_one_that_is_not_understood():
    assert parse_formula("2N/(mm*mm)*(x/1m) + 1psig")(1, 0) == pytest.approx(2e6 + 6894.757)
    with pytest.raises(vk.InputError, match="not known"):
        Units().number("it", "1 N/(mm)^2", "pressure")


def test_d31_gives_what_its_e31_does():
    def deflection(constant):
        film = f"thickness=1um; youngs-modulus=70GPa; poisson-ratio=0.3; voltage=1V; {constant}"
        plate = {"thickness": "4um", "youngs_modulus": "160GPa", "poisson_ratio": 0.22, "edges": "simply-supported"}
        return vk.solve(vk.ObstacleProblem(vk.domain("square", "400um"), layers=film, **plate), 2).deflection

    assert deflection("d31=-100pm/V") == pytest.approx(deflection("e31=-10C/m^2"), rel=1e-9, abs=0)
    with pytest.raises(vk.InputError, match="Give e31 alone"):
        deflection("d31=-100pm/V; e31=-10C/m^2")


def test_a_hinged_polygon_that_is_taken_as_a_curve_says_so():
    corners = [(np.cos(turn), np.sin(turn)) for turn in np.arange(24) * np.pi / 12]
    with pytest.warns(vk.PlateWarning, match="24 simply supported sides.* are taken as a smooth curve"):
        vk.ObstacleProblem(vk.domain(corners), load=1, edges="simply-supported")


@pytest.mark.slow
def test_no_break_spaces_in_a_folder_whose_name_is_not_utf8(tmp_path):
    folder = tmp_path / os.fsdecode(b"M\xfcller")
    folder.mkdir()
    (folder / "floor.csv").write_text('x,y,z,note\n-1,-1,-1,"two\nlines"\n1,-1,-1,\n-1,1,-1,\n1,1,-1,\n')
    (folder / "case.toml").write_text('load\xa0=\xa0-2000\nobstacle = "floor.csv"\nlevels = 3\n', encoding="utf-8")
    for flags in ([], ["--initial-guess", str(folder / "solution.h5")]):
        assert main(["solve", str(folder / "case.toml"), "--output", str(folder), *flags]) == 0
    assert json.loads((folder / "summary.json").read_text())["contact_force"] > 0 and (folder / "report.html").exists()
    for line in ("sweep --steps 2", "solve --vary load=-1,-2"):
        assert main([*line.split(), str(folder / "case.toml"), "--output", str(folder), "--no-figures"]) == 0
