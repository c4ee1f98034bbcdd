"""Each tutorial prints what its page shows, and what its discussion claims is true."""

import ast
import re
from decimal import Decimal
from pathlib import Path

import nbformat
import numpy as np
import pytest

NUMBER = re.compile(r"\s*(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")


@pytest.fixture
def run(run_page, tutorials):
    def checked(name):
        page = tutorials.DOCS / "tutorials" / name
        result = run_page(page)
        shown = "".join(cell.output for cell in tutorials.cells(page))
        advice = f"{name} is out of date; run docs/_ext/tutorials.py. It now prints:\n{result.printed}"
        assert NUMBER.sub("#", result.printed) == NUMBER.sub("#", shown), advice
        for got, expected in zip(NUMBER.findall(result.printed), NUMBER.findall(shown), strict=True):
            last_digit = 10.0 ** Decimal(expected).as_tuple().exponent if not expected.isdigit() else 0
            assert float(got) == pytest.approx(float(expected), rel=1e-4, abs=1.5 * last_digit), advice
        assert all(Path(picture).is_file() for picture in tutorials.pictures(page))
        return result

    return checked


def test_obstacle(run):
    page = run("1-obstacle.md")
    assert page.solution.energy == pytest.approx(174.324686, rel=1e-7)
    assert page.solution.edge_reaction == pytest.approx(-page.solution.contact_force, rel=1e-6)
    assert max(page.gap.max(), page.solution.penetration) < 1e-3
    assert not page.warned


def test_method(run):
    page = run("2-method.md")
    assert page.energy == pytest.approx(page.reference.energy, rel=1e-8)
    assert page.touching.sum() == page.reference.contact_vertices
    assert page.forces[page.touching].sum() == pytest.approx(page.reference.contact_force, rel=1e-6)
    strongest = np.argmax(page.forces)
    radii = np.hypot(page.x, page.y)
    assert radii[strongest] > 0.95 * radii[page.touching].max()


@pytest.mark.slow
def test_water(run):
    page = run("13-water.md")
    assert page.free.resonances[0] == pytest.approx(3.198e6, rel=2e-3)
    assert page.free.solution.contact_force == 0 < page.collapsed.solution.contact_force
    assert page.collapsed.resonances[0] > 2 * page.free.resonances[0]
    assert page.collapsed.quality_factors[0] < page.free.quality_factors[0] / 2
    assert not page.warned


@pytest.mark.slow
def test_switch(run):
    page = run("14-switch.md")
    assert page.hard.greatest_rebound > 0.4e-6 and len(page.hard.landings) >= 2 and not page.soft.lift_offs
    assert page.soft.first_touch / page.hard.first_touch == pytest.approx(4 / 3, rel=0.05)
    assert page.soft.impact_speed / page.hard.impact_speed == pytest.approx(1 / 5, rel=0.1)
    assert page.opened.first_touch == 0 and page.opened.settling_time is None


def test_convergence(run):
    page = run("3-convergence.md")
    assert page.slopes["adaptive"] < -0.47 < page.slopes["uniform"] < -0.27
    assert page.uniform.order("energy_u") > 0.5445
    adaptive, uniform = page.adaptive.solution, page.uniform.solutions[-1]
    assert adaptive.estimator < 1.01 * uniform.estimator
    assert adaptive.dofs < uniform.dofs / 2
    assert page.adaptive.rows[0]["estimator"] == 0


@pytest.mark.slow
def test_buckling(run):
    page = run("4-buckling.md")
    assert page.saddle.stable is False
    assert any("unstable" in message for message in page.warned)
    assert page.minimum.stable and page.minimum.energy < page.saddle.energy
    assert (page.critical[0] - 14.682) / (page.critical[1] - 14.682) == pytest.approx(4, abs=1)
    assert page.path.errors["stability_loss"] < 0.2 * page.path.stability_loss

    sides = [(0.5, 0), (0, 0.5)]
    swept, turned = (state.at(sides)["displacement"] for state in (page.path.solution, page.turned))
    assert np.ptp(swept) > 0.2 * np.abs(swept).max()
    assert turned == pytest.approx(swept[::-1], rel=1e-5)
    assert page.turned.energy == pytest.approx(page.path.solution.energy, rel=1e-8)


def test_sensor(run):
    page = run("5-sensor.md")
    final = page.final
    # The bar is 1.8 times the change from level 1, which is to be within 2%.
    assert page.path.errors["first_touch"] < 1.8 * 0.02 * page.path.first_touch
    assert final.contact_force + final.edge_reaction == pytest.approx(-final.total_load, rel=1e-6)
    areas = [row["contact_area"] for row in page.path.rows]
    assert areas == sorted(areas)
    # Level 4 gives this area, with a bar of 1%.
    assert areas[-1] == pytest.approx(6.66e-8, rel=0.05)
    at_rest = 8.8541878 * -final.total_load / 400e3 / (2e-6 + 1e-7 / 3.9)
    assert 1e12 * page.path.trace[0]["capacitance"] == pytest.approx(at_rest, rel=1e-4)
    assert page.path.first_touch * 0.99 <= max(page.path.trace, key=lambda row: row["sensitivity"])["scale"] <= 50
    pascals, farads, slopes = np.transpose(
        [(1e3 * row["scale"], row["capacitance"], row["sensitivity"]) for row in page.path.rows[1:]]
    )
    assert np.trapezoid(slopes, pascals) == pytest.approx(farads[-1] - farads[0], rel=0.05, abs=0)
    assert all("penetrates" in message for message in page.warned)


@pytest.mark.slow
def test_wafer(run):
    page = run("7-wafer.md")
    assert page.gaps[-2] / page.gaps[-1] == pytest.approx(2, rel=0.25)
    assert page.gaps[-1] < 5 < page.gaps[0]
    assert any("extended" in message for message in page.warned)


@pytest.mark.slow
def test_transducer(run):
    loop = run("8-transducer.md").loop
    assert np.all(np.abs(np.subtract(loop.jumps, [63.01, 48.92])) < loop.errors["jumps"])
    before = next(row for row in loop.trace if row["scale"] > 0.998 * loop.jumps[0])
    assert 0.5 < -before["deflection"] / 0.2e-6 < 0.6
    assert before["frequency_1"] < 0.4 * loop.trace[0]["frequency_1"] < loop.rows[18]["frequency_1"] / 4


@pytest.mark.slow
def test_petsc(run):
    page = run("6-petsc.md")
    default, mumps, parallel = page.runs.values()
    assert parallel["ranks"] == 2
    for other in (mumps, parallel):
        assert other["energy"] == pytest.approx(default["energy"], rel=1e-9)
    assert page.residuals[-1] < 0.05 * page.residuals[-2]
    assert "MatCholFctrNum" in Path("profile.txt").read_text()


@pytest.mark.slow
def test_deflation(run):
    page = run("12-deflation.md")
    middles, energies = [-0.4, 0.4, 0.243283], [-0.464620, 0.045244, 0.077415]
    assert page.free_height == pytest.approx(middles[2], abs=1e-6)
    assert [page.exact_energy(middle) for middle in middles] == pytest.approx(energies, abs=1e-6)
    assert [shape[50] for shape in page.shapes] == pytest.approx(middles, abs=2e-6)
    assert [state.energy / page.width for state in page.states] == pytest.approx(energies, abs=2e-6)
    assert [state.stable for state in page.states] == [True, True, False]
    margins = 1 - page.push / np.pi**2 / np.array([4, 4, 1])
    assert [state.stability_margin for state in page.states] == pytest.approx(margins, abs=0.005)
    # The roots themselves are on level 1, and the first is the saddle.
    peaks = [max(root.dat.data_ro, key=abs) for root in page.deflation.roots]
    assert [*sorted(peaks[1:]), peaks[0]] == pytest.approx(middles, abs=1e-4)
    assert len(page.warned) == 1 and "unstable" in page.warned[0]


def test_every_tutorial_is_run(tutorials):
    assert all(f'run("{page.name}")' in Path(__file__).read_text() for page in tutorials.PAGES)


def test_notebooks_hold_the_code_of_the_scripts(tutorials):
    for page in tutorials.PAGES:
        book = nbformat.reads(tutorials.notebook(page), as_version=4)
        nbformat.validate(book)
        code = "\n".join(cell.source for cell in book.cells if cell.cell_type == "code")
        assert ast.dump(ast.parse(code)) == ast.dump(ast.parse(tutorials.script(page)))
        assert not any("](../" in cell.source for cell in book.cells)


def test_pictures_are_there_and_small(tutorials):
    for page in tutorials.PAGES:
        sizes = [(tutorials.DOCS / "images" / name).stat().st_size for name in tutorials.pictures(page)]
        assert sizes and max(sizes) < 150_000


def test_sensor_page_shows_its_geometry_file(tutorials):
    _, geometry = (tutorials.DOCS / "tutorials/sensor.geo").read_text().split("\n", 1)
    assert geometry in (tutorials.DOCS / "tutorials/5-sensor.md").read_text(encoding="utf-8")


@pytest.mark.exhaustive
def test_orders(run):
    page = run("10-orders.md")
    for study, order in zip(page.studies.values(), (1, 1.5), strict=True):
        assert np.log2(study.rows[-3]["energy_u"] / study.rows[-1]["energy_u"]) / 2 == pytest.approx(order, abs=0.1)
        assert study.solutions[-1].contact_force == pytest.approx(13.19571, rel=5e-4)


@pytest.mark.exhaustive
def test_thickness(run):
    page = run("11-thickness.md")
    assert page.order > 1.9
    assert page.shaped.contact_force < 0.6 * page.uniform.contact_force


@pytest.mark.exhaustive
def test_piezo(run):
    page = run("9-piezo.md")
    assert page.best / 200 == pytest.approx(np.exp(-0.5), abs=0.015)
    for radius, stroke in page.strokes.items():
        ratio = radius / 200
        assert stroke / page.strokes[page.best] == pytest.approx(-2 * np.e * ratio**2 * np.log(ratio), rel=0.01)
    assert (np.diff(page.resonance) > 0).all() and not page.warned
