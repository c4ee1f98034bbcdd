"""Slow loading may be left to a coarser mesh only where that cannot change the answer."""

import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, converge, domain, solve
from vk_firedrake.tasks.state import task as loading

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

STEEL = {"thickness": 1, "youngs_modulus": 200e3, "poisson_ratio": 0.3}


def dome(load, rise=2.5):
    return ObstacleProblem(domain("disc", 200), load=load, bow=f"{rise} * (1 - (r/100)^2)", in_plane="held", **STEEL)


def wafer(bow, load):
    return ObstacleProblem(domain("disc", 300), 0, load, bow=f"{bow} / 150^2", edges="free", **STEEL)


@pytest.fixture
def loaded_on(monkeypatch):
    """Trust meshes from 200 dofs on, and return the list of the dofs of those that are loaded slowly."""
    dofs, slowly = [], loading.loaded_slowly
    monkeypatch.setattr(loading, "_TRUSTED_FROM_DOFS", 200)
    monkeypatch.setattr(loading, "loaded_slowly", lambda *args: dofs.append(args[1].dofs) or slowly(*args))
    return dofs


@pytest.mark.parametrize(
    "problem",
    [
        lambda: dome(0.02),
        pytest.param(lambda: wafer("0.2 * r^2", -1e-4), marks=pytest.mark.slow),
        pytest.param(lambda: wafer("0.3 * (x^2 - y^2)", -3e-3), marks=pytest.mark.slow),
    ],
)
def test_a_firm_plate_is_loaded_slowly_on_coarse_meshes_only(problem, loaded_on, monkeypatch):
    quick = solve(problem(), 4)
    assert max(loaded_on) < quick.dofs and len(quick.steps) == 4
    monkeypatch.setattr(loading, "_TRUSTED_FROM_DOFS", np.inf)
    slow = solve(problem(), 4)
    assert loaded_on[-1] == slow.dofs
    assert quick.displacement.dat.data_ro == pytest.approx(slow.displacement.dat.data_ro, abs=1e-7)
    assert quick.errors["displacement_min"] == pytest.approx(slow.errors["displacement_min"], rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(("load", "snaps"), [(-0.033, False), (-0.05, True)])
def test_a_plate_near_its_snap_or_past_it_is_loaded_slowly_on_every_mesh(load, snaps, loaded_on):
    solution = converge(dome(load), 3).solutions[-1]
    assert len(loaded_on) == 3
    assert any("snaps" in note for note in solution.notes) == snaps


def test_a_finer_mesh_that_disagrees_is_loaded_slowly(loaded_on, monkeypatch):
    monkeypatch.setattr(loading, "SAME_BRANCH", 1e-6)
    assert solve(dome(0.02), 3).dofs == loaded_on[-1]
