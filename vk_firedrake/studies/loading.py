"""The state that a plate reaches: from the coarser levels' solutions or, if it may snap, by slow loading."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..analysis.solution import Solution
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


def through_coarser(
    study: Study,
    levels: Levels,
    start: Start,
    first: int = 0,
    data: Callable[[Discretisation], Discretisation] = lambda same: same,
    finish: Callable[[PlateSolver, Discretisation, Result], list] = lambda plate, _, result: plate.rough(result),
) -> tuple[Start, list]:
    """Solve roughly on each level from ``first`` to the last but one, for ``data`` of that level.

    Returns a start for the last level, and what ``finish`` makes of the two before it, for the error bars.
    """
    rough = replace(study, solver="linear") if study.solver == "active-set" else study
    finished: list = []
    for index in range(first, len(levels) - 1):
        with PlateSolver(rough, data(levels[index]), levels.coarse_space(index)) as plate:
            result = plate.solve(start, stability=False, accuracy=GUESS_ACCURACY)
            if index >= len(levels) - 3:
                finished = (finished + last) if (last := finish(plate, levels[index], result)) else []
        start = Start(prolonged(result.state.u, levels[index], levels[index + 1]), result.mild)
    return start, finished


def finish_loading(plate: PlateSolver, discrete: Discretisation, result: Result) -> list[Solution]:
    """Return the rough solution under the full loads, given the result for :func:`barely_loaded`."""
    return plate.rough(
        loaded_slowly(plate, discrete, Start(result.state.u))[0] if loads_slowly(discrete.problem) else result
    )


def barely_loaded(discrete: Discretisation) -> Discretisation:
    """Return the data at which :func:`settled` begins, and for which it wants its start."""
    return discrete.scaled(LOADS, _FIRST) if loads_slowly(discrete.problem) else discrete


def settled(plate: PlateSolver, start: Start, stability: bool, accuracy: float = ACCURACY) -> Result:
    """Solve for the plate's data. One that may snap is loaded slowly, from a start for :func:`barely_loaded`."""
    discrete = plate.energy.discrete
    if not loads_slowly(discrete.problem):
        return plate.solve(start, stability, accuracy)
    result, jumps = loaded_slowly(plate, discrete, start)
    if jumps:
        plate.study.log.remark(f"Under slow loading the plate snaps to another shape, at {jumps[0]:.3g} of the loads.")
    return plate.accepted(result)


def loaded_slowly(plate: PlateSolver, discrete: Discretisation, start: Start) -> tuple[Result, list[float]]:
    """Raise the loads to those of a discretisation, and return the result and the jumps on the way."""
    plate.energy.use_data(barely_loaded(discrete))
    with log_stage("vk: solve"):
        first = Point(_FIRST, plate.minimiser.solve(plate.energy.discrete.box, plate.placed(start), True))
        path = LoadPath(plate, partial(discrete.scaled, LOADS), first, 1, only_goal=True)
        for _ in path.events_until(1):
            pass
    plate.energy.use_data(discrete)
    return replace(path.last.result, state=plate.energy(path.last.u)), path.jumps
