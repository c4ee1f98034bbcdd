import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vk_firedrake.errors import InputError, PlateWarning
from vk_firedrake.inputs import samples, scattered
from vk_firedrake.inputs.samples import read_samples

pytestmark = pytest.mark.filterwarnings("error::vk_firedrake.errors.PlateWarning", "error::RuntimeWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
ROWS = np.array([(x, y, 1 + 2 * x - y + x * y) for x in (-0.5, 0.25, 0.5) for y in (-0.5, 0, 0.5)])


def table(pattern="{x},{y},{z}", rows=ROWS):
    return "".join(pattern.format(x=x, y=y, z=z, i=i) + "\n" for i, (x, y, z) in enumerate(rows))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    directory = tmp_path_factory.mktemp("samples")

    def read(contents, name="a.csv", encoding="utf-8"):
        if isinstance(contents, str):
            (directory / name).write_bytes(contents.encode(encoding))
        else:
            np.save(directory / (name := "a.npy"), contents)
        return read_samples(directory / name)

    return read


def check(surface):
    assert surface.gridded
    x, y = np.array([[-0.5, 0.1, 0.5]]), np.array([[-0.5, 0.3, -0.2]])
    np.testing.assert_allclose(surface(x, y), 1 + 2 * x - y + x * y)


SAME = {
    "bare": table(),
    "titles": "Scan 12 of 20, 5 May 2024\n\nX,Y,Z\nmm,mm,mm\n" + table() + ",,\n\n",
    "reordered": "Z [mm],x (mm),Y_mm\n" + table("{z},{x},{y}"),
    "value named freely": "gap,x,y\n" + table("{z},{x},{y}"),
    "semicolons": "sep=;\nx;y;z;\n" + table("{x};{y};{z};").replace(".", ","),
    "quoted decimal commas": table('"{x}","{y}","{z}"').replace(".", ","),
    "tabs": "y\tx\tz\r\n" + table("{y}\t{x}\t{z}\r"),
    "aligned": "# y [m]  x [m]  z [m]\n" + table("{y:10} {x:10} {z:10}") + "# end\n",
    "header typed with commas": "# columns: z, y, x\n" + table("{z} {y} {x}"),
    "index and remarks": ",x,y,z,note\n" + table("{i},{x},{y},{z},ok") + table("{i},{x},{y},{z}"),
    "joined files": 2 * ("x,y,z\n" + table()),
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
        (table() + "0,0,nan\n", "line 10: z is nan"),
        (table() + "#DIV/0!,0,1\n", "line 10: x is '#DIV/0!'"),
        ("#N/A,0,1\n" + table(), "line 1: x is '#N/A'"),
        (table() + "0,,1\n", "line 10: y is empty"),
        (table() + "0,0\n", "line 10: .* has 2 values"),
        (table() + "0,0,1,5\n", "line 10: .* has 4 values"),
        ("0,0,n/a\n" + table(), "line 1: z is 'n/a'"),
        ("x,y,z\n0,?,?\n" + table(), "line 2: y is"),
        (table("{i},{x},{y},{z}"), "4 columns of numbers and no header"),
        ("x,y,z,load\n" + table("{x},{y},0,{z}"), "not clear which"),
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
        ("x [mm],y [mm],z [µm]\n" + table(), "different units"),
    ],
    ids=["names", "extra", "units"],
)
def test_guesses_are_noted(read, text, note):
    with pytest.warns(PlateWarning, match=note):
        check(read(text))


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(samples, "MAX_BYTES", 50)
    for contents in (table(), ROWS):
        with pytest.raises(InputError, match="above the limit"):
            read(contents)


def test_cover(read):
    assert read(ROWS)(np.zeros(0), np.zeros(0)).shape == (0,)
    with pytest.raises(InputError, match=r"a.npy do not cover the point \(0.51, 0\).*x from -0.5 to 0.5"):
        read(ROWS)([0, 0.51], [0, 0])
    with pytest.raises(InputError, match="leave out that part"):
        read(ROWS[:-1])(0.5, 0.5)
    rounded = read(table("{x:.4f},{y:.4f},{z}", ROWS / 1.5))
    assert rounded(1 / 3, 1 / 3) == pytest.approx(1.75 / 1.5, abs=1e-3)
    with pytest.raises(InputError, match="do not cover"):
        rounded(0.3335, 0)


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
