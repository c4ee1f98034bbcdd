"""Slow loading: the loads of a plate that may snap are raised from zero, which decides the state it reaches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from ...discrete.discretisation import Discretisation
from ...discrete.terms.plate_term import Breakdown
from ...errors import Refusal
from ...model.frozen import FrozenProblem
from ...model.settings import LOADS, SCALES
from ...runtime.petsc_options import log_stage
from ...solvers.bounded_newton import Outcome
from ...solvers.minimiser import Result, Start
from ..plate_solver import PlateSolver
from .branch import Point
from .load_path import LoadPath
from .route import Route
from .scaled_input import Scaling

# Slow loading starts at this part of the loads, which puts it on the branch that starts at zero.
_FIRST = 1e-4


def loads_slowly(problem: FrozenProblem) -> bool:
    """Return whether a solve has to follow the loads from zero."""
    return problem.depends_on_path and problem.has(*LOADS)


def barely_loaded(discrete: Discretisation) -> Discretisation:
    """Return the data at which slow loading begins, and for which it wants its start."""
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
    # The gas behind a wafer would lift it off its chuck before the voltage had grown.
    lifting = (*SCALES["load"], "gravity")
    return [
        _Stage(f"the {' and the '.join(holding)}", partial(discrete.scaled(lifting, 0).scaled, LOADS)),
        _Stage("the load", partial(discrete.scaled, lifting)),
    ]


@dataclass
class Loaded:
    """Where slow loading ended, and what happened on the way from its ``beginning``.

    ``snap`` says where the plate first snapped, and ``where`` says where a ``breakdown`` kept it from its loads.
    It then ``reached`` only a part of the last stage.
    """

    result: Result
    beginning: Start
    stayed_stable: bool = True
    routes: tuple[Route, ...] = ()
    snap: str | None = None
    breakdown: Breakdown | None = None
    where: str = ""
    reached: float | None = None


def loaded_slowly(plate: PlateSolver, discrete: Discretisation, start: Start, routes: Sequence[Route] = ()) -> Loaded:
    """Raise the loads to those of a discretisation. A coarser mesh may have given a route for each stage."""
    loaded: Loaded | None = None
    for index, stage in enumerate(_stages(discrete)):
        with log_stage("vk: solve"):
            plate.energy.use_data(stage.data(_FIRST))
            first = plate.minimiser.solve(plate.energy.discrete.box, plate.placed(start), stability=True)
            path = LoadPath(plate, stage.data, Point(_FIRST, first), 1, only_goal=True)
            route = routes[index] if index < len(routes) else None
            path.move_to(1, route)
        loaded, events = loaded or Loaded(first, Start(first.state.u, first.mild)), path.events
        loaded.result, start = path.last.result, Start(path.last.u)
        loaded.routes += (path.trail.route(1, route),)
        loaded.stayed_stable &= path.stayed_stable
        if events.ended_by:
            loaded.where = "" if events.end == _FIRST else f"at {events.end:.3g} of {stage.name}, "
            loaded.reached = events.end
            loaded.breakdown, loaded.result = events.ended_by, replace(loaded.result, outcome=Outcome.LOST)
            break
        if events.jumps and not loaded.snap:
            place = f"{events.jumps[0]:.3g} of {stage.name}"
            loaded.snap = f"Under slow loading the plate snaps to another shape, at {place}."
    assert loaded is not None
    plate.energy.use_data(discrete)
    loaded.result = replace(loaded.result, state=plate.energy(loaded.result.state.u))
    return loaded


def before_scaling(plate: PlateSolver, scaling: Scaling, first: float, start: Start) -> tuple[Result, Breakdown | None]:
    """Apply the data at a path's ``first`` factor. Return the result, and any breakdown on the way."""
    at_first = scaling.data(plate.discrete, first)
    if plate.study.problem.depends_on_path and scaling.data(plate.discrete, 0).problem.has(*LOADS):
        loaded = loaded_slowly(plate, at_first, start)
        return loaded.result, loaded.breakdown
    plate.energy.use_data(at_first)
    return plate.minimiser.solve(at_first.box, plate.placed(start), stability=True), None


def check_start(discrete: Discretisation, scaling: Scaling) -> None:
    """Raise a Refusal if the plate is held at the ends of the sweep, but not where it starts."""
    try:
        discrete.check_carried()
    except Refusal as error:
        name = scaling.words
        raise Refusal(
            f"a sweep starts without the {name}, and then {error} If only the {name} holds the plate, sweep the load."
        ) from None
