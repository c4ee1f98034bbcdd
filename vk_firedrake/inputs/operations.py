"""The allow-list: everything that a formula can name, what it computes, and in which dimension."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from .units import NONE, Powers, describe

Operation = Callable[..., Any]


def _comparison(test: Operation) -> Operation:
    # numpy calls a comparison with NaN false, which would hide an undefined value.
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def choose(condition: Any, a: Any, b: Any) -> Any:
    """Return ``a`` where the condition holds, ``b`` where it fails, and NaN where it is undefined."""
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


def both(a: Any, b: Any) -> Any:
    """Return ``a and b`` as 1 or 0; either being false settles it, even if the other is undefined."""
    return np.where((a == 0) | (b == 0), 0.0, choose(a, choose(b, 1.0, 0.0), 0.0))


def negation(a: Any) -> Any:
    """Return ``not a`` as 1 or 0."""
    return choose(a, 0.0, 1.0)


def either(a: Any, b: Any) -> Any:
    """Return ``a or b`` as 1 or 0."""
    return negation(both(negation(a), negation(b)))


CONSTANTS = {"pi": np.pi, "e": np.e}
VARIABLES: dict[str, Operation] = {
    "x": lambda x, y: x,
    "y": lambda x, y: y,
    "r": np.hypot,
    "theta": lambda x, y: np.arctan2(y, x),
}
COMPARISONS = {
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
}

_UNARY = "sin cos tan sinh cosh tanh exp log log10 log2 sqrt cbrt abs sign floor ceil"
_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

# Each with its number of arguments; None is two or more.
FUNCTIONS: dict[str, tuple[Operation, int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{prefix + name: (getattr(np, "arc" + name), 1) for name in _INVERTIBLE for prefix in ("a", "arc")},
    "ln": (np.log, 1),
    "erf": (special.erf, 1),
    "heaviside": (lambda a: np.heaviside(a, 0.5), 1),
    "hypot": (np.hypot, 2),
    "mod": (np.mod, 2),
    **dict.fromkeys(("pow", "power"), (np.power, 2)),
    **dict.fromkeys(("atan2", "arctan2"), (np.arctan2, 2)),
    **dict.fromkeys(("min", "minimum", "min_value"), (lambda *a: reduce(np.minimum, a), None)),
    **dict.fromkeys(("max", "maximum", "max_value"), (lambda *a: reduce(np.maximum, a), None)),
    **dict.fromkeys(("if", "where", "conditional"), (choose, 3)),
}

_KEEP_DIMENSION = {"+", "-", "abs", "hypot", "mod", "min", "minimum", "min_value", "max", "maximum", "max_value"}
_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}


def powers_of(name: str, operands: Sequence[Powers | None], last: float) -> Powers | None:
    """Return the dimension of an operation's result, or raise ValueError with what is wrong.

    None is the dimension of a bare zero, which fits any. ``last`` is the last operand's value, or NaN if it varies.
    """
    if name in _KEEP_DIMENSION:
        return _common(operands)
    if name in ("if", "where", "conditional", "else"):
        return _common(operands[::2] if name == "else" else operands[1:])
    if name in ("<", "atan2", "arctan2"):
        _common(operands)
        return NONE
    if name in ("and", "or", "not", "sign", "heaviside"):
        return NONE
    first, second = operands[0], operands[-1]
    if name in ("*", "/"):
        sign = 1 if name == "*" else -1
        return first and second and tuple(round(a + sign * b, 9) for a, b in zip(first, second, strict=True))
    if name not in _ROOTS and second not in (None, NONE):
        raise ValueError(f"needs a plain number, but has {describe(second or NONE)}")
    if name not in ("pow", "power", *_ROOTS) or first is None or first == NONE:
        return NONE
    exponent = _ROOTS.get(name, last)
    if not np.isfinite(exponent):
        raise ValueError(f"raises {describe(first)} to a power that is not constant")
    return tuple(round(exponent * power, 9) for power in first)


def _common(operands: Sequence[Powers | None]) -> Powers | None:
    known = [powers for powers in operands if powers is not None]
    for other in known[1:]:
        if not np.allclose(other, known[0], rtol=0, atol=1e-6):
            raise ValueError(f"joins {describe(known[0])} and {describe(other)}")
    return known[0] if known else None


def branches_of(name: str, operands: Sequence[Any]) -> list[Any]:
    """Return values that change only where an operation has a corner or a jump."""
    if name == "<" or name.startswith(("min", "max")):
        return [np.sign(a - b) for a, b in combinations(operands, 2)]
    if name in ("abs", "sign", "heaviside"):
        return [np.sign(operands[-1])]
    if name in ("floor", "ceil", "mod"):
        return [np.floor(reduce(np.divide, operands))]
    return []
