"""What is in contact: on the edge of a step, along a curve, and where the mesh cannot tell."""

import firedrake as fd
import numpy as np
import pytest
from matplotlib.path import Path

import vk_firedrake as vk
from vk_firedrake.analysis.bearing import bearing_of

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

# With Poisson's ratio 0, the plate over the trench is a beam on two knife edges, 1.2 m apart.
RIGIDITY = 210e9 * 0.02**3 / 12
SAG, LIFT = 5 * 50e3 * 1.2**4 / (384 * RIGIDITY), 0.4 * 50e3 * 1.2**3 / (24 * RIGIDITY)


def trench(depth="1m", **changes):
    steel = {"thickness": "20mm", "youngs_modulus": "210GPa", "poisson_ratio": 0, "edges": "free"}
    data = {"obstacle": f"if(abs(x) < 0.6m, -{depth}, 0)", "load": "if(abs(x) < 0.6m, -50kPa, 0)"}
    return vk.ObstacleProblem(vk.domain("rectangle:2m,1m"), **steel | data | changes)


def lid(**changes):
    mesh = vk.domain("disc", 2)
    return vk.ObstacleProblem(mesh, "if(r > 0.9, 0, -1)", load=-1, edges="free", theory="linear", **changes)


def pin(**changes):
    wafer = {"thickness": "50um", "youngs_modulus": "130GPa", "poisson_ratio": 0.28, "edges": "symmetry"}
    mesh = vk.domain("square", "2mm")
    return vk.ObstacleProblem(mesh, "if(r < 0.1mm, 0um, -100um)", load="-80kPa", **wafer | changes)


def example2(**changes):
    return vk.example("example2", **changes)


def lift_of_the_lid(b=0.9, nu=0.3):
    """Return how far a free unit disc's rim rises above a ring of radius b, under a unit pressure."""
    # Outside the ring, w = -r⁴/64 + ((r² + b²) ln(r/b) + b² - r²)/8 + c r², and c frees the rim of its moment.
    slope = -1 / 16 + (b**2 - 1 - 2 * np.log(b)) / 8
    curvature = -3 / 16 + (1 - b**2 - 2 * np.log(b)) / 8
    c = -(curvature + nu * slope) / (2 * (1 + nu))
    return -(1 - b**4) / 64 + (b**2 - 1 - (1 + b**2) * np.log(b)) / 8 + c * (1 - b**2)


@pytest.fixture(scope="module")
def over_trench():
    return vk.solve(trench(), 4)


@pytest.mark.parametrize(
    "mesh", [pytest.param({"levels": 5}, id="level"), pytest.param({"accuracy": 0.001}, marks=slow, id="accuracy")]
)
def test_a_plate_over_a_trench_is_a_beam_on_its_two_edges(mesh, check):
    solution = vk.solve(trench(), **mesh)
    print(solution.dofs, "dofs")
    check("sag", -solution.displacement_min, SAG, 1e-3)
    check("lift", solution.displacement_max, LIFT, 1e-3)
    assert solution.dofs <= 20_000
    assert solution.contact_area <= solution.errors["contact_area"] < 0.01 * 2


@pytest.mark.parametrize(
    "mesh",
    [pytest.param({"levels": 4}, id="level"), pytest.param({"accuracy": 0.001}, marks=exhaustive, id="accuracy")],
)
def test_a_lid_rests_on_the_edge_of_its_ledge(mesh, check):
    solution = vk.solve(lid(), **mesh)
    print(solution.dofs, "dofs")
    check("lift", solution.displacement_max, lift_of_the_lid(), 1e-3)
    assert solution.dofs <= 20_000
    assert solution.contact_area <= solution.errors["contact_area"] < 0.01 * np.pi
    assert solution.contact_rim == []


def test_a_node_on_a_step_has_the_nearer_height(over_trench):
    x = np.abs(over_trench.discretisation.nodes.points[:, 0])
    is_on_edge = np.isclose(x, 0.6, rtol=1e-6)
    assert is_on_edge.sum() > 10
    assert over_trench.obstacle.dat.data_ro == pytest.approx(np.where(is_on_edge | (x > 0.6), 0, -1), abs=1e-12)
    assert not over_trench.multiplier.dat.data_ro[~is_on_edge].any()


WITHOUT_AREA = [(trench, 2, 4), (example2, 2, 4), (example2, 2, 5)]
LARGER = [(plate, degree, 4) for plate in (trench, lid, pin, example2) for degree in (2, 3, 4)]
LARGER += [(trench, 3, 5), (lid, 2, 5), (pin, 2, 5), *((example2, *case) for case in [(2, 6), (2, 7), (3, 5), (3, 6)])]


@pytest.mark.parametrize(
    "plate, degree, level",
    WITHOUT_AREA + [pytest.param(*case, marks=exhaustive) for case in LARGER if case not in WITHOUT_AREA],
)
def test_the_bar_of_a_contact_along_a_curve_covers_zero(plate, degree, level):
    solution = vk.solve(plate(degree=degree), level)
    print(f"area {solution.contact_area:.3g} ± {solution.errors['contact_area']:.3g}")
    assert solution.contact_force > 0
    assert solution.contact_area <= solution.errors["contact_area"]


@exhaustive
@pytest.mark.parametrize("plate", [trench, lid, pin, example2])
def test_an_accuracy_shows_that_a_contact_has_no_area(plate):
    solution = vk.solve(plate(), accuracy=0.01)
    area, bar = solution.contact_area, solution.errors["contact_area"]
    print(f"{solution.dofs} dofs, degree {solution.degree}, area {area:.3g} ± {bar:.3g}")
    assert area <= bar and area + bar < 0.01 * solution.discretisation.nodes.area
    assert solution.contact_rim == []


def test_a_second_mesh_shows_that_a_floating_plate_lies_on_its_dome():
    problem = vk.ObstacleProblem(vk.domain("disc", 2.4), "1 - r^2", theory="linear")
    solution = vk.solve(problem, 5)
    assert solution.at([(0, 0)])["displacement"] - 1 > 10 * solution.penetration
    assert solution.contact_area == pytest.approx(1.500241, rel=0.01)
    # No pressure shows it, so the bar allows for a plate that really floats.
    assert solution.errors["contact_area"] >= solution.contact_area
    profile = solution.contacts_on_this_mesh["obstacle"].profile
    assert profile.nearest_to(1.49).area == pytest.approx(1.500241, rel=0.01)


@slow
def test_a_sweep_s_rows_and_solutions_have_the_same_contact():
    problem = vk.ObstacleProblem(vk.domain("disc", 2.4), "1 - r^2", theory="linear")
    path = vk.sweep(problem, "obstacle", steps=2, levels=5)
    # The linear plate's contact does not change as the dome grows.
    areas = [row["contact_area"] for row in path.rows]
    assert areas == pytest.approx([1.500241] * len(areas), rel=0.01)
    assert [solution.contact_area for solution in path.solutions] == areas


def test_the_rim_encloses_the_nodes_that_carry_the_force():
    mesh = vk.domain("polygon:-0.5,-0.5;0.5,-0.5;0.5,0;0,0.5;-0.5,0.5")
    solution = vk.solve(vk.ObstacleProblem(mesh, "1 - 9*r^2"), 5)
    (rim,) = solution.contact_rim
    loaded = solution.discretisation.nodes.points[solution.multiplier.dat.data_ro > 0]
    assert len(loaded) > 20 and Path(rim).contains_points(loaded).all()


def test_an_edge_carries_a_line_load(over_trench):
    bearing = bearing_of(over_trench.discretisation, over_trench.contacts["obstacle"])
    assert not bearing.pressure.any() and not len(bearing.points)
    assert np.abs(bearing.segments[:, :, 0]) == pytest.approx(0.6)
    assert bearing.line_loads == pytest.approx(0.6 * 50e3, rel=0.03)


def test_a_floor_carries_the_load_as_a_pressure_and_the_rest_on_its_rim():
    # Between the clamp and the floor, a strip of the free length L needs the gap q L⁴ / 72, and the rim gives q L / 3.
    free, load = 0.25, 1000
    strip = {"edges": {"top,bottom": "symmetry"}, "theory": "linear", "load": -load}
    solution = vk.solve(vk.ObstacleProblem(vk.domain("square"), -load * free**4 / 72, **strip), 6)
    bearing = bearing_of(solution.discretisation, solution.contacts["obstacle"])
    nodes = solution.discretisation.nodes
    assert abs(solution.contact_area - 0.5) <= solution.errors["contact_area"] < 0.1
    # The middle vertex has fewer cells than the others, which disturbs the forces round it.
    within = nodes.is_vertex & (np.abs(nodes.points[:, 0]) < 0.1) & (np.abs(nodes.points[:, 1]) > 0.1)
    assert bearing.pressure[within] == pytest.approx(load, rel=0.05)
    assert np.abs(bearing.segments[:, :, 0]) == pytest.approx(0.25, abs=0.03)
    assert np.median(bearing.line_loads) == pytest.approx(load * free / 3, rel=0.1)


@exhaustive
def test_the_bar_allows_for_a_blister_beside_a_groove():
    groove = {"obstacle": "if(abs(r - 0.5) < 0.1, -1, 0)", "load": -1, "edges": "free", "theory": "linear"}
    rough, fine = (vk.solve(vk.ObstacleProblem(vk.domain("disc", 2), degree=k, **groove), 4) for k in (2, 3))
    assert fine.errors["contact_area"] < 0.05 * fine.contact_area
    assert abs(rough.contact_area - fine.contact_area) <= rough.errors["contact_area"]


def test_a_tip_carries_a_point_force():
    solution = vk.solve(vk.ObstacleProblem(vk.domain("disc", 2), "0.01 - r^2", theory="linear"), 4)
    bearing = bearing_of(solution.discretisation, solution.contacts["obstacle"])
    assert bearing.points == pytest.approx(np.zeros((1, 2)), abs=1e-9) and not len(bearing.segments)
    assert bearing.point_forces == pytest.approx([16 * np.pi * 0.01], rel=0.02)
    assert solution.contact_area <= solution.errors["contact_area"] and solution.contact_rim == []


def test_a_stored_solution_keeps_both_heights_of_a_step(over_trench, tmp_path):
    vk.save_results(over_trench, tmp_path, figures=False)
    loaded = vk.load_solution(tmp_path)
    assert (loaded.contact_area, loaded.contact_rim) == (over_trench.contact_area, [])
    heights = loaded.obstacles_on_cells["obstacle"]
    assert np.ptp(heights, axis=1).max() < 1e-9 and np.ptp(heights) == pytest.approx(1)


def test_each_edge_of_a_narrow_seat_has_its_own_line_load():
    seat = "if(0.6 < r < 0.7, 0, -1)"
    solution = vk.solve(
        vk.ObstacleProblem(vk.domain("disc", 2), seat, load=-1, edges="free", theory="linear", degree=3), 2
    )
    bearing = bearing_of(solution.discretisation, solution.contacts["obstacle"])
    is_inner = np.linalg.norm(bearing.segments.mean(axis=1), axis=1) < 0.65
    # An independent axisymmetric solver gives the inner edge's load, and the outer edge carries the rest.
    assert np.median(bearing.line_loads[is_inner]) == pytest.approx(0.158, rel=0.1)
    assert np.median(bearing.line_loads[~is_inner]) == pytest.approx((0.5 - 0.6 * 0.158) / 0.7, rel=0.1)


@slow
def test_three_small_pins_are_found_and_carry_a_third_each():
    pins = "if(hypot(x - 0.3, y) < 0.003 or hypot(x + 0.15, abs(y) - 0.2598) < 0.003, 0, -1)"
    solution = vk.solve(vk.ObstacleProblem("disc", pins, load=-1, edges="free", theory="linear", degree=3), 1)
    bearing = bearing_of(solution.discretisation, solution.contacts["obstacle"])
    assert bearing.point_forces == pytest.approx([np.pi / 12] * 3, rel=0.01) and not len(bearing.segments)


def drawn_plate(seed, comm=fd.COMM_SELF, pit=1.0, change=0.0, side=1, shift=0.0):
    """Solve a random plate on a seat with a pit, or on a floor with a step or a hollow that it does not reach."""
    random = np.random.default_rng(seed)
    place, load, floor = random.uniform(0.25, 0.4), random.uniform(3000, 6000), random.uniform(0.3, 0.6)
    edges, surface = [
        ("free", f"if(abs(x) < {place + shift}, {-100 * pit}, 0)"),
        ("simply-supported", f"if(x > 0.45, {-2 * pit}, {-floor * (1 + change)})"),
        ("clamped", f"{-floor * (1 + change)} - {1000 * pit} * max(r - 0.6, 0)^2"),
        ("clamped", f"{floor * (1 + change)} - 9 * (x - {place / 10})^2 - 7 * y^2 - {pit} * max(r - 0.6, 0)"),
    ][seed % 4]
    data = {"obstacle" if side > 0 else "upper_obstacle": f"{side} * ({surface})", "load": -side * load * (1 - change)}
    degree = 2 + seed // 4 % 2
    problem = vk.ObstacleProblem(vk.domain("square", comm=comm), edges=edges, theory="linear", degree=degree, **data)
    solution = vk.solve(problem, 4 - (seed % 4 == 1) + (degree == 2))
    prefix, (low, high) = "upper_" * (side < 0), ("displacement_min", "displacement_max")[::side]
    names = {"area": f"{prefix}contact_area", "force": f"{prefix}contact_force", "low": low, "high": high}
    names |= {"energy": "energy"}
    return {key: (abs(getattr(solution, name)), solution.errors[name]) for key, name in names.items()}


def assert_alike(results, others):
    for name, (value, bar) in results.items():
        assert abs(others[name][0] - value) <= 0.05 * bar + 1e-12, name
        assert others[name][1] == pytest.approx(bar, rel=0.1, abs=1e-12), name


@pytest.mark.parametrize(
    "seed",
    [
        *(pytest.param(seed, marks=slow) for seed in range(4)),
        *(pytest.param(seed, marks=exhaustive) for seed in range(4, 24)),
    ],
)
def test_what_should_not_matter_changes_no_result(seed):
    results = drawn_plate(seed)
    assert results["force"][0] > 0
    for changes in ({"change": 1e-9}, {"pit": 1000.0}, {"side": -1}):
        assert_alike(results, drawn_plate(seed, **changes))


@exhaustive
@pytest.mark.parametrize("seed", range(0, 24, 4))
def test_a_step_that_moves_by_a_hair_changes_little(seed):
    # Where four vertices lie on a circle, rounding picks the diagonal, and so the mesh may be another.
    moved = drawn_plate(seed, shift=1e-9)
    for name, (value, bar) in drawn_plate(seed).items():
        assert abs(moved[name][0] - value) <= 0.2 * bar, name


@slow
@pytest.mark.parallel(2)
def test_the_number_of_ranks_changes_no_result():
    for seed in (0, 2, 3):
        assert_alike(drawn_plate(seed), drawn_plate(seed, fd.COMM_WORLD))


@exhaustive
def test_a_floor_that_moves_by_a_hair_keeps_its_contact():
    film = {"thickness": 1, "youngs_modulus": 80e3, "poisson_ratio": 0.4, "prestress": 60}
    plate = {"thickness": 3, "youngs_modulus": 160e3, "poisson_ratio": 0.22, "prestress": 5, "layers": [film]}
    plate |= {"load": -0.03, "edges": "simply-supported", "in_plane": "held", "degree": 3}
    mesh = vk.domain("rectangle:600,400")
    one, other = (vk.solve(vk.ObstacleProblem(mesh, floor, **plate), 4) for floor in (-2, -2.000000001))
    print(one.contact_area, other.contact_area, one.errors["contact_area"])
    assert abs(one.contact_area - other.contact_area) <= 0.05 * one.errors["contact_area"]
