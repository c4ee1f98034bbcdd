"""A problem's arguments as the user gave them, and copies of it with some of them changed."""

import copy
from collections.abc import Mapping
from typing import Any

from .problem import ObstacleProblem, frozen_copy


def given_arguments(problem: ObstacleProblem) -> dict[str, Any]:
    """Return the mesh, the settings and the terms, with their units, Constants and Functions still in them."""
    return problem._arguments()[0] | {"terms": list(problem.terms)}


def factor_on(problem: ObstacleProblem, name: str) -> float:
    """Return what :meth:`ObstacleProblem.scaled` has multiplied an argument by."""
    return problem._arguments()[1].get(name, 1)


def with_arguments(problem: ObstacleProblem, changes: Mapping[str, Any], keep_factors: bool = False) -> ObstacleProblem:
    """Return a copy of a problem with other arguments. With ``keep_factors`` they are scaled as the old ones were."""
    other, changes = copy.copy(problem), dict(changes)
    other.terms = changes.pop("terms", problem.terms)
    given, factors = problem._arguments()
    factors = {name: factor for name, factor in factors.items() if keep_factors or name not in changes}
    assert problem._reading is not None
    shown = {name: getattr(problem, name) for name in given}
    other._reading = problem._reading._replace(given=given | changes, shown=shown, factors=factors)
    if "mesh" in changes or given["mesh"] is not problem._reading.given["mesh"]:
        # This is how a user gives another mesh, and it keeps the last one from being taken for it.
        other.mesh = (given | changes)["mesh"]
        other._reading = other._reading._replace(given=other._reading.given | {"mesh": None})
    frozen_copy(other)
    return other
