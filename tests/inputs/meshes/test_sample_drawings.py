"""Drawings as CAD programs write them, each with a plate whose area is known in closed form. Lengths are in mm."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.interpolate import BSpline

from vk_firedrake.errors import InputError


def area_of_spline_through_polygon(corners, radius):
    """Return the area inside the periodic cubic spline through the corners of a regular polygon.

    It is the uniform B-spline of a larger polygon, as such a spline passes through (P₀ + 4 P₁ + P₂) / 6.
    """
    step = 2 * np.pi / corners
    control = radius * 3 / (2 + np.cos(step)) * np.exp(1j * step * np.arange(4))
    span, along = BSpline(np.arange(8), control, 3), np.linspace(3, 4, 201)
    return corners * simpson((span(along).conj() * span(along, 1)).imag, x=along) / 2


WAFER_WITH_FLAT = 12.7**2 * (np.radians(320) + np.sin(np.radians(40))) / 2

# The area, its relative tolerance, the number of holes, and words of the note if there must be one.
PLATES = {
    "hole_lost_ellipse.dxf": (1500 - 50 * np.pi, 1e-5, 1, ""),
    "block_stretched_a.dxf": (80, 1e-9, 0, ""),
    "block_stretched_b.dxf": (200, 1e-9, 0, ""),
    "array_scaled_a.dxf": (2400 - 12 * np.pi, 1e-9, 3, ""),
    "spline_periodic_a.dxf": (area_of_spline_through_polygon(4, 20), 1e-4, 0, ""),
    "spline_closed_fit.dxf": (area_of_spline_through_polygon(8, 20), 1e-4, 0, ""),
    "construction_defpoints.dxf": (625 * np.pi, 1e-9, 0, "ignored: 'unplotted layer Defpoints'"),
    "construction_noplot.dxf": (625 * np.pi, 1e-9, 0, "ignored: 'unplotted layer Construction'"),
    "frame_a.dxf": (297 * 210 - 400 * np.pi, 1e-9, 1, "297 by 210, on the layer '0', that may be the frame"),
    "layer_lost.dxf": (1500, 1e-9, 0, ""),
    "zscale0_a.dxf": (1500 - 4 * np.pi, 1e-9, 1, ""),
    "no_subclass_a.dxf": (1500, 1e-9, 0, ""),
    "closed_flag_a.dxf": (1500, 1e-9, 0, ""),
    "rounded_3_decimals.dxf": (WAFER_WITH_FLAT, 1e-9, 0, "2 gap(s) between its curves"),
    "keyhole.dxf": (1450, 1e-9, 1, "a cut of no width"),
    "name_printf.geo": (2, 1e-9, 0, ""),
    "msh_version.geo": (2, 1e-9, 0, ""),
    "split_faces.step": (1100, 1e-9, 0, "is a solid of thickness"),
    "shell_only.step": (1500 - 9 * np.pi, 1e-9, 1, "is a solid of thickness"),
    "chamfered_hole.step": (1500 - 9 * np.pi, 1e-9, 1, "chamfered, rounded or slanted edges"),
    "wafer_rounded_edge.step": (150**2 * np.pi, 1e-9, 0, "chamfered, rounded or slanted edges"),
}
REFUSED = {
    "width_donut.dxf": r"polyline of width 5 at .* Draw the band's two edges",
    "block_cycle.dxf": "the block 'A', which contains itself",
}


@pytest.fixture
def sample(data, measure):
    return lambda name: measure(data / "drawings" / name)


def test_every_sample_has_a_result(data):
    assert {path.name for path in (data / "drawings").iterdir()} == {*PLATES, *REFUSED}


@pytest.mark.parametrize("name", PLATES)
def test_area_holes_and_notes(sample, name):
    area, tolerance, holes, note = PLATES[name]
    found = sample(name)
    assert (found.area, found.holes) == (pytest.approx(area, rel=tolerance), holes)
    assert note in found.notes if note else found.notes == ""


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_cause(sample, name):
    with pytest.raises(InputError, match=REFUSED[name]) as refusal:
        sample(name)
    assert "damaged" not in str(refusal.value)


def test_nested_blocks_land_in_their_place(sample):
    assert sample("block_stretched_a.dxf").box == (-8, 0, 0, 10)
    assert sample("block_stretched_b.dxf").box == (-(200**0.5), 0, 200**0.5, 200**0.5)
    plate = sample("array_scaled_a.dxf").plate
    rims = plate.arcs[:, :2] @ [1, 1j]
    np.testing.assert_allclose(np.abs(rims[:, None] - np.array([10, 30, 50]) - 10j).min(axis=1), 2)


def test_edges_keep_their_names(sample):
    assert sample("layer_lost.dxf").named == {"rim": (160, 25, 15)}
    assert sample("name_printf.geo").named == {"Printfoot": (1, 0, 0.5)}


def test_what_is_ignored_is_sketched(sample):
    circle = sample("construction_noplot.dxf").plate.ignored
    np.testing.assert_allclose(np.linalg.norm(circle, axis=2), 10)
    assert np.linalg.norm(circle[:, 1] - circle[:, 0], axis=1).sum() == pytest.approx(20 * np.pi, rel=0.01)
