"""Rigid electrodes apart from the obstacles: below a bump, above the plate, and side by side."""

import csv
import json

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.cli.main import main
from vk_firedrake.discrete.energy import shared_energy

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

EPSILON = 8.8541878188e-12
SILICON = {"thickness": "2.25um", "youngs_modulus": "160GPa", "poisson_ratio": 0.22}
FLAGS = "--domain square --size 400um --thickness 2.25um --youngs-modulus 160GPa --poisson-ratio 0.22 --theory linear"
AREA = 400e-6**2


def square(*electrodes, **settings):
    settings = SILICON | {"theory": "linear"} | settings
    return vk.ObstacleProblem(vk.domain("square", "400um"), counter_electrodes=electrodes, **settings)


def near(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


def test_pulls_that_cancel_but_for_rounding_leave_the_plate_flat():
    solution = vk.solve(square("height=-1um; voltage=7V", "height=3um; voltage=21V"), 3)
    assert abs(solution.deflection) < 1e-15


def test_a_small_difference_of_two_pulls_is_not_lost():
    one, other = (
        vk.solve(square("height=-2um; voltage=10V", f"height=2um; voltage={10 + more}V"), 3) for more in (1e-3, 1e-6)
    )
    assert other.deflection == near(1e-3 * one.deflection, 1e-3)


def test_the_older_settings_are_one_electrode_and_either_side_is_the_same():
    """The plate has pulled in, and lies on the insulator."""
    old = vk.solve(square(obstacle="-2um", voltage="70V", insulator="1um,4"), 3)
    below, above = (vk.solve(square(f"height={at}; voltage=70V; insulator=1um,4"), 3) for at in ("-2um", "2um"))
    assert old.contact_force > 0 and old.capacitances == {}
    for solution, force in ((below, below.contact_force), (above, above.upper_contact_force)):
        assert solution.capacitances == {"1": near(old.capacitance, 1e-7)}
        assert force == near(old.contact_force, 1e-6)
    assert above.deflection == near(-old.deflection, 1e-7)


@pytest.mark.parametrize("fringing", [False, True])
def test_an_electrode_that_is_split_in_two_acts_as_before(fringing):
    keys = "height=-2um; voltage=30V"
    whole = vk.solve(square(keys, fringing=fringing), 3)
    halves = vk.solve(square(f"{keys}; region=x<y; name=left", f"{keys}; region=x>y", fringing=fringing), 3)
    assert halves.deflection == near(whole.deflection, 1e-6)
    assert halves.capacitances == dict.fromkeys(["left", "2"], near(whole.capacitance / 2, 1e-6))
    assert halves.errors["capacitances"].keys() == {"left", "2"}


@pytest.mark.parametrize("degree", [2, 3])
def test_no_gap_is_interpolated_across_a_step(degree):
    """A bare electrode has a ten thousandth of its narrowest gap in place of an insulator."""
    steps = {"obstacle": "if(x<37um,-1um,-3mm)", "insulator": "0um,1", "degree": degree}
    solution = vk.solve(square("height=if(y<-50um,0.5um,4um); region=x<100um; name=top", **steps), 1)
    assert solution.capacitances == {
        "obstacle": near(EPSILON * 400e-6 * (237 + 163 / 3000), 2e-4),
        "top": near(EPSILON * 300e-6 * (150 / 0.5 + 250 / 4), 2e-4),
    }
    assert solution.capacitance == near(sum(solution.capacitances.values()), 1e-12)


def test_a_step_that_the_mesh_does_not_follow_still_converges():
    mesh = vk.domain("square", 4e-4)
    height = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 37e-6, -0.1e-6, -3e-6)
    plate = {"thickness": 2e-6, "youngs_modulus": 1.6e11, "poisson_ratio": 0.22, "theory": "linear", "degree": 3}
    exact, problem = (
        EPSILON * 400e-6 * (237 / 0.1 + 163 / 3),
        vk.ObstacleProblem(mesh, counter_electrodes={"height": height}, **plate),
    )
    for level in (4, 5, 6):
        # At most one column of cells is on the wrong side.
        assert 0 < exact - vk.solve(problem, level).capacitance < EPSILON * 400e-6 * 400 / 2 ** (level - 1) / 0.1


def test_an_electrode_bounds_the_plate_only_in_its_region():
    """A cantilever lands on the edge of a pad near its root, and its tip sinks below that."""
    edges = {"left": "clamped", "*": "free"}
    solution = vk.solve(square("height=-1um; region=x<0; insulator=1um,4", edges=edges, load="-200Pa"), 3)
    assert solution.contact_force > 0 and solution.deflection < -2e-6
    assert solution.at([(0, 0)])["displacement"][0] == near(-1e-6, 0.02)
    assert solution.gap_max is None and solution.penetration < 1e-7


def test_an_electrode_above_holds_a_loose_plate_against_its_weight():
    weight = {"density": "2330kg/m^3", "gravity": "9.81m/s^2", "edges": "free"}
    solution = vk.solve(square("height=1nm; voltage=1V; insulator=1um,4", **weight), 2)
    pull = EPSILON * (4 / 1e-6) ** 2 / 2
    assert solution.upper_contact_force == near((pull - 2330 * 9.81 * 2.25e-6) * AREA, 1e-4)
    with pytest.raises(vk.InputError, match="would fall"):
        vk.solve(square("height=1nm; voltage=1mV; insulator=1um,4", **weight), 2)


def test_scaling_the_obstacle_leaves_the_electrodes_where_they_are():
    problem = square("height=-1um; insulator=1um,4", obstacle="-0.5um", load="-20kPa")
    path = vk.sweep(problem, "obstacle", through=[1, 4], steps=1, levels=3)
    assert [solution.at([(0, 0)])["displacement"][0] for solution in path.solutions] == near([-0.5e-6, -1e-6], 0.05)


@pytest.mark.parametrize(
    ("electrodes", "settings", "message"),
    [
        (["voltage=1V"], {}, "counter-electrode 1 needs a height"),
        (["hight=1um"], {}, "no key 'hight'. Did you mean 'height'"),
        (["height=1um; voltage=1"], {}, "the voltage of counter-electrode 1 .* has no unit"),
        (["height=1um; insulator=1um,0.5"], {}, "insulator of counter-electrode 1 needs"),
        (["height=1um*(x/100um - 1)"], {}, "counter-electrode 1 cuts the unloaded plate: .* at .* 1 µm above it"),
        (["height=1um"], {"bow": "3um*cos(x/100um)"}, "cuts the unloaded plate"),
        (["height=1um", "height=2um; region=x>0; name=b"], {}, "'1' and the counter-electrode 'b' overlap above"),
        (["height=1um; region=x<1um", "height=1um; region=x>0"], {}, "overlap above"),
        (["height=1um, voltage=1V"], {}, "Separate the keys by semicolons"),
        (["height=1um"], {"voltage": "1V"}, "give a counter-electrode with the key voltage"),
        (["height=-1um"], {"obstacle": "-1um", "voltage": "1V"}, "puts on the obstacle and .* overlap below"),
        (["height=1um; name=Top", "height=-1um; name=top"], {}, "counter-electrode 2 has the name 'top'"),
        (["height=1um; name=the error"], {}, "cannot head a column"),
        (["height=1um; region=x>1mm"], {}, "counter-electrode '1' covers no part"),
        (["height=1um"], {"electrode": "x>0"}, "give the key region"),
        (["height=1um; voltage=100V; name=lid"], {}, "touches the bare counter-electrode 'lid'"),
        (["height=-1um"], {"obstacle": "-1um", "load": "-50kPa"}, "short circuit"),
    ],
)
def test_a_wrong_electrode_is_refused(electrodes, settings, message):
    with pytest.raises(vk.InputError, match=message):
        vk.solve(square(*electrodes, **settings), 2)


def test_each_electrode_has_its_own_port():
    solution = vk.solve(square("height=-2um; voltage=20V", "height=3um; voltage=-10V"), 2)
    (term,), u = shared_energy(solution.discretisation).effect_terms, solution.unknowns.u
    assert term.voltages == [20, -10]
    # The forces are quadratic in the voltages.
    assert term.port(u, term.voltages).forces == pytest.approx(-2 * term.at(u).gradient, rel=1e-9)
    assert term.port(u, [0, 2]).held_charge == near(4 * solution.capacitances["2"], 1e-12)


def test_a_name_stays_text_and_a_case_file_finds_its_heights(tmp_path, capsys):
    name = '=<b>$\\x_{"[red]'
    (tmp_path / "lid.csv").write_text("x (um),y (um),z (um)\n-200,-200,3\n200,-200,3\n200,200,3\n-200,200,3\n0,0,3\n")
    (tmp_path / "case.toml").write_text(
        f"[[counter-electrodes]]\nheight = 'lid.csv'\nvoltage = '10V'\nname = '{name}'\n"
        "[[counter-electrodes]]\nheight = '-2um'\nvoltage = '10V'\nregion = 'x < 0'\n"
    )
    out = tmp_path / "out"
    flags = f"{FLAGS} --scale voltage --steps 2 --levels 3 --output {out}"
    assert main(["sweep", str(tmp_path / "case.toml"), *flags.split()]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert summary["capacitances"] == {name: near(EPSILON * AREA / 3e-6, 0.01), "2": near(EPSILON * AREA / 4e-6, 0.01)}
    assert summary["errors"]["capacitances"][name] > 0
    assert vk.load_solution(out).capacitances == summary["capacitances"]
    last = list(csv.DictReader((out / "path.csv").open()))[-1]
    assert (float(last["voltage"]), float(last["capacitance_of_b_x_red"])) == (10, summary["capacitances"][name])
    assert f"capacitance of {name}" in capsys.readouterr().out
    assert "<b>$" not in (out / "report.html").read_text()


def test_a_height_from_a_file_keeps_all_its_options(tmp_path):
    (tmp_path / "lid.txt").write_text("3 3 3 3\n" * 4)
    height = f"{tmp_path / 'lid.txt'}[extent=-200um,200um,-200um,200um; units=um]"
    solution = vk.solve(square(f"height={height}; insulator=1um,1; name=lid"), 1)
    assert solution.capacitances == {"lid": near(EPSILON * AREA / 4e-6, 1e-9)}


def test_a_resumed_sweep_has_each_capacitance_and_notices_another_electrode(tmp_path):
    def run(height, resume):
        problem = square("height=-2um; voltage=20V", f"height={height}; name=lid")
        return vk.sweep(problem, "voltage", steps=2, levels=2, keep_in=tmp_path, resume=resume)

    first = run("1um", resume=False)
    with pytest.raises(vk.InputError, match="had other settings"):
        run("1.1um", resume=True)
    again = run("1um", resume=True)
    assert again.rows == first.rows and again.rows[0]["capacitance_of_lid_error"] > 0
    assert again.solutions[0].capacitances["lid"] == near(first.rows[0]["capacitance_of_lid"], 1e-12)


def test_a_key_can_be_varied(tmp_path):
    flags = f"{FLAGS} --counter-electrode height=-2um --vary counter-electrode-1-height=-1um,4um --levels 2"
    assert main(["solve", *flags.split(), "--output", str(tmp_path)]) == 0
    rows = csv.DictReader((tmp_path / "variants.csv").open())
    assert [float(row["capacitance_of_1"]) for row in rows] == near(
        [EPSILON * AREA / gap for gap in (1e-6, 4e-6)], 2e-4
    )


def test_a_key_that_cannot_be_varied_is_refused_with_those_that_can(capsys):
    assert main(["solve", *FLAGS.split(), "--vary", "counter-electrode-lid-height=1um,2um"]) == 2
    assert "counter-electrode-1-height" in capsys.readouterr().err


def test_a_fit_finds_a_height_from_one_capacitance_against_the_voltage():
    def pair(height):
        return square("height=-2um; voltage=1V; name=drive", f"height={height}; name=sense")

    path = vk.sweep(pair("1um"), "voltage", through=[20, 30, 10], steps=1, levels=2)
    data = {name: [row[name] for row in path.rows] for name in ("voltage", "capacitance_of_sense")}
    found = vk.fit(pair("1.3um"), "counter-electrode-2-height", data=data, levels=2).found
    assert found == {"counter_electrode_2_height": near(1e-6, 1e-3)}
    target = {"stability_loss": f"{vk.buckle(pair('1um'), levels=2).critical_scales[0]}V"}
    found = vk.fit(square("height=-2.2um; voltage=1V"), "counter_electrode_1_height", target=target, levels=2).found
    assert found == {"counter_electrode_1_height": near(-2e-6, 3e-3)}


def in_si(height, voltage):
    electrodes = [{"height": -2e-6, "voltage": 20, "region": "x<0"}, {"height": height, "voltage": voltage}]
    plate = {"thickness": 2.25e-6, "youngs_modulus": 1.6e11, "poisson_ratio": 0.22, "theory": "linear"}
    return vk.ObstacleProblem(vk.domain("square", 4e-4), counter_electrodes=electrodes, **plate)


def test_one_capacitance_has_its_own_gradient():
    voltage = adjoint.AdjFloat(30.0)
    with adjoint.set_working_tape():
        adjoint.continue_annotation()
        try:
            value = vk.solve(in_si(2e-6, voltage), 2).capacitances["1"]
        finally:
            adjoint.pause_annotation()
        reduced = adjoint.ReducedFunctional(value, adjoint.Control(voltage))
    slope = reduced.derivative()
    assert slope == near((reduced(adjoint.AdjFloat(30.01)) - reduced(adjoint.AdjFloat(29.99))) / 0.02, 1e-4)


def test_the_forms_and_a_sweep_follow_constants():
    height, voltage = fd.Constant(2e-6), fd.Constant(30)
    problem = in_si(height, voltage)
    path = vk.sweep(problem, voltage, steps=1, levels=2)
    assert path.solution.deflection == near(vk.solve(problem, 2).deflection, 1e-6)
    plate, bounds = vk.variational_problem(problem, 2)
    height.assign(3e-6)
    fd.NonlinearVariationalSolver(plate, solver_parameters=plate.solver_parameters).solve(bounds=bounds)
    assert fd.assemble(plate.energy) == near(vk.solve(problem, 2).energy, 1e-9)


@pytest.mark.parallel(2)
def test_electrodes_on_two_ranks():
    below = "height=if(x<37um,-1um,-3um); region=y<0; insulator=1um,1"
    solution = vk.solve(square(below, "height=2um; region=r<50um", fringing=False, degree=3), 2)
    assert solution.capacitances == {
        "1": near(EPSILON * 200e-6 * (237 / 2 + 163 / 4), 1e-9),
        "2": near(EPSILON * np.pi * 50e-6**2 / 2e-6, 1e-3),
    }
    with pytest.raises(vk.InputError, match="short circuit"):
        vk.solve(square(below, "height=2um; region=r<50um; voltage=300V", degree=3), 1)
    with pytest.raises(vk.InputError, match="overlap above"):
        square("height=1um; region=x+y>300um", "height=2um")
