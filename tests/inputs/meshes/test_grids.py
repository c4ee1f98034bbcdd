import numpy as np
import pytest
from scipy.spatial import KDTree

from vk_firedrake.inputs.arcs import snapped
from vk_firedrake.inputs.geometry import areas, side_lengths
from vk_firedrake.inputs.meshes.grids import annulus_grid, rectangle_grid


def check_shapes_and_mirrors(plate):
    corners = plate.points[plate.cells]
    assert (areas(corners) / side_lengths(corners).max(axis=1) ** 2).min() > 0.14
    centres = corners.mean(axis=1)
    for mirror in ([-1, 1], [1, -1]):
        assert KDTree(centres).query(centres * mirror)[0].max() < 1e-14 * np.ptp(centres)


@pytest.mark.parametrize(("width", "height", "cells"), [(1, 1, 4), (1.49, 1, 4), (1, 1.5, 8), (7e-6, 1e-6, 28)])
def test_rectangles(width, height, cells):
    plate = rectangle_grid(width, height)
    check_shapes_and_mirrors(plate)
    assert (len(plate.cells), *plate.points.max(axis=0)) == (cells, width / 2, height / 2)
    assert areas(plate.points[plate.cells]).sum() == pytest.approx(width * height, rel=1e-12, abs=0)


@pytest.mark.parametrize("inner", [0.001, 0.1, 0.5, 0.56, 0.7, 0.9, 0.997])
def test_annuli(inner):
    plate = annulus_grid(1, inner)
    check_shapes_and_mirrors(plate)
    for name, radius in (("outer", 0.5), ("inner", inner / 2)):
        ends = plate.points[plate.boundary[plate.ids == plate.markers[name]]]
        assert len(ends) >= 16
        assert (ends[:, 0] == 0).sum() == 4
        middles = snapped(plate.arcs, ends.mean(axis=1))
        np.testing.assert_allclose(np.hypot(*middles.T), radius, rtol=1e-12)
        # Far less than the height of the cell on that edge, which is about half its length.
        assert np.hypot(*(middles - ends.mean(axis=1)).T).max() < 0.05 * side_lengths(ends).min()
