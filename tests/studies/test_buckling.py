"""What ``buckle`` does with plates that are not perfect, what it refuses, and what it writes."""

import csv
import json

import firedrake as fd
import numpy as np
import pytest

from vk_firedrake import InputError, ObstacleProblem, PlateWarning, buckle, domain, sweep, vary
from vk_firedrake.cli.main import main
from vk_firedrake.tasks.following.forecast import FallingMargin

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

STEEL = {"thickness": 10, "youngs_modulus": 210e3, "poisson_ratio": 0.3}


def panel(force=-189.8, comm=fd.COMM_WORLD, **settings):
    mesh = domain("rectangle:2000,1000", comm=comm)
    return ObstacleProblem(mesh, edges="simply-supported", edge_force={"left,right": force}, **STEEL, **settings)


@pytest.mark.slow
def test_the_command_prints_and_writes_the_factors(tmp_path, capsys):
    flags = (
        "--domain rectangle:2000,1000 --thickness 10 --youngs-modulus 210e3 --poisson-ratio 0.3 --obstacle 0 "
        "--edges simply-supported --edge-force left,right=-189.8 --modes 3 --levels 4"
    )
    assert main(["buckle", *flags.split(), "--output", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    # The buckle may form at either end. In the middle, where the wall clamps both its ends, it needs 16/3.
    errors = np.abs(np.subtract(summary["critical_scales"], [4.5, 4.5, 16 / 3]))
    assert np.all(errors < summary["errors"]["critical_scales"]) and errors.max() < 0.12
    rows = list(csv.DictReader((tmp_path / "buckling.csv").read_text().splitlines()))
    assert float(rows[2]["edge_force"]) == pytest.approx(-189.8 * summary["critical_scales"][2])
    assert {"buckling.png", "buckling.pvd", "report.html"} <= set(summary["files"])
    assert "(scale 4.6 ± 0.4)" in capsys.readouterr().out


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_the_size_of_the_given_load_does_not_matter(size):
    (usual,), (other,) = (buckle(panel(-189.8 * part), levels=3).critical_scales for part in (1, size))
    assert other * size == pytest.approx(usual, rel=1e-6)


def test_the_other_inputs_stay_as_they_are():
    disc = {"in_plane": "held", "thermal_expansion": 1e-5, "temperature_change": 1, **STEEL}
    plain, taut = (
        buckle(ObstacleProblem(domain("disc", 2000), prestress=stress, **disc), "temperature-change", levels=2)
        for stress in (0, 300)
    )
    # Each degree takes away the stress E α / (1 - ν), which is 3.
    assert taut.critical_scales[0] - plain.critical_scales[0] == pytest.approx(100, rel=1e-4)


def test_a_plate_that_is_nearly_flat_gets_the_flat_ones_factor_and_a_note():
    flat, bent = (buckle(panel(load=load), levels=3) for load in (0, 1e-3))
    assert bent.critical_scales == pytest.approx(flat.critical_scales, rel=0.005)
    assert not flat.solution.notes and "not quite flat" in bent.solution.notes[-1]
    with pytest.warns(PlateWarning, match="lower bounds"):
        buckle(panel(load=-1e-3, obstacle=0), levels=2)
    assert "touches no obstacle" in buckle(panel(obstacle=-1), levels=2).solution.notes[-1]


@pytest.mark.slow
def test_a_snap_is_found_where_a_sweep_finds_it():
    steel = STEEL | {"thickness": 1, "in_plane": "held"}
    dome = ObstacleProblem(domain("disc", 200), load=-1e-3, bow="2.5 * (1 - (r/100)^2)", **steel)
    found = buckle(dome, modes=2, levels=3)
    assert found.critical_scales == pytest.approx(sweep(dome, "load", 40, 1, levels=3).jumps, rel=1e-3)
    assert 0 < found.solution.stability_margin < 0.1 and "only its first" in found.solution.notes[-1]


@pytest.mark.exhaustive
def test_a_wafer_that_is_not_quite_round_turns_aside_near_the_round_ones_factor():
    def wafer(mesh):
        return ObstacleProblem(mesh, edges="free", natural_curvature=1e-3, **STEEL | {"thickness": 0.775})

    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    oval = wafer(domain([(151 * np.cos(angle), 149 * np.sin(angle)) for angle in angles]))
    (round_factor,) = buckle(wafer(domain("disc", 300)), levels=3).critical_scales
    with pytest.warns(PlateWarning, match="comes close to buckling"):
        assert buckle(oval, levels=2).critical_scales[0] == pytest.approx(round_factor, rel=0.04)
    path = sweep(oval, "natural-curvature", 1.5 * round_factor, 1, levels=2)
    assert path.stability_loss is None and "margin almost vanishes" in path.solution.notes[-1]


@pytest.mark.exhaustive
@pytest.mark.parametrize("degree", [2, 3])
def test_an_accuracy_is_reached(degree):
    found = buckle(panel(obstacle=0, degree=degree), accuracy=0.004)
    assert abs(found.critical_scales[0] - 4.5) < found.errors["critical_scales"][0] < 0.004 * 4.5


def test_variants_have_the_factors():
    rows = vary(lambda comm, force: buckle(panel(force, comm), levels=3), {"force": [-100, -200, 100]}).rows
    assert rows[0]["critical_scale_1"] == pytest.approx(2 * rows[1]["critical_scale_1"], rel=1e-6)
    assert rows[0]["critical_scale_1_error"] > 0 and "tension is positive" in rows[2]["error"]


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, {"scale": "voltage"}, "there is no voltage"),
        ({"prestress": -1}, {"scale": "prestress"}, "relaxes away"),
        ({}, {"modes": 0}, "number of modes"),
        ({"natural_curvature": 1e-6}, {}, "edge-force or natural-curvature"),
        ({"force": 189.8, "load": 0.02}, {}, "stays stable .* It is not flat"),
    ],
)
def test_what_has_no_factor_is_refused(settings, arguments, message):
    with pytest.raises(InputError, match=message):
        buckle(panel(**settings), **arguments)


@pytest.mark.parametrize("power", [0.5, 1])
def test_the_end_of_a_branch_is_forecast_for_a_fold_and_for_a_fork(power):
    places = np.array([-0.5, -0.2, 0])
    forecast = FallingMargin(places.tolist(), ((0.3 - places) ** power).tolist())
    assert forecast.distance == pytest.approx(0.3, rel=1e-6)
    assert forecast.onward(0.2) == pytest.approx((0.3**power - 0.1**power) / (0.5**power - 0.3**power), rel=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parallel(2)
def test_two_ranks_agree_with_one_against_a_wall():
    alone, together = (buckle(panel(obstacle=0, comm=comm), levels=2) for comm in (fd.COMM_SELF, fd.COMM_WORLD))
    assert together.critical_scales == pytest.approx(alone.critical_scales, rel=1e-4)
    path = sweep(panel(obstacle=0, load=-1e-9), "edge-force", 1.01 * alone.critical_scales[0], 1, levels=2)
    assert path.stability_loss == pytest.approx(alone.critical_scales[0], rel=2e-3)


def test_springs_that_cannot_pull_do_not_hold_a_flat_plate():
    """The square's one half wave lifts off them, so it buckles at k = 4 as if they were not there."""
    with pytest.warns(PlateWarning, match="springs that cannot pull"):
        plate = ObstacleProblem(
            "square", edges="simply-supported", foundation="5000,compression-only", edge_force={"left,right": -9.8696}
        )
    assert sweep(plate, "edge-force", 5, steps=1, levels=4).stability_loss == pytest.approx(4, rel=0.02)
    with pytest.raises(InputError, match="springs that cannot pull"):
        buckle(plate, levels=3)


def test_a_laminate_that_bends_from_the_start_has_no_critical_load():
    ply = (181e3, 10.3e3, 0.28, 7.17e3)
    stack = {"thickness": 1, "orthotropic": ply, "layers": [{"thickness": 1, "orthotropic": (*ply, 90)}]}
    problem = ObstacleProblem(domain("square", 200), edges="simply-supported", edge_force={"left,right": -1}, **stack)
    with pytest.raises(InputError, match="there is no critical load: the edge force bends the plate from the start"):
        buckle(problem, levels=3)
