"""What users should be told about a solution that has passed the optimality check."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .analysis.validity import penetration_doubts, theory_doubts
from .parallel import Array, largest
from .solution import Solution


def doubts(solution: Solution, coarser: Array | None) -> Iterator[str]:
    """Yield the warnings. ``coarser`` is the displacement of the level before, on this mesh."""
    discrete, u = solution._discrete, solution.displacement
    if solution.stable is False:
        yield (
            f"the solution is unstable: it is a saddle of the energy (margin {solution.stability_margin:.2g}), "
            "and no real plate would rest in it. The solver 'auto' looks for a stable one."
        )
    yield from theory_doubts(discrete, u)
    yield from penetration_doubts(discrete.nodes, u, solution.cell_penetration)
    if coarser is not None and solution.rounding_error is not None:
        change, size = (largest(discrete.comm, np.abs(w), 0) for w in (u.dat.data_ro - coarser, u.dat.data_ro))
        # At second order, the error that is left is a third of the last change.
        if solution.rounding_error > change / 3 / size:
            yield (
                f"rounding leaves an error of about {solution.rounding_error:.0e} of the largest deflection, "
                f"more than the discretisation's {change / 3 / size:.0e}. A finer mesh will not be more accurate."
            )


def remarks(solution: Solution) -> Iterator[str]:
    """Yield what is worth knowing but is no cause for a warning."""
    if solution.descended:
        yield (
            "Newton's method stalled, raised the energy or met a saddle, so the solver descended on the energy "
            "to a local minimum. Other minima, with lower energy, may exist."
        )
