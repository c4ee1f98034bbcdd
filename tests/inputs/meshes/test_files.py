import gzip
from contextlib import suppress
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vk_firedrake.errors import InputError
from vk_firedrake.inputs.arcs import snapped
from vk_firedrake.inputs.geometry import areas
from vk_firedrake.inputs.meshes import raw, through_meshio
from vk_firedrake.inputs.meshes.drawings import SUFFIXES
from vk_firedrake.inputs.meshes.files import READERS
from vk_firedrake.inputs.meshes.files import read_plate as read
from vk_firedrake.inputs.meshes.raw import Block, RawMesh
from vk_firedrake.inputs.meshes.repair import repair

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MESHES = Path(__file__).parents[2] / "data" / "meshes"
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


def mend(points=POINTS, cells=CELLS, shape="triangle", lines=(), names=None):
    blocks = [Block(shape, np.array(cells)), *(Block("line", np.array(e), groups) for e, groups in lines)]
    return repair(RawMesh(np.array(points, dtype=float), blocks, names or {}))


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
def test_other_formats_whole_and_cut_among_their_cells(tmp_path, capfd, reference, name):
    path = tmp_path / name
    points = np.column_stack([reference.points, np.zeros(31)])
    options = {"a.msh": {"file_format": "gmsh22", "binary": True}, "a.vtk": {"binary": False}}.get(name, {})
    # From left to right, so that the first cells make a sound, smaller plate.
    cells = reference.cells[np.argsort(points[reference.cells, 0].sum(axis=1))]
    meshio.write_points_cells(path, points, [("triangle", cells)], **options)
    assert triangles(read(path)[0]) == triangles(reference)
    data = path.read_bytes()
    meshio.write_points_cells(path, points, [("triangle", cells[:22])], **options)
    # As long as a file with half the cells.
    cut = data[: data.rindex(b"\n", 0, path.stat().st_size + 1) + 1]
    capfd.readouterr()
    path.write_bytes(cut)
    if name in ("a.obj", "a.inp"):
        plate, (note,) = read(path)
        assert len(plate.cells) == 22
        assert "Check that it is not cut off" in note
    else:
        with pytest.raises(InputError, match=f"{name} is truncated"):
            read(path)
    path.write_bytes(b"not a mesh\n")
    with pytest.raises(InputError, match=name):
        read(path)
    assert capfd.readouterr() == ("", "")


def test_a_reader_that_loops_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(through_meshio, "SECONDS", 0.1)
    (tmp_path / "a.tec").write_text('VARIABLES = "X", "Y"\nZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n')
    with pytest.raises(InputError, match="truncated.*does not finish"):
        read(tmp_path / "a.tec")


@pytest.mark.parametrize("suffix", [*READERS, *SUFFIXES])
def test_size_limits_and_rubbish(tmp_path, monkeypatch, suffix):
    path, packed = tmp_path / f"a{suffix}", tmp_path / f"a{suffix}.gz"
    path.write_bytes(b"1 2 rubbish\n" * 100)
    packed.write_bytes(gzip.compress(path.read_bytes()))
    with pytest.raises(InputError, match=f"a{suffix}"):
        read(path)
    monkeypatch.setattr(raw, "MAX_BYTES", 1000)
    for large in (path, packed):
        with pytest.raises(InputError, match="above the limit"):
            read(large)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "h5m", "med"])
def test_size_limit_of_compressed_arrays(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"a.{suffix}"
    points = np.vstack([POINTS, np.zeros((20_000, 3))])
    meshio.write_points_cells(
        path, points, [("triangle", CELLS)], **({"add_global_ids": False} if suffix == "h5m" else {})
    )
    if suffix == "med":
        with h5py.File(path, "a") as file, h5py.File(tmp_path / "b", "w") as packed:
            for name in file:
                file.copy(name, packed, shallow=name == "ENS_MAA")
            (step,) = file["ENS_MAA/mesh"].values()
            file.copy(step["MAI"], packed.require_group(step.name))
            nodes = packed.create_dataset(f"{step.name}/NOE/COO", data=points.T.ravel(), compression="gzip")
            nodes.attrs["NBR"] = len(points)
        (tmp_path / "b").replace(path)
    assert area(read(path)[0]) == 1
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) < 100_000
    monkeypatch.setattr(raw, "MAX_BYTES", 200_000)
    with pytest.raises(InputError, match="above the limit"):
        read(path)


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


def test_curved_sides_become_arcs_unless_they_fold_their_cell():
    corners = [[0, 0], [1, 0], [0, 1]]
    for middle, order in [(0.5**0.5, range(6)), (0.5**0.5, [0, 2, 1, 5, 4, 3]), (1 - 0.5**0.5 + 0.01, range(6))]:
        plate, notes = mend([*corners, [0.5, 0], [middle, middle], [0, 0.5]], [order])
        assert (len(plate.arcs), notes) == (1, [])
        np.testing.assert_allclose(snapped(plate.arcs, np.array([[0.5, 0.5]])), [[middle, middle]])
    plate, (note,) = mend([*corners, [0.5, 0], [0.2, 0.2], [0, 0.5]], [range(6)])
    assert (len(plate.arcs), "curve too much" in note) == (0, True)


def test_inner_lines_get_a_note():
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
