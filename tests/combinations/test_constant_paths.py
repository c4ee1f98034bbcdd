"""A sweep in a Constant follows the same path as one in the input that the Constant multiplies."""

import firedrake as fd
import numpy as np
import pytest

import vk_firedrake as vk

from .plates import Plate

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

SEEDS, QUICK = range(24), (0,)


def paths_of(seed):
    """Return a sweep of a random plate by name, and one in which the same factors are a function of a Constant."""
    plate, c = Plate(seed), fd.Constant(3)
    mesh = vk.domain(plate.domain, plate.size)
    shown = vk.ObstacleProblem(mesh, terms=plate.terms, **plate.settings)
    numbers = {"voltage": shown.voltage, "prestress": shown.prestress}
    name = plate.scale if numbers.get(plate.scale) and not (shown.layers or shown.counter_electrodes) else "load"
    power = 1 + seed % 2

    def settings(times):
        if name == "voltage":
            return {name: times * shown.voltage}
        if name == "prestress":
            return {name: [times * stress for stress in shown.prestress]}
        pressure = -plate.strength * plate.pressure
        return {
            "load": times * pressure if seed % 3 else lambda x, y: times * pressure * (1 - 0.2 * x / plate.width),
            "point_loads": [(fd.Constant(x), fd.Constant(y), times * force) for x, y, force in shown.point_loads],
            "line_loads": None,
            "edge_moments": None,
        }

    named, own = (
        vk.ObstacleProblem(mesh, terms=plate.terms, **plate.settings | settings(times))
        for times in (fd.Constant(1), (c / 3) ** power)
    )
    options = {"steps": 1, "levels": plate.levels}
    return (
        vk.sweep(named, name, through=[0.6**power, 1], **options),
        vk.sweep(own, c, through=[0.6, 1], **options),
        power,
    )


@pytest.mark.parametrize(
    "seed", [seed if seed in QUICK else pytest.param(seed, marks=pytest.mark.exhaustive) for seed in SEEDS]
)
def test_a_random_plate_has_the_same_path_in_a_constant(seed):
    named, own, power = paths_of(seed)
    for name in ("energy", "contact_force"):
        expected = np.array([row[name] for row in named.rows])
        assert [row[name] for row in own.rows] == pytest.approx(expected, rel=1e-5, abs=1e-9 * abs(expected).max())
    assert np.array(own.jumps) ** power == pytest.approx(named.jumps, rel=1e-3 * (1 + power))
    assert (own.first_touch is None) == (named.first_touch is None)
    assert own.rows[-1].keys() - {"constant"} <= named.rows[-1].keys()
