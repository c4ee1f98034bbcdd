"""The state that a plate reaches: from the coarser levels' solutions or, if it may snap, by slow loading."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..discrete.discretisation import Discretisation
from ..model.problem import LOADS, ObstacleProblem
from ..runtime.petsc_options import log_stage
from ..solvers.minimiser import Result, Start
from ..solvers.workspace import ACCURACY
from .levels import Levels, prolonged
from .load_path import LoadPath, Point
from .plate_solver import GUESS_ACCURACY, PlateSolver
from .study import Study

# Slow loading starts at this part of the loads.
_FIRST = 1e-4


def loads_slowly(problem: ObstacleProblem) -> bool:
    """Return whether a solve has to follow the loads from zero."""
    return problem.depends_on_path and problem.has(*LOADS)


def start_for(study: Study, levels: Levels, start: Start, first: int = 0, data: Callable = lambda same: same) -> Start:
    """Solve roughly on each level from ``first`` to the last but one, and return a start for the last.

    ``data`` makes the discretisation to solve of each level's.
    """
    rough = replace(study, solver="linear") if study.solver == "active-set" else study
    for index in range(first, len(levels) - 1):
        with PlateSolver(rough, data(levels[index]), levels.coarse_space(index)) as solver:
            result = solver.solve(start, stability=False, accuracy=GUESS_ACCURACY)
        start = Start(prolonged(result.state.u, levels[index], levels[index + 1]), result.mild)
    return start


def barely_loaded(discrete: Discretisation) -> Discretisation:
    """Return the data at which :func:`settled` begins, and for which it wants its start."""
    return discrete.scaled(LOADS, _FIRST) if loads_slowly(discrete.problem) else discrete


def settled(plate: PlateSolver, start: Start, stability: bool, accuracy: float = ACCURACY) -> Result:
    """Solve for the plate's data. One that may snap is loaded slowly, from a start for :func:`barely_loaded`."""
    discrete = plate.energy.discrete
    if not loads_slowly(discrete.problem):
        return plate.solve(start, stability, accuracy)
    plate.energy.use_data(barely_loaded(discrete))
    with log_stage("vk: solve"):
        first = Point(_FIRST, plate.minimiser.solve(plate.energy.discrete.box, plate.placed(start), True))
        path = LoadPath(plate, partial(discrete.scaled, LOADS), first, 1, finds_touch=False)
        for _ in path.events_until(1):
            pass
    plate.energy.use_data(discrete)
    if path.jumps:
        plate.study.log.remark(
            f"Under slow loading the plate snaps to another shape, at {path.jumps[0]:.3g} of the loads."
        )
    return plate.accepted(replace(path.last.result, state=plate.energy(path.last.u)))
