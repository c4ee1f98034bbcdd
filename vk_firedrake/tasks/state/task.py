"""Each mesh starts from the state on the one before or, if the plate may snap, is loaded slowly."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ...errors import Refusal
from ...model.frozen import FrozenProblem
from ...runtime.petsc_options import log_stage
from ...solvers.minimiser import Result, Start
from ...solvers.workspace import ACCURACY
from ..following.branch import SOFT, Point
from ..following.route import BEFORE_EVENT, LEAST_DOFS, Route, Waypoint
from ..following.slow_loading import Loaded, barely_loaded, loaded_slowly, loads_slowly
from ..plate_solver import GUESS_ACCURACY, PlateSolver
from ..task import Answer, Effort, Move, Task

# A coarser mesh may be too stiff to snap, so it is trusted only if the one before agrees with it.
_TRUSTED_FROM_DOFS = 3000
# Two meshes agree on an event if it shifts by no more than this part of the loads.
_SAME_EVENTS = 0.01


class Settled(NamedTuple):
    """The end of a slow loading that a finer mesh need not repeat, and what was said of any snap on the way."""

    state: Waypoint
    snap: str | None
    problem: FrozenProblem

    def holds_for(self, problem: FrozenProblem) -> bool:
        """A fit hands on to other data, under which a plate that has snapped may not do so, and yet be stable there."""
        return problem is self.problem or self.state.least_margin >= SOFT


@dataclass(frozen=True)
class StateHandover:
    """A start for a solve.

    Attributes
    ----------
    guess : Start
        The state or, if the plate is loaded slowly, the barely loaded one.
    settled : Settled or None
        The end of a slow loading, if a finer mesh has only to correct it.
    routes : tuple of Route
        Otherwise, the route through each stage of that loading.
    is_from_this_mesh, is_from_coarser : bool
        Whether a solve goes on from a rougher one on the same mesh, or from one on a coarser mesh.
    is_of_whole_plate : bool
        Whether the guess solves the whole equations, and not just their linear part.
    """

    guess: Start = Start()
    settled: Settled | None = None
    routes: tuple[Route, ...] = ()
    is_from_this_mesh: bool = False
    is_from_coarser: bool = False
    is_of_whole_plate: bool = False

    def moved(self, move: Move) -> "StateHandover":
        """Return this on the next mesh."""
        routes = tuple(route.moved(move) for route in self.routes)
        settled = self.settled and self.settled._replace(state=self.settled.state.moved(move))
        moved = replace(self, guess=self.guess.moved(move), settled=settled, routes=routes)
        return replace(moved, is_from_this_mesh=False, is_from_coarser=True)


class StateTask(Task[StateHandover]):
    """With ``has_guess``, the user's guess chooses the branch, and takes the place of slow loading."""

    judges_state = True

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
    if effort is Effort.START and plate.discrete.dofs < LEAST_DOFS:
        plate.energy.use_data(barely_loaded(plate.discrete))
        result = plate.solve(given.guess, stability=False, accuracy=GUESS_ACCURACY)
        return Answer(StateHandover(Start(result.state.u, result.mild)))

    least_margin: float | None
    settled = given.settled
    corrected = settled and settled.holds_for(plate.study.problem) and _corrected(plate, settled.state, effort)
    if settled and corrected:
        loaded, least_margin = Loaded(corrected, given.guess, snap=settled.snap), settled.state.least_margin
    else:
        loaded = loaded_slowly(plate, plate.discrete, given.guess, given.routes)
        least_margin = _margin_to_settle(loaded, plate.discrete.dofs)
    if loaded.breakdown:
        raise Refusal(f"{loaded.where}{loaded.breakdown.event}. {loaded.breakdown.remedy}", loaded.reached)
    result = plate.logged(loaded.result, resumed=given.is_from_this_mesh)
    # Whether a loading that stayed stable throughout may be skipped is decided here, and not by its route.
    routes = tuple(route.without_waypoints() if loaded.stayed_stable else route for route in loaded.routes)
    settled = (
        None
        if least_margin is None
        else Settled(Waypoint.at(Point(1, result), least_margin), loaded.snap, plate.study.problem)
    )
    return Answer(
        StateHandover(loaded.beginning, settled, routes, is_from_this_mesh=True),
        plate.solution_for(result, effort is Effort.REPORT) if effort > Effort.START else None,
        remarks=[loaded.snap] if loaded.snap else [],
    )


def _margin_to_settle(loaded: Loaded, dofs: int) -> float | None:
    """Return the margin that a finer mesh must find at the end of this loading, or None if it has to repeat it."""
    is_confirmed = all(route.is_confirmed and route.shift <= _SAME_EVENTS for route in loaded.routes)
    if loaded.stayed_stable:
        return SOFT if is_confirmed or dofs >= _TRUSTED_FROM_DOFS else None
    if not is_confirmed:
        return None
    stretches = loaded.routes[-1].stretches
    is_decided = all(each.end == 1 or each.end < 1 - BEFORE_EVENT for each in stretches.values())
    return 0.0 if is_decided and max(stretches).has_lost_stability else None


def _corrected(plate: PlateSolver, settled: Waypoint, effort: Effort) -> Result | None:
    """Return the solution that goes on from the mesh before, if it is as stable and much the same."""
    discrete, accuracy = plate.discrete, ACCURACY if effort is Effort.REPORT else GUESS_ACCURACY
    plate.energy.use_data(discrete)
    with log_stage("vk: solve"):
        result = plate.minimiser.solve(discrete.box, settled.start, stability=True, accuracy=accuracy)
    return result if settled.is_reached_by(Point(1, result), plate.energy) and not plate.breakdown(result) else None
