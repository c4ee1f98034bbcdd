"""Each mesh starts from the state on the one before or, if the plate may snap, is loaded slowly."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import Refusal
from ...runtime.parallel import largest
from ...runtime.petsc_options import log_stage
from ...solvers.minimiser import Result, Start
from ...solvers.workspace import ACCURACY
from ..following.branch import SOFT
from ..following.route import SAME_BRANCH, Route, moved_route
from ..following.slow_loading import Loaded, barely_loaded, loaded_slowly, loads_slowly
from ..plate_solver import GUESS_ACCURACY, PlateSolver
from ..task import Answer, Effort, Move, Task

# A coarser mesh may be too stiff to snap.
_TRUSTED_FROM_DOFS = 3000


@dataclass(frozen=True)
class StateHandover:
    """A start for a solve.

    Attributes
    ----------
    guess : Start
        The state or, if the plate is loaded slowly, the barely loaded one.
    settled : Start or None
        The end of a slow loading that stayed so stable that a finer mesh need not repeat it.
    routes : tuple of Route
        Otherwise, the route through each stage of that loading.
    is_from_this_mesh, is_from_coarser : bool
        Whether a solve goes on from a rougher one on the same mesh, or from one on a coarser mesh.
    is_of_whole_plate : bool
        Whether the guess solves the whole equations, and not just their linear part.
    """

    guess: Start = Start()
    settled: Start | None = None
    routes: tuple[Route, ...] = ()
    is_from_this_mesh: bool = False
    is_from_coarser: bool = False
    is_of_whole_plate: bool = False

    def moved(self, move: Move) -> "StateHandover":
        """Return this on the next mesh."""
        routes = tuple(moved_route(route, move) for route in self.routes)
        settled = self.settled and self.settled.moved(move)
        moved = replace(self, guess=self.guess.moved(move), settled=settled, routes=routes)
        return replace(moved, is_from_this_mesh=False, is_from_coarser=True)


class StateTask(Task[StateHandover]):
    """With ``has_guess``, the user's guess chooses the branch, and takes the place of slow loading."""

    def __init__(self, has_guess: bool = False) -> None:
        self._has_guess = has_guess

    def run(self, plate: PlateSolver, given: StateHandover | None, effort: Effort) -> Answer[StateHandover]:
        if loads_slowly(plate.study.problem) and not self._has_guess:
            return _by_slow_loading(plate, given or StateHandover(), effort)
        return _at_once(plate, given or StateHandover(), effort)


def _at_once(plate: PlateSolver, given: StateHandover, effort: Effort) -> Answer[StateHandover]:
    is_reported = effort is Effort.REPORT
    # The paper's method starts from the linear plate's solution, so the levels that lead up to it solve only that.
    is_linear = plate.study.solver == "active-set" and not (is_reported or given.is_of_whole_plate)
    if is_linear:
        result = plate.logged(plate.minimiser.solve_linear(plate.discrete.box, given.guess, GUESS_ACCURACY))
    else:
        stability, accuracy = (plate.study.stability, ACCURACY) if is_reported else (False, GUESS_ACCURACY)
        result = plate.solve(given.guess, stability, accuracy, resumed=given.is_from_this_mesh)
    handover = StateHandover(
        Start(result.state.u, result.mild), is_from_this_mesh=True, is_of_whole_plate=not is_linear
    )
    guess = given.guess.u if given.is_from_coarser else None
    return Answer(handover, plate.solution_for(result, is_reported) if effort > Effort.START else None, guess=guess)


def _by_slow_loading(plate: PlateSolver, given: StateHandover, effort: Effort) -> Answer[StateHandover]:
    if effort is Effort.START:
        plate.energy.use_data(barely_loaded(plate.discrete))
        result = plate.solve(given.guess, stability=False, accuracy=GUESS_ACCURACY)
        return Answer(StateHandover(Start(result.state.u, result.mild)))

    settled = given.settled and _near_settled(plate, given.settled)
    if settled:
        loaded = Loaded(settled, given.guess)
    else:
        loaded = loaded_slowly(plate, plate.discrete, given.guess, given.routes)
    if loaded.breakdown:
        raise Refusal(f"{loaded.where}{loaded.breakdown.event}. {loaded.breakdown.remedy}", loaded.reached)
    result = plate.logged(loaded.result, resumed=given.is_from_this_mesh)
    is_trusted = bool(settled) or (loaded.stayed_stable and plate.discrete.dofs >= _TRUSTED_FROM_DOFS)
    # Whether a loading that stayed stable throughout may be skipped is decided here, and not by its route.
    routes = () if loaded.stayed_stable else loaded.routes
    end = Start(result.state.u, result.mild) if is_trusted else None
    return Answer(
        StateHandover(loaded.beginning, end, routes, is_from_this_mesh=True),
        plate.solution_for(result, effort is Effort.REPORT),
        remarks=[loaded.snap] if loaded.snap else [],
    )


def _near_settled(plate: PlateSolver, settled: Start) -> Result | None:
    """Return the solution that goes on from the mesh before, if both are clearly stable and much the same."""
    discrete, guess = plate.discrete, np.asarray(settled.u)
    plate.energy.use_data(discrete)
    with log_stage("vk: solve"):
        result = plate.minimiser.solve(discrete.box, settled, stability=True)
    moved, size = (largest(discrete.comm, np.abs(u), 0) for u in (result.state.u - guess, guess))
    is_stable = result.stability is not None and result.stability.margin >= SOFT and not result.left_saddle
    return result if is_stable and moved <= SAME_BRANCH * size and not plate.breakdown(result) else None
