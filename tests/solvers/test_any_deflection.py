"""Random plates with every kind of edge, bent by up to 30 thicknesses."""

import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, converge, solve

THICKNESS = np.sqrt(12 * (1 - 0.3**2))
SIDES = ("left", "right", "bottom", "top")
KINDS = ("clamped", "simply-supported", "free")
# Twelve seeds in a row pair every shape with every kind of obstacle.
SEEDS = [
    *range(4),
    *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 12)),
    *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(12, 300)),
]


def random_plate(seed):
    """Return a problem's arguments and a level."""
    random = np.random.default_rng(seed)
    shape, level = [("square", 4), ("disc", 3), ("lshape", 4)][seed % 3]
    held = random.random() < 0.25
    edges = {side: KINDS[random.integers(2 if held or side == "left" else 3)] for side in SIDES}
    if random.random() < 0.3:
        edges = dict.fromkeys(SIDES, edges["left"])
    elif list(edges.values()).count("free") == 3:
        edges["left"] = "clamped"
    plate = {"mesh": shape, "edges": edges, "in_plane": "held" if held else "free"}
    height, (a, b, c) = 30 * THICKNESS * 10 ** random.uniform(-1.5, 0), random.normal(size=3)

    def pressure(factor):
        return lambda x, y: -factor * (1 + a * x + b * y + 3 * c * x * y)

    # Secant steps on a coarse mesh find the load that bends the plate about so far.
    factor, power = 1.0, 1.0
    for _ in range(3):
        trial = solve(ObstacleProblem(load=pressure(factor), coupling="conservative", **plate), 2, stability=False)
        factor, power = factor * (height / deflection(trial)) ** power, 1.5
    plate["load"] = pressure(factor)
    if seed % 4 == 1:
        plate["obstacle"] = -random.uniform(0.3, 0.9) * height
    elif seed % 4 == 2:
        plate["obstacle"] = lambda x, y: height * (np.exp(-((x + 0.2) ** 2 + (y + 0.15) ** 2) / 0.02) - 0.4) / 2
    return plate, level


def deflection(solution):
    return max(solution.displacement_max, -solution.displacement_min)


def last_two_levels(plate, level, **changes):
    return converge(ObstacleProblem(**plate, **changes), level).solutions[-2:]


@pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_the_penalty_changes_the_energy_only_by_the_discretisation_error(seed):
    plate, first = random_plate(seed)
    for level in (first, first + 1):
        soft = last_two_levels(plate, level)
        stiff = last_two_levels(plate, level, penalty=4 * soft[1].penalty)
        assert soft[1].stable and stiff[1].stable
        change, error = abs(soft[1].energy - stiff[1].energy), sum(abs(a.energy - b.energy) for a, b in (soft, stiff))
        print(
            f"seed {seed}, level {level}: {deflection(soft[1]) / THICKNESS:.1f} thicknesses, {soft[1].coupling},",
            end=" ",
        )
        print(f"change {change / abs(soft[1].energy):.4f} of the energy and {change / error:.2f} of the error")
        # A level's change can vanish by chance, so the next level gets a say.
        if change <= error:
            return
    pytest.fail("the two penalties disagree on both levels")
