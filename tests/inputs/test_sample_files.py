"""Tables, workbooks and instruments' files as people have them, and what their labels say of units."""

import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from mpi4py import MPI

from vk_firedrake.errors import InputError, PlateWarning
from vk_firedrake.inputs.fields import as_field
from vk_firedrake.inputs.samples import Samples, read_scan

INCH = 0.0254
# In metres, on a disc of 10 mm.
X, Y = np.array([[0, 4, -3, 1], [0, 1, 2, -4.5]]) * 1e-3
TILTED = -2e-6 + 0.3e-3 * X + 0.1e-3 * Y


def in_si(path, dimension="length"):
    """Return the surface in a file as a problem with units has it, and the notes."""
    with warnings.catch_warnings(record=True, action="always") as notes:
        surface = Samples(read_scan(path, dimension), dimension, to_si=True)
    return surface, " ".join(str(note.message) for note in notes if note.category is PlateWarning)


@pytest.mark.parametrize(
    ("name", "tolerance", "note"),
    [
        ("styled_far_col.xlsx", 1e-18, "^$"),
        ("side_stats.xlsx", 1e-18, "beside the table in 2 row.*from line 2"),
        ("datalist.x3p", 1e-15, "17 rows and 21 columns"),
        ("revision2017.x3p", 1e-15, "17 rows and 21 columns"),
        ("micro_utf8.sur", 1e-12, "an offset of -2 µm, which is added"),
        ("polar.csv", 1e-11, "a radius and an angle"),
        # The two measurements of the centre differ by 3 nm.
        ("repeat_centre.csv", 1.51e-9, r"lines 2 and 51: the point \(0, 0\) has two values.*mean is used"),
    ],
)
def test_files_of_a_tilted_plane(data, name, tolerance, note):
    surface, notes = in_si(data / "samples" / name)
    np.testing.assert_allclose(surface(X, Y), TILTED, rtol=0, atol=tolerance)
    assert re.search(note, notes)


def test_a_point_measured_twice_has_the_mean(data):
    assert in_si(data / "samples" / "repeat_centre.csv")[0](0, 0) == pytest.approx(-2.0015e-6, rel=1e-9)


def test_the_pitch_of_nanofocus_is_in_nanometres(data):
    with pytest.warns(PlateWarning, match="32 rows and 32 columns"):
        scan = read_scan(data / "samples" / "pitch_a.nms", "length")
    np.testing.assert_allclose(np.ptp(scan.rows * scan.factors("length", True), axis=0)[:2], 160e-6 * 31 / 32)


def test_factors_in_labels_are_applied(data):
    load, notes = in_si(data / "samples" / "factor_pressure.csv", "pressure")
    np.testing.assert_allclose(load(X, Y), -1000)
    obstacle, more_notes = in_si(data / "samples" / "factor_microinch.csv")
    np.testing.assert_allclose(obstacle(X, Y), -0.508e-6)
    assert notes == more_notes == ""


def test_formulas_without_values_are_named(data):
    with pytest.raises(InputError, match=r"25 formula\(s\) whose values are not stored, the first in row 2. Open it"):
        read_scan(data / "samples" / "formulas.xlsx", "length")


@pytest.fixture
def labelled(tmp_path):
    """Return a function that gives the value in SI of a table of ones under a header."""

    def read(label, options="", below=""):
        rows = "".join(f"{x};{y};1\n" for x in (-1, 1) for y in (-1, 1))
        (tmp_path / "a.csv").write_text(f"x [m];y [m];{label}\n{below}{rows}", encoding="utf-8")
        return in_si(f"{tmp_path}/a.csv{options}", "pressure" if label[0] == "p" else "length")[0](0, 0)

    return read


@pytest.mark.parametrize(
    ("label", "size"),
    [
        *((label, 1e5) for label in ("p / 10^5 Pa", "p [10^5 Pa]", "p/10⁵Pa", "p (1e5 Pa)", "p in 10**5 Pa")),
        *((label, 1e-6 * INCH) for label in ("Z micro-inch", "Z (Micro Inches)", "z_uin", "z µin", "z [10^(-6) in]")),
        *((label, 1e-6) for label in ("z (0.001 mm)", "z / 10⁻³ mm", "Z_UM", "Height 2 [um]", "z in (um)", "Z1_um")),
        *((label, 1e-3) for label in ("z (mm) @ t=0.001", "z [mm] (raw)", "z_mm [mm]", "z (T=100 K) [mm]", "u mm")),
        ("p / 10^5 PA", 1e5),
        ("Z （MM）", 1e-3),
        ("p kilo Pa", 1e3),
        ("p N/mm^2", 1e6),
        ("p [cmH2O]", 98.0665),
        *((label, INCH) for label in ("z in", "Z (Inches)", "Z (in.)")),
        *((label, 1e-6) for label in ("Z(MICRONS)", "Z [㎛]")),
        *((label, 1e3) for label in ("p (KPa)", "p [kpa]", "p (KN/M2)")),
        ("Z (Mils)", INCH / 1000),
    ],
)
def test_the_whole_unit_of_a_label_is_applied(labelled, label, size):
    assert labelled(label) == pytest.approx(size, rel=1e-12)


@pytest.mark.parametrize(
    "label",
    [
        *("z x1000 [mm]", "z [mm] x 1000", "z*1e3 (mm)", "z ×10⁻³ mm", "1000 z [mm]", "z [mm] (x10^-3)", "z 0.5 mm"),
        *("z [x1000 mm]", "z (mm/10)", "z mm/10", "z/2 [mm]", "z (1.000 mm)", "z (0 mm)", "z E-3 mm", "z x1000"),
        *("z thousandths in", "z (thousands) [mm]", "z micro [in]", "z u in", "p k Pa", "p M-Pa", "log z [mm]"),
        *("z mm/m", "z_mm [um]", "z [mm] [um]", "z % [mm]", "p 10^5 Pa"),
        *("-Z (mm)", "minus z [mm]", "z [Mm]", "p (Mbar)", "z (kA)"),
    ],
)
def test_a_label_that_may_scale_its_values_is_refused_until_overruled(labelled, label):
    with pytest.raises(InputError, match="units=X,Y,VALUE"):
        labelled(label)
    assert labelled(label, f"[units=m,{'Pa' if label[0] == 'p' else 'm'}]") == pytest.approx(1)


def test_one_unit_for_the_rest_does_not_hide_a_factor(labelled):
    with pytest.raises(InputError, match="the label 'z x1000', which may hold a factor"):
        labelled("z x1000", "[units=m]")


def test_a_row_of_units_does_not_hide_a_label(labelled):
    assert labelled("p (gauge)", below="m;m;10^5 Pa\n") == pytest.approx(1e5)
    for label in ("z x1000", "z (x1000)", "z [um]"):
        with pytest.raises(InputError, match="may hold a factor"):
            labelled(label, below="m;m;mm\n")


def test_every_row_of_a_header_counts(labelled):
    assert labelled("Height", below="position;position;(microns)\n(m);(m);\n") == pytest.approx(1e-6)
    assert labelled("z [mm]", below="# Gain 2.5; 10 scans; x10\nstage;stage;probe\n") == pytest.approx(1e-3)
    for below in (";;x1000\n", ";;10^-3 mm\n", "m;m;mm\n;;x1000\n"):
        with pytest.raises(InputError, match="may hold a factor"):
            labelled("z [mm]", below=below)


def test_a_column_may_give_the_unit(tmp_path):
    rows = "".join(f"{x},{y},3,um\n" for x in (-1, 1) for y in (-1, 1))
    (tmp_path / "a.csv").write_text("x,y,z,Unit\n" + rows)
    assert in_si(f"{tmp_path}/a.csv[units=mm]")[0](0, 0) == pytest.approx(3e-6)
    (tmp_path / "a.csv").write_text("x,y,z,Unit\n" + rows.replace("um", "left") + "0,0,3,right\n")
    assert in_si(f"{tmp_path}/a.csv[units=mm]")[0](0, 0) == pytest.approx(3e-3)
    (tmp_path / "a.csv").write_text("x,y,z,Unit\n" + rows + "0,0,3000,nm\n")
    with pytest.raises(InputError, match="in 'nm' and in 'um'"):
        in_si(f"{tmp_path}/a.csv[units=mm]")


ANSYS = "Node Number,X Location (m),Y Location (m),Z Location (m),Directional Deformation (m)"


@pytest.mark.parametrize(
    ("header", "row", "dimension"),
    [
        *((ANSYS, "{i},{x},{y}," + z + ",7", "length") for z in ("0.", "2.", "{i}e-17")),
        ("[Data]\nX [ m ], Y [ m ], Z [ m ], Pressure [ Pa ]", "{x}, {y}, 0.002, 7", "pressure"),
        ("nodenumber,x-coordinate,y-coordinate,pressure,x-velocity,y-velocity", "{i},{x},{y},7,1,0", "pressure"),
        ("X,Y,Height,Z error", "{x},{y},7,0.{i}", "length"),
        ("X,Y,Z error", "{x},{y},7", "length"),
        ("X Location,Y Location,Z Location,Temperature", "{x},{y},7.00000000{i},20", "length"),
    ],
)
def test_the_value_among_coordinates_and_errors(tmp_path, header, row, dimension):
    rows = [row.format(i=i + 1, x=i % 2, y=i // 2) for i in range(4)]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(read_scan(tmp_path / "a.csv", dimension).rows[:, 2], 7)


@pytest.mark.parametrize(
    "header", ["z [m],angle (rad),r [m]", "z,θ,Radius\nm,rad,m", "z_m,theta_deg,r_m", "Z (m),Angle (°),R (m)"]
)
def test_radius_and_angle_in_any_order(tmp_path, header):
    angles = np.linspace(0, 2 * np.pi, 9)
    typed = angles if "rad" in header else np.degrees(angles)
    rows = [f"{1 + r * np.sin(angle)},{each},{r}" for r in (0, 1) for angle, each in zip(angles, typed, strict=True)]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    surface, _ = in_si(tmp_path / "a.csv")
    assert (surface.count, surface(0.2, 0.5)) == (9, pytest.approx(1.5))


@pytest.mark.parametrize("aside", [",,Max,7", ",Max,7", ",,7"])
def test_cells_beside_the_first_rows_of_a_text_lose_no_row(tmp_path, aside):
    rows = [f"{x},{y},{x + y}" for x in range(3) for y in range(3)]
    (tmp_path / "a.csv").write_text("\n".join(["x_m,y_m,z_m", rows[0] + aside, rows[1] + aside, *rows[2:]]))
    surface, notes = in_si(tmp_path / "a.csv")
    assert (surface.count, "beside the table in 2 row(s)" in notes) == (9, True)


def rewritten(path, target, member, change):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith(member) else old.read(name))
    return target


def test_formulas_that_store_zero_or_their_value(data, tmp_path):
    def stored(value):
        path = data / "samples" / "formulas.xlsx"
        return rewritten(path, tmp_path / "a.xlsx", "sheet1.xml", lambda xml: xml.replace(b"<v />", value))

    with pytest.raises(InputError, match="values are not stored"):
        in_si(stored(b"<v>0</v>"))
    assert in_si(stored(b"<v>3</v>"))[0](0, 0) == pytest.approx(3e-6)


def test_formulas_beside_a_table_do_not_stop_it(data, tmp_path):
    book = openpyxl.load_workbook(data / "samples" / "side_stats.xlsx")
    book.active["F2"] = "=MAX(C:C)"
    book.save(tmp_path / "a.xlsx")
    surface, notes = in_si(tmp_path / "a.xlsx")
    assert (surface.count, "1 formula(s)" in notes) == (25, True)


@pytest.mark.parametrize(
    ("row", "rows"),
    [(b"<c/>" * 1000, 26_000), (b"<c/>" * 1_000_000, 1), (b'<c r="ALL1"><v>1</v></c>', 26_000)],
    ids=["many cells", "one long row", "gaps"],
)
def test_a_huge_workbook_is_refused_before_it_is_parsed(data, tmp_path, monkeypatch, row, rows):
    cells = (b"<row>" + row + b"</row>") * rows
    small = data / "samples" / "side_stats.xlsx"
    path = rewritten(small, tmp_path / "a.xlsx", "sheet1.xml", lambda xml: xml.replace(b"<row ", cells + b"<row ", 1))
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match="more cells than the limit"):
        read_scan(path, "length")


def test_an_x3p_file_may_list_missing_samples_but_no_positions(data, tmp_path):
    def changed(old, new):
        path = data / "samples" / "datalist.x3p"
        return rewritten(path, tmp_path / "a.x3p", "main.xml", lambda xml: xml.replace(old, new, 1))

    surface, notes = in_si(changed(b"<Datum>-5.500000000e-06</Datum>", b"<Datum/>"))
    np.testing.assert_allclose(surface(X, Y), TILTED)
    assert "1 of 357 samples have no value" in notes
    with pytest.raises(InputError, match="CX AxisType"):
        in_si(changed(b"<AxisType>I", b"<AxisType>A"))


def test_samples_far_wider_than_the_plate_get_a_note(data):
    comm = MPI.COMM_WORLD
    corners = 5e-3 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])

    def notes(unit):
        with warnings.catch_warnings(record=True, action="always") as found:
            load = as_field("load", f"{data}/samples/styled_far_col.xlsx[units={unit},Pa]", comm, "pressure")
            for _ in range(2):
                load(np.array_split(corners, comm.size)[comm.rank])
        return [str(note.message) for note in found if "times the plate's" in str(note.message)]

    (note,) = notes("m")
    assert "span 20 m, which is 2,000 times the plate's 10 mm" in note
    assert notes("mm") == notes("cm") == []


@pytest.mark.slow
@pytest.mark.parallel(2)
def test_the_ranks_agree_on_the_width_of_the_plate(data):
    test_samples_far_wider_than_the_plate_get_a_note(data)
