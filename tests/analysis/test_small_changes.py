"""The tangent in contact, and the frequencies, sensitivities and coupling coefficients that follow from it."""

import firedrake as fd
import numpy as np
import pytest
from scipy import optimize, special

import vk_firedrake as vk
from vk_firedrake.cli.main import main

EPSILON = 8.8541878188e-12
SILICON = {"youngs_modulus": 160e9, "poisson_ratio": 0.22}
# The lowest circular frequency of a clamped beam of unit length, mass and rigidity.
CLAMPED_BEAM = 22.3733


def within_bar(solution, column, true):
    reading = solution.readings[column]
    print(f"{column}: {100 * (reading.value / true - 1):+.2f}% ± {100 * reading.error / abs(true):.2f}%")
    return abs(reading.value - true) <= reading.error


def strip_on_a_floor(load, **settings):
    """Half of a clamped strip. It lies on the floor but for a length L, where L⁴ = 72 gap / load."""
    edges = {"left": "clamped", "right,top,bottom": "symmetry"}
    given = {"obstacle": -1, "load": -load} | settings
    return vk.ObstacleProblem(vk.domain("rectangle:1,0.125"), edges=edges, theory="linear", modes=1, degree=3, **given)


def test_a_strip_vibrates_as_if_it_were_clamped_at_the_rim_wherever_that_lies():
    # Together these move the rim through more than a cell.
    for length in np.linspace(0.5, 0.6, 5):
        solution = vk.solve(strip_on_a_floor(72 / length**4), 2)
        true = CLAMPED_BEAM / length**2 / (2 * np.pi)
        assert within_bar(solution, "frequency_1", true)
        assert solution.frequencies[0] == pytest.approx(true, rel=0.02)


def test_an_upper_obstacle_holds_the_rim_as_a_lower_one_does():
    below, above = (
        vk.solve(strip_on_a_floor(load, **walls), 2).frequencies
        for load, walls in ((900, {}), (-900, {"obstacle": None, "upper_obstacle": 1}))
    )
    assert above == pytest.approx(below, rel=1e-4)


def annulus_over_a_paraboloid(outer):
    """Return the circular frequency of the part of a clamped disc that is clear of the obstacle 1 - r²."""

    def curvature_left_over(rim):
        rows = [[1, np.log(r), r**2, r**2 * np.log(r)] for r in (rim, outer)]
        rows += [[0, 1 / r, 2 * r, r * (2 * np.log(r) + 1)] for r in (rim, outer)]
        return np.linalg.solve(rows, [1 - rim**2, 0, -2 * rim, 0]) @ [0, -1 / rim**2, 2, 2 * np.log(rim) + 3] + 2

    rim = optimize.brentq(curvature_left_over, 0.05, 0.95)
    kinds = (special.jvp, special.yvp, special.ivp, special.kvp)

    def determinant(k):
        return np.linalg.det([[kind(0, k * r, order) for kind in kinds] for r in (rim, outer) for order in (0, 1)])

    return optimize.brentq(determinant, 4 / (outer - rim), 5.5 / (outer - rim)) ** 2


@pytest.mark.slow
def test_a_plate_that_lies_on_its_obstacle_without_pressure_does_not_vibrate_there():
    problem = vk.ObstacleProblem(vk.domain("disc", 2.4), "1 - r^2", theory="linear", modes=1, degree=3)
    solution, true = vk.solve(problem, 4), annulus_over_a_paraboloid(1.2) / (2 * np.pi)
    assert within_bar(solution, "frequency_1", true)
    assert solution.frequencies[0] == pytest.approx(true, rel=0.05)


def test_a_plate_that_lies_flat_all_over_has_no_frequency():
    problem = vk.ObstacleProblem("square", 0, load=-1, edges="free", theory="linear", modes=1, degree=3)
    solution = vk.solve(problem, 2)
    assert solution.readings["frequency_1"].singular and solution.errors["frequencies"] == [None]


def diaphragm(shape="disc", **settings):
    given = {"obstacle": -2e-6, "insulator": (1e-7, 4), "theory": "linear", "degree": 3} | settings
    return vk.ObstacleProblem(vk.domain(shape, 4e-4), thickness=2e-6, **SILICON, **given)


def test_the_sensitivity_of_a_flat_diaphragm():
    rigidity, radius, gap = 160e9 * 8e-18 / 12 / (1 - 0.22**2), 2e-4, 2e-6 + 1e-7 / 4
    solution = vk.solve(diaphragm(), 3)
    # A pressure p sweeps the volume π a⁶ p / 192 D.
    assert within_bar(solution, "sensitivity", EPSILON / gap**2 * np.pi * radius**6 / (192 * rigidity))
    assert solution.errors["sensitivity"] < 0.01 * solution.sensitivity
    assert solution.coupling_coefficient is None


def test_a_plate_without_electrodes_has_neither_result():
    solution = vk.solve(vk.ObstacleProblem("square", load=1), 2)
    assert solution.sensitivity is None and solution.coupling_coefficient is None


@pytest.mark.parametrize("more", [{}, {"sealed_gas": (1e5, 2.5e-13)}], ids=["open", "sealed"])
def test_both_results_are_the_slopes_that_neighbouring_solves_give(more):
    def solved(load=-300, voltage=12):
        return vk.solve(diaphragm(load=load, voltage=voltage, theory="von-karman", in_plane="held", **more), 1)

    here = solved()
    by_pressure = (solved(load=-301).capacitance - solved(load=-299).capacitance) / 2
    by_voltage = (12.01 * solved(voltage=12.01).capacitance - 11.99 * solved(voltage=11.99).capacitance) / 0.02
    assert here.sensitivity == pytest.approx(by_pressure, rel=1e-3, abs=0)
    assert here.coupling_coefficient == pytest.approx(1 - here.capacitance / by_voltage, rel=1e-3)


def test_the_coupling_of_a_plate_on_springs_is_twice_its_travel_over_the_gap_that_is_left():
    problem = diaphragm("square", voltage=15, edges="symmetry", foundation=1e9)
    solution = vk.solve(problem, 1)
    travel, gap = -solution.deflection, 2e-6 + 1e-7 / 4
    assert solution.coupling_coefficient == pytest.approx(2 * travel / (gap - travel), rel=1e-5)


def test_a_plate_that_is_pressed_flat_on_its_electrode_does_not_respond():
    solution = vk.solve(diaphragm("square", obstacle=-1e-6, voltage=2, load=-1e3, edges="free"), 2)
    assert solution.sensitivity == solution.coupling_coefficient == 0


@pytest.mark.parametrize(
    "ledge", [{"obstacle": "if(r > 150e-6, 0, -3e-6)"}, {"obstacle": None, "rest": "circle:300e-6"}]
)
def test_a_plate_that_lies_on_a_ledge_has_a_sensitivity_only_under_a_load(ledge):
    pad = {"insulator": None, "counter_electrodes": [{"height": -2e-6, "region": "r < 100e-6", "insulator": (1e-9, 9)}]}
    with pytest.warns(vk.PlateWarning, match="without any force"):
        unloaded = vk.solve(diaphragm(**ledge, **pad, modes=1, density=2330), 2)
    assert unloaded.readings["sensitivity"].singular and unloaded.readings["frequency_1"].singular
    # An independent axisymmetric solver gives 3.817 fF/kPa for 170 GPa.
    assert within_bar(vk.solve(diaphragm(**ledge, **pad, load=-1), 2), "sensitivity", 3.817e-18 * 170 / 160)


def test_a_short_free_part_has_a_frequency_on_a_coarse_mesh_too():
    assert not vk.solve(strip_on_a_floor(72 / 0.05**4), 2).readings["frequency_1"].singular


def collapsed_on_a_pad(seed, comm=fd.COMM_SELF, change=0.0, floor=None, side=1):
    """Solve a random diaphragm that lies on an electrode, which covers all of it or only its middle."""
    random = np.random.default_rng(seed)
    gap, load, volts = random.uniform([0.6e-6, 3e4, 2], [0.95e-6, 1e5, 8])
    pad = {"height": -side * gap * (1 + change), "insulator": (4e-7, 4), "voltage": volts}
    pad |= {"region": "r < 120e-6"} if seed % 2 else {}
    plate = {"thickness": 2e-6, "density": 2330, "theory": "linear", "degree": 3, "modes": 1} | SILICON
    mesh = vk.domain("disc", 4e-4, comm=comm)
    solution = vk.solve(vk.ObstacleProblem(mesh, floor, load=-side * load, counter_electrodes=[pad], **plate), 3)
    assert solution.contact_force + solution.upper_contact_force > 0
    return [solution.readings[name] for name in ("sensitivity", "coupling_coefficient", "frequency_1")]


def assert_alike(readings, others):
    for one, other in zip(readings, others, strict=True):
        print(f"{one.column} moves by {abs(abs(one.value) - abs(other.value)) / one.error:.2g} of its bar")
        assert abs(other.value) == pytest.approx(abs(one.value), abs=0.05 * one.error)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(2, 8))])
def test_what_should_not_matter_changes_no_result(seed):
    results = collapsed_on_a_pad(seed)
    for changes in ({"change": 1e-9}, {"floor": -1e-4}, {"side": -1}):
        assert_alike(results, collapsed_on_a_pad(seed, **changes))


FILM = {"thickness": 1e-6, "youngs_modulus": 76e9, "poisson_ratio": 0.3, "e31": -10, "voltage": 0}


def with_film(shape, film, **settings):
    return vk.ObstacleProblem(shape, thickness=4e-6, layers=[FILM | film], degree=3, **SILICON, **settings)


@pytest.mark.slow
def test_the_coupling_of_a_piezoelectric_transducer(check):
    film = {"electrode": "r < 130e-6", "permittivity": 1000}
    solution = vk.solve(with_film(vk.domain("disc", 4e-4), film, in_plane="held"), 2)
    check("piezoelectric transducer, k²", solution.coupling_coefficient, 0.0312, 0.005)
    assert solution.sensitivity is None
    assert vk.solve(with_film(vk.domain("disc", 4e-4), {"electrode": "r < 130e-6"}), 1).coupling_coefficient is None


@pytest.mark.slow
def test_the_coupling_of_a_free_bimorph_counts_its_stretching_too():
    heights, moduli = np.array([0, 4e-6, 5e-6]), np.array([160e9 / 0.78, 76e9 / 0.7])
    moments = [moduli @ np.diff(heights**power) / power for power in (1, 2, 3)]
    # One volt gives the force e31 at the middle of the film, in both directions.
    forces = -10 * np.array([1, 4.5e-6])
    moved = 2 * forces @ np.linalg.solve([moments[:2], moments[1:]], forces)
    film = {"permittivity": 1000, "density": 7600}
    problem = with_film(vk.domain("square", 4e-4), film, edges="free", in_plane="free", density=2330, modes=1)
    assert vk.solve(problem, 1).coupling_coefficient == pytest.approx(moved / (moved + 1000 * EPSILON / 1e-6), rel=1e-4)


@pytest.mark.parametrize(
    ("film", "message"),
    [({"permittivity": 8.85e-9}, "relative"), ({"permittivity": 4, "e31": None, "voltage": None}, "needs the key e31")],
)
def test_a_permittivity_that_makes_no_sense_is_refused(film, message):
    with pytest.raises(vk.InputError, match=message):
        with_film(vk.domain("square", 4e-4), film)


def test_both_results_are_stored_with_their_bars(tmp_path):
    flags = "--domain disc --size 400um --thickness 2um --youngs-modulus 160GPa --poisson-ratio 0.22 --theory linear"
    flags += " --obstacle=-2um --insulator 0.1um,4 --voltage 10V --degree 3 --levels 2 --no-figures"
    assert main(["solve", *flags.split(), "--output", str(tmp_path)]) == 0
    stored, fresh = vk.load_solution(tmp_path), vk.solve(diaphragm(voltage=10), 2)
    for name in ("sensitivity", "coupling_coefficient"):
        assert getattr(stored, name) == pytest.approx(getattr(fresh, name), rel=1e-6, abs=0)
        assert stored.errors[name] == pytest.approx(fresh.errors[name], rel=1e-2, abs=0)


@pytest.mark.parallel(2)
@pytest.mark.slow
def test_two_ranks_find_the_same_results_in_contact():
    for seed in (0, 1):
        assert_alike(collapsed_on_a_pad(seed), collapsed_on_a_pad(seed, fd.COMM_WORLD))
