"""The reference values for plates over an electrode: capacitance, pull-in, and what depends on the rim of a contact."""

import numpy as np
import pytest
from scipy.constants import epsilon_0

from .agreement import agrees
from .devices import cantilever, sensor, silicon, transducer
from .elements import PER_NODE
from .energy import face_stresses
from .equilibrium import solve
from .folds import fold, load_at
from .plate import Layer, Plate, graded
from .rim import collapse, contact_force, contact_radius
from .small_changes import Tangent

# Every 5 kPa from 20 kPa on.
PICOFARADS = ["2.4367", "3.3276", "4.1857", "4.9728", "5.6867", "6.3360", "6.9303", "7.4746", "7.9743", "8.4389"]
PICOFARADS += ["8.8707", "9.2760", "9.6523", "10.0079", "10.3432", "10.6601", "10.9615"]


def pull_in(plate, deflections, guess, node=0):
    # The pull is linear in the voltage's square, which makes that the easier unknown.
    return np.sqrt(fold(lambda square: plate.but(voltage=np.sqrt(square)), deflections, guess**2, node))


def test_the_sensor_before_it_touches():
    assert agrees(solve(sensor(10)).capacitance, "0.8786", 1e-12)


@pytest.mark.parametrize(("kilopascals", "picofarads"), list(zip(range(20, 101, 5), PICOFARADS, strict=True)))
def test_the_sensors_capacitance_in_contact(kilopascals, picofarads):
    assert agrees(collapse(sensor(kilopascals)).capacitance, picofarads, 1e-12)


@pytest.mark.parametrize(("kilopascals", "force"), [(30, "0.4565"), (50, "1.2626"), (70, "2.2207"), (100, "3.8378")])
def test_the_sensors_contact_force(kilopascals, force):
    assert agrees(contact_force(collapse(sensor(kilopascals))), force, 1e-3)


@pytest.mark.parametrize(
    ("kilopascals", "radius"),
    [(30, "26.9"), (50, "50.3"), (70, "63.7"), (100, "76.4")],
)
def test_the_sensors_contact_radius(kilopascals, radius):
    assert agrees(contact_radius(collapse(sensor(kilopascals))), radius, 1e-6)


def test_the_sensors_stress_at_its_clamp():
    found = collapse(sensor(100))
    radial, hoop = face_stresses(found.energy.plate, found.state, 200e-6)[0].T
    assert agrees(np.sqrt(radial**2 - radial * hoop + hoop**2).max(), "262.2", 1e6)


@pytest.mark.parametrize(("kilopascals", "sensitivity"), [(50, "0.11346"), (70, "0.08343"), (90, "0.06518")])
def test_the_sensors_sensitivity(kilopascals, sensitivity):
    assert agrees(Tangent(collapse(sensor(kilopascals))).sensitivity(), sensitivity, 1e-15)


def test_the_sensitivity_of_a_diaphragm_on_a_ledge():
    nodes = graded(0, 100e-6, 150e-6, 200e-6, cells=30)
    plate = sensor(0).but(nodes=nodes, electrode_gap=lambda r: np.where(r < 100e-6, 2e-6 + 1e-9 / 9, np.inf))
    # Any load makes it rest on the ledge's edge alone, and lifts it outside.
    found = solve(plate, held={PER_NODE * np.searchsorted(nodes, 150e-6): 0})
    assert agrees(Tangent(found).sensitivity(), "3.817", 1e-18)


def test_the_pull_in_of_a_disc_that_only_bends():
    plate = Plate(graded(0, 1, cells=20), [Layer(1, 12, 0)], is_linear=True, electrode_gap=1)
    assert agrees(epsilon_0 * pull_in(plate, (-0.3, -0.6), guess=1e6) ** 2 / 2, "13.887")


def test_the_open_transducer():
    at_rest, biased = solve(transducer(0)), solve(transducer(50))
    assert agrees(at_rest.capacitance, "44.506", 1e-15)
    assert agrees(Tangent(at_rest).frequency(), "9.554", 1e6)
    assert agrees(biased.w[0], "-43.79", 1e-9)
    assert agrees(biased.capacitance, "47.37", 1e-15)
    assert agrees(Tangent(biased).frequency(), "8.255", 1e6)


def test_the_transducers_collapse():
    assert agrees(pull_in(transducer(0), (-0.05e-6, -0.18e-6), guess=50), "63.01")
    assert agrees(collapse(transducer(76)).capacitance, "86.99", 1e-15)


def test_the_transducers_release():
    # The contact shrinks to a point as the voltage falls, and the plate lets go when that point carries no force.
    assert agrees(load_at(lambda volts: transducer(volts).but(floor=-np.inf), -0.2e-6, guess=50), "48.92")


@pytest.mark.parametrize(
    ("volts", "megahertz"),
    [(100, "31.97"), (90, "28.01"), (80, "24.03"), (70, "20.05"), (60, "16.57")],
)
def test_the_transducers_frequency_in_contact(volts, megahertz):
    assert agrees(Tangent(collapse(transducer(volts))).frequency(), megahertz, 1e6)


@pytest.mark.parametrize(
    ("volts", "frequency", "sensitivity", "coupling"),
    [
        (60, "10.438", "43.39", "0.3187"),
        (80, "14.929", "21.52", "0.2798"),
        (100, "19.396", "12.45", "0.2509"),
        (130, "26.064", "6.553", "0.2203"),
    ],
)
def test_the_collapsed_transducer(volts, frequency, sensitivity, coupling):
    plate = Plate(graded(0, 30e-6), [Layer(1.4e-6, 110e9, 0.27, 3100)], is_linear=True, floor=-0.2e-6)
    tangent = Tangent(collapse(plate.but(voltage=volts, electrode_gap=0.2e-6 + 0.4e-6 / 5.4)))
    assert agrees(tangent.frequency(), frequency, 1e6)
    assert agrees(tangent.sensitivity(), sensitivity, 1e-21)
    assert agrees(tangent.coupling(), coupling)


def test_a_plate_over_a_bump_that_conducts():
    plate = Plate(
        graded(0, 20e-6, 230e-6), [silicon(2.25e-6)], electrode_gap=lambda r: np.where(r < 20e-6, 0.5e-6, 2e-6)
    )
    assert agrees(solve(plate.but(voltage=14)).w[0], "-106", 1e-9)
    assert agrees(pull_in(plate, (-0.1e-6, -0.4e-6), guess=14), "16.82")


def test_a_plate_over_a_bump_that_does_not_conduct():
    plate = Plate(graded(0, 230e-6), [silicon(2.25e-6)], is_linear=True, electrode_gap=2e-6)
    assert agrees(solve(plate).capacitance, "735.7", 1e-15)
    # The centre is lowest, so it touches first.
    assert agrees(load_at(lambda volts: plate.but(voltage=volts), -0.5e-6, guess=30), "33.92")


def test_the_pull_in_of_a_cantilever():
    beam = cantilever(169e9, electrode_gap=4e-6)
    assert agrees(pull_in(beam, (-1e-6, -2.5e-6), guess=150, node=len(beam.nodes) - 1), "165.5")
