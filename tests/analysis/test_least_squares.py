import numpy as np
import pytest

from vk_firedrake.analysis import least_squares

# A film's deflections, and their logarithmic derivatives by its modulus and its prestress: p = a w + b w³.
DEFLECTIONS = np.array([4.19, 8.32, 12.40, 17.24, 20.50, 25.14])
STRETCHED = (DEFLECTIONS / 13.3) ** 2
SLOPES = -DEFLECTIONS[:, None] * np.column_stack([STRETCHED, np.ones(6)]) / (1 + 3 * STRETCHED)[:, None]


@pytest.mark.parametrize("noise", [0.01 * DEFLECTIONS, np.full(6, 0.15)], ids=["in proportion", "even"])
def test_the_intervals_hold_the_truth_95_times_in_100_and_are_not_much_wider(noise):
    weights, random = least_squares.usual_noise(DEFLECTIONS), np.random.default_rng(0)
    jacobian, shapes = SLOPES / weights[:, None], [DEFLECTIONS / weights, 1 / weights]
    misses, widths = [], []
    for _ in range(1000):
        data = noise * random.normal(size=6) / weights
        misses.append(np.linalg.lstsq(jacobian, data)[0])
        widths.append(least_squares.scatter_errors(jacobian, data - jacobian @ misses[-1], shapes))
    assert (np.abs(misses) <= widths).mean(axis=0).min() > 0.935
    assert (np.mean(widths, axis=0) < 4.5 * np.std(misses, axis=0)).all()


def test_stated_noise_is_the_least_that_is_assumed():
    (width,) = least_squares.scatter_errors(np.ones((4, 1)), np.zeros(4), [np.ones(4)], stated=np.ones(4))
    assert width == pytest.approx(1.96 / 2, rel=1e-4)


def test_unknowns_that_act_alike_or_not_at_all_are_named():
    jacobian = np.column_stack([SLOPES[:, 0], np.zeros(6), SLOPES[:, 1], 3 * SLOPES[:, 0]])
    assert least_squares.inseparable(jacobian) == [0, 3]
    assert least_squares.without_effect(jacobian) == [1]
    assert least_squares.inseparable(SLOPES) == least_squares.inseparable(0 * SLOPES) == []
