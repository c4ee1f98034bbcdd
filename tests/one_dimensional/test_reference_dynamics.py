"""The reference values for harmonic response and for motion in time."""

import numpy as np
import pytest

from .agreement import agrees
from .devices import cantilever, piezoelectric, sensor, silicon, transducer
from .equilibrium import solve
from .motion import first_touch, move
from .plate import Plate, graded
from .response import AIR, WATER, Response
from .small_changes import Tangent


def test_a_clamped_disc_in_a_vacuum_and_in_water():
    response = Response(solve(Plate(graded(0, 500e-6, cells=20), [silicon(10e-6)])), WATER, by_voltage=False)
    peak, quality = response.peak(30e3, 60e3)
    assert agrees(response.frequency(), "159.48", 1e3)
    assert agrees(peak, "41.01", 1e3)
    assert agrees(quality, "29.9")


@pytest.mark.parametrize(
    ("plate", "resonance", "antiresonance", "coupling"),
    [
        (transducer(40), "8.885", "9.245", "0.0776"),
        (transducer(50), "8.256", "8.963", "0.1534"),
        (transducer(58), "7.092", "8.466", "0.2999"),
        (piezoelectric(0), "0.36549", "0.36867", "0.0312"),
    ],
)
def test_a_transducer_in_a_vacuum(plate, resonance, antiresonance, coupling):
    tangent = Tangent(solve(plate))
    assert agrees(tangent.frequency(), resonance, 1e6)
    assert agrees(tangent.antiresonance(), antiresonance, 1e6)
    assert agrees(tangent.coupling(), coupling)


def test_the_piezoelectric_transducers_capacitance():
    assert agrees(Tangent(solve(piezoelectric(0))).charge_per_volt(), "485.2", 1e-12)


@pytest.mark.parametrize(
    ("plate", "fluid", "band", "kilohertz", "quality"),
    [
        (transducer(50), WATER, (2e6, 5e6), "3198", "10.52"),
        (piezoelectric(0), AIR, (300e3, 400e3), "364.15", "230.6"),
        (piezoelectric(0), WATER, (80e3, 160e3), "123.36", "26.21"),
    ],
)
def test_a_transducers_peak_in_a_fluid(plate, fluid, band, kilohertz, quality):
    peak = Response(solve(plate), fluid).peak(*band)
    assert agrees(peak[0], kilohertz, 1e3)
    assert agrees(peak[1], quality)


@pytest.mark.parametrize(
    ("plate", "fluid", "height", "frequency", "deflection", "conductance", "susceptance", "sound"),
    [
        (transducer(50), WATER, 1e-3, 2e6, "1.2492", "0.006592", "0.7711", "39.45"),
        (transducer(50), WATER, 1e-3, 4e6, "1.3451", "0.12145", "0.8311", "169.9"),
        (transducer(50), WATER, 1e-3, 6e6, "0.3051", "0.03128", "1.6603", "86.71"),
        (piezoelectric(0), AIR, 1e-2, 300e3, "61.88", "0.3862", "947.9", "0.5276"),
        (piezoelectric(0), WATER, 1e-2, 80e3, "34.29", "0.1274", "246.9", "17.33"),
        (piezoelectric(0), WATER, 1e-2, 160e3, "29.41", "1.498", "467.4", "59.45"),
    ],
)
def test_one_volt_in_a_fluid(plate, fluid, height, frequency, deflection, conductance, susceptance, sound):
    response = Response(solve(plate), fluid)
    assert agrees(response.mean_deflection(frequency), deflection, 1e-9)
    assert agrees(response.admittance(frequency).real, conductance, 1e-6)
    assert agrees(response.admittance(frequency).imag, susceptance, 1e-6)
    assert agrees(response.sound(frequency, height), sound)


@pytest.mark.exhaustive
def test_the_sensor_after_a_step():
    # Short waves ripple the flat trough and shift its time. They need even cells and short steps.
    times, rows = move(sensor(50).but(nodes=np.linspace(0, 200e-6, 41), floor=-np.inf), 2e-6, 16_000)
    assert agrees(rows.min(), "-6.078", 1e-6)
    assert agrees(times[rows.min(axis=1).argmin()], "1.055", 1e-6)


def test_the_sensor_first_touches_on_a_ring():
    time, node = first_touch(*move(sensor(100), 0.41e-6, 400), -2e-6)
    assert agrees(time, "0.404", 1e-6)
    assert node > 0


def test_the_transducer_after_a_step():
    assert agrees(move(transducer(50), 1e-7, 500)[1].min(), "-92.4", 1e-9)
    assert agrees(first_touch(*move(transducer(70), 46e-9, 500), -0.2e-6)[0], "45.14", 1e-9)


def test_a_switch_closes():
    # Half of it, from a clamp to the middle.
    switch = cantilever(160e9, outer=("slope", "u"), voltage=45, floor=-1e-6, electrode_gap=1e-6 + 0.1e-6 / 4)
    assert agrees(first_touch(*move(switch, 0.876e-6, 500), -1e-6)[0], "0.873", 1e-6)


@pytest.mark.exhaustive
def test_a_cantilever_strikes_its_floor_and_rebounds():
    beam = cantilever(160e9, floor=-0.5e-6)
    times, rows = move(beam, 5e-6, 10_000, solve(beam.but(pressure=8533)).state)
    touch, _ = first_touch(times, rows, -0.5e-6)
    assert agrees(touch, "1.232", 1e-6)
    # The plate chatters on the floor, so this reference is only good to 0.01 µm.
    print("rebound", rows[times > touch].max())
    assert rows[times > touch].max() == pytest.approx(0.81e-6, abs=0.01e-6)
