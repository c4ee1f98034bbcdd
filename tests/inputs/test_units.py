from contextlib import suppress

import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vk_firedrake.errors import InputError
from vk_firedrake.inputs.formulas import parse_formula
from vk_firedrake.inputs.units import Units, slips, with_prefix
from vk_firedrake.inputs.values import names_file


@pytest.mark.parametrize(
    ("value", "dimension", "expected"),
    [
        ("30um", "length", 30e-6),
        ("2 µm", "length", 2e-6),
        ("2 μm", "length", 2e-6),
        ("10 mil", "length", 254e-6),
        ("170 GPa", "pressure", 170e9),
        ("−100kPa", "pressure", -1e5),
        ("2 N/mm²", "pressure", 2e6),
        ("2N/mm2", "pressure", 2e6),
        ("-10cmH2O", "pressure", -980.665),
        ("-4 inH₂O", "pressure", -4 * 25.4 * 9.80665),
        ("7.85e-9 tonne/mm^3", "density", 7850),
        ("1e3 mN", "force", 1),
        ("3 N/mm", "force per length", 3000),
        ("0.5/mm", "curvature", 500),
        ("0.5 1/mm", "curvature", 500),
        ("0.5 mm^-1", "curvature", 500),
        ("2.33 g/cm^3", "density", 2330),
        ("2330 kg m-3", "density", 2330),
        ("9.81 m/s**2", "acceleration", 9.81),
        ("5 kV", "voltage", 5000),
        ("20degC", "temperature change", 20),
        ("-18 °F", "temperature change", -10),
        ("2.6 ppm/°C", "per temperature", 2.6e-6),
        ("2.6e-6/K", "per temperature", 2.6e-6),
    ],
)
def test_values_with_units_are_si(value, dimension, expected):
    units = Units()
    assert units.number("it", value, dimension) == pytest.approx(expected, rel=1e-15)
    assert units.settle()


def test_formulas_know_the_same_units():
    assert parse_formula("-10cmH2O - 4inH2O").constant == pytest.approx(-(100 + 4 * 25.4) * 9.80665)
    with pytest.raises(InputError, match="'ton' has more than one meaning"):
        parse_formula("7.85e-9 ton/mm^3 * (1 + x/1m)")


def test_quantities_of_any_registry():
    registry = pint.UnitRegistry(system="imperial")
    registry.define("wafer = 300 mm")
    units = Units()
    assert units.number("it", 2 * registry.wafer, "length") == 0.6
    assert units.number("it", registry.Quantity(20, "degC"), "temperature change") == 20
    assert units.number("it", 0.25 * registry.turn, "angle") == 90
    assert units.number("it", registry.Quantity(0.3), "none") == 0.3
    assert units.settle()
    with pytest.raises(InputError, match="must be a pressure"):
        units.number("it", 2 * registry.mm, "pressure")


def test_zeros_angles_and_ratios_go_with_either():
    for thickness, has_units in (("2um", True), ("2", False)):
        units = Units()
        units.number("the thickness", thickness, "length")
        assert units.number("the load", "0", "pressure") == 0
        assert [units.number("the angle", angle, "angle") for angle in (30, "30deg", "30°")] == [30] * 3
        assert [units.number("the ratio", ratio, "none") for ratio in ("0.3", "30%")] == [0.3] * 2
        assert units.settle() is has_units


def test_a_bare_value_among_units_is_refused():
    units = Units()
    units.number("the size", 0.001, "length")
    assert not units.settle()
    units.number("the thickness", "2um", "length")
    with pytest.raises(InputError, match=r"the size \(0.001\) has no unit, but the thickness \(2um\) has one"):
        units.settle()


@pytest.mark.parametrize(
    ("value", "dimension", "message"),
    [
        ("2 kPa", "length", "must be a length, but its unit 'kPa' is that of a pressure"),
        ("170 Gpa", "pressure", "not known.*capitals matter"),
        ("7.85e-9 ton/mm^3", "density", "'ton' has more than one meaning. Write tonne"),
        ("2 ton_force/in^2", "pressure", "more than one meaning"),
        ("7.85 gr/cm^3", "density", "more than one meaning"),
        ("3 px", "length", "not known"),
        ("2 mm", "none", "must be a plain number"),
        ("30 deg", "none", "that of an angle"),
        ("30 %", "angle", "must be an angle"),
        ("2,5 mm", "length", "decimal point"),
        ("1 000 Pa", "pressure", "finite number"),
        ("mm", "length", "finite number"),
        ("1e308 km", "length", "finite number"),
        ("2 m**9**9**9", "length", "not known"),
        (True, "length", "finite number"),
        (None, "length", "finite number"),
    ],
)
def test_wrong_values_are_named(value, dimension, message):
    with pytest.raises(InputError, match=f"the value .*{message}"):
        Units().number("the value", value, dimension)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from([*"2.e-/*^ °%(²", "m", "dB", "degC", "Qm9", "nan", "_"]), max_size=8).map("".join))
def test_any_text_is_a_number_or_an_input_error(text):
    with suppress(InputError):
        assert abs(Units().number("it", "1" + text, "length")) < float("inf")


def test_bare_numbers_import_nothing_heavy(shell):
    script = (
        "import sys; from vk_firedrake.inputs import units as u; u.Units().number('it', '2', 'length'); "
        "u.with_prefix(1, 'force'); print(*{'pint', 'numpy', 'firedrake'} & set(sys.modules)); "
        "from vk_firedrake.inputs.formulas import parse_formula as p; p('2*e if 1 < x else 2/r*sin(2e3)'); "
        "print('pint' in sys.modules)"
    )
    assert shell("-c", script).stdout.split() == ["False"]


@pytest.mark.parametrize(
    ("value", "dimension", "expected"),
    [
        (-2e-6, "length", (1e-6, "µm")),
        (1e-3, "length", (1e-3, "mm")),
        (2000, "length", (1, "m")),
        (1e5, "pressure", (1e3, "kPa")),
        (0.02, "force", (1e-3, "mN")),
        (3e-12, "capacitance", (1e-12, "pF")),
        (2e6, "frequency", (1e6, "MHz")),
        (8e-17, "capacitance per pressure", (1e-18, "fF/kPa")),
        (2e-7, "area", (1e-6, "mm²")),
        (5, "force per length", (1, "N/m")),
        (0, "energy", (1, "J")),
        (float("nan"), "energy", (1, "J")),
        (1e4, "curvature", (1, "1/m")),
    ],
)
def test_prefixes(value, dimension, expected):
    assert with_prefix(value, dimension) == expected


@pytest.mark.parametrize(
    "numbers",
    [
        (1e-3, 2e-6, 170e9, 2330, 1e5),
        (1e-3, 1e-5, 750e3, 970, 100),
        (1, 2e-3, 170e3, 2.33e-9, 0.1),
        (50, 1, 2, 1e-9, 0.001),
        (100, 0.05, 200),
        (1000, 2, 170e3, 2.33e-15, 0.1),
        (40, 0.25, 10e6, 2.5e-4, 1),
        (1, 0.01, 1e8, 1, 1e4),
        (1, 0.005, 70e9, 2500, 2000),
    ],
)
def test_consistent_numbers_raise_no_alarm(numbers):
    assert not list(slips(*numbers))


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ((1e-3, 2e-6, 170), "looks like GPa"),
        ((1, 0.005, 70, None, 2000), "looks like GPa"),
        ((1e-3, 2e-6, 170e3), "looks like MPa"),
        ((1e-3, 2, 170e9), "same unit"),
        ((1000, 2e-6, 170e9), "same unit"),
        ((1000, 2, 170e3, None, 1e5), "pressure of 100000 is huge"),
        ((1000, 5, 70e3, 2500), "t/mm³"),
        ((1e-3, 2e-6, 170e9, 2.33), "too low"),
    ],
)
def test_slips_are_noticed(numbers, message):
    (warning,) = slips(*numbers)
    assert message in warning


def test_files_are_told_from_values():
    assert all(map(names_file, ["a.csv", "1.csv", "scan.001", "d/a.x3p", "a.csv[columns=1,2,z [mm]; units=N/m^2]"]))
    assert not any(map(names_file, ["2.5mm", "-2.um", "1.e3", "1.e3Pa", "x*1.001", "x[0]", "polygon:0,0;1,0;0,1.001"]))
