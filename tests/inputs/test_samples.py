import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vk_firedrake.errors import InputError, PlateWarning
from vk_firedrake.inputs.samples import read_samples, reading, scattered

pytestmark = pytest.mark.filterwarnings("error::vk_firedrake.errors.PlateWarning", "error::RuntimeWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
ROWS = np.array([(x, y, 1 + 2 * x - y + x * y) for x in (-0.5, 0.25, 0.5) for y in (-0.5, 0, 0.5)])

GAPS = ("", "NaN", "n/a", "#N/A", "#DIV/0!", "No Data", "---", "inf", "1.#QNAN")


def table(pattern="{x},{y},{z}", rows=ROWS):
    return "".join(pattern.format(x=x, y=y, z=z, i=i) + "\n" for i, (x, y, z) in enumerate(rows))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    directory = tmp_path_factory.mktemp("samples")

    def read(contents, name="a.csv", encoding="utf-8", options="", dimension="length"):
        if isinstance(contents, str):
            (directory / name).write_bytes(contents.encode(encoding))
        else:
            np.save(directory / (name := "a.npy"), contents)
        return read_samples(f"{directory / name}{options and f'[{options}]'}", dimension)

    return read


def check(surface):
    assert surface.gridded
    x, y = np.array([[-0.5, 0.1, 0.5]]), np.array([[-0.5, 0.3, -0.2]])
    np.testing.assert_allclose(surface(x, y), 1 + 2 * x - y + x * y)


SAME = {
    "bare": table(),
    "titles": "Scan 12 of 20, 5 May 2024\n\nX,Y,Z\n" + table() + ",,\n\n",
    "reordered": "Z,x pos,Y_coordinate\n" + table("{z},{x},{y}"),
    "value named freely": "gap,x,y\n" + table("{z},{x},{y}"),
    "semicolons": "sep=;\nx;y;z;\n" + table("{x};{y};{z};").replace(".", ","),
    "quoted decimal commas": table('"{x}","{y}","{z}"').replace(".", ","),
    "tabs": "y\tx\tz\r\n" + table("{y}\t{x}\t{z}\r"),
    "aligned": "# y  x  z\n" + table("{y:10} {x:10} {z:10}") + "# end\n",
    "header typed with commas": "# columns: z, y, x\n" + table("{z} {y} {x}"),
    "index and remarks": ",x,y,z,note\n" + table("{i},{x},{y},{z},ok") + table("{i},{x},{y},{z}"),
    "joined files": 2 * ("x,y,z\n" + table()),
    "numbers and entries above": "Points,9\nStage,1.5,2.5,0,7\nx,y,z\n" + table(),
    "two tabs between labels": "Y\t\tX\t\tZ\n" + table("{y}\t{x}\t{z}"),
    "tabs with an unnamed index": "\ty\tx\tz\tnote\n" + table("{i}\t{y}\t{x}\t{z}"),
    "compass": "height north east\n" + table("{z} {y} {x}"),
    "blank lines between scans": "x y z\n" + table("{x} {y} {z}\n"),
    "typeset minus": table().replace("-", "−"),
    "fortran": table("{x:.5E} {y:.5E} {z:.5E}").replace("E", "D"),
    "columns": ROWS,
    "rows": ROWS.T,
    "single precision": ROWS.astype(">f4"),
    "fields": np.rec.fromarrays(ROWS.T[::-1], names="Z,Y,X"),
}


@pytest.mark.parametrize("name", SAME)
def test_every_spelling_gives_the_same_surface(read, name):
    check(read(SAME[name]))


def test_wide_encodings_and_point_clouds(read):
    check(read("x,y,z\n" + table(), encoding="utf-16"))
    check(read(table("{x} {y} {z} 255 0 0"), "a.xyz"))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "no row of three numbers"),
        ("x,y\n1,2\n", "no row of three numbers; line 2"),
        (table() + "0.5,0.5,7\n", r"lines 9 and 10: the point \(0.5, 0.5\) has two values"),
        (table() + "0,0,1.5mm\n", "line 10: z is '1.5mm'"),
        (table() + "#DIV/0!,0,1\n", "line 10: x is missing"),
        ("#N/A,0,1\n" + table(), "line 1: x is missing"),
        (table() + "0,,1\n", "line 10: y is missing"),
        (table() + "0,0\n", "line 10: .* has 2 values"),
        (table() + "0,0,1,5\n", "line 10: .* has 4 values"),
        ("0,0,high\n" + table(), "line 1: z is 'high'"),
        ("x,y,z\n0,up,up\n" + table(), "line 2: y is"),
        (table("{i},{x},{y},{z}"), "4 columns of numbers and no header"),
        ("x,y,z,load\n" + table("{x},{y},{i},{z}"), r"not clear which.*a.csv\[columns=1,2,3\]"),
        ("u,v,Points:0,Points:1,Points:2\n" + table("{z},1,{x},{y},0"), "not clear which"),
        ("w,Points_0,Points_1,Points_2\n" + table("{z},{x},{y},{i}"), "not clear which"),
        ("x,y,w,sigma_z\n" + table("{x},{y},{z},0.{i}"), "not clear which"),
        ("n,x,y\n" + table("{i},{x},{y}"), "not clear which"),
        ("r,theta,z\n" + table(), "do not seem to be x, y"),
        ("row col value\n" + table("{x} {y} {z}"), "do not seem to be x, y"),
        ("pressure u v\n" + table("{z} {x} {y}"), "do not seem to be x, y"),
        ("# pressure, u, v\n" + table("{z} {x} {y}"), "do not seem to be x, y"),
        ("% Coordinates\n0 0\n% Elements (triangles)\n1 2 3\n% Data (w)\n1\n", "Spreadsheet format"),
        ("% Dimension: 2\n% Nodes: 12\n% x y w\n" + table("{x} {y} {z}"), "announces 12 nodes but has 9"),
        ("x,y,z\n" + table("{x},{y},nan"), "only 0 distinct"),
        ("x,y,z,z\n" + table("{x},{y},0,{z}"), "not clear which"),
        ("height,a,b\n" + table("{z},{x},{y}"), "Name them x, y and z"),
        ("z then y then x\n" + table("{z} {y} {x}"), "seems to name the columns"),
        ("0;0;1,250\n1;0;2\n0;1;3\n", "line 1: '1,250' is ambiguous"),
        ("0;0;1.250\n1;0;2,5\n0;1;3\n", "mixes commas"),
        ("0,0,1\n1,1,2\n2,2,3\n", "on one line"),
        ("0,0,1\n", "only 1 distinct"),
        (np.zeros((4, 5)), r"shape \(4, 5\)"),
        (np.zeros((0, 3)), "only 0 distinct"),
        (ROWS * 1j, "not real numbers"),
        (ROWS.astype(object), "Python objects"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "array",
)
def test_faults_are_named(read, contents, message):
    with pytest.raises(InputError, match=message):
        read(contents)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("a,b,c\n" + table(), "in that order"),
        ("x,y,z,quality\n" + table("{x},{y},{z},1"), "took 'z'"),
        ("x [mm],y_mm,z in µm\n" + table(), "x in mm, y in mm, values in µm, but the problem has no units"),
        ("Messung vom Montag, zweiter Lauf\n" + table("{x} {y} {z}"), "line 1: 'Messung.* does not name them"),
        ("# Height map data\n" + table("{x} {y} {z}"), "does not name them"),
        ("x,y,z,load\n" + table("{x},{y},0,{z}"), "took 'load'"),
        ("% Dimension: 3\n% x  y  z  w @ t=1\n" + table("{x} {y} 0.25 {z}"), "took 'w @ t=1'"),
        ("9\n3 3\n" + table("{x} {y} {z}"), "numbers in line 2 are not read"),
        ("site,x,y,z\n" + table("{i},{x},{y},{z}") + "Total,0.1,0.2,99\n", "from line 11, is not read"),
        ("x,y,z\nmm,mm,-\n" + table(), "has x in mm, y in mm, but"),
        ("# Bit2nm = 0.5\nx,y,z\n" + table(), "scale factor of 0.5, which is not applied"),
        ("Z multiplier: 0.1\nx,y,z\n" + table(), "scale factor of 0.1, which is not applied"),
        ("x,y,depth\n" + table(), "'depth' is read with its own sign"),
        ("# Obstacle for test\n" + table(), "does not name them"),
        ("X [MM],Y [MM],Z [UM]\n" + table(), "values in um"),
        ("x,y,z\n" + table() + "End of data\n", "from line 11, is not read"),
        *(("x,y,z\n9,9," + gap + "\n" + table(), "1 of 10 samples have no value, the first in line 2") for gap in GAPS),
        *((table() + f"9,9,{marker}\n", "no-data marker") for marker in ("-9999", "1.70141e38", "32767")),
        ("x,y,z\n" + table() + "nan,nan,nan\n", "1 of 10 samples"),
    ],
    ids=lambda value: value[:20],
)
def test_guesses_are_noted(read, text, note):
    with pytest.warns(PlateWarning, match=note):
        check(read(text))


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(reading, "MAX_BYTES", 50)
    for contents in (table(), ROWS):
        with pytest.raises(InputError, match="above the limit"):
            read(contents)


def test_cover(read):
    assert read(ROWS)(np.zeros(0), np.zeros(0)).shape == (0,)
    with pytest.raises(InputError, match=r"a.npy do not cover the point \(0.6, 0\).*x from -0.5 to 0.5"):
        read(ROWS)([0, 0.6], [0, 0])
    with pytest.raises(InputError, match="leave out that part"):
        read(ROWS[:-1])(0.5, 0.5)
    rounded = read(table("{x:.4f},{y:.4f},{z}", ROWS / 1.5))
    assert rounded(1 / 3, 1 / 3) == pytest.approx(1.75 / 1.5, abs=1e-3)
    with pytest.warns(PlateWarning, match="stop up to 0.0002 short"):
        rounded(0.3335, 0)


@pytest.mark.parametrize(
    ("contents", "options"),
    [
        (table("{i},{z},7,{y},{x}"), "columns=5,4,2"),
        ("id,b,a,w,q\n" + table("{i},{y},{x},{z},1"), "columns = A, b, w"),
        ("i,j,h\n" + table(rows=ROWS * [8, 4, 1] + [4, 2, 0]), "columns=1,2,3, extent=-0.5,0.5,-0.5,0.5"),
        ("x [um],y [um],z\n" + table(rows=ROWS * [1e6, 1e6, 1e3]), "units=mm"),
        (table(rows=ROWS * [1e3, 1e3, 1e6]), "units=mm,um"),
        (table(rows=ROWS * [1e3, 1e2, 1e6]), "units=mm,cm,µm"),
        (np.column_stack([ROWS[:, 2], ROWS]), "columns=2,3,1"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "array",
)
def test_options_say_what_the_file_does_not(read, contents, options):
    check(read(contents, options=options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("mm", "cannot read the options"),
        ("colums=1,2,3", "Did you mean 'columns'"),
        ("columns=1,2", r"a.csv\[columns=2,3,5\]"),
        ("columns=1,2,4", "does not name three"),
        ("columns=1,1,2", "does not name three"),
        ("extent=0,0,0,1", "no rectangle"),
        ("extent=0,1mm,0,1", "has no unit"),
        ("extent=0,1,0,1", "look like x, y and values"),
        ("units=mm,mm,kPa", "must be a length"),
        ("units=px,mm", "not known"),
        ("missing=some", "no number"),
        ("sheet=1", "does not apply"),
    ],
)
def test_wrong_options_are_named(read, options, message):
    with pytest.raises(InputError, match=message):
        read(table(), options=options)


def test_markers_can_be_named_or_denied(read):
    text = table(rows=np.vstack([ROWS, [(x, 1, -9999) for x in (-0.5, 0.25, 0.5)]]))
    assert read(text, options="missing=none")(0, 1) == -9999
    with pytest.warns(PlateWarning, match="marker -7,"):
        check(read(text.replace("-9999", "-7"), options="missing=-7"))
    # Among values of its own size it is a value.
    assert read(table(rows=ROWS * [1, 1, 4000]) + "9,9,9999\n").count == 10


def test_a_flat_floor_is_not_taken_for_a_coordinate(read):
    with pytest.warns(PlateWarning, match="took 'z'"):
        assert read("x,y,z,spot\n" + table("{x},{y},-0.01,{z}"))(0, 0) == pytest.approx(-0.01)


def test_exports_of_comsol_paraview_and_zygo(read):
    comsol = "% Model: a.mph\n% Dimension: 2\n% Nodes: 9\n% Length unit:   mm\n% X      Y      solid.p (kPa) @ t=0\n"
    rows = table("{x}   {y}   {z}", ROWS * [1e3, 1e3, 1e-3])
    check(read(comsol + rows, options="units=mm,kPa", dimension="pressure"))
    probe = '"w","vtkValidPointMask","Points:0","Points:1","Points:2"\n' + table("{z},1,{x},{y},0") + "0,0,9,9,0\n"
    with pytest.warns(PlateWarning):
        check(read(probe))
    zygo = 'Zygo XYZ Data File - Format 1\n1 8 3 1 "May"\n0 0 3 3 1 255\n0 0 3 3\n""\n""\n""\n'
    zygo += "0 0.5 6.3e-07 0 1 0 0.5 1700000000\n#\n"
    zygo += "".join(f"{i} {j} {'No Data' if i == j == 1 else i + 10 * j}\n" for j in range(3) for i in range(3))
    with pytest.warns(PlateWarning):
        surface = read(zygo + "#\n", options="units=m,um")
    np.testing.assert_allclose(surface([-0.5, 0, 0.5], [0.5, 0, -0.5]), [0, 11e-6, 22e-6], atol=1e-15)


def wafer(layout):
    """Return where a 300 mm wafer is measured, with an edge exclusion of 3 mm."""
    if layout == "rings":
        turns = [(r, np.arange(n) * 2 * np.pi / n) for r, n in ((0, 1), (49, 8), (98, 16), (147, 24))]
        return np.vstack([r * np.column_stack([np.cos(angle), np.sin(angle)]) for r, angle in turns])
    steps = {"grid": (5, 5), "lines": (0.5, 10), "pixels": (1, 1)}[layout]
    points = np.stack(np.meshgrid(*(np.arange(-150, 151, step) for step in steps)), axis=-1).reshape(-1, 2)
    return points[np.hypot(*points.T) <= 147]


@pytest.mark.parametrize("layout", ["rings", "grid", "lines", "pixels"])
def test_a_wafers_map_is_extended_without_a_kink(read, layout):
    def bow(x, y):
        return 40 * (x**2 + 0.5 * y**2) / 150**2 + 5 * (x / 150) ** 3

    points, angle = wafer(layout), np.linspace(0, 2 * np.pi, 720)
    surface = read(np.column_stack([points, bow(*points.T)]))
    edge, inside = (r * np.array([np.cos(angle), np.sin(angle)]) for r in (150, 148))
    with pytest.warns(PlateWarning, match=r"stop up to [\d.]+ short of the plate's edge"):
        heights = surface(*edge)
    # The slope at the edge is up to 0.63.
    slopes = (heights - surface(*inside)) / 2
    np.testing.assert_allclose(slopes, (bow(*edge) - bow(*inside)) / 2, atol=0.08 if layout == "rings" else 0.01)
    # Along a side of the hull, which is 38 long on the rings, linear interpolation alone is off by length² / 2200.
    np.testing.assert_allclose(heights, bow(*edge), atol={"rings": 0.75, "lines": 0.35}.get(layout, 0.2))
    for wrong in (1.2 * edge, edge + [[30], [0]], 1000 * edge):
        with pytest.raises(InputError, match="too far to extend"):
            surface(*wrong)


def test_extension_does_not_amplify_noise(read):
    points, angle = wafer("pixels"), np.linspace(0, 2 * np.pi, 200)
    surface = read(np.column_stack([points, np.random.default_rng(0).uniform(-1, 1, len(points))]))
    with pytest.warns(PlateWarning, match="short of"):
        assert np.abs(surface(152 * np.cos(angle), 152 * np.sin(angle))).max() < 1.5


def test_values_on_the_rim_come_from_nearby_samples(read):
    points = np.vstack([CORNERS, np.random.default_rng(0).uniform(-0.5, 0.5, (2000, 2))])
    surface = read(np.column_stack([points, np.sum(points**2, axis=1)]))
    y = np.linspace(-0.5, 0.5, 50)
    np.testing.assert_allclose(surface(0.5, y), 0.25 + y**2, atol=0.005)


def test_a_hole_is_noted(read):
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (2000, 3))
    with pytest.warns(PlateWarning, match="no sample within"):
        read(points[np.hypot(points[:, 0], points[:, 1]) > 0.2])(0, 0)


@pytest.mark.parametrize("layout", ["random", "grid with gaps"])
def test_triangulating_locally_changes_nothing(monkeypatch, layout):
    rng = np.random.default_rng(1)
    points = rng.uniform(-0.5, 0.5, (8000, 2))
    points = np.unique(np.vstack([CORNERS, points if layout == "random" else points.round(2)]), axis=0)
    values = rng.random(len(points))
    queries = np.vstack([CORNERS, rng.uniform(-0.55, 0.55, (100, 2)).clip(-0.5, 0.5)])
    whole = scattered.Scattered(points, values)
    np.testing.assert_allclose(whole(points), values, atol=1e-6)
    expected = whole(queries)
    monkeypatch.setattr(scattered, "_SMALL", 0)
    np.testing.assert_allclose(scattered.Scattered(points, values)(queries), expected, atol=1e-6)


@seeded
@given(
    seed=st.integers(0, 1000),
    gridded=st.booleans(),
    scale=st.sampled_from([1e-9, 1e-4, 1.0, 1e3]),
    shift=st.sampled_from([0, 100]),
    order=st.permutations("xyz"),
    delimiter=st.sampled_from(",;\t "),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_planes_are_reproduced(read, seed, gridded, scale, shift, order, delimiter, encoding):
    rng = np.random.default_rng(seed)
    points = np.vstack([CORNERS, rng.uniform(-0.5, 0.5, (6, 2))])
    if gridded:
        points = np.stack(np.meshgrid(*map(np.unique, points.T)), axis=-1).reshape(-1, 2)
    rows = rng.permutation(np.column_stack([scale * (points + shift), 1 + points @ [2, -3]]))
    text = delimiter.join(order) + "\n" + table(delimiter.join(f"{{{a}}}" for a in order), rows)
    surface = read(text.replace(".", ",") if delimiter == ";" else text, encoding=encoding)
    queries = np.vstack([CORNERS, rng.uniform(-0.6, 0.6, (30, 2)).clip(-0.5, 0.5)])
    assert surface.gridded == gridded
    np.testing.assert_allclose(surface(*(scale * (queries + shift)).T), 1 + queries @ [2, -3], atol=1e-11)


@settings(seeded, max_examples=200)
@given(st.integers(0, 130), st.integers(0, 30), st.text('xyz0-.,;"\t\n #e', max_size=10))
def test_damage_gives_a_surface_or_an_input_error(read, start, length, insert):
    text = "x,y,z\n" + table()
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=PlateWarning):
        assert np.isfinite(read(text[:start] + insert + text[start + length :])(0.1, 0.1))
