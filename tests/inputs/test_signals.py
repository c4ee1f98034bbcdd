"""Signals: their values, their corners and what is refused."""

import numpy as np
import pytest

from vk_firedrake import InputError
from vk_firedrake.inputs.signals import Driven, Signal, Timetable

VOLTS = Driven("voltage", "voltage", 20.0)


def timetable(given, has_units=True, start=0, until=1e-5):
    return Timetable(Signal.of(given, VOLTS, has_units), start, until)


@pytest.mark.parametrize(
    ("text", "corners", "jumps"),
    [
        ("sin(2*pi*1MHz*t)", [], []),
        ("t < 2us", [2], [2]),
        ("min(t/3us, 1)", [3], []),
        ("1us < t < 1.000001us", [1, 1.000001], [1, 1.000001]),
        ("abs(t - 4us) < 1ps", [4 - 1e-6, 4, 4 + 1e-6], [4 - 1e-6, 4 + 1e-6]),
        ("mod(t, 4us)/4us", [4, 8], [4, 8]),
        ("if(t < 1us, 30V, 10V*(t/1us))", [1], [1]),
    ],
)
def test_a_formulas_corners_are_found(text, corners, jumps):
    found = timetable(text)
    assert 1e6 * found.corners == pytest.approx(corners, abs=1e-9) and 1e6 * found.jumps == pytest.approx(
        jumps, abs=1e-9
    )


def test_a_formula_or_a_table_may_give_the_input_itself(tmp_path):
    path = tmp_path / "pulse.csv"
    path.write_text("Time (µs);Voltage (V)\n-1;0\n0;0\n1;30\n2,5;30\n2,5;10\n", encoding="utf-8")
    found = timetable(str(path))
    assert [found.signal(time) for time in (0.5e-6, 2.499e-6, 2.501e-6, 9e-6)] == pytest.approx([0.75, 1.5, 0.5, 0.5])
    assert found.corners == pytest.approx([1e-6, 2.5e-6]) and found.jumps == pytest.approx([2.5e-6])
    assert timetable("30V*t/10us").greatest == pytest.approx(1.5)


def test_a_smooth_table_has_no_corners_between_its_ends():
    times = np.linspace(0, 1e-5, 2001)
    assert not len(timetable({"time": times, "scale": np.sin(1e6 * times)}).corners)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("sqrt(1 - t/2us)", "not finite at t = 2 µs"),
        ("1us/(t - 3.3us)", "not finite at t = 3.3 µs"),
        ("1us/t", "not finite at t = 0"),
        ("log(t/1us)", "not finite at t = 0"),
        ("tan(t/1us)", "not finite"),
        ("(t/1us - 5)^-2", "not finite at t = 5 µs"),
        ("sin(2*pi*20GHz*t)", "swings more than 10,000 times"),
        ("sin(1e6*t)", "Give each number its unit"),
        ("t", "is a time"),
        ("x", "unknown name 'x'"),
        ("mod(t, 0.2ns) < 0.1ns", "more than 20,000 corners"),
        (np.inf, "finite"),
        ({"time": [0, 1], "scale": [0, np.nan]}, "not finite in row 2"),
        ({"time": [0, 2, 1], "scale": [0, 1, 1]}, "goes back in row 3"),
        ({"time": [0, 1]}, "named time, and scale or voltage"),
    ],
)
def test_what_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        timetable(given)
