import numpy as np
import pytest

from vk_firedrake.errors import InputError
from vk_firedrake.inputs.geometry import areas, cross, side_lengths
from vk_firedrake.inputs.meshes.polygons import parse_corners, triangulate

ANGLES = np.arange(10) * np.pi / 5
SHAPES = {
    "triangle": "0,0;2,0;1,1.5",
    "strip": "0,0;50,0;50,1;0,1",
    "straight corner": "0,0;0.3,0;1,0;1,1;0,1",
    "comb": "0,0;5,0;5,4;4,4;4,1;3.9,1;3.9,4;1,4;1,0.5;0.5,0.5;0.5,4;0,4",
    "star": ";".join(f"{r * np.cos(a)},{r * np.sin(a)}" for r, a in zip([1, 0.55] * 5, ANGLES, strict=True)),
}


def smallest_angle(corners):
    """Triangulate, check that the cells tile the polygon and the ids follow its sides, and return degrees."""
    plate = triangulate(corners)
    cells, centred = plate.points[plate.cells], corners - corners[0]
    assert areas(cells).min() > 0
    assert areas(cells).sum() / abs(cross(centred, np.roll(centred, -1, axis=0)).sum()) == pytest.approx(0.5)
    lengths = np.bincount(plate.ids, side_lengths(plate.points[plate.boundary])[:, 0])[1:]
    np.testing.assert_allclose(lengths, side_lengths(corners[None])[0])
    assert 4 <= len(cells) < 1000
    return np.degrees(np.arcsin(2 * areas(cells) / np.sort(side_lengths(cells))[:, 1:].prod(axis=1)).min())


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("step", "scale"), [(1, 1), (-1, 1e-5)])
def test_cells_are_well_shaped(name, step, scale):
    assert smallest_angle(scale * np.array(parse_corners(SHAPES[name]))[::step]) > 24.9


def test_sharp_corners():
    assert smallest_angle(np.array([[0, 0], [10, 0], [7, 0.6]])) > 3
    rng = np.random.default_rng(0)
    for count in range(4, 20):
        angles = (np.arange(count) + rng.uniform(0, 0.9, count)) * 2 * np.pi / count
        assert smallest_angle(rng.uniform(0.1, 1, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]) > 1


@pytest.mark.parametrize(
    "text",
    [
        " 0, 0; 2, 0; 1, -1.5;",
        "(0,0),(2,0),(1,−1.5)",
        "[[0,0],[2,0],[1,-1.5]]",
        "0,0 2,0 1,-1.5",
        "0 0, 2 0, 1 -1.5",
    ],
)
def test_spellings(text):
    assert parse_corners(text) == [[0, 0], [2, 0], [1, -1.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0;1,1;1,0;0,1", r"sides 1 and 3 of the polygon cross at \(0.5, 0.5\)"),
        ("0,0;1,0;2,0", "touch"),
        ("0,0;2,0;2,2;1,0;0,2", "touch"),
        ("0,0;1,0;1,0;0,1", "repeats corner 2"),
        ("0,0;1,0;0,0", "2 corner"),
        ("", "0 corner"),
        ("0,0;1,5,0;0,1", "corner 2"),
        ("0,0;nan,0;0,1", "finite"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        triangulate(parse_corners(text))
