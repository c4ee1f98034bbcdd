"""Height matrices, workbooks and instruments' files."""

import sys
import warnings
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vk_firedrake.errors import InputError, PlateWarning
from vk_firedrake.inputs.samples import read_samples, reading, scan, workbooks

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.errors.PlateWarning", "error::RuntimeWarning")
# Pixels of 0.5 by 0.5, as an image has them.
X, Y = np.linspace(-1.25, 1.25, 6), np.linspace(1, -1, 5)
EXTENT = "[extent=-1.25,1.25,-1,1]"


def plane(x, y):
    return 7 + 2 * np.asarray(x) - 3 * np.asarray(y)


HEIGHTS = plane(X, Y[:, None])
LABELLED = [["", *X], *([y, *row] for y, row in zip(Y, HEIGHTS, strict=True))]
DISC = np.where(np.hypot(X, Y[:, None]) < 1.3, HEIGHTS.astype(str), "")


def text(rows=HEIGHTS, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def check(source, scale=1.0, value_scale=1.0):
    x, y = np.array([-1.2, 0.1, 0.7]), np.array([0, 0.9, -0.4])
    np.testing.assert_allclose(read_samples(source)(scale * x, scale * y), value_scale * plane(x, y))


MATRICES = {
    "size": ("# Channel: Height\n# Width: 3 µm\n# Height: 2.5 µm\n# Value units: m\n" + text(delimiter="\t"), ""),
    "pixel size": ('"XY Calibration","0.5","mm"\n"Horizontal","6"\n\n"Height"\n' + text(delimiter=","), ""),
    "pixels and their size": ("Width: 6\nHeight: 5\nPixel size [mm] = 0.5\n" + text(), ""),
    "extent": (text(), EXTENT),
    "extent over size": ("# Width: 9 m\n# Height: 9 m\n" + text(), EXTENT),
    "mirrored": (text(HEIGHTS[::-1]), "[extent=-1.25,1.25,1,-1]"),
    "decimal commas": ("Width;3,0\nHeight;2,5\n" + text(delimiter=";").replace(".", ","), ""),
    "trailing delimiters": (text(delimiter=",").replace("\n", ",\n") + ",,,,,,\n", EXTENT),
    "empty cells": (text(DISC, ","), EXTENT),
    "empty cells between tabs": (text(DISC, "\t"), EXTENT),
    "lost scan line": (text([*HEIGHTS[:2], [""] * 6, *HEIGHTS[3:]], ","), EXTENT),
    "missing corner": (text().replace("1.5", "NaN", 1), EXTENT),
    "empty corner": (text(delimiter=",").replace("1.5", "", 1), EXTENT),
    "stated marker": ("ncols 6\nnrows 5\ncellsize 0.5\nNODATA_value -5\n" + text().replace("6.5", "-5"), ""),
    "labels": (text(LABELLED, ","), ""),
    "labels and a corner": ("y\\x" + text(LABELLED, ";"), ""),
    "labels between spaces": (text(LABELLED), ""),
    "labels and an extent": (text(LABELLED, ","), EXTENT),
    "numbered columns": (text([range(1, 7), *HEIGHTS], ","), EXTENT),
    "numbered rows and columns": (text([["", *range(6)], *([i, *row] for i, row in enumerate(HEIGHTS))], ","), EXTENT),
}


@pytest.mark.parametrize("name", MATRICES)
def test_every_matrix_gives_the_same_plane(tmp_path, name):
    contents, options = MATRICES[name]
    (tmp_path / "a.txt").write_text(contents, encoding="utf-8")
    with pytest.warns(PlateWarning, match="read as a matrix"):
        check(f"{tmp_path}/a.txt{options}")


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        (text(), "", r"a.txt\[extent=x0,x1,y0,y1\]"),
        ("Width: 6\nHeight: 5\n" + text(), "", "size is not clear"),
        ("xllcorner 10\ncellsize 1\n" + text(), "", "size is not clear"),
        ("Width: 3 m\nHeight: 2.5 m\n" + text(DISC, ","), "", "size is not clear"),
        (text([["", *range(6)], *([i, *row] for i, row in enumerate(HEIGHTS))], ","), "", "size is not clear"),
        ("nrows 8\ncellsize 1\n" + text(), "", "announces 8 rows"),
        (text()[:-12], EXTENT, "line 5 has 4 values"),
        (text().replace("6.5", "x"), EXTENT, "is 'x'"),
        (text(np.column_stack([100 + np.arange(5), HEIGHTS])), EXTENT, "first column"),
        ("Pixel size: 1 mm\n" + text((i, j, 5, 9) for i in range(3) for j in range(3)), "", "look like x, y"),
        (text(HEIGHTS[:1]), EXTENT, "not a surface"),
    ],
    ids=lambda value: value[:15],
)
def test_unclear_matrices_are_refused(tmp_path, contents, options, message):
    (tmp_path / "a.txt").write_text(contents)
    with pytest.raises(InputError, match=message):
        read_samples(f"{tmp_path}/a.txt{options}")


def test_pixels_reach_to_the_stated_size(tmp_path):
    (tmp_path / "a.txt").write_text(MATRICES["size"][0], encoding="utf-8")
    surface = read_samples(f"{tmp_path}/a.txt[units=um,m]")
    with warnings.catch_warnings(action="error"):
        assert surface(1.5e-6, -1.25e-6) == pytest.approx(plane(1.5, -1.25))


def test_array_as_a_matrix(tmp_path):
    np.save(tmp_path / "a.npy", HEIGHTS)
    check(f"{tmp_path}/a.npy[extent=-1.25mm,1.25mm,-1mm,1mm; units=um]", 1e-3, 1e-6)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(path)
    return path


TABLE = [["Wafer 7"], [], ["", "Z", "X", "Y"], *(["", plane(x, y).item(), x, y] for x in X for y in Y)]


def test_workbooks(tmp_path):
    check(workbook(tmp_path / "a.xlsx", notes=[["Operator", "night shift"]], data=TABLE))
    path = workbook(tmp_path / "b.xlsx", before=TABLE, after=[["Map"], [], *(["", *row] for row in LABELLED)])
    with pytest.raises(InputError, match=r"1: 'before', 2: 'after'.*b.xlsx\[sheet=1\]"):
        read_samples(path)
    check(f"{path}[sheet=1]")
    check(f"{path}[sheet=After]")


def test_a_wrong_declared_size_loses_no_rows(tmp_path):
    with zipfile.ZipFile(workbook(tmp_path / "a.xlsx", data=TABLE)) as good:
        members = {name: good.read(name) for name in good.namelist()}
    assert b"A1:D33" in members["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as bad:
        for name, contents in members.items():
            bad.writestr(name, contents.replace(b"A1:D33", b"A1:D13"))
    check(tmp_path / "b.xlsx")


@pytest.fixture(scope="module")
def native(tmp_path_factory):
    from SurfaceTopography import Topography

    directory = tmp_path_factory.mktemp("native")
    heights = np.ma.masked_equal(HEIGHTS, 6.5)
    Topography(heights.T, (3, 2.5), unit="mm").to_gwy(str(directory / "a.gwy"))
    Topography(heights[::-1].T, (3, 2.5), unit="mm").to_x3p(str(directory / "a.x3p"))
    workbook(directory / "a.xlsx", data=TABLE)
    return directory


@pytest.mark.parametrize("name", ["a.gwy", "a.x3p"])
def test_instruments_files(native, name):
    found = reading.read_scan(native / name, "length")
    rows = found.rows * found.factors("length", to_si=True) * 1e3
    assert len(rows) == np.count_nonzero(HEIGHTS != 6.5)
    np.testing.assert_allclose(rows[:, 2], plane(*rows[:, :2].T))
    with pytest.raises(InputError, match="maps of heights: 1:"):
        read_samples(f"{native / name}[channel=2]")


def test_surface_data_file(tmp_path):
    entries = "ManufacID = test,CreateDate = 010120240000,ModDate = 010120240000,NumPoints = 6,NumProfiles = 5,"
    entries += "Xscale = 5e-4,Yscale = 5e-4,Zscale = 1e-6,Zresolution = -1,Compression = 0,DataType = 7,CheckType = 0"
    (tmp_path / "a.sdf").write_text("\n".join(["aISO-1.0", *entries.split(","), "*", text(HEIGHTS[::-1]) + "*", "*\n"]))
    found = reading.read_scan(tmp_path / "a.sdf", "length")
    rows = found.rows * found.factors("length", to_si=True) * [1e3, 1e3, 1e6]
    np.testing.assert_allclose(rows[:, 2], plane(*rows[:, :2].T))


@pytest.mark.parametrize(("name", "module"), [("a.gwy", "SurfaceTopography.IO"), ("a.xlsx", "openpyxl")])
def test_a_missing_library_is_named(native, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module.split('.')[0]}"):
        read_samples(native / name)


@pytest.mark.parametrize("name", ["a.gwy", "a.x3p", "a.xlsx"])
def test_cut_off_files_are_refused(native, tmp_path, name):
    data = (native / name).read_bytes()
    for length in range(0, len(data), len(data) // 12):
        (tmp_path / name).write_bytes(data[:length])
        with pytest.raises(InputError):
            read_samples(tmp_path / name)


@pytest.mark.parametrize("name", ["a.xlsx", "a.x3p", "a.plux", "a.vk7"])
def test_archives_are_limited_by_their_unpacked_size(tmp_path, monkeypatch, name):
    monkeypatch.setattr(reading, "MAX_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data", bytes(200_000))
    with pytest.raises(InputError, match="unpacks to 0.2 MB, above the limit"):
        read_samples(tmp_path / name)


def test_cells_and_shared_text_are_limited(native, tmp_path, monkeypatch):
    (tmp_path / "a.txt").write_text(text())
    np.save(tmp_path / "a.npy", HEIGHTS)
    monkeypatch.setattr(workbooks, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="text above the limit"):
        read_samples(native / "a.xlsx")
    monkeypatch.setattr(scan, "MAX_CELLS", 29)
    for source in (native / "a.gwy", native / "a.xlsx", f"{tmp_path}/a.txt{EXTENT}", f"{tmp_path}/a.npy{EXTENT}"):
        with pytest.raises(InputError, match="more cells than the limit"):
            read_samples(source)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    st.sampled_from(sorted(MATRICES)), st.integers(0, 200), st.integers(0, 99), st.text('x0-.,;"\t\n #e', max_size=8)
)
def test_damage_gives_a_surface_or_an_input_error(tmp_path_factory, name, start, length, insert):
    contents, options = MATRICES[name]
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_text(contents[:start] + insert + contents[start + length :], encoding="utf-8")
    with suppress(InputError):
        assert np.isfinite(read_samples(f"{path}{options}")(0.1, 0.1))
