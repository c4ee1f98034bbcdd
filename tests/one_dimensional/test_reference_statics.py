"""The reference values for plates at rest without an electrode. Steel and wafers are in millimetres and megapascals."""

import numpy as np
import pytest

from .agreement import agrees
from .devices import piezoelectric, silicon
from .elements import W
from .energy import face_stresses
from .equilibrium import solve
from .folds import fold
from .plate import Layer, Plate, graded
from .small_changes import Tangent, buckling_factor

WAFER = Layer(0.775, 130e3, 0.28)
BULGES = {1: "2.2326", 2: "4.18889", 5: "8.32068", 10: "12.3997", 20: "17.2433", 30: "20.4961", 50: "25.137"}


def steel(thickness=1, prestress=0, **settings):
    return Plate(graded(0, 100), [Layer(thickness, 200e3, 0.3, prestress=prestress)]).but(**settings)


def dimensionless(nodes, **settings):
    """Return a plate with D = 1 and E h = 1."""
    thickness = np.sqrt(12 * (1 - 0.3**2))
    return Plate(nodes, [Layer(thickness, 1 / thickness, 0.3)], **settings)


@pytest.mark.parametrize("kilopascals", BULGES)
def test_a_prestressed_film(kilopascals):
    film = Plate(graded(0, 500e-6, cells=60), [Layer(200e-9, 222e9, 0.28, prestress=135e6)], pressure=1e3 * kilopascals)
    assert agrees(solve(film).w[0], BULGES[kilopascals], 1e-6)


@pytest.mark.parametrize(("outer", "deflection"), [(("w", "slope", "u"), "2.2289"), (("w", "slope"), "3.1136")])
def test_an_annulus(outer, deflection):
    assert agrees(solve(steel(nodes=graded(25, 100), inner=(), outer=outer, pressure=0.1)).w[0], deflection)


def test_a_disc_in_compression():
    assert agrees(buckling_factor(steel(), steel(prestress=-1)) * 100**2 * 12 * 0.91 / 200e3, "14.682")
    # The flat disc is an equilibrium too, so we start from a bulge.
    assert agrees(solve(steel(prestress=-60), solve(steel(pressure=0.1)).state).w[0], "1.5176")


def test_a_disc_whose_thickness_varies():
    assert agrees(solve(steel(lambda r: 3 - 2 * (r / 100) ** 2, pressure=0.1)).w[0], "1.0283")


def test_a_dome_snaps_through_and_back():
    def dome(kilopascals):
        return steel(nodes=graded(0, 100, cells=20), bow_slope=lambda r: -5 * r / 100**2, pressure=-1e-3 * kilopascals)

    assert agrees(fold(dome, (-0.3, -2), guess=30), "34.07")
    assert agrees(fold(dome, (-2, -4), guess=30, sign=-1), "24.83")


def test_a_wafer_with_a_natural_curvature():
    assert agrees(solve(Plate(graded(0, 150), [WAFER], outer=("w",), natural_curvature=6e-5)).w[0], "-0.5839")


def test_a_wafer_with_a_coating():
    layers = [Layer(0.5, 130e3, 0.28), Layer(2e-3, 70e3, 0.17, prestress=-300)]
    assert agrees(solve(Plate(graded(0, 100), layers, outer=("w",))).w[0], "0.35029")


@pytest.mark.parametrize(
    ("rise", "pascals", "node", "gap"), [(0.2, 20, -1, "0.0732"), (0.2, 100, -1, "0.0156"), (-0.2, 20, 0, "0.0819")]
)
def test_a_bowed_wafer_on_a_chuck(rise, pascals, node, gap):
    # Only nodes touch the chuck, so it takes many to find the rim of the contact.
    nodes = np.linspace(0, 150, 151)
    bow = rise * (nodes / 150) ** 2 - min(rise, 0)
    wafer = Plate(nodes, [WAFER], outer=(), bow_slope=lambda r: 2 * rise * r / 150**2, floor=lambda r: -bow)
    assert agrees((bow + solve(wafer.but(pressure=-1e-6 * pascals)).w)[node], gap)


def test_a_dimensionless_disc_over_a_high_dome():
    found = solve(dimensionless(np.linspace(0, 0.5, 101), outer=("w", "slope"), floor=lambda r: 15 * (1 - 5 * r**2)))
    assert agrees(found.energy.strain_energy(found.state), "98889")
    assert agrees(found.reactions[W][:-1].sum(), "29153")


def test_the_inner_edge_of_a_narrow_seat():
    nodes = graded(0, 0.6, 0.7, 1, cells=30)
    lid = dimensionless(nodes, outer=(), is_linear=True, pressure=-1)
    found = solve(lid.but(floor=lambda r: np.where((r >= 0.6) & (r <= 0.7), 0, -1)))
    assert agrees(found.reactions[W][nodes < 0.65].sum() / (2 * np.pi * 0.6), "0.158")


def polymers():
    layers = [Layer(5e-6, 10e9, 0.4, 1500), Layer(5e-6, 15e9, 0.4, 2000, prestress=10e6)]
    return Plate(graded(0, 400e-6), layers, pressure=-100e3)


def gold_patch(pressure=0):
    gold = Layer(lambda r: 1e-6 * (r < 150e-6), 79e9, 0.42, 19300, prestress=200e6)
    return Plate(graded(0, 150e-6, 250e-6), [silicon(3e-6), gold], pressure=pressure)


@pytest.mark.parametrize(
    ("plate", "micrometres", "kilohertz"),
    [
        (polymers(), "-13.165", "172.99"),
        (gold_patch(), "-2.0302", "172.52"),
        (gold_patch(-50e3), "-4.0799", "225.14"),
        (piezoelectric(1), "-0.05841", "367.64"),
        (piezoelectric(20), "-0.91805", "416.18"),
    ],
)
def test_a_layered_diaphragm(plate, micrometres, kilohertz):
    found = solve(plate)
    assert agrees(found.w[0], micrometres, 1e-6)
    assert agrees(Tangent(found).frequency(), kilohertz, 1e3)


def test_the_stresses_at_the_centre_of_the_gold_patch():
    # The hoop strain is 0/0 at the centre itself.
    in_silicon, in_gold = face_stresses(gold_patch(), solve(gold_patch()).state, 1e-9)[:, 1, 0]
    assert agrees(in_silicon, "-38.98", 1e6)
    assert agrees(in_gold, "162.32", 1e6)


@pytest.mark.parametrize(("outside", "deflection", "inside"), [(200e3, "-1.7784", "125.06"), (60e3, "0.8135", "91.69")])
def test_a_sealed_cavity(outside, deflection, inside):
    gas = (100e3, np.pi * 200e-6**2 * 3e-6)
    found = solve(Plate(graded(0, 200e-6), [Layer(4e-6, 170e9, 0.22)], pressure=100e3 - outside, sealed_gas=gas))
    assert agrees(found.w[0], deflection, 1e-6)
    assert agrees(found.energy.gas_pressure(found.state), inside, 1e3)
