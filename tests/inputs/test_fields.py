"""Fields with units, and the example tables as loads and obstacles."""

import warnings

import numpy as np
import pint
import pytest
from mpi4py import MPI

import vk_firedrake as vk
from vk_firedrake.errors import InputError, PlateWarning
from vk_firedrake.inputs.fields import as_field
from vk_firedrake.inputs.units import Units

pytestmark = pytest.mark.filterwarnings("error::vk_firedrake.errors.PlateWarning")
POINTS = np.array([[0, 0], [4e-4, -3e-4], [-5e-4, 5e-4]])
x, y = POINTS.T
r = np.hypot(x, y)


def field(data, dimension, thickness="2um"):
    units = Units()
    result = as_field("datum", data, MPI.COMM_SELF, dimension, units)
    units.number("the thickness", thickness, "length")
    units.settle()
    return result


@pytest.mark.parametrize(
    ("data", "dimension", "expected"),
    [
        ("-2um", "length", -2e-6),
        ("0.2mm*(1 - (r/150mm)^2)", "length", 2e-4 * (1 - (r / 0.15) ** 2)),
        ("-100kPa*(1 + x/1mm)", "pressure", -1e5 * (1 + 1000 * x)),
        ("2 N/mm^2 * cos(theta - 90deg)", "pressure", 2e6 * np.sin(np.arctan2(y, x))),
        ("5kPa/mm*x", "pressure", 5e6 * x),
        ("sqrt(1mm^2 - r²) - 1 mm", "length", np.sqrt(1e-6 - r**2) - 1e-3),
        ("0.5/m*r^(4/2)", "length", 0.5 * r**2),
        ("if(r < 0.1mm and x >= 0, 1um, 0)", "length", [1e-6, 0, 0]),
        ("1um if x > 0 else max(-2um, x, 0)", "length", [0, 1e-6, 0]),
        ("20degC*exp(-r/1mm)", "temperature change", 20 * np.exp(-1000 * r)),
        ("r < 0.6mm", "none", [1, 1, 0]),
        ("x > 0", "none", [0, 1, 0]),
        ("0", "pressure", 0),
        (0, "pressure", 0),
        (lambda x, y: 2 * x, "length", 2 * x),
    ],
)
def test_data_in_a_problem_with_units(data, dimension, expected):
    np.testing.assert_allclose(field(data, dimension)(POINTS), expected, rtol=1e-13, atol=1e-9 * np.max(expected))


def test_a_quantity_is_a_constant():
    assert field(pint.Quantity(-3, "kPa"), "pressure").constant == -3000


@pytest.mark.parametrize(
    ("data", "dimension", "message"),
    [
        (-100, "pressure", r"the datum \(-100\) has no unit, but the thickness \(2um\) has one"),
        ("1 - r^2", "length", "has no unit"),
        ("r < 0.3", "none", "has no unit"),
        ("2um", "pressure", "must be a pressure, but"),
        ("30deg", "pressure", "that of an angle"),
        ("-100kPa*x", "pressure", "is a force per length"),
        ("1mm*(1 - r^2)", "length", "character 8: '-' joins a plain number and an area"),
        ("1mm*sin(x)", "length", "'sin' needs a plain number, but has a length"),
        ("if(x > 0.1, 1mm, 0)", "length", "joins a length and a plain number"),
        ("1mm*r^theta", "length", "not constant"),
        ("10^3Pa", "pressure", "needs a plain number"),
        ("1/2mm", "length", "is a curvature"),
        ("x/mm", "none", "follows its number"),
        ("-100kpa", "pressure", "capitals matter"),
        ("2x", "length", r"2\*x"),
        ("2pi", "none", r"2\*pi"),
        ("1/R", "none", "unknown name 'R'"),
    ],
)
def test_wrong_units_are_named(data, dimension, message):
    with pytest.raises(InputError, match=message):
        field(data, dimension)


def test_a_header_follows_the_problem(data):
    path = data / "tables" / "units_row.csv"
    np.testing.assert_allclose(field(path, "length")(POINTS), -1e-4)
    with pytest.warns(PlateWarning, match="values in um, but the problem has no units"):
        np.testing.assert_allclose(field(path, "length", thickness=0.01)(1000 * POINTS), -100)
    with pytest.raises(InputError, match="must be a pressure"):
        field(path, "pressure")


def test_units_must_be_stated_and_options_count_as_stating_them(data):
    path = data / "tables" / "colours_commas.xyz"
    with pytest.raises(InputError, match=r"states none.*colours_commas.xyz\[units=mm,mm,kPa\]"):
        field(path, "pressure")
    load = field(f"{path}[units=mm,kPa]", "pressure")
    np.testing.assert_allclose(load.times(2)(POINTS), -2e5)
    assert load.description == f"{path}[units=mm,kPa]"
    np.testing.assert_allclose(field(f"{path}[units=mm]", "none")(POINTS), -100)
    with pytest.raises(InputError, match=r"the thickness \(0.01\) has no unit"):
        field(f"{path}[units=mm,kPa]", "pressure", thickness=0.01)


@pytest.mark.parametrize(
    ("name", "expected", "note"),
    [
        ("value_first_spaces.txt", lambda x, y: -100 * x - 25 * y, None),
        ("units_row.csv", -100, "nothing is converted"),
        ("no_data_marker.xyz", -0.01, "no-data marker"),
        ("matrix_3_wide.txt[extent=-1,1,-1,1]", lambda x, y: np.interp(x, [-1, 0, 1], [2, 0, -6.5]), "as a matrix"),
        ("flat_z_and_value.csv", -100, "took 'p"),
        ("double_tab_header.txt", -100, "nothing is converted"),
        ("numbers_in_preamble.xyz", -100, "not read"),
        ("summary_above.csv", -100, "not read"),
        ("colours_commas.xyz", -100, None),
        ("paraview.csv", -100, "took 'p'"),
        ("height_matrix.txt", -1, "as a matrix"),
        ("nan_outside_plate.csv", -100, "no value"),
    ],
)
def test_example_tables(data, name, expected, note):
    points = np.array([[-0.5, 0], [0, 0], [0.3, 0]]) if "3_wide" in name else 1000 * POINTS
    with warnings.catch_warnings(record=True, action="always") as notes:
        values = as_field("load", f"{data}/tables/{name}", MPI.COMM_SELF, "pressure")(points)
    np.testing.assert_allclose(values, expected(*points.T) if callable(expected) else expected, atol=1e-12)
    assert any(note in str(found.message) for found in notes) if note else not notes


@pytest.mark.parametrize(("name", "message"), [("index_x_y.csv", "not clear"), ("matrix_3_wide.txt", "for a matrix")])
def test_unclear_example_tables_are_refused(data, name, message):
    with pytest.raises(InputError, match=message):
        as_field("load", data / "tables" / name, MPI.COMM_SELF)


@pytest.mark.slow
def test_a_marker_leaves_the_contact_force(data):
    with warnings.catch_warnings(action="ignore"):
        floors = (data / "tables" / "no_data_marker.xyz", -0.01)
        scanned, exact = (vk.solve(vk.ObstacleProblem("square", floor, -100), 4).contact_force for floor in floors)
    assert scanned == pytest.approx(exact, rel=1e-9)
    assert exact > 30


@pytest.mark.slow
@pytest.mark.parallel(2)
def test_ranks_agree_on_notes_and_errors(data):
    comm = MPI.COMM_WORLD
    load = as_field("load", data / "tables" / "colours_commas.xyz", comm)
    with pytest.warns(PlateWarning, match="stop up to 0.05 short"):
        np.testing.assert_allclose(load(np.array([[1.05, 0]])[: comm.rank]), -100)
    with pytest.raises(InputError, match="too far"):
        load(np.array([[2.0 * comm.rank, 0]]))
