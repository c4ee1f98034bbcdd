"""The eigensolver and what is built on it, by themselves."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag, eigh

from vk_firedrake.solvers.bounded_newton import BoundedNewton
from vk_firedrake.solvers.cone import Cone
from vk_firedrake.solvers.critical import buckling_modes
from vk_firedrake.solvers.eigenpairs import Pencil, improving_pairs, noise
from vk_firedrake.solvers.stability import Margins

from .small_energies import Quadratic, above, beam, places, second_differences, workspace


def least_in_the_cone(stiffness, mass):
    """Return the least quotient over vectors without a negative entry, by trying each face of the cone."""
    least = np.inf
    for lifted in map(np.flatnonzero, product([0, 1], repeat=len(mass))):
        if len(lifted):
            values, vectors = eigh(*(each[np.ix_(lifted, lifted)] for each in (stiffness, mass)))
            least = min([least, *values[(vectors >= 0).all(axis=0) | (vectors <= 0).all(axis=0)]])
    return least


@pytest.mark.parametrize("held_at", [[], [7, 44]])
def test_davidsons_method_finds_repeated_eigenvalues(held_at):
    two_beams, held = block_diag(beam(30), beam(30)), np.isin(np.arange(60), held_at)
    work = workspace(two_beams)
    starts = [work.precondition(held, noise(work, seed)) for seed in range(4)]
    pairs = next(
        each
        for each in improving_pairs(work, Pencil(work.metric, np.copy, np.inf), held, starts)
        if each.errors.max() < 1e-5
    )
    assert pairs.values == pytest.approx(eigh(two_beams[np.ix_(~held, ~held)])[0][:4])
    assert pairs.modes @ pairs.modes.T == pytest.approx(np.eye(4), abs=1e-9)
    assert not pairs.modes[:, held].any()


def test_a_column_buckles_at_eulers_loads():
    work, nowhere = workspace(beam(200)), np.zeros(200)
    pencil = Pencil((-second_differences(200)).dot, work.metric, 0.0)
    spectrum = buckling_modes(BoundedNewton(work), pencil, Cone(nowhere > 0, nowhere), wanted=3)
    assert [-1 / mode.value for mode in spectrum.allowed[:3]] == pytest.approx(np.pi**2 * np.array([1, 4, 9]), rel=1e-3)


@pytest.mark.parametrize("part_of_eulers_load", [-3, 0.3, 0.99, 1.5])
def test_the_margin_of_a_column(part_of_eulers_load):
    """It is 1 - P / P₁ under compression. Tension stiffens the shortest wave least."""
    softening = part_of_eulers_load * eigh(second_differences(50))[0][0] * second_differences(50)
    work = workspace(beam(50), Quadratic(-softening))
    found = Margins(BoundedNewton(work)).at(work.energy(np.zeros(50)), above(-np.inf, 50), mild=False)
    assert found.margin == pytest.approx(eigh(beam(50) - softening, beam(50))[0][0], rel=0.01)
    assert found.stable == (part_of_eulers_load < 1)


@pytest.mark.parametrize(("bed", "force"), [(3000, 100), (3000, 150), (10_000, 250)])
def test_the_margin_of_a_column_on_a_bed_that_lies_against_a_wall(bed, force):
    """The free mode has several waves, so the wall forbids it."""
    size = 11
    bending, others = beam(size), np.diag(bed * (1 + 0.2 * places(size))) - force * second_differences(size)
    work, true = workspace(bending, Quadratic(others)), least_in_the_cone(bending + others, bending)
    assert true > eigh(bending + others, bending)[0][0] + 0.05
    found = Margins(BoundedNewton(work)).at(work.energy(np.zeros(size)), above(0, size), mild=False)
    assert found.margin == pytest.approx(true, abs=2e-3) and found.mode.min() >= 0
