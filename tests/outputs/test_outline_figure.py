"""The picture of the plate as it was read."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import vk_firedrake as vk
from vk_firedrake.outputs.outline_figure import plot_outline

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.errors.PlateWarning")

PLATE = {"thickness": "0.1mm", "youngs_modulus": "170GPa", "poisson_ratio": 0.22}


def drawn(domain):
    solution = vk.solve(vk.ObstacleProblem(domain, load="-1Pa", **PLATE), 2, stability=False)
    plot_outline(solution, axes := Figure(layout="constrained").add_subplot())
    return axes


@pytest.mark.parametrize("size", [1, "1mm"])
def test_what_is_ignored_is_grey_and_to_scale(data, size):
    axes = drawn(vk.domain(data / "drawings" / "construction_noplot.dxf", size))
    _, rim, ignored = axes.collections
    assert [text.get_text() for text in axes.texts] == ["rim"]
    assert len(set(to_rgb(ignored.get_color()[0]))) == 1
    radii = [np.linalg.norm(np.vstack(lines.get_segments()), axis=1) for lines in (rim, ignored)]
    np.testing.assert_allclose(radii[0], radii[0][0])
    np.testing.assert_allclose(radii[1], 10 / 25 * radii[0][0])


def test_holes_are_counted_and_edges_named():
    axes = drawn(vk.domain("annulus:20mm,8mm"))
    assert axes.get_title().endswith("with 1 hole")
    assert {text.get_text() for text in axes.texts} == {"outer", "inner"}
