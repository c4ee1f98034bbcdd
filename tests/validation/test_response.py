"""Harmonic response against a closed form, and against an independent axisymmetric solver."""

import numpy as np
import pytest
from scipy.special import j1, struve

from vk_firedrake import ObstacleProblem, domain, respond

pytestmark = pytest.mark.slow

SILICON = {"youngs_modulus": 160e9, "poisson_ratio": 0.22, "density": 2330}
PZT = "thickness=1e-6; youngs-modulus=76e9; poisson-ratio=0.3; density=7600; e31=-10; electrode=r < 130e-6"
COLUMNS = ("mean_deflection", "conductance", "susceptance", "sound_pressure")


def capacitive(volts, **settings):
    plate = {"thickness": 1e-6, "youngs_modulus": 150e9, "poisson_ratio": 0.17, "density": 2330, "in_plane": "held"}
    return ObstacleProblem(domain("disc", 40e-6), -0.2e-6, voltage=volts, insulator=(0.2e-6, 4), **plate, **settings)


def piezoelectric(**settings):
    film = f"{PZT}; voltage=0; permittivity=1000"
    return ObstacleProblem(domain("disc", 400e-6), thickness=4e-6, layers=film, in_plane="held", **SILICON, **settings)


@pytest.fixture
def compare(check):
    """Check a value to 1% and against its bar. The source is text, so that its last digit shows its rounding."""

    def compare(name, ours, bar, source, unit=1):
        rounding = 0.5 * 10.0 ** -len(source.partition(".")[2])
        check(f"{name} (bar {100 * bar / unit / float(source):.2f}%)", ours / unit, float(source), 0.01)
        assert abs(ours / unit - float(source)) <= bar / unit + rounding

    return compare


def first(response, name):
    return getattr(response, name)[0], response.errors[name][0]


@pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")
def test_a_rigid_disc_over_three_decades():
    radius, density, speed, bed, mass = 1e-3, 1000, 10, 1e8, 2330 * 1e-4
    disc = ObstacleProblem(
        domain("disc", 2 * radius), thickness=1e-4, edges="free", foundation=bed, fluid=(density, speed), **SILICON
    )
    ka = np.geomspace(0.01, 10, 31)
    omegas = ka * speed / radius
    rows = respond(disc, "pressure", omegas / (2 * np.pi), accuracy=0.01).rows
    deflections = np.array([row["mean_deflection"] * np.exp(1j * np.radians(row["phase"])) for row in rows])
    ours = (1 / deflections - bed + omegas**2 * mass) / (1j * omegas * density * speed)
    resistance, reactance = 1 - j1(2 * ka) / ka, struve(1, 2 * ka) / ka
    print(
        f"the rigid disc: {np.abs(ours.real / resistance - 1).max():.2%}, {np.abs(ours.imag / reactance - 1).max():.2%}"
    )
    assert ours.real == pytest.approx(resistance, rel=0.005)
    assert ours.imag == pytest.approx(reactance, rel=0.005)


def test_a_clamped_disc_in_a_vacuum_and_in_water(compare):
    dry, wet = (
        respond(ObstacleProblem(domain("disc", 1e-3), thickness=1e-5, fluid=fluid, **SILICON), accuracy=0.01)
        for fluid in (None, "water")
    )
    compare("in a vacuum, kHz", *first(dry, "resonances"), "159.48", 1e3)
    compare("in water, kHz", *first(wet, "resonances"), "41.01", 1e3)
    compare("its Q", *first(wet, "quality_factors"), "29.9")


@pytest.mark.parametrize(
    ("volts", "resonance", "coupling", "antiresonance"),
    [(40, "8.885", "0.0776", "9.245"), (50, "8.256", "0.1534", "8.963"), (58, "7.092", "0.2999", "8.466")],
)
def test_the_capacitive_transducer_in_a_vacuum(compare, volts, resonance, coupling, antiresonance):
    response = respond(capacitive(volts), frequencies="1e6:12e6", accuracy=0.01)
    static = response.solution
    compare(f"resonance at {volts} V, MHz", *first(response, "resonances"), resonance, 1e6)
    compare("antiresonance, MHz", *first(response, "antiresonances"), antiresonance, 1e6)
    compare("k²", static.coupling_coefficient, static.errors["coupling_coefficient"], coupling)


def test_the_piezoelectric_transducer_in_a_vacuum(compare):
    response = respond(piezoelectric(), frequencies=[1, 400e3], accuracy=0.01)
    static, row = response.solution, response.rows[0]
    compare("resonance, kHz", *first(response, "resonances"), "365.49", 1e3)
    compare("antiresonance, kHz", *first(response, "antiresonances"), "368.67", 1e3)
    compare("k²", static.coupling_coefficient, static.errors["coupling_coefficient"], "0.0312")
    compare("capacitance, pF", row["susceptance"], row["susceptance_error"], "485.2", 2 * np.pi * 1e-12)


DRIVEN = {
    "capacitive, in water": (
        lambda: capacitive(50, fluid="water"),
        1e-3,
        ("3198", "10.52"),
        {
            2e6: ("1.2492", "0.006592", "0.7711", "39.45"),
            4e6: ("1.3451", "0.12145", "0.8311", "169.9"),
            6e6: ("0.3051", "0.03128", "1.6603", "86.71"),
        },
    ),
    "piezoelectric, in air": (
        lambda: piezoelectric(fluid="air"),
        1e-2,
        ("364.15", "230.6"),
        {300e3: ("61.88", "0.3862", "947.9", "0.5276"), 400e3: ()},
    ),
    "piezoelectric, in water": (
        lambda: piezoelectric(fluid="water"),
        1e-2,
        ("123.36", "26.21"),
        {80e3: ("34.29", "0.1274", "246.9", "17.33"), 160e3: ("29.41", "1.498", "467.4", "59.45")},
    ),
}


@pytest.mark.parametrize("name", DRIVEN)
def test_a_transducer_that_is_driven_by_one_volt(compare, name):
    problem, distance, (peak, quality), table = DRIVEN[name]
    response = respond(problem(), "voltage", list(table), listen=distance, accuracy=0.01)
    compare(f"{name}: peak, kHz", *first(response, "resonances"), peak, 1e3)
    compare("Q", *first(response, "quality_factors"), quality)
    for row, values in zip(response.rows, table.values(), strict=True):
        for column, source, unit in zip(COLUMNS, values, (1e-9, 1e-6, 1e-6, 1), strict=False):
            compare(f"{column} at {row['frequency']:g} Hz", row[column], row[f"{column}_error"], source, unit)
    assert not response.solution.notes
