"""The state that a plate reaches: from the coarser levels' solutions or, if it may snap, by slow loading."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..discrete.terms.plate_term import Breakdown
from ..errors import InputError
from ..model.frozen import FrozenProblem
from ..model.settings import LOADS, SCALES
from ..runtime.parallel import Array, T, largest
from ..runtime.petsc_options import log_stage
from ..solvers.bounded_newton import Outcome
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
# The stable first stretch of a path is left to a mesh with so many dofs.
_SHORTCUT_FROM_DOFS = 200


def loads_slowly(problem: FrozenProblem) -> bool:
    """Return whether a solve has to follow the loads from zero."""
    return problem.depends_on_path and problem.has(*LOADS)


def solve_coarser_levels(
    study: Study,
    levels: Levels,
    examine: Callable[[PlateSolver, Discretisation, Result], T | None],
    *,
    guess: Array | None = None,
    first: int = 0,
    data: Callable[[Discretisation], Discretisation] = lambda same: same,
    from_rest: bool = False,
) -> tuple[Start, list[T]]:
    """Solve to a loose tolerance on each level from ``first`` to the last but one, for ``data`` of that level.

    Returns a start for the last level, and what ``examine`` finds on the two before it, for the error bars. With
    ``from_rest`` the plate is barely loaded, and no level needs a start from the one before.
    """
    if study.solver == "active-set":
        # The paper's method starts from the linear plate's solution.
        study = replace(study, solver="linear")
    start = Start(guess)
    found: list[T] = []
    for index in range(first, len(levels) - 1):
        with PlateSolver(study, data(levels[index]), levels.coarse_space(index)) as plate:
            result = plate.solve(start, stability=False, accuracy=GUESS_ACCURACY)
            if index >= len(levels) - 3:
                found = _in_a_row(found, examine(plate, levels[index], result))
        if not from_rest:
            start = Start(prolonged(result.state.u, levels[index], levels[index + 1]), result.mild)
    return start, found


def _in_a_row(earlier: list[T], latest: T | None) -> list[T]:
    """Add a level's finding to the list. A level that failed has none, and those before it are then of no use."""
    if latest is None:
        return []
    return [*earlier, latest]


def barely_loaded(discrete: Discretisation) -> Discretisation:
    """Return the data at which :class:`Loading` begins, and for which it wants its start."""
    if not loads_slowly(discrete.problem):
        return discrete
    return _stages(discrete)[0].data(_FIRST)


class _Stage(NamedTuple):
    """Loads that grow together from zero: what messages call them, and the data at each part of them."""

    name: str
    data: Callable[[float], Discretisation]


def _stages(discrete: Discretisation) -> list[_Stage]:
    """Return the order of loading. All loads grow together, unless the plate would then lift off."""
    holding = discrete.holding_loads
    if not holding:
        return [_Stage("the loads", partial(discrete.scaled, LOADS))]
    lifting = SCALES["load"]
    return [
        _Stage(f"the {' and the '.join(holding)}", partial(discrete.scaled(lifting, 0).scaled, LOADS)),
        _Stage("the load", partial(discrete.scaled, lifting)),
    ]


class Shortcut(NamedTuple):
    """A state on a coarser mesh, up to which its path was far from any instability. A finer path may start there."""

    discrete: Discretisation
    factor: float
    u: Array
    margin: float

    @classmethod
    def along(cls, path: LoadPath, discrete: Discretisation) -> "Shortcut | None":
        """Return the shortcut that a path offers, if its mesh is fine enough to be believed."""
        # The finer mesh may lose its stability a little earlier.
        end = abs(path.stability_loss or path.last.factor)
        points = [point for point in path.stable_stretch if 0.1 * end < abs(point.factor) < 0.94 * end]
        if not points or discrete.dofs < _SHORTCUT_FROM_DOFS:
            return None
        return cls(discrete, points[-1].factor, points[-1].u, points[-1].margin)

    def taken(self, plate: PlateSolver, data: Callable[[float], Discretisation], is_goal: bool = False) -> Point | None:
        """Return the same point on a finer mesh, unless the plate is soft there or has another shape."""
        discrete = data(self.factor)
        guess = prolonged(self.u, self.discrete, discrete)
        plate.energy.use_data(discrete)
        point = Point(
            self.factor, plate.minimiser.follow(discrete.box, Start(guess), ACCURACY if is_goal else GUESS_ACCURACY)
        )
        moved, size = (largest(discrete.comm, np.abs(u), 0) for u in (point.u - guess, guess))
        is_same = point.margin >= min(self.margin, SOFT) / 2 and moved <= (1 if is_goal else 4) * _SAME * size
        return point if is_same and not plate.breakdown(point.result) else None


@dataclass
class Way:
    """What happened during slow loading.

    ``snap`` says where the plate first snapped, and ``where`` says where a ``breakdown`` kept it from its loads.
    """

    is_firm: bool = True
    snap: str | None = None
    breakdown: Breakdown | None = None
    where: str = ""
    # A finer mesh may start at ``shortcut``, and after the last of as many ``jumps`` go straight to ``ending``.
    shortcut: Shortcut | None = None
    ending: Shortcut | None = None
    jumps: int = 0


class Loading:
    """Solves on ever finer meshes. A plate that may snap is loaded slowly, until a mesh shows that it does not."""

    def __init__(self) -> None:
        self._firm: tuple[Discretisation, Start] | None = None
        self._way = Way()

    def lead_up(self, study: Study, levels: Levels) -> tuple[Start, list[Solution]]:
        """Return a start for :meth:`settled` on the last level, and the unchecked solutions on the two before it."""
        start = Start()
        finished: list[Solution] = []
        for index, (level, finer) in enumerate(itertools.pairwise(levels)):
            with PlateSolver(study, barely_loaded(level), levels.coarse_space(index)) as plate:
                # Once a level has shown that the plate does not snap, the barely loaded state is no longer needed.
                needs_start = self._firm is None
                if needs_start:
                    result = plate.solve(start, stability=False, accuracy=GUESS_ACCURACY)
                    start = Start(result.state.u, result.mild)
                if index >= len(levels) - 3:
                    result = self._loaded(plate, level, start)[0]
                    if not needs_start:
                        plate.logged(result)
                    finished = _in_a_row(finished, plate.unchecked(result))
            start = replace(start, u=prolonged(np.asarray(start.u), level, finer))
        return start, finished

    def settled(self, plate: PlateSolver, start: Start) -> Result:
        """Solve for the plate's data, from a start for :func:`barely_loaded`."""
        result, way = self._loaded(plate, plate.discrete, start)
        if way.breakdown:
            raise InputError(f"{way.where}{way.breakdown.event}. {way.breakdown.remedy}")
        if way.snap:
            plate.study.log.remark(way.snap)
        return plate.logged(result)

    def _loaded(self, plate: PlateSolver, discrete: Discretisation, start: Start) -> tuple[Result, Way]:
        result, way, is_trusted = self._near_coarser(plate, discrete), Way(), True
        if result is None:
            result, way = loaded_slowly(plate, discrete, start, self._way)
            is_trusted = way.is_firm and discrete.dofs >= _TRUSTED_FROM_DOFS
        self._way = way
        self._firm = (discrete, Start(result.state.u, result.mild)) if is_trusted else None
        return result, way

    def _near_coarser(self, plate: PlateSolver, discrete: Discretisation) -> Result | None:
        """Return the solution that goes on from the mesh before, if both are firm and much the same."""
        if self._firm is None:
            return None
        coarser, known = self._firm
        guess = prolonged(np.asarray(known.u), coarser, discrete)
        plate.energy.use_data(discrete)
        with log_stage("vk: solve"):
            result = plate.minimiser.solve(discrete.box, Start(guess, known.mild), stability=True)
        moved, size = (largest(discrete.comm, np.abs(u), 0) for u in (result.state.u - guess, guess))
        is_firm = result.stability is not None and result.stability.margin >= SOFT and not result.left_saddle
        return result if is_firm and moved <= _SAME * size and not plate.breakdown(result) else None


def before_scaling(
    plate: PlateSolver, at_first: Discretisation, scaled: str, start: Start
) -> tuple[Result, Breakdown | None]:
    """Apply everything but the input that a study scales. Return the result, and any breakdown on the way."""
    problem = plate.study.problem
    if problem.depends_on_path and problem.has(*(name for name in LOADS if name not in SCALES[scaled])):
        result, way = loaded_slowly(plate, at_first, start)
        return result, way.breakdown
    plate.energy.use_data(at_first)
    return plate.minimiser.solve(at_first.box, plate.placed(start), stability=True), None


def loaded_slowly(
    plate: PlateSolver, discrete: Discretisation, start: Start, coarser: Way | None = None
) -> tuple[Result, Way]:
    """Raise the loads to those of a discretisation, and return the result and the way there."""
    way, coarser, stages = Way(), coarser or Way(), _stages(discrete)
    for stage in stages:
        with log_stage("vk: solve"):
            first = coarser.shortcut.taken(plate, stage.data) if coarser.shortcut else None
            step = first and 0.02 * first.factor
            if first is None:
                plate.energy.use_data(stage.data(_FIRST))
                box = plate.energy.discrete.box
                first = Point(_FIRST, plate.minimiser.solve(box, plate.placed(start), stability=True))
            path = LoadPath(plate, stage.data, first, 1, only_goal=True, step=step)
            last = None
            for event in path.events_until(1):
                has_landed = len(path.jumps) == coarser.jumps and event is not path.last
                if coarser.ending and has_landed and event.margin >= SOFT:
                    last = coarser.ending.taken(plate, stage.data, is_goal=True)
                    if last is not None:
                        break
        way.jumps = len(path.jumps)
        if len(stages) == 1 and discrete.dofs >= _SHORTCUT_FROM_DOFS and (last or path.ends_firm):
            way.ending = Shortcut(discrete, 1, (last or path.last).u, (last or path.last).margin)
        last = last or path.last
        # Whether a path that is firm throughout may be skipped is for `Loading` to decide, which asks for a finer mesh.
        if len(stages) == 1 and not path.is_firm:
            way.shortcut = Shortcut.along(path, discrete)
        result, start = last.result, Start(last.u)
        way.is_firm &= path.is_firm
        if path.ended_by:
            way.where = "" if path.end == _FIRST else f"at {path.end:.3g} of {stage.name}, "
            way.breakdown = path.ended_by
            result = replace(result, outcome=Outcome.LOST)
            break
        if path.jumps and not way.snap:
            way.snap = f"Under slow loading the plate snaps to another shape, at {path.jumps[0]:.3g} of {stage.name}."
    plate.energy.use_data(discrete)
    return replace(result, state=plate.energy(result.state.u)), way
