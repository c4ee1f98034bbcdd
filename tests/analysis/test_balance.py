"""Forces and moments balance on every solve, and rounding stays out of rigid motions."""

import firedrake as fd
import numpy as np
import pytest

from vk_firedrake import NotConvergedError, ObstacleProblem, adapt, converge, domain, solve
from vk_firedrake.discrete.energy import PlateEnergy
from vk_firedrake.discrete.terms.bending import Bending
from vk_firedrake.solvers.linear import multiply

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")


def slab_on_springs(softening=1):
    """Return Code_Aster's case SSNL130, with its springs and its load divided by a factor."""
    stiffness = fd.Constant(5000 / softening)
    return ObstacleProblem(
        domain("rectangle:1,2"),
        load=f"-5 / {softening} * (y - 1)^2",
        thickness=0.3,
        youngs_modulus=2e11,
        poisson_ratio=0.3,
        edges="free",
        terms=[lambda w: stiffness / 2 * fd.min_value(w, 0) ** 2 * fd.dx(degree=4)],
    )


@pytest.mark.parametrize(("levels", "softening", "error"), [(6, 1, 1e-4), (4, 1000, 1e-3), (4, 3000, 1e-3)])
def test_a_stiff_plate_on_soft_springs_tilts_as_a_rigid_one(levels, softening, error):
    solution = solve(slab_on_springs(softening), levels)
    assert solution.at([(0, -1), (0, 1)])["displacement"] == pytest.approx([-4 / 1125, 4 / 3375], rel=error)
    assert solution.residuals.balance < error / 10


def test_a_load_that_rounding_carries_fails_the_check(monkeypatch):
    monkeypatch.setattr(PlateEnergy, "deformation", lambda self, u: u)
    monkeypatch.setattr(Bending, "product", lambda self, u: multiply(self.matrix, u))
    # The imbalance is hundreds of times its limit. On stiffer springs or level 3, the compiler decides the outcome.
    with pytest.raises(NotConvergedError, match="rounding spoils the result. The residual of balance") as refusal:
        solve(slab_on_springs(3000), 4)
    assert refusal.value.solution.at([(0, -1)])["displacement"] != pytest.approx([-4 / 1125], rel=0.1)


def cantilever(length):
    """Return a beam whose tip rises by 1e-4."""
    edges = {"left": "clamped", "*": "free"}
    return ObstacleProblem(f"rectangle:{length},1", load=8e-4 / length**4, edges=edges, poisson_ratio=0)


# Uncorrected, these are 0.02 to 0.2% off. From a length of about 200, the processor decides whether a beam is refused.
@pytest.mark.parametrize("length", [120, 140])
def test_a_long_cantilever_is_corrected_for_rounding(length):
    solution = solve(cantilever(length), 3)
    assert solution.displacement_max == pytest.approx(1e-4, rel=1e-4)
    assert solution.residuals.balance < 1e-5


def test_a_cantilever_that_is_beyond_correction_is_refused():
    with pytest.raises(NotConvergedError, match="rounding spoils the result"):
        solve(cantilever(1000), 3)


@pytest.mark.parametrize(
    "run",
    [
        lambda problem: solve(problem, 4),
        lambda problem: converge(problem, 3).solutions[-1],
        lambda problem: adapt(problem, max_dofs=400).solution,
    ],
)
def test_a_ring_of_load_that_level_1_misses_presses_a_free_plate_down(run):
    ring = ObstacleProblem("square", load=lambda x, y: -1.0 * (np.abs(np.hypot(x, y) - 0.3) < 0.002), edges="resting")
    assert run(ring).edge_reaction == pytest.approx(2 * np.pi * 0.3 * 0.004, rel=0.05)
