"""Slow loading may be left to a coarser mesh only where that cannot change the answer."""

import re

import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, converge, domain, solve, sweep
from vk_firedrake.tasks.following import route
from vk_firedrake.tasks.state import task as loading

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

STEEL = {"thickness": 1, "youngs_modulus": 200e3, "poisson_ratio": 0.3}


def dome(load, rise=2.5):
    return ObstacleProblem(domain("disc", 200), load=load, bow=f"{rise} * (1 - (r/100)^2)", in_plane="held", **STEEL)


def wafer(bow, load):
    return ObstacleProblem(domain("disc", 300), 0, load, bow=f"{bow} / 150^2", edges="free", **STEEL)


def transducer(volts):
    silicon = {"thickness": 1e-6, "youngs_modulus": 150e9, "poisson_ratio": 0.17, "in_plane": "held", "degree": 3}
    return ObstacleProblem(domain("disc", 40e-6), -0.2e-6, voltage=volts, insulator=(0.2e-6, 4), **silicon)


def follow_every_path(monkeypatch):
    monkeypatch.setattr(loading, "_TRUSTED_FROM_DOFS", np.inf)
    monkeypatch.setattr(route, "LEAST_DOFS", np.inf)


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
    follow_every_path(monkeypatch)
    slow = solve(problem(), 4)
    assert loaded_on[-1] == slow.dofs
    assert quick.displacement.dat.data_ro == pytest.approx(slow.displacement.dat.data_ro, abs=1e-7)
    assert quick.errors["displacement_min"] == pytest.approx(slow.errors["displacement_min"], rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(("load", "snaps"), [(-0.033, False), (-0.05, True)])
def test_a_plate_near_its_snap_or_past_it_is_loaded_slowly_on_every_mesh(load, snaps, loaded_on):
    solution = converge(dome(load), 3).solutions[-1]
    assert len(loaded_on) == 3
    assert any("snaps" in note for note in solution.notes) == snaps


def test_a_soft_stretch_is_not_forgotten_when_it_is_skipped(loaded_on):
    """The margin of this dome falls to 0.33 on the way, and then recovers."""
    soft = ObstacleProblem(
        domain("disc", 100), load=-0.3, bow="1.6 * (1 - (r/50)^2)", edges="simply-supported", **STEEL
    )
    assert solve(soft, 4).dofs == loaded_on[-1]


def test_a_finer_mesh_that_disagrees_is_loaded_slowly(loaded_on, monkeypatch):
    agree = route.agree
    monkeypatch.setattr(route, "agree", lambda energy, u, other, *_: agree(energy, u, other, 1e-6))
    assert solve(dome(0.02), 3).dofs == loaded_on[-1]


@pytest.mark.parametrize(("volts", "is_corrected"), [(90, True), (64, False)])
def test_a_snap_that_two_meshes_agree_on_is_not_repeated(volts, is_corrected, loaded_on, monkeypatch):
    """The transducer is pulled in at 63 V, which is too near to 64 V for a coarser mesh to decide."""
    quick = solve(transducer(volts), 4)
    assert (quick.dofs not in loaded_on) == is_corrected
    follow_every_path(monkeypatch)
    slow = solve(transducer(volts), 4)
    assert quick.displacement.dat.data_ro == pytest.approx(slow.displacement.dat.data_ro, abs=1e-13)
    assert quick.contact_force > 0
    places = [float(re.search(r"snaps .* at ([\d.]+) of", " ".join(each.notes))[1]) for each in (quick, slow)]
    assert places == pytest.approx([63 / volts] * 2, rel=0.003)


@pytest.mark.slow
def test_a_switch_that_peels_off_has_the_events_of_the_whole_path(monkeypatch):
    gold = {"thickness": 1e-6, "youngs_modulus": 80e9, "poisson_ratio": 0.42, "prestress": 20e6}
    ends = {"edges": "top,bottom=free", "in_plane": "left,right=held"}
    electrode = {"obstacle": -3e-6, "insulator": (0.15e-6, 7.6), "electrode": "abs(x) < 50e-6", "voltage": 1}
    switch = ObstacleProblem(domain("rectangle:300e-6,80e-6"), degree=3, **gold, **ends, **electrode)
    quick = sweep(switch, "voltage", through=[80, 0], steps=2, levels=4)
    follow_every_path(monkeypatch)
    slow = sweep(switch, "voltage", through=[80, 0], steps=2, levels=4)
    assert len(quick.jumps) == 2 and quick.jumps == pytest.approx(slow.jumps, rel=2e-3)
    for ours, theirs in zip(quick.rows, slow.rows, strict=True):
        assert ours["capacitance"] == pytest.approx(theirs["capacitance"], rel=1e-4)
