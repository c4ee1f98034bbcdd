import numpy as np
import pytest

from vk_firedrake import InputError, ObstacleProblem, PlateWarning, adapt, example, solve

SPIKE = "0.2 * exp(-((x - 0.13)^2 + (y - 0.21)^2) / 0.01^2) - 0.1"


def slope(rows, least):
    dofs, estimators = np.log([(row["dofs"], row["estimator"]) for row in rows if row["dofs"] >= least]).T
    return np.polyfit(dofs, estimators, 1)[0]


@pytest.mark.parametrize("dofs", [15_000, pytest.param(100_000, marks=pytest.mark.exhaustive)])
def test_the_l_shape_converges_at_nearly_the_best_rate(dofs):
    study = adapt(example("lshape"), max_dofs=dofs)
    assert study.stopped_by == "max_dofs"
    assert study.rows[-2]["dofs"] < dofs <= study.solution.dofs
    print("slope", slope(study.rows, 2000))
    assert slope(study.rows, 2000) <= -0.47
    assert max(study.solution.residuals.equilibrium, 1e-9) <= 1e-7
    # Uniform refinement has this energy with 48641 dofs, and falls towards the limit.
    assert dofs < 50_000 or study.solution.energy < 365.494


def test_the_estimator_follows_the_true_error(manufactured):
    uniform = [solve(manufactured.problem, level, stability=False) for level in range(1, 6)]
    adaptive = [adapt(manufactured.problem, max_dofs=n, stability=False).solution for n in (100, 300, 900, 2700, 8000)]
    for solutions in (uniform, adaptive):
        assert solutions[-1].contact_vertices > 0
        ratios = [solution.estimator / manufactured.errors(solution)[0] for solution in solutions]
        print("estimator over error", np.round(ratios, 2), [solution.dofs for solution in solutions])
        assert max(ratios) / min(ratios) < 2


def test_a_spike_between_the_vertices():
    problem = ObstacleProblem("square", SPIKE)
    with pytest.warns(PlateWarning, match="penetrates the plate by 0.09"):
        missed = solve(problem, 2)
    assert (missed.displacement_max, missed.contact_vertices) == (0, 0)
    study = adapt(problem, tolerance=1)
    assert study.stopped_by == "tolerance"
    assert study.solution.estimator <= 1
    assert study.solution.at([(0.13, 0.21)])["displacement"][0] == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(
    "case", ["mesh file", "disc", "samples", "two obstacles", "edges", "held", "large data", "point load"]
)
def test_every_kind_of_problem_adapts(case, data, tmp_path):
    points = np.random.default_rng(0).uniform(-0.7, 0.7, (4000, 2))
    np.save(tmp_path / "cap.npy", np.column_stack([points, 1 - 5 * (points**2).sum(axis=1)]))
    problem = {
        "mesh file": lambda: example("example1", mesh=data / "meshes" / "v41.msh"),
        "disc": lambda: example("example1", mesh="disc"),
        "samples": lambda: ObstacleProblem("square", tmp_path / "cap.npy"),
        "two obstacles": lambda: ObstacleProblem("square", -0.05, "3000*x", upper_obstacle=0.05),
        "edges": lambda: ObstacleProblem("square", -0.1, -50, edges={"top": "free", "left": "simply-supported"}),
        "held": lambda: ObstacleProblem("square", -1, -3000, in_plane="held"),
        "large data": lambda: example("example1", scale=10),
        "point load": lambda: ObstacleProblem("square", point_loads=[(0.1, 0.2, 50)]),
    }[case]()
    study = adapt(problem, max_dofs=2000)
    assert study.solution.stable
    assert slope(study.rows, 200) < -0.4
    assert study.solution.energy == pytest.approx(
        solve(problem, 4 if case in ("mesh file", "disc") else 5).energy, rel=0.03
    )
    if case == "disc":
        coordinates = study.solution.mesh.coordinates
        rim = coordinates.dat.data_ro[coordinates.function_space().boundary_nodes("on_boundary")]
        assert len(rim) > 32
        assert np.linalg.norm(rim, axis=1) == pytest.approx(0.5, abs=1e-14)


@pytest.mark.parametrize("limits", [{}, {"tolerance": -1}, {"max_dofs": 0}, {"max_dofs": 10**9}])
def test_bad_limits_are_refused(limits):
    with pytest.raises(InputError):
        adapt(example("lshape"), **limits)


@pytest.mark.slow
def test_an_accuracy_is_not_reached_by_missing_the_load():
    problem = ObstacleProblem("square", load="if((x - 0.13)^2 + (y - 0.07)^2 < 0.03^2, -100, 0)")
    for solution in (solve(problem, accuracy=0.1), adapt(problem, accuracy=0.1).solution):
        assert solution.total_load == pytest.approx(-100 * np.pi * 0.03**2, rel=0.02)
