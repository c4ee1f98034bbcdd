"""Random plates with holes, drawn with every kind of entity, in nested blocks, and with rounded numbers.

Each loop is a shape whose area and centroid are known in closed form. The blocks map it affinely, and the test keeps
its own matrix for that, so nothing that it expects comes from ezdxf's geometry or from the reader.
"""

import io
from typing import NamedTuple

import ezdxf
import numpy as np
import pytest

from vk_firedrake.errors import InputError

# Every shape lies within this distance of its origin, and covers the disc of half that radius.
R = 10.0


def corners_of(count, radius=R, start=0.0):
    angles = start + 2 * np.pi * np.arange(count) / count
    return [(radius * np.cos(angle), radius * np.sin(angle)) for angle in angles]


def flipped(rng):
    """Return the attributes of an entity seen from above or from below, and the sign that this gives its x."""
    return ({"extrusion": (0, 0, -1)}, -1) if rng.random() < 0.5 else ({}, 1)


def circle(block, rng):
    block.add_circle((0, 0), R, flipped(rng)[0])
    return np.pi * R**2, (0, 0)


def arcs(block, rng):
    ends, attributes = rng.uniform(-360, 360) + np.array([0, rng.uniform(20, 200), 250, 360]), flipped(rng)[0]
    for start, end in zip(ends, ends[1:], strict=False):
        block.add_arc((0, 0), R, start % 360, end % 360, dxfattribs=attributes)
    return np.pi * R**2, (0, 0)


def disc_with_flat(half_angle):
    """Return the area and the centroid's x of a disc that has lost the segment around its positive x axis."""
    area = R**2 * (np.pi - half_angle + np.sin(2 * half_angle) / 2)
    return area, -2 / 3 * (R * np.sin(half_angle)) ** 3 / area


def arc_and_line(block, rng):
    angle, (attributes, sign) = rng.uniform(0.3, 1), flipped(rng)
    block.add_arc((0, 0), R, np.degrees(angle), -np.degrees(angle), dxfattribs=attributes)
    block.add_line(*((sign * R * np.cos(angle), side * R * np.sin(angle)) for side in (1, -1)))
    area, x = disc_with_flat(angle)
    return area, (sign * x, 0)


def bulged_polyline(block, rng):
    angle, (attributes, sign) = rng.uniform(0.3, 1), flipped(rng)
    x, y, bulge = R * np.cos(angle), R * np.sin(angle), np.tan((np.pi - angle) / 4)
    add = block.add_lwpolyline if rng.random() < 0.5 else block.add_polyline2d
    add([(x, y, bulge), (-R, 0, bulge), (x, -y, 0)], format="xyb", close=True, dxfattribs=attributes)
    area, x = disc_with_flat(angle)
    return area, (sign * x, 0)


def ellipse(block, rng):
    ratio, start = rng.integers(6, 10) / 10, rng.choice([0, -np.pi, rng.uniform(0, 6)])
    (axis,) = corners_of(1, start=rng.uniform(0, 6))
    block.add_ellipse((0, 0), axis, ratio, start, start + 2 * np.pi, flipped(rng)[0])
    return np.pi * ratio * R**2, (0, 0)


def elliptic_arc_and_line(block, rng):
    angle, ratio = rng.uniform(0.3, 1), rng.integers(6, 10) / 10
    block.add_ellipse((0, 0), (R, 0), ratio, angle, 2 * np.pi - angle, flipped(rng)[0])
    block.add_line(*((R * np.cos(angle), side * ratio * R * np.sin(angle)) for side in (1, -1)))
    area, x = disc_with_flat(angle)
    return ratio * area, (x, 0)


def polygon(block, rng):
    count = int(rng.integers(4, 9))
    corners, kind = corners_of(count, start=rng.uniform(0, 6)), rng.integers(4)
    if kind == 0:
        for index in rng.permutation(count):
            block.add_line(*[corners[index - 1], corners[index]][:: rng.choice([1, -1])])
    else:
        add, by_flag = (block.add_lwpolyline, block.add_polyline2d, block.add_polyline3d)[kind - 1], rng.random() < 0.5
        add(corners if by_flag else [*corners, corners[0]], close=by_flag)
    return count * R**2 * np.sin(2 * np.pi / count) / 2, (0, 0)


def rational_spline(block, rng):
    weights = [1, 0.5**0.5] * 4 + [1]
    points = [np.divide(point, weight) for point, weight in zip(corners_of(8) * 2, weights, strict=False)]
    block.add_rational_spline(points, weights, 2, [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4])
    return np.pi * R**2, (0, 0)


def periodic_spline(block, rng):
    """Draw the parabolas that touch a square's sides in their middles. By Archimedes, each cuts off 1/24 of it."""
    corners = corners_of(4, start=rng.uniform(0, 6))
    spline = block.add_open_spline([*corners, *corners[:2]], 2, range(9))
    spline.dxf.flags = spline.CLOSED | spline.PERIODIC
    return 2 * R**2 * 5 / 6, (0, 0)


def fitted_spline(block, rng):
    """Draw the periodic cubic through a square's corners, which is the B-spline of a square 1.5 times as large."""
    corners = corners_of(4, start=rng.uniform(0, 6))
    block.add_spline(corners + corners[: rng.integers(2)]).closed = True
    return 61 / 90 * 2 * (1.5 * R) ** 2, (0, 0)


SHAPES = [circle, arcs, arc_and_line, bulged_polyline, ellipse, elliptic_arc_and_line, polygon]
SHAPES += [rational_spline, periodic_spline, fitted_spline]
# How programs print a number, and the largest error that this gives a length of the shapes.
ROUNDINGS = [
    (repr, 0),
    (lambda value: f"{np.float32(value):.8g}", 1e-6),
    ("{:.6f}".format, 1e-6),
    ("{:.6g}".format, 1e-4),
    ("{:.4f}".format, 1e-3),
    ("{:.3f}".format, 5e-3),
]


class Loop(NamedTuple):
    """A loop's area, negative for a hole, and its centroid."""

    area: float
    centroid: np.ndarray


def new_block(document, rng):
    return document.blocks.new(f"block{len(document.blocks)}", base_point=tuple(rng.integers(-9, 10, 2).tolist()))


def insert(outer, block, loops, at, size, rng, columns=1, spacing=0):
    """Insert a block with its origin at a point, turned, mirrored and stretched, and return where its loops go."""
    scales = size * rng.choice([1, -1], 2) * (rng.choice([0.6, 0.8, 1], 2) if rng.random() < 0.6 else 1)
    degrees = int(rng.choice([0, 90, rng.integers(360)]))
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    (attributes, sign), turn = flipped(rng), np.array([[cos, -sin], [sin, cos]])
    mirror = np.diag([sign, 1])
    matrix = mirror @ turn * scales
    steps = (np.arange(columns) - (columns - 1) / 2)[:, None] * spacing * (mirror @ turn)[:, 0]
    point = mirror @ (at + steps[0] + matrix @ block.base_point.xyz[:2])
    attributes |= {"xscale": scales[0], "yscale": scales[1], "zscale": rng.choice([1, size]), "rotation": degrees}
    outer.add_blockref(block.name, tuple(point), attributes).grid((1, columns), (0, spacing))
    stretch = abs(scales.prod())
    return [Loop(stretch * loop.area, at + step + matrix @ loop.centroid) for step in steps for loop in loops]


def nested(block, loops, rng):
    """Put a block into up to two others, and return the outermost with its loops."""
    for _ in range(rng.integers(3)):
        inner, block = block, new_block(block.doc, rng)
        loops = insert(block, inner, loops, np.zeros(2), 1, rng)
    return block, loops


def shape_in_block(document, sign, rng):
    block = new_block(document, rng)
    area, centroid = SHAPES[rng.integers(len(SHAPES))](block, rng)
    return block, [Loop(sign * area, np.array(centroid))]


def random_drawing(rng):
    document = ezdxf.new(str(rng.choice(["R2000", "R2018"])))
    plate, loops = shape_in_block(document, 1, rng)
    for at in rng.permutation(corners_of(3, 0.26 * R))[: rng.integers(4)]:
        hole, inside = nested(*shape_in_block(document, -1, rng), rng)
        as_array = rng.random() < 0.3
        loops += insert(plate, hole, inside, at, *((0.08, rng, 2, 0.22 * R) if as_array else (0.2, rng)))
    plate.add_text("not a hole")
    plate.add_circle((0, 0), 0.3 * R, {"layer": "Defpoints"})
    block, loops = nested(plate, loops, rng)
    at, size = rng.uniform(-200, 200, 2), rng.choice([1, 2.5, 25.4])
    return document, insert(document.modelspace(), block, loops, at, size, rng), size


def with_rounded_numbers(document, spell):
    document.write(stream := io.StringIO())
    lines = stream.getvalue().splitlines()
    for at in range(lines.index("BLOCKS") + 1, len(lines), 2):
        # These group codes hold coordinates, lengths, angles and weights.
        if 10 <= int(lines[at]) < 60:
            lines[at + 1] = spell(float(lines[at + 1]))
    return "\n".join(lines) + "\n"


def is_read_rightly(typed, seed):
    """Return whether a random drawing is read, and fail if it is read wrongly."""
    rng = np.random.default_rng(seed)
    document, loops, size = random_drawing(rng)
    spell, error = ROUNDINGS[seed % len(ROUNDINGS)]
    try:
        found = typed("plate.dxf", with_rounded_numbers(document, spell))
    except InputError as refusal:
        print(f"seed {seed}: {refusal}")
        assert "damaged" not in str(refusal)
        return False
    weights = np.array([loop.area for loop in loops])
    centroid = weights @ [loop.centroid for loop in loops] / weights.sum()
    # Each edge of an ellipse or a spline is kept as a circular arc, which accounts for the fixed share.
    share = 3e-4 + 2 * error / R
    assert found.holes == len(loops) - 1, seed
    assert found.area == pytest.approx(weights.sum(), rel=share), seed
    assert found.centroid == pytest.approx(centroid, abs=share * R * size), seed
    assert "'TEXT', 'unplotted layer Defpoints'" in found.notes, seed
    return True


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 1000), marks=pytest.mark.exhaustive)], ids=len)
def test_a_random_plate_is_read_rightly_or_refused(typed, seeds):
    read = sum(is_read_rightly(typed, seed) for seed in seeds)
    print(f"{read} of {len(seeds)} are read")
    # A reader that refused them all would never be wrong.
    assert read >= 0.95 * len(seeds)
