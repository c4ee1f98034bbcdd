import pickle
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vk_firedrake.errors import InputError
from vk_firedrake.inputs.formulas import MAX_DEPTH, parse_formula

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
x, y = np.array([-0.4, 0.0, 0.3, 0.5]), np.array([0.2, 0.0, -0.1, 0.5])
r = np.hypot(x, y)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - 5*r^2 + r**4", 1 - 5 * r**2 + r**4),
        ("-300*(1+x)", -300 * (1 + x)),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("2^-x*3", 2**-x * 3),
        ("1/2/4 - 1 - 2", -2.875),
        ("−2×x² + 1e−1 + 2⁻¹", -2 * x**2 + 0.6),
        ("Sin(π*X) + np.sqrt(abs(y))", np.sin(np.pi * x) + np.sqrt(abs(y))),
        ("x.^2 .* y", x**2 * y),
        ("max(x, y, 0.1) - min(x, y)", np.maximum(np.maximum(x, y), 0.1) - np.minimum(x, y)),
        ("if(x > 0, sqrt(x), 2)", np.where(x > 0, np.sqrt(abs(x)), 2)),
        ("where(x > 0 & y > 0, 1, 2)", [2, 2, 2, 1]),
        ("conditional(x < 0 or y < 0 and x > 1, 1, 2)", [1, 2, 2, 2]),
        ("1 if x < 0 else 2 if x == 0 else 3", [1, 2, 3, 3]),
        ("not x ≥ 0 ? 1 : 2", [1, 2, 2, 2]),
        ("(-0.1 < x < 0.4) + (x > 0)", [0, 1, 2, 1]),
        ("x > 0 and sqrt(x) > 0.6", [0, 0, 0, 1]),
        ("if(sqrt(x) > 0.6, 1, 2)", [np.nan, 2, 2, 1]),
        ("1/0", np.inf),
        ("(-8)^0.5", np.nan),
        ("+".join("x" * 4000), 4000 * x),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_values(text, expected):
    values = parse_formula(text)(x, y)
    assert values.shape == x.shape
    np.testing.assert_allclose(values, np.broadcast_to(expected, x.shape))


def test_constant_text_and_copies():
    assert parse_formula("2*pi").constant == 2 * np.pi
    assert parse_formula("0*r").constant is None
    assert pickle.loads(pickle.dumps(parse_formula("x < 1"))).text == "x < 1"
    assert not np.shares_memory(parse_formula("x")(x, y), x)
    assert parse_formula("1")(x[:0], y[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("text", "column", "hint"),
    [
        ("1 + sqr(x)", 4, "Did you mean sqrt"),
        ("1/2x", 3, "2*x"),
        ("xy", 0, "x*y"),
        ("1 - x/R", 6, "unknown name 'R'"),
        ("0,5*x", 1, "decimals with a point"),
        ("2*(x + 1", 2, "never closed"),
        ("x + 1)", 5, "pair up"),
        ("x +", 3, "found the end"),
        ("sin x", 4, "sin(...)"),
        ("max(x)", 0, "at least 2"),
        ("if(x > 0, 1)", 0, "value if false"),
        ("1 if x > 0", 10, "'else'"),
        ("|x|", 0, "abs(x)"),
        ("1e999", 0, "too large"),
        ("__import__('os')", 0, "unknown name"),
        ("x.real", 1, "expected an operator"),
    ],
)
def test_errors_point_at_the_place(text, column, hint):
    with pytest.raises(InputError) as caught:
        parse_formula(text)
    _, shown, caret, _ = str(caught.value).split("\n")
    assert caret.index("^") - shown.index(text) == column
    assert hint in str(caught.value)


def test_limits():
    assert parse_formula("abs(" * MAX_DEPTH + "1" + ")" * MAX_DEPTH).constant == 1
    for opening in ["(", "-", "2^", "not ", "sin(", "1 if x else "]:
        with pytest.raises(InputError, match="nesting deeper"):
            parse_formula(opening * 500 + "1")
    with pytest.raises(InputError, match="above the limit"):
        parse_formula("1+" * 5000 + "1")
    with pytest.raises(InputError, match="empty"):
        parse_formula(" ")


def grow(parts):
    operators = st.sampled_from(["+", "-", "*", "/", "**"])
    return st.one_of(
        st.tuples(parts, operators, parts).map(" ".join),
        st.tuples(st.sampled_from(["-{}", "({})", "sin({})", "abs({})"]), parts).map(lambda p: p[0].format(p[1])),
    )


@seeded
@given(st.recursive(st.sampled_from(["x", "y", "pi"]), grow, max_leaves=10))
def test_precedence_is_pythons(text):
    with np.errstate(all="ignore"):
        expected = eval(text, {"x": x, "y": y, "pi": np.full(4, np.pi), "sin": np.sin})
    np.testing.assert_allclose(parse_formula(text.replace("**", "^"))(x, y), expected, rtol=1e-9)


@seeded
@given(st.text(max_size=20) | st.lists(st.sampled_from([*"x1.e-^(),<?:²⁻ ", " if ", " else ", "min"])).map("".join))
def test_any_text_is_a_formula_or_an_input_error(text):
    with suppress(InputError):
        assert parse_formula(text)(x, y).shape == x.shape
