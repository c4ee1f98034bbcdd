"""What users read: the answer first, with its bars and units, and nothing that is only rounding."""

import re

import firedrake as fd
import pytest

import vk_firedrake as vk
from vk_firedrake.cli.main import main
from vk_firedrake.outputs.given import given_settings
from vk_firedrake.outputs.sections import answer_sections, headline_columns, remarks_on

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

SENSOR = (
    "--domain disc --size 400um --thickness 2um --youngs-modulus 170GPa --poisson-ratio 0.22 --in-plane held "
    "--obstacle=-2um --insulator 0.1um,3.9 --load=-100kPa --levels 3"
)
ALUMINIUM = {"thickness": "1mm", "youngs_modulus": "69GPa", "poisson_ratio": 0.33}


def plate(shape="square", **settings):
    return vk.ObstacleProblem(vk.domain(shape, "200mm"), **ALUMINIUM, **settings)


def results_of(solution):
    return {row["quantity"]: row["value"] for row in answer_sections(solution)[0].rows}


def test_a_sweep_opens_with_its_events_and_its_curve_and_describes_the_most_loaded_step(tmp_path, capsys):
    assert main(["sweep", *SENSOR.split(), "--through", "0.5,0", "--steps", "2", "--output", str(tmp_path)]) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "report.html").read_text()
    order = ["First touch: at load -1", "capacitance (pF)", "most loaded step 2 of 4, load -50 kPa", "dofs per field"]
    for text in (printed, page):
        places = [text.index(part) for part in order]
        assert places == sorted(places) and re.search(r"First touch: at load -1\d\.?\d* ± [\d.]+ kPa", text)
    assert page.index('alt="path"') < page.index(order[0])
    heading = next(line for line in printed.splitlines() if order[1] in line)
    assert "von Mises stress (MPa)" in heading and "sensitivity (fF/kPa)" in heading and "margin" not in heading
    assert next(line for line in printed.splitlines() if re.match(r"\s*0.5\s+-50", line)).count("±") == 6
    assert re.search(r"peak bending moment .* µN m/m", printed) and "solver_parameters" not in page


def test_a_path_that_softens_the_plate_shows_its_margin():
    problem = plate(prestress="-1MPa", in_plane="held", load="1Pa")
    assert "stability_margin" in headline_columns(vk.sweep(problem, "prestress", 3, 2, levels=2))


@pytest.mark.parametrize(
    "settings",
    [
        {"density": "2700kg/m^3", "modes": 1, "shape": "lshape"},
        {"thermal_expansion": "2e-5/K", "temperature_change": "50K", "edges": {"top,right,bottom": "free"}},
        {"natural_curvature": "0.01/m", "edges": "simply-supported", "theory": "linear", "shape": "disc"},
    ],
)
def test_a_plate_without_stress_shows_none(settings):
    solution = vk.solve(plate(**settings), 3)
    assert not any(peak.value or peak.singular for peak in solution.stresses.peaks.values())
    (results,) = answer_sections(solution)
    assert not any("peak" in row["quantity"] for row in results.rows) and not remarks_on(solution)
    assert results_of(solution).get("edge reaction", "0") == "0"


def test_a_plate_over_an_obstacle_has_its_least_and_greatest_gap():
    solution = vk.solve(plate(load="-100Pa", obstacle="-1mm", upper_obstacle="2mm"), 3)
    sag = -solution.deflection
    assert (solution.gap_min, solution.gap_max) == pytest.approx((1e-3 - sag, 1e-3))
    assert (solution.upper_gap_min, solution.upper_gap_max) == pytest.approx((2e-3, 2e-3 + sag), rel=1e-4)
    assert re.fullmatch(r"9\d\d(\.\d+)? ± [\d.]+ µm", results_of(solution)["least gap"])


def test_an_edge_without_a_name_is_not_called_by_a_number():
    steel = {"thickness": 0.01, "youngs_modulus": 200e3, "poisson_ratio": 0.3, "load": 1e-4}
    for mesh, names in ((fd.UnitDiskMesh(1), ["the edge"]), (fd.UnitSquareMesh(2, 2), ["edge 1", "edge 2"])):
        reactions = answer_sections(vk.solve(vk.ObstacleProblem(mesh, **steel), 2))[1]
        assert [row["support"] for row in reactions.rows][:2] == names


def test_a_plate_at_rest_has_no_blank_pictures_and_no_forces(tmp_path):
    vk.save_results(vk.solve(plate(density="2700kg/m^3", modes=1), 2), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "frequency 1" in page and "total load" not in page
    assert page.count("<img") == 2 and "Plotly" not in page


def test_a_column_of_variants_has_one_unit():
    variants = vk.vary(lambda comm, load: vk.solve(plate(load=load), 2), {"load": ["-100Pa", "-1MPa"]})
    (section,) = answer_sections(variants)
    assert [row["deflection"].split()[-1] for row in section.rows] == ["mm", "mm"]


def test_a_penetration_has_its_unit():
    spike = "0.2mm * exp(-((x - 26mm)^2 + (y - 42mm)^2) / (2mm)^2) - 0.1mm"
    with pytest.warns(vk.PlateWarning, match=r"penetrates the plate by [\d.]+ µm .* mm\."):
        vk.solve(plate(obstacle=spike), 2)


def test_the_settings_are_those_that_were_given_with_their_units():
    problem = plate(load="-100Pa", edges={"left": "free"}, point_loads=[("10mm", "0mm", "-1N")])
    assert dict(given_settings(vk.solve(problem, 2))) == {
        "load": "-100Pa",
        "point loads": "10 mm, 0, -1 N",
        "thickness": "1 mm",
        "youngs modulus": "69 GPa",
        "poisson ratio": "0.33",
        "edges": "left: free; elsewhere: clamped",
    }
