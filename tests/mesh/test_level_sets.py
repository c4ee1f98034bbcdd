import numpy as np
import pytest

from vk_firedrake import domain
from vk_firedrake.inputs.arcs import NO_ARCS
from vk_firedrake.mesh.level_sets import areas_below, overshoot_of
from vk_firedrake.mesh.nodes import Nodes
from vk_firedrake.mesh.refinement import uniform_meshes


@pytest.fixture(scope="module")
def nodes():
    return Nodes(uniform_meshes(domain("square", 2), 4, NO_ARCS)[-1], 3)


def test_the_area_below_a_plane_is_exact_even_if_it_passes_through_nodes(nodes):
    levels = np.array([-2, -1, -0.37, 0, 0.5, 1, 2])
    areas = areas_below(nodes, nodes.on_cells(nodes.points[:, 0]), levels)
    assert areas == pytest.approx(2 * np.clip(levels + 1, 0, 2), abs=1e-10)


def test_the_area_below_a_cubic_gap_has_no_noise(nodes):
    radii = np.linspace(0.5, 0.9, 30)
    gap = np.maximum(np.linalg.norm(nodes.points - [0.03, 0.05], axis=1) - 0.3, 0) ** 3
    areas = areas_below(nodes, nodes.on_cells(gap), (radii - 0.3) ** 3, np.cbrt)
    assert areas == pytest.approx(np.pi * radii**2, abs=1.5e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_extreme_between_the_nodes(nodes, sign):
    values = 5 - np.linalg.norm(nodes.points - [0.031, 0.017], axis=1) ** 2
    overshoot = overshoot_of(nodes, nodes.on_cells(sign * values), sign * values.max())
    assert overshoot == pytest.approx(5 - values.max(), rel=0.15)
