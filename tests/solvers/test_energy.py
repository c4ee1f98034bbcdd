import numpy as np
import pytest
import scipy.linalg

from vk_firedrake import ObstacleProblem, example, solve
from vk_firedrake.discretisation import Discretisation
from vk_firedrake.refinement import uniform_meshes
from vk_firedrake.solvers.energy import PlateEnergy

PLATES = [
    {"coupling": "paper"},
    {"coupling": "conservative"},
    {"in_plane": "held"},
    {"edges": {"left": "free", "top": "simply-supported"}},
]


@pytest.mark.parametrize("plate", PLATES)
def test_derivatives_pass_taylor_tests(plate):
    problem = ObstacleProblem("lshape", load="100 * (1 + x)", **plate)
    energy = PlateEnergy(
        Discretisation(problem, uniform_meshes(problem.mesh, 2, problem.outline.arcs)[-1], 10, problem.coupling), ""
    )
    u, step = np.random.default_rng(0).normal(size=(2, len(energy.free))) * energy.free
    state = energy(u)
    curved = energy.hessian(state)(step)
    remainders = []
    for t in (1e-3, 5e-4):
        moved = energy(u + t * step)
        remainders.append(
            [
                abs(moved.energy - state.energy - t * state.gradient @ step),
                np.linalg.norm(moved.gradient - state.gradient - t * curved),
            ]
        )
    assert np.log2(np.divide(*remainders)) == pytest.approx([2, 2], abs=0.01)
    assert energy.assembled_hessian(state)(step) == pytest.approx(curved, abs=1e-9 * np.abs(curved).max())
    assert energy.along(state, step)(1.7) == pytest.approx(energy(u + 1.7 * step).energy - state.energy, rel=1e-9)


def lowest_dense_eigenvalue(solution):
    energy = PlateEnergy(solution._discrete, "")
    hessian = energy.assembled_hessian(energy(solution.displacement.dat.data_ro))
    movable = energy.free & (solution.multiplier.dat.data_ro == 0)
    columns = np.eye(len(movable))[movable]
    pencil = [np.array([operator(column)[movable] for column in columns]) for operator in (hessian, energy.bend)]
    return scipy.linalg.eigh(*pencil, eigvals_only=True, subset_by_index=(0, 0))[0]


@pytest.mark.parametrize(("scale", "level"), [(1, 4), (4, 3), (9, 4), (20, 4), (8, 5)])
def test_the_margin_is_the_lowest_dense_eigenvalue(scale, level):
    solution = solve(example("example1", scale=scale, coupling="paper"), level)
    assert solution.stability_margin == pytest.approx(lowest_dense_eigenvalue(solution), rel=0.005)


@pytest.mark.parametrize("plate", [*PLATES, {"edges": "simply-supported"}, {"edges": {"left": "free", "top": "free"}}])
@pytest.mark.parametrize("load", [-100, -300])
def test_the_margin_under_mild_coupling_whether_the_mode_is_a_ripple_or_smooth(plate, load):
    solution = solve(ObstacleProblem("square", -0.9, load, **plate), 4)
    assert solution.stability_margin == pytest.approx(lowest_dense_eigenvalue(solution), rel=0.005)
