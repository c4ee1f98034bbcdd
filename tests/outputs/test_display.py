import pytest

from vk_firedrake.analysis.error_bars import error_bar, error_bars
from vk_firedrake.outputs.display import Display


@pytest.mark.parametrize(
    ("name", "value", "error", "text"),
    [
        ("displacement_min", -34.3981e-3, 0.121e-3, "-34.40 ± 0.13 mm"),
        ("capacitance", 10.8312e-12, 0.41e-12, "10.8 ± 0.5 pF"),
        ("tensile_stress", 294.31e6, 41e6, "290 ± 50 MPa"),
        ("contact_force", 3.82345e-3, None, "3.82 mN"),
    ],
)
def test_only_the_digits_that_the_bar_supports_are_shown(name, value, error, text):
    assert Display(has_units=True, rounds=True).with_error(name, value, error) == text


@pytest.mark.parametrize("order", [0.5, 1, 2, 3])
def test_a_bar_holds_the_error_of_a_power_law(order):
    values = [5 + 0.5 ** (order * level) for level in range(3)]
    assert values[-1] - 5 < error_bar(values)


def test_results_that_coarser_meshes_lack_have_no_bar():
    rows = [{"jumps": [1.0], "touch": None}, {"jumps": [1.0, 2.0], "touch": 3.0}]
    assert error_bars(rows) == {"jumps": [None, None], "touch": None}
