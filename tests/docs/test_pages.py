"""The reference pages name all that the product has, and the other pages' examples run."""

import csv
import json
import os
import re
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

import vk_firedrake
from vk_firedrake.cli.settings import SETTINGS

DOCS = Path(__file__).resolve().parents[2] / "docs"


def text_of(name):
    return (DOCS / name).read_text(encoding="utf-8")


def save_case_file(page, name):
    Path(name).write_text(re.search(r"```toml\n(.*?)```", text_of(page), re.DOTALL)[1])


def summary_in(directory):
    return json.loads(Path(directory, "summary.json").read_text())


def test_command_line_page_has_every_flag():
    rows = re.findall(r"^\| `--([\w-]+)", text_of("reference/command-line.md"), re.MULTILINE)
    assert sorted(rows) == sorted(SETTINGS)


def test_api_page_has_every_public_name():
    tables = text_of("reference/api.md").partition("## In full")[0]
    assert set(vk_firedrake.__all__) <= set(re.findall(r"`(\w+)[`(]", tables))


@pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")
def test_outputs_page_has_every_summary_key():
    record = vk_firedrake.summary(vk_firedrake.solve(vk_firedrake.example("example1"), levels=2))
    named = set(re.findall(r"`(\w+)`", text_of("reference/outputs.md")))
    assert {*record, *record["residuals"], *record["peaks"]} <= named


@pytest.mark.slow
def test_own_problem(run_page):
    save_case_file("how-to/own-problem.md", "stop.toml")
    page = run_page("how-to/own-problem.md")
    assert page.finer.contact_vertices > 0
    assert page.bedded.rows[-1]["own_energy_u_order"] > 0.9
    assert page.path.first_touch * float(page.c) == pytest.approx(0.2, rel=1e-4)
    assert all(summary_in(name)["contact_vertices"] > 0 for name in ("bump", "results/stop", "finer"))


@pytest.mark.slow
def test_real_plates(run_page):
    run_page("how-to/real-plates.md")
    for name in ("pane", "bridge"):
        assert summary_in(name)["contact_vertices"] > 0
        assert not summary_in(name)["notes"]
    assert summary_in("cavity")["gas_pressure"] == pytest.approx(125e3, rel=0.01)
    assert 8 < summary_in("path")["first_touch"] < 20
    assert len(Path("designs/variants.csv").read_text().splitlines()) == 7


@pytest.mark.exhaustive
def test_contact(run_page):
    page, trench = run_page("how-to/contact.md"), summary_in("trench")
    for name in ("displacement_min", "displacement_max"):
        assert f"by {abs(1e3 * trench[name]):.3f} mm" in text_of("how-to/contact.md")
    assert trench["contact_area"] == 0 and "contact-force.png" in trench["files"]
    assert page.solution.contact_area > 5 * page.solution.errors["contact_area"]


@pytest.mark.exhaustive
def test_the_readme(run_page):
    Path("scripts").symlink_to(DOCS.parent / "scripts")
    page = run_page("../README.md")
    assert summary_in("results/plate")["capacitance"] == pytest.approx(10.9615e-12, rel=0.01)
    assert summary_in("results/mine")["contact_force"] == page.solution.contact_force > 0


@pytest.mark.exhaustive
def test_layers_and_supports(run_page):
    run_page("how-to/layers-and-supports.md")
    assert summary_in("patch")["displacement_min"] == pytest.approx(-2.03e-6, abs=0.005e-6)
    assert sum(each["force"] for each in summary_in("rings")["reactions"].values()) == pytest.approx(10, rel=1e-3)


@pytest.mark.exhaustive
def test_fit(run_page):
    Path("bulge.csv").write_text(re.search(r"```text\n(.*?)```", text_of("how-to/fit.md"), re.DOTALL)[1])
    page = run_page("how-to/fit.md")
    assert summary_in("design")["found"]["thickness"] == pytest.approx(2.687e-6, abs=0.002e-6)
    assert summary_in("film")["found"] == pytest.approx({"youngs_modulus": 222e9, "prestress": 135e6}, rel=0.004)
    assert page.design.found["thickness"] > page.design.errors["thickness"] > 0


@pytest.mark.exhaustive
def test_orders(run_page):
    run_page("how-to/orders.md")
    last = list(csv.DictReader(Path("pair/convergence.csv").read_text().splitlines()))[-1]
    assert float(last["own_energy_u_order"]) == pytest.approx(1, abs=0.1)
    assert "solution-01.h5" in summary_in("graded")["files"] and Path("penalties/convergence.tex").is_file()


@pytest.mark.exhaustive
def test_electrodes(run_page):
    save_case_file("how-to/electrodes.md", "pair.toml")
    run_page("how-to/electrodes.md")
    assert 40 * summary_in("stop")["first_touch"] == pytest.approx(33.9, abs=0.05)
    for name in ("centre", "ring"):
        assert f"to {1e15 * summary_in('pair')['capacitances'][name]:.0f} fF" in text_of("how-to/electrodes.md")


@pytest.mark.slow
def test_the_loop_on_the_page_about_motion(capsys):
    # The pane of the command takes a minute, and is left to the exhaustive run.
    exec(re.search(r"```python\n(.*?)```", text_of("how-to/motion.md"), re.DOTALL)[1], {})
    _, deflection, _ = map(float, capsys.readouterr().out.split())
    # The feedback has damped the plate, which began with its static deflection of 0.00126.
    assert 0 < abs(deflection) < 2e-4


@pytest.mark.exhaustive
def test_the_commands_for_motion_and_response(run_page):
    run_page("how-to/motion.md")
    run_page("how-to/response.md")
    assert summary_in("pulse")["displacement_min"] == pytest.approx(-53.1e-3, rel=0.01)
    assert summary_in("wet")["resonances"][0] == pytest.approx(41.01e3, rel=0.01)


def test_the_architecture_page_lists_the_layers_in_order():
    contract, *_ = tomllib.loads((DOCS.parent / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    assert re.findall(r"^(\w+)/ ", text_of("architecture.md"), re.MULTILINE) == contract["layers"][-2::-1]


@pytest.mark.slow
def test_adaptivity(run_page):
    study = run_page("how-to/adaptivity.md").study
    assert summary_in("results/lshape")["stopped_by"] == "max_dofs"
    assert study.rows[0]["energy"] == 0
    assert study.solution.displacement_max > 0.099


@pytest.mark.slow
def test_case_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_case_file("reference/command-line.md", "case.toml")
    subprocess.run(["vk-firedrake", "solve", "case.toml"], check=True, env=dict(os.environ))
    assert summary_in("results/case")["inputs"]["edges"]["top"] == "free"
    assert not summary_in("results/case")["notes"]


@pytest.mark.exhaustive
def test_the_page_on_gradients(run_page):
    page = run_page("how-to/gradients.md")
    assert page.by_depth.dat.data_ro[0] > 0
    assert page.slope.dat.data_ro[0] == pytest.approx(-1.50072e-5, rel=1e-5)


@pytest.mark.exhaustive
def test_forms(run_page):
    page = run_page("how-to/forms.md")
    ours, solves = map(float, page.printed.split())
    assert ours == pytest.approx(solves, rel=1e-7, abs=0)
    assert page.hessian_times_load.dat.data_ro.sum() > 0


@pytest.mark.exhaustive
def test_the_page_on_petsc_has_the_counts_of_its_iterations():
    # The page's shell commands are for a cluster, so only its Python is run.
    text, page = text_of("how-to/petsc.md"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), page)
    for name, label in (("with_split", "a field split"), ("with_multigrid", "multigrid")):
        stated = re.findall(r"(\d+); (\d+)", re.search(rf"^\| {label}.*", text, re.MULTILINE)[0])
        assert np.array(page[name]) == pytest.approx(np.array(stated, dtype=int), rel=0.15)
