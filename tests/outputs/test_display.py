import pytest

from vk_firedrake.outputs.display import Display


@pytest.mark.parametrize(
    ("dimension", "value", "error", "text"),
    [
        ("length", -34.3981e-3, 0.121e-3, "-34.40 ± 0.13 mm"),
        ("capacitance", 10.8312e-12, 0.41e-12, "10.8 ± 0.5 pF"),
        ("pressure", 294.31e6, 41e6, "290 ± 50 MPa"),
        ("force", 3.82345e-3, None, "3.82 mN"),
    ],
)
def test_only_the_digits_that_the_bar_supports_are_shown(dimension, value, error, text):
    assert Display(has_units=True, rounds=True).with_error(dimension, value, error) == text
