"""The allow-list: everything that a formula can name, and what it computes."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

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
