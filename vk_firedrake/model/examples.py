"""The paper's three cases, as the settings that a case file would hold."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..inputs.values import choice, positive

if TYPE_CHECKING:
    from .problem import ObstacleProblem

EXAMPLES: dict[str, dict[str, Any]] = {
    "example1": {"domain": "square", "obstacle": "1 - 5*r^2 + r^4", "levels": 7, "degree": 2},
    "example2": {"domain": "square", "obstacle": "1 - 5*r^2 - r^4", "levels": 7, "degree": 2},
    "lshape": {"domain": "lshape", "obstacle": "1 - (x + 0.25)^2/0.2^2 - y^2/0.35^2", "levels": 6, "degree": 2},
}


def example(name: str, *, scale: float = 1, **changes: Any) -> ObstacleProblem:
    """Return one of the paper's problems.

    Parameters
    ----------
    name : {"example1", "example2", "lshape"}
        The case. The paper solves them on 7, 7 and 6 levels.
    scale : float
        A factor on the obstacle.
    **changes
        Further arguments of :class:`ObstacleProblem`, such as ``load`` or ``penalty``.
    """
    from .problem import ObstacleProblem  # the command line reads EXAMPLES before Firedrake may be imported

    case = EXAMPLES[choice("the example", name, EXAMPLES)]
    problem = ObstacleProblem(**({"mesh": case["domain"], "obstacle": case["obstacle"], "degree": 2} | changes))
    return problem if scale == 1 else problem.scaled("obstacle", positive("the scale", scale))
