"""What a setting is follows from its declaration, and not from the words of its help."""

from vk_firedrake.inputs.settings import PerEdge, data, measure, number
from vk_firedrake.model.effect import setting
from vk_firedrake.model.settings import PROBLEM_SETTINGS


def declared(value, read, unit):
    return setting("a group", value, read, unit, "some help").metadata["setting"]


def test_the_reader_decides_and_not_the_placeholder():
    assert declared("HEIGHT", data, "length").is_data
    assert not declared("DATA", number, "").is_data
    on_edges = declared("Q", PerEdge(data), "force per length")
    assert on_edges.is_data_per_edge and on_edges.repeatable and not on_edges.is_data
    assert not declared("[NAMES=]Q", measure, "force").repeatable


def test_numbers_are_the_properties_of_the_plate_that_can_be_one_value():
    numbers = {name for name, each in PROBLEM_SETTINGS.items() if each.is_number}
    assert {"load", "thickness", "poisson_ratio", "prestress", "edge_moments", "edge_force", "voltage"} <= numbers
    assert not {"penalty", "modes", "degree", "electrode", "orthotropic", "point_loads", "layers"} & numbers
