from contextlib import suppress
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vk_firedrake.errors import InputError
from vk_firedrake.inputs import mesh_files
from vk_firedrake.inputs.geometry import areas
from vk_firedrake.inputs.repair import Block, RawMesh, repair

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MESHES = Path(__file__).parents[1] / "data" / "meshes"
SAME = [
    "v41",
    "v40",
    "v22",
    "binary",
    "crlf",
    "no_physical_groups",
    "stray_point",
    "second_order",
    "raised_plane",
]
POINTS = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 0]]
CELLS = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]


def read(path):
    return repair(mesh_files.load(path), path.name)


def mend(points=POINTS, cells=CELLS, shape="triangle", lines=(), names=None):
    blocks = [Block(shape, np.array(cells)), *(Block("line", np.array(e), groups) for e, groups in lines)]
    return repair(RawMesh(np.array(points, dtype=float), blocks, names or {}), "it")


def triangles(plate):
    return sorted(sorted(cell) for cell in (plate.points[plate.cells].round(7) + 0.0).tolist())


def area(plate):
    assert (areas(plate.points[plate.cells]) > 0).all()
    return pytest.approx(areas(plate.points[plate.cells]).sum())


@pytest.fixture(scope="module")
def reference():
    return read(MESHES / "v41.msh")[0]


@pytest.mark.parametrize("name", SAME)
def test_nine_files_hold_one_plate(reference, name):
    plate, notes = read(MESHES / f"{name}.msh")
    assert triangles(plate) == triangles(reference)
    assert (len(plate.points), len(plate.cells), len(plate.boundary), notes) == (31, 44, 16, [])
    assert plate.markers == ({} if name in ("no_physical_groups", "stray_point") else {"edge": (1,), "1": (1,)})


def test_quads_are_split(reference):
    plate, (note,) = read(MESHES / "quads.msh")
    assert "split into two triangles" in note
    assert area(plate) == 1.1
    assert area(mend([[0, 0], [2, 0], [0.5, 0.5], [0, 2]], [[1, 2, 3, 0]], "quad")[0]) == 1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lines_only", "no triangles.*surface needs a physical group"),
        ("truncated", "truncated.msh is truncated"),
    ],
)
def test_refused_files(name, message):
    with pytest.raises(InputError, match=message):
        read(MESHES / f"{name}.msh")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_edited_text(tmp_path, encoding):
    text = (MESHES / "v41.msh").read_text().replace('"edge"', '"côté long"')
    (tmp_path / "a.MSH").write_text("\n" + text, encoding=encoding)
    assert read(tmp_path / "a.MSH")[0].markers["côté long"] == (1,)


def test_save_all_with_a_curve_in_two_groups(tmp_path, reference):
    text = (MESHES / "v41.msh").read_text()
    text = text.replace("0 1 1 2 1 -2", "0 2 1 -7 2 1 -2").replace("0 1 1 2 2 -3", "0 0 2 2 -3")
    (tmp_path / "a.msh").write_text(text.replace("0 1 2 4 1 2 3 4", "0 0 4 1 2 3 4"))
    plate, _ = read(tmp_path / "a.msh")
    assert triangles(plate) == triangles(reference)
    counts = {name: np.isin(plate.ids, ids).sum() for name, ids in plate.markers.items()}
    assert counts == {"edge": 12, "1": 12, "7": 4}


@pytest.mark.parametrize("name", ["v41", "v40", "v22", "binary"])
def test_damage_gives_a_plate_or_an_input_error(tmp_path, name):
    data, path = (MESHES / f"{name}.msh").read_bytes(), tmp_path / "a.msh"
    for at in range(0, len(data) - 5, 53):
        path.write_bytes(data[:at])
        with pytest.raises(InputError):
            read(path)
        path.write_bytes(data[:at] + b"9" + data[at + 1 :])
        with suppress(InputError):
            read(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.stl", "a.obj", "a.off", "a.mesh", "a.inp", "a.msh"])
def test_other_formats(tmp_path, capfd, reference, name):
    path = tmp_path / name
    points = np.column_stack([reference.points, np.zeros(31)])
    options = {"file_format": "gmsh22", "binary": True} if name == "a.msh" else {}
    meshio.write_points_cells(path, points, [("triangle", reference.cells)], **options)
    assert triangles(read(path)[0]) == triangles(reference)
    capfd.readouterr()
    for damaged in (b"not a mesh\n", path.read_bytes()[:200]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=name):
            read(path)
    assert capfd.readouterr() == ("", "")


def test_a_reader_that_loops_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(mesh_files, "MESHIO_SECONDS", 0.1)
    (tmp_path / "a.off").write_text("OFF\n")
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path / "a.off")


def test_size_limit(monkeypatch):
    monkeypatch.setattr(mesh_files, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="above the limit"):
        read(MESHES / "v41.msh")


@pytest.mark.parametrize("scale", [1e-6, 1, 1e4])
def test_orientation_repeats_and_strays(scale):
    points = scale * np.array([*POINTS, [0.5 + 1e-12, 0.5, 0], [9, 9, 9], [1, 0, 0]])
    cells = [[0, 5, 1], [1, 2, 4], [3, 2, 5], [3, 0, 4], [4, 2, 1]]
    plate, (note,) = mend(points, cells, lines=[([[0, 7]], (3,))])
    assert "duplicate node" in note
    assert (len(plate.points), len(plate.cells), list(plate.ids).count(3)) == (5, 4, 1)
    assert area(plate._replace(points=plate.points / scale)) == 1


def test_other_planes():
    points = np.array(POINTS) * [2, 1, 1]
    for order, note in [([2, 0, 1], "plane x = 0"), ([0, 2, 1], "plane y = 0")]:
        plate, notes = mend(points[:, order])
        assert note in notes[0]
        np.testing.assert_array_equal(plate.points, points[:, :2])
    plate, notes = mend(Rotation.from_rotvec([0.3, -0.8, 0]).apply(points + [0, 0, 3]))
    assert "tilted" in notes[0]
    np.testing.assert_allclose(plate.points, points[:, :2], atol=1e-12)


def test_notes_on_curved_cells_and_inner_lines():
    curved = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.6, 0.6], [0, 0.5]]
    assert "curved cells" in mend(curved, [range(6)])[1][0]
    plate, notes = mend(lines=[([[0, 4]], (1,))], names={1: "rib"})
    assert "'rib'" in notes[0]
    assert plate.markers == {}


@pytest.mark.parametrize(
    ("points", "cells", "shape", "message"),
    [
        (POINTS, [[0, 1, 2, 3]], "volume", "volume mesh"),
        (POINTS, [[0, 2, 1, 3]], "quad", "twisted"),
        ([*POINTS[:4], [0.5, 0.5, 0.01]], CELLS, "triangle", "curved shell"),
        ([*POINTS[:4], [0.5, np.nan, 0]], CELLS, "triangle", "not finite"),
        ([*POINTS[:4], [0.5, 0, 0]], CELLS, "triangle", "degenerate"),
        (POINTS, [*CELLS, [0, 0, 1]], "triangle", "degenerate"),
        ([*POINTS[:4], [1.5, 0.5, 0]], CELLS, "triangle", "overlapping cells, folded"),
        (POINTS, [[0, 1, 2], *CELLS[2:]], "triangle", r"hanging node at \(0.5, 0.5\)"),
        (POINTS, [*CELLS, [0, 4, 2]], "triangle", "degenerate"),
        ([*POINTS, [0.1, 0.7, 0]], [*CELLS, [0, 4, 5]], "triangle", "non-manifold"),
        (
            [*POINTS, [0.7, 0.4, 0], [2, 0, 0], [2, 1, 0]],
            [*CELLS, [5, 6, 7]],
            "triangle",
            "overlapping cells at",
        ),
        (
            [*POINTS, [0.2, 0.1, 0], [0.8, 0.1, 0], [0.5, 0.2, 0]],
            [*CELLS, [5, 6, 7]],
            "triangle",
            "2 separate",
        ),
        (POINTS, CELLS[::2], "triangle", "2 separate"),
    ],
)
def test_faults_are_named(points, cells, shape, message):
    with pytest.raises(InputError, match=message):
        mend(points, cells, shape)
