"""The state that a plate reaches: from the coarser levels' solutions or, if it may snap, by slow loading."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..model.problem import LOADS, ObstacleProblem
from ..runtime.parallel import largest
from ..runtime.petsc_options import log_stage
from ..solvers.minimiser import Result, Start
from ..solvers.workspace import ACCURACY
from .levels import Levels, prolonged
from .load_path import SOFT, LoadPath, Point
from .plate_solver import GUESS_ACCURACY, PlateSolver
from .study import Study

# Slow loading starts at this part of the loads.
_FIRST = 1e-4
# A coarser mesh may be too stiff to snap.
_TRUSTED_FROM_DOFS = 3000
# Two meshes are on one branch if they differ by less than this part of the deflection.
_SAME = 0.05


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


def barely_loaded(discrete: Discretisation) -> Discretisation:
    """Return the data at which :class:`Loading` begins, and for which it wants its start."""
    return discrete.scaled(LOADS, _FIRST) if loads_slowly(discrete.problem) else discrete


class Loading:
    """Solves on ever finer meshes. A plate that may snap is loaded slowly, until a mesh shows that it does not."""

    def __init__(self) -> None:
        self._firm: tuple[Discretisation, Start] | None = None

    def through_coarser(self, study: Study, levels: Levels) -> tuple[Start, list[Solution]]:
        """Return a start for :meth:`settled` on the last level, and the rough solutions on the two before it."""
        if not loads_slowly(study.problem):
            return through_coarser(study, levels, Start())
        start = Start()
        finished: list[Solution] = []
        for index, (level, finer) in enumerate(itertools.pairwise(levels)):
            with PlateSolver(study, barely_loaded(level), levels.coarse_space(index)) as plate:
                if not (is_firm := self._firm is not None):
                    result = plate.solve(start, stability=False, accuracy=GUESS_ACCURACY)
                    start = Start(result.state.u, result.mild)
                if index >= len(levels) - 3:
                    result = self._loaded(plate, level, start)[0]
                    last = plate.rough(plate.accepted(result) if is_firm else result)
                    finished = finished + last if last else []
            start = replace(start, u=prolonged(np.asarray(start.u), level, finer))
        return start, finished

    def settled(self, plate: PlateSolver, start: Start, stability: bool, accuracy: float = ACCURACY) -> Result:
        """Solve for the plate's data, from a start for :func:`barely_loaded`."""
        discrete = plate.energy.discrete
        if not loads_slowly(discrete.problem):
            return plate.solve(start, stability, accuracy)
        result, jumps = self._loaded(plate, discrete, start)
        if jumps:
            log = plate.study.log
            log.remark(f"Under slow loading the plate snaps to another shape, at {jumps[0]:.3g} of the loads.")
        return plate.accepted(result)

    def _loaded(self, plate: PlateSolver, discrete: Discretisation, start: Start) -> tuple[Result, list[float]]:
        result, jumps, is_firm = self._near_coarser(plate, discrete), [], True
        if result is None:
            result, path = loaded_slowly(plate, discrete, start)
            jumps, is_firm = path.jumps, path.is_firm and discrete.dofs >= _TRUSTED_FROM_DOFS
        self._firm = (discrete, Start(result.state.u, result.mild)) if is_firm else None
        return result, jumps

    def _near_coarser(self, plate: PlateSolver, discrete: Discretisation) -> Result | None:
        """Return the solution that goes on from the mesh before, if both are firm and much the same."""
        if self._firm is None:
            return None
        coarser, known = self._firm
        guess = prolonged(np.asarray(known.u), coarser, discrete)
        plate.energy.use_data(discrete)
        with log_stage("vk: solve"):
            result = plate.minimiser.solve(discrete.box, Start(guess, known.mild), True)
        moved, size = (largest(discrete.comm, np.abs(u), 0) for u in (result.state.u - guess, guess))
        is_firm = result.stability is not None and result.stability.margin >= SOFT and not result.left_saddle
        return result if is_firm and moved <= _SAME * size else None


def loaded_slowly(plate: PlateSolver, discrete: Discretisation, start: Start) -> tuple[Result, LoadPath]:
    """Raise the loads to those of a discretisation, and return the result and the way there."""
    plate.energy.use_data(barely_loaded(discrete))
    with log_stage("vk: solve"):
        first = Point(_FIRST, plate.minimiser.solve(plate.energy.discrete.box, plate.placed(start), True))
        path = LoadPath(plate, partial(discrete.scaled, LOADS), first, 1, only_goal=True)
        for _ in path.events_until(1):
            pass
    plate.energy.use_data(discrete)
    return replace(path.last.result, state=plate.energy(path.last.u)), path
