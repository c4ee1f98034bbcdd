"""``sweep``: the path of a plate as one input goes up and down."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np

from ..analysis.quantities import Readings, error_columns, errors_by_name, value_columns
from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.points import as_points
from ..inputs.values import choice, positive_integer
from ..model.problem import ObstacleProblem
from ..refinement.estimate import Estimated
from ..tasks.following.scaled_input import Scaling
from ..tasks.path.course import Course
from ..tasks.path.task import PathTask
from ..tasks.storage import Storage
from ..tasks.study import Study
from .result import Result
from .running import Method, concluded, run_task
from .scaled_constant import frozen_with_scaling

# A jump whose bar is more than this part of its scale says more of the mesh than of the plate.
_UNRESOLVED = 0.4


@dataclass(frozen=True)
class Sweep(Result):
    """The result of :func:`sweep`.

    Attributes
    ----------
    scaled : str
        The name of the input that was multiplied, or ``"constant"``.
    rows : list of dict
        One per step, with the columns of ``path.csv``. A result's error bar is in the column ``NAME_error``.
    first_touch : float or None
        The scale at which the plate first touches an obstacle: 0 if it always does, None if it never does.
    stability_loss : float or None
        The first scale at which the path ceases to be stable, to 0.1%, if it does.
    solution : Solution
        The solution at the last step.
    jumps : list of float
        The scale of each jump to another branch, in the path's order.
    solutions : sequence of Solution
        One per step. Each is read when it is asked for, from a file that stays open for that. Collective.
    trace : list of dict
        The rows, with further ones at the start and on both sides of each event.
    errors : dict
        The estimated absolute errors of the events' scales.
    end : float or None
        The scale at which the plate leaves the range of the model, if it does. The last row is just before it.
    ended_by : str or None
        What happens there: ``"short circuit"`` on a bare electrode, ``"release"`` from an electrode that was all
        that held the plate, or ``"collapse"`` under an edge force.
    """

    table_file = "path.csv"

    scaled: str
    rows: list[dict[str, Any]]
    first_touch: float | None
    stability_loss: float | None
    solution: Solution
    jumps: list[float] = field(default_factory=list)
    solutions: Sequence[Solution] = ()
    trace: list[dict[str, Any]] = field(default_factory=list)
    errors: dict[str, Any] = field(default_factory=dict)
    end: float | None = None
    ended_by: str | None = None

    @property
    def events(self) -> dict[str, Any]:
        """The first touch, the loss of stability, the jumps and any early end, by name."""
        events = {"first_touch": self.first_touch, "stability_loss": self.stability_loss, "jumps": self.jumps}
        if self.end is not None:
            events["end"] = self.end
        return events

    def summary_entries(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return self.events | {"end": self.end, "ended_by": self.ended_by}, self.errors

    def variant_columns(self) -> dict[str, Any]:
        ending = {"ended_by": self.ended_by} if self.ended_by else {}
        return {"first_touch": None, "stability_loss": None} | super().variant_columns() | ending


def sweep(
    problem: ObstacleProblem,
    scale: str | fd.Constant | fd.Function,
    to: float | None = None,
    steps: int = 10,
    *,
    through: Sequence[float] | None = None,
    probes: Any = (),
    accuracy: float | None = None,
    keep_in: str | os.PathLike | None = None,
    resume: bool = False,
    levels: int = 1,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Sweep:
    """Multiply one input by a factor that goes from 0 to ``to``, or through several values in turn.

    The plate stays on its branch until that ends, and then jumps. Smaller steps are taken where they are needed.
    The sweep ends early if the plate leaves the range of the model, as it does on touching a bare electrode.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate and its data at scale 1.
    scale : str, Constant or Function
        What is multiplied: ``"load"``, ``"obstacle"``, ``"voltage"``, ``"prestress"``, ``"temperature-change"``,
        ``"edge-force"``, ``"edge-shift"`` or ``"natural-curvature"``. The load is the pressure, the point and line
        loads and the edge moments. The obstacle is both of them. The voltage and the prestress include the layers'.

        It may also be a ``Constant`` of your own, or a Function in the space "R", that stands anywhere in an expression
        for one of those, or in a term. Its present value is multiplied, and the rows have the product under
        ``"constant"``. The object itself is not changed.
    to : float
        The last factor, by default 1. That of an obstacle must be positive.
    steps : int
        The number of equal steps on each leg.
    through : list of float
        In place of ``to``: the factors at the ends of the legs.
    probes : list of (x, y)
        Points whose values each row has.
    accuracy : float, optional
        Refine beyond ``levels`` until the events and each step's main results have this relative error. The degree
        is chosen too, unless the problem has one.
    keep_in : path, optional
        A directory that gets each step as it is finished, with ``unfinished.csv``.
    resume : bool
        Whether to go on after the steps that are kept there.
    solver : {"auto", "vi"}
        Past a loss of stability, ``auto`` moves to a stable state and ``vi`` may stay on the unstable one.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`. If a step does not converge, the error's
    ``partial`` has the rows before it.
    """
    solver = choice("the solver of a sweep", solver, ("auto", "vi"))
    levels = positive_integer("the number of levels", levels)
    frozen, scaling = frozen_with_scaling(problem, scale, "what a sweep scales")
    probes = as_points(probes, frozen.has_units).tolist()
    if through is not None and (to is not None or not isinstance(through, Sequence | np.ndarray) or not len(through)):
        raise InputError("give either the last scale, or a list of scales to go through.")
    course = Course.of(frozen, scaling, [1 if to is None else to] if through is None else through, steps)
    return run_task(
        PathTask(course, probes, Storage.of(keep_in, resume, "sweep")),
        partial(_recorded, scaling),
        frozen,
        Method(solver, True, solver_parameters, options_prefix),
        levels,
        accuracy,
        **scaling.inputs,
        to=course.ends[-1],
        through=None if through is None else course.ends,
        steps=steps,
        probes=probes,
    )


class _Steps(Sequence[Solution]):
    """The stored solutions, each with its contact as the comparison with the coarser mesh has decided it."""

    def __init__(self, stored: Sequence[Solution], rows: Sequence[Readings]) -> None:
        self._stored, self._rows = stored, rows

    def __len__(self) -> int:
        return len(self._stored)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        return self._stored[index].with_areas_of(self._rows[index])


def _recorded(scaling: Scaling, study: Study, result: Estimated) -> Sweep:
    events, table, trace, solutions = result.answer.details
    errors: dict[str, Any] = {"first_touch": None, "stability_loss": None, "jumps": []}
    errors |= errors_by_name(result.readings)
    bars = zip(events.jumps, errors["jumps"], strict=True)
    lone = [f"{jump:.4g}" for jump, bar in bars if bar is None or bar > _UNRESOLVED * abs(jump)]
    if lone and (other := result.other()) and other.solution:
        study.log.warn(
            f"the jumps at the scales {', '.join(lone)} are not on the coarser level. They may belong to the mesh, "
            "as when contact spreads from vertex to vertex: use more levels."
        )
    decided = [row | value_columns(readings) for row, readings in zip(table, result.rows, strict=True)]
    # The trace passes through the rows in their order.
    trace, place = list(trace), -1
    for row, values in zip(table, decided, strict=True):
        place = trace.index(row, place + 1)
        trace[place] = values
    return Sweep(
        scaled=scaling.name,
        rows=[row | error_columns(readings) for row, readings in zip(decided, result.rows, strict=True)],
        first_touch=events.first_touch,
        stability_loss=events.stability_loss,
        solution=concluded(study, result),
        jumps=events.jumps,
        solutions=_Steps(solutions, result.rows),
        trace=trace,
        errors=errors,
        end=events.end,
        ended_by=events.ended_by.name if events.ended_by else None,
        readings=result.readings,
        scaled_input=scaling.shown,
        featured=result.featured,
    )
