"""Degrees 3 and 4, curved cells, and the contact that they resolve."""

import firedrake as fd
import numpy as np
import pytest

import vk_firedrake as vk

SENSOR = {"thickness": "2um", "youngs_modulus": "170GPa", "poisson_ratio": 0.22, "in_plane": "held"}
SENSOR |= {"obstacle": "-2um", "insulator": "0.1um,3.9", "load": "-100kPa"}
# Every 5 kPa from 20 kPa on, by an independent axisymmetric implementation.
PICOFARADS = [2.4367, 3.3276, 4.1857, 4.9728, 5.6867, 6.3360, 6.9303, 7.4746, 7.9743, 8.4389, 8.8707, 9.2760, 9.6523]
PICOFARADS += [10.0079, 10.3432, 10.6601, 10.9615]
# A linear clamped disc over 1 - r² lies on it without pressure. For each diameter, the area and the force.
ON_A_DOME = {2.4: (1.500241, 115.4538), 4: (0.103314, 13.19571)}

exhaustive = pytest.mark.exhaustive


def sensor(**changes):
    return vk.ObstacleProblem(vk.domain("disc", "400um"), **(SENSOR | changes))


def on_a_dome(diameter, **changes):
    return vk.ObstacleProblem(vk.domain("disc", diameter), "1e-6*(1 - r^2)", **changes)


@pytest.fixture(scope="module")
def pressed():
    return vk.solve(sensor(degree=3), 3)


def test_curved_cells_give_a_clamped_disc_s_deflection_and_moment(check):
    solution = vk.solve(vk.ObstacleProblem(vk.domain("disc", 2), load=1e-3, degree=3), 3)
    check("deflection", solution.displacement_max, 1e-3 / 64, 5e-5)
    check("moment on the rim", -solution.stresses.peaks["bending_moment"].value, 1e-3 / 8, 3e-3)
    # This point lies between a chord and its arc.
    x, y = 0.999 * np.cos(0.05), 0.999 * np.sin(0.05)
    assert solution.at([(x, y)])["displacement"] == pytest.approx(1e-3 / 64 * (1 - 0.999**2) ** 2, abs=1e-10)
    assert (solution.degree, solution.bounds, solution.penalty) == (3, "nodes", 22.5)


@exhaustive
def test_a_simply_supported_curve_holds_all_its_nodes(check):
    disc = vk.ObstacleProblem(vk.domain("disc", 2), load=1e-3, degree=3, edges="simply-supported")
    check("deflection", vk.solve(disc, 2).displacement_max, 1e-3 / 64 * 5.3 / 1.3, 1e-4)


@pytest.mark.parametrize(
    "shape, degree",
    [("disc", 3), *(pytest.param(*case, marks=exhaustive) for case in [("disc", 2), ("disc", 4)])]
    + [pytest.param("square", degree, marks=exhaustive) for degree in (2, 3, 4)],
)
def test_the_error_in_energy_has_the_order_of_the_degree_less_one(shape, degree):
    def exact(x, y):
        vanishing = 0.25 - x * x - y * y if shape == "disc" else (0.25 - x * x) * (0.25 - y * y)
        return 1e-6 * vanishing**2 * fd.exp(x + 2 * y)

    mesh = vk.domain(shape)
    load = fd.div(fd.grad(fd.div(fd.grad(exact(*fd.SpatialCoordinate(mesh))))))
    errors, levels = [], {"disc": 3, "square": 5}[shape] + (degree == 2)
    for solution in vk.converge(vk.ObstacleProblem(mesh, load=load, degree=degree), levels).solutions[-2:]:
        error = solution.displacement - exact(*fd.SpatialCoordinate(solution.mesh))
        errors.append(fd.assemble(fd.grad(fd.grad(error)) ** 2 * fd.dx(degree=8)) ** 0.5)
    print(shape, degree, np.log2(errors[0] / errors[1]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree - 1, abs=0.15)


def test_dense_contact_takes_few_steps_and_is_within_its_bars():
    pressed = vk.solve(sensor(degree=3), 4)
    assert max(pressed.steps[-2:]) <= 25
    true = {"capacitance": 10.9615e-12, "contact_force": 3.8378e-3, "von_mises_stress": 262.2e6}
    for name, value in (true | {"contact_area": np.pi * 76.4e-6**2}).items():
        assert abs(pressed.main_results[name] - value) <= pressed.errors[name]
    assert pressed.errors["capacitance"] < 0.02 * pressed.capacitance


def test_the_rim_is_one_closed_curve_that_encloses_the_area(pressed):
    (rim,) = pressed.contact_rim
    assert rim[0] == pytest.approx(rim[-1], abs=1e-12)
    assert np.hypot(*rim.T) == pytest.approx(76.4e-6, rel=0.06)
    enclosed = abs((rim[:-1, 0] * rim[1:, 1] - rim[:-1, 1] * rim[1:, 0]).sum()) / 2
    assert enclosed == pytest.approx(pressed.contact_area, rel=0.02)
    assert pressed.upper_contact_rim == []


def test_a_solution_on_curved_cells_reads_back_and_starts_others(pressed, tmp_path):
    vk.save_results(pressed, tmp_path, figures=False)
    loaded, points = vk.load_solution(tmp_path), [(150e-6, 131e-6)]
    assert (loaded.degree, loaded.bounds, loaded.contact_area) == (3, "nodes", pressed.contact_area)
    for name, values in pressed.at(points).items():
        assert loaded.at(points)[name] == pytest.approx(values, rel=1e-9)
    assert np.hypot(*loaded.contact_rim[0].T).mean() == pytest.approx(
        np.hypot(*pressed.contact_rim[0].T).mean(), rel=1e-3
    )
    again = vk.solve(vk.ObstacleProblem(loaded.mesh, degree=3, **SENSOR), initial_guess=loaded)
    assert again.energy == pytest.approx(pressed.energy, rel=1e-9)


@pytest.mark.parametrize(
    "degree, level",
    [(2, 4), *(pytest.param(*case, marks=exhaustive) for case in [(2, 5), (2, 6), (3, 4), (3, 5), (4, 4)])],
)
@pytest.mark.parametrize("diameter", ON_A_DOME)
def test_an_area_without_pressure_is_within_its_bar(diameter, degree, level):
    solution, area = vk.solve(on_a_dome(diameter, degree=degree), level), ON_A_DOME[diameter][0]
    assert abs(solution.contact_area - area) <= solution.errors["contact_area"]
    assert solution.contact_area == pytest.approx(area, rel=0.02 if diameter == 2.4 else 0.12)


@exhaustive
@pytest.mark.parametrize("diameter", ON_A_DOME)
def test_an_accuracy_resolves_an_area_without_pressure(diameter, check):
    solution, (area, force) = vk.solve(on_a_dome(diameter), accuracy=0.01), ON_A_DOME[diameter]
    check("area", solution.contact_area, area, 0.05)
    check("force", solution.contact_force, 1e-6 * force, 0.002)


def test_each_row_of_a_sweep_has_bars():
    rows = vk.sweep(sensor(degree=3), "load", through=[0.5], steps=2, levels=4, probes=[("100um", 0)]).rows
    for row, true in zip(rows, (3.3276e-12, 6.9303e-12), strict=True):
        assert abs(row["capacitance"] - true) <= row["capacitance_error"] < 0.05 * true
        assert row["probe_1_displacement_error"] > 0 and row["peak_von_mises_stress_error"] > 0


@exhaustive
def test_a_sweep_to_an_accuracy_gives_the_sensor_s_sensitivity():
    path = vk.sweep(sensor(), "load", steps=20, accuracy=0.01)
    found = 1e12 * np.array([row["capacitance"] for row in path.rows[3:]])
    print(
        path.solution.dofs, np.abs(found / PICOFARADS - 1).max(), np.abs(np.diff(found) / np.diff(PICOFARADS) - 1).max()
    )
    assert found == pytest.approx(PICOFARADS, rel=0.003)
    assert np.diff(found) == pytest.approx(np.diff(PICOFARADS), rel=0.05)
    areas = path.solution.discretisation.nodes.cell_areas
    assert areas.max() > 3 * areas.min()


@exhaustive
def test_the_sensor_and_the_pane_reach_a_high_accuracy():
    solution = vk.solve(sensor(), accuracy=0.003)
    print(solution.dofs)
    for name, true in {"capacitance": 10.9615e-12, "contact_force": 3.8378e-3, "von_mises_stress": 262.2e6}.items():
        assert abs(solution.main_results[name] - true) <= solution.errors[name] <= 0.003 * true
    glass = {"thickness": 5.56, "youngs_modulus": 71700, "poisson_ratio": 0.22, "edges": "simply-supported"}
    pane = vk.solve(vk.ObstacleProblem(vk.domain("square", 2000), load=-0.003, **glass), accuracy=0.001)
    assert abs(pane.displacement_min + 34.413) <= pane.errors["displacement_min"] <= 0.001 * 34.413
    assert solution.inputs["stopped_by"] == pane.inputs["stopped_by"] == "accuracy"


@exhaustive
def test_a_collapsed_transducer_s_frequencies_and_events():
    silicon = {"thickness": "1um", "youngs_modulus": "150GPa", "poisson_ratio": 0.17, "density": "2330kg/m^3"}
    transducer = vk.ObstacleProblem(
        vk.domain("disc", "40um"), "-0.2um", voltage="1V", insulator="0.2um,4", in_plane="held", modes=1, **silicon
    )
    loop = vk.sweep(transducer, "voltage", through=[100, 60], steps=4, accuracy=0.01)
    for row, true in zip(loop.rows[3:], (31.97e6, 28.01e6, 24.03e6, 20.05e6, 16.57e6), strict=True):
        print(loop.solution.dofs, row["scale"], row["frequency_1"] / true - 1, row["frequency_1_error"] / true)
        assert abs(row["frequency_1"] - true) <= row["frequency_1_error"]
        assert row["frequency_1"] == pytest.approx(true, rel=0.01)
    assert loop.errors["first_touch"] == loop.errors["stability_loss"] == loop.errors["jumps"][0]


@exhaustive
def test_adaptive_cubics_nearly_reach_their_rate_at_a_corner():
    rows = [row for row in vk.adapt(vk.example("lshape", degree=3), max_dofs=15000).rows if row["dofs"] > 1500]
    slope = np.polyfit(*(np.log([row[name] for row in rows]) for name in ("dofs", "estimator")), 1)[0]
    print("rate", -slope)
    assert slope < -0.85


@exhaustive
def test_an_accuracy_does_not_chase_the_stress_at_a_point_of_contact():
    plate = vk.ObstacleProblem("square", "-0.001 - 5*r^2", -0.5, edges="simply-supported", theory="linear")
    solution = vk.solve(plate, accuracy=0.01)
    assert solution.inputs["stopped_by"] == "accuracy" and solution.dofs < 20_000
    # Navier's series gives the centre's deflection under the pressure and under a force.
    assert solution.contact_force == pytest.approx((0.5 * 0.00406235 - 0.001) / 0.0116008, rel=1e-3)
