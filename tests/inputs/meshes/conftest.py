from types import SimpleNamespace

import ezdxf
import numpy as np
import pytest

from vk_firedrake.inputs.geometry import areas, side_lengths
from vk_firedrake.inputs.meshes.files import read_plate


@pytest.fixture(scope="session")
def measure():
    """Return a function that reads a file and gives its area within the arcs, its box, its edges and more."""

    def read(path, cell_size=None):
        plate, notes = read_plate(path, cell_size)
        ends = plate.points[plate.boundary]
        lengths, edges = side_lengths(ends)[:, 0], {}
        for name, ids in plate.markers.items():
            own = np.isin(plate.ids, ids)
            centre = np.average(ends[own].mean(axis=1), 0, lengths[own])
            edges[name] = pytest.approx((lengths[own].sum(), *centre), abs=1e-6)
        # The plate is to the left of each arc's chord.
        angles, chords = 4 * np.arctan(plate.arcs[:, 4]), np.hypot(*(plate.arcs[:, 2:4] - plate.arcs[:, :2]).T)
        segments = chords**2 * (angles - np.sin(angles)) / (8 * np.sin(angles / 2) ** 2)
        # A flat segment's centroid is at two fifths of its height.
        halves = (plate.arcs[:, 2:4] - plate.arcs[:, :2]) / 2
        of_segments = plate.arcs[:, :2] + halves + 0.4 * plate.arcs[:, 4:] * halves[:, ::-1] * [-1, 1]
        corners = plate.points[plate.cells]
        area = areas(corners).sum() - segments.sum()
        return SimpleNamespace(
            plate=plate,
            area=area,
            centroid=(areas(corners) @ corners.mean(axis=1) - segments @ of_segments) / area,
            # By Euler's formula.
            holes=1 - len(plate.points) + (len(plate.cells) + len(plate.boundary)) // 2,
            box=pytest.approx((*plate.points.min(axis=0), *plate.points.max(axis=0)), abs=1e-6),
            edges=edges,
            named={name: edge for name, edge in edges.items() if not name.isdigit()},
            notes=" ".join(notes),
        )

    return read


@pytest.fixture
def typed(tmp_path, measure):
    """Return a function that saves a text under a name and measures it."""

    def read(name, text, cell_size=None):
        (tmp_path / name).write_text(text)
        return measure(tmp_path / name, cell_size)

    return read


@pytest.fixture
def drawn(tmp_path, measure):
    """Return a function that lets another draw in a DXF file's model space, and measures the file."""

    def read(draw, form="asc", **options):
        document = ezdxf.new(**options)
        draw(document.modelspace())
        document.saveas(tmp_path / "a.dxf", fmt=form)
        return measure(tmp_path / "a.dxf")

    return read
