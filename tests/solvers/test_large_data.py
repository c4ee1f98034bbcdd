"""Buckling and cycling. The energies and margins are from an independent implementation."""

import firedrake as fd
import numpy as np
import pytest

from vk_firedrake import NotConvergedError, ObstacleProblem, PlateWarning, domain, example, forms, solve


@pytest.mark.parametrize(
    ("scale", "level", "energy", "digits", "margin"),
    [
        (1, 4, 181.3151, 4, 0.982),
        (4, 4, 3069.3321, 4, 0.769),
        (7, 4, 10491.0511, 4, 0.348),
        (7, 5, 10289.250, 3, 0.248),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "vi", "active-set"])
def test_all_solvers_agree_before_buckling(solver, scale, level, energy, digits, margin):
    solution = solve(example("example1", scale=scale, coupling="paper"), level, solver=solver)
    assert solution.energy == pytest.approx(energy, rel=1e-7, abs=0.5 * 10**-digits)
    assert solution.stability_margin == pytest.approx(margin, abs=0.01)
    assert solution.stable


@pytest.mark.parametrize(
    ("scale", "level", "energy"),
    [
        (8, 4, 14329.9919),
        (8, 5, 13988.3354),
        (9, 4, 18843.1297),
        (10, 4, 23846.2364),
        (10, 5, 22948.9259),
        (20, 4, 104764.1240),
    ],
)
def test_auto_finds_a_low_stable_minimum(scale, level, energy):
    solution = solve(example("example1", scale=scale, coupling="paper"), level)
    assert solution.stable
    assert solution.energy <= 1.01 * energy


def test_a_saddle_is_reported_and_auto_leaves_it():
    problem = example("example1", scale=10, coupling="paper")
    with pytest.warns(PlateWarning, match="unstable"):
        saddle = solve(problem, 4, solver="active-set")
    assert (saddle.converged, saddle.stable) == (True, False)
    assert saddle.energy == pytest.approx(24186.1079, abs=1e-4)
    assert saddle.stability_margin == pytest.approx(-0.192, abs=0.002)
    with pytest.warns(PlateWarning, match="unstable"):
        assert solve(problem, 4, solver="vi", initial_guess=saddle).stable is False
    rested = solve(problem, 4, initial_guess=saddle)
    assert rested.stable and rested.descended and rested.energy < saddle.energy
    assert "descended" in " ".join(rested.notes)
    assert "too large for the paper's coupling" in " ".join(rested.notes)


def test_the_margin_of_a_saddle_with_close_eigenvalues():
    with pytest.warns(PlateWarning, match="unstable"):
        saddle = solve(example("example1", scale=20, coupling="paper"), 4, solver="active-set")
    assert (saddle.energy, saddle.stability_margin) == pytest.approx((109175.1220, -0.176), abs=1e-3)


def test_mild_data_keep_the_fast_path_and_stability_can_be_switched_off():
    solution = solve(example("example1"), 4, stability=False)
    assert (solution.descended, solution.stable, solution.stability_margin) == (False, None, None)


def test_the_same_input_gives_the_same_answer():
    first, second = (
        solve(example("example1", scale=10, coupling="paper"), 4).displacement.dat.data_ro for _ in range(2)
    )
    assert np.array_equal(first, second)


def test_the_papers_solver_fails_loudly():
    with pytest.raises(NotConvergedError, match="'active-set' did not converge") as caught:
        solve(
            example("example1", scale=8, coupling="paper"),
            5,
            solver="active-set",
            solver_parameters={"snes_max_it": 25},
        )
    assert not caught.value.solution.converged


@pytest.mark.parametrize("solver", ["auto", "vi"])
def test_a_cold_start_on_which_full_steps_do_not_settle(solver):
    solution = solve(ObstacleProblem(fd.UnitDiskMesh(4), -0.001, -1), solver=solver)
    assert_optimal(solution, fd.Constant(-1))
    assert solution.steps[0] < 40


def assert_optimal(solution, load):
    """Check the discrete system by the public forms alone."""
    u, v, force = solution.displacement, solution.stress_function, solution.multiplier.dat.data_ro
    test, nodes = fd.TestFunction(u.function_space()), solution._discrete.nodes
    penalty, inside = fd.Constant(solution.penalty), ~nodes.marked("on_boundary")
    b = forms.coupling if solution.coupling == "paper" else forms.conservative_coupling
    for bending, rest, expected in (
        (forms.bending(u, test, penalty), 2 * b(u, test, v) - load * test * fd.dx, force),
        (forms.bending(v, test, penalty), -b(u, u, test), 0),
    ):
        bending, rest = (fd.assemble(form).dat.data_ro for form in (bending, rest))
        assert np.abs(bending + rest - expected)[inside].max() <= 1e-5 * np.abs(bending).max()
    for obstacle, sign in ((solution.obstacle, 1), (solution.upper_obstacle, -1)):
        if obstacle is not None:
            gap = sign * (u.dat.data_ro - obstacle.dat.data_ro)
            assert gap[nodes.is_vertex].min() >= 0
            assert not gap[sign * force > 0].any()


@pytest.mark.parametrize(
    "seed", [*range(16), *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(16, 120))]
)
def test_random_data_always_end_optimal_and_stable(seed, data):
    random = np.random.default_rng(seed)
    shape, level = [("square", 4), ("lshape", 4), ("disc", 3), (data / "meshes" / "v41.msh", 2)][seed % 4]
    mesh, height = domain(shape), 10 ** random.uniform(-1, 1.4)
    bumps = random.uniform([-0.3, -0.3, 0.05, 0.3], [0.3, 0.3, 0.3, 1], size=(random.integers(1, 5), 4))
    depth, has_ceiling = 10 ** random.uniform(-2, 0), random.random() < 0.3

    def obstacle(x, y):
        window = np.maximum(0.22 - x * x - y * y, 0) * 4.5
        window = window * (np.maximum(-np.minimum(x, y), 0) * 4 if shape == "lshape" else 1)
        return height * (
            window * sum(c * np.exp(-((x - a) ** 2 + (y - b) ** 2) / w**2) for a, b, w, c in bumps) - depth / 5
        )

    a, b, c = random.normal(size=3) * 10 ** random.uniform(1, 4.7)
    ceiling = (lambda x, y: np.maximum(obstacle(x, y), 0) + 0.3 * height) if has_ceiling else None
    problem = ObstacleProblem(mesh, obstacle, lambda x, y: a + 3 * b * x + 9 * c * x * y, upper_obstacle=ceiling)
    solution = solve(problem, level)
    x, y = fd.SpatialCoordinate(solution.mesh)
    assert_optimal(solution, fd.Constant(a) + fd.Constant(3 * b) * x + fd.Constant(9 * c) * x * y)
    assert solution.stable
