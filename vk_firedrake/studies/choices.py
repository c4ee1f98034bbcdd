"""The degree and the effort that are chosen for a user who asks for an accuracy, or for no mesh at all."""

from ..model.frozen import FrozenProblem


class ModestAccuracy(float):
    """The accuracy that a command line with no level aims at. It stops at a small mesh, and does not warn."""

    most_dofs = 6000


MODEST_ACCURACY = ModestAccuracy(0.02)

# Error bars need a second mesh, which should have no more than about 30,000 dofs. So many cells allow each degree.
_MOST_CELLS = {4: 250, 3: 1700}
# Degree 4 is worth its longer kernels only for a small error.
_DEGREE_4_BELOW = 0.015


def chosen_degree(problem: FrozenProblem, level: int, accuracy: float) -> int:
    """Return the given degree, or else the one that reaches an accuracy soonest from a level."""
    if problem.degree is not None:
        return problem.degree
    # A penalty suits one degree only, and the other two settings belong to the paper's method.
    is_papers = problem.penalty is not None or problem.coupling == "paper" or problem.bounds == "vertices"
    # A thickness is taken as constant on each cell, so small cells serve it better than a high degree.
    if is_papers or not problem.has_uniform_cells:
        return 2
    cells = problem.mesh.comm.allreduce(problem.mesh.cell_set.size) * 4.0 ** min(level - 1, 100)
    highest = 4 if accuracy < _DEGREE_4_BELOW else 3
    return next((degree for degree, most in _MOST_CELLS.items() if degree <= highest and cells <= most), 2)
