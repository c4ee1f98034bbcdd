"""``buckle``: the factors on one input at which a plate buckles, and the shapes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import firedrake as fd

from ..analysis.quantities import errors_by_name
from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.values import positive_integer
from ..model.formulation import MAX_MODES
from ..model.frozen import FrozenProblem
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import SCALES
from ..refinement.estimate import Estimated
from ..tasks.buckling.task import BucklingTask
from ..tasks.following.scaled_input import Scaling
from ..tasks.study import Study
from .result import Result
from .running import Method, concluded, run_task
from .scaled_constant import frozen_with_scaling

# A factor whose bar is more than this part of it says more of the mesh than of the plate.
_UNRESOLVED = 0.5


@dataclass(frozen=True)
class Buckling(Result):
    """The result of :func:`buckle`.

    Attributes
    ----------
    scaled : str
        The name of the input that was multiplied, or ``"constant"``.
    critical_scales : list of float
        The factors at which the plate buckles, in ascending order.
    shapes : list of Function
        The shape in which it does so at each, with a largest value of 1, or -1 under an upper obstacle.
    errors : dict
        Under ``critical_scales``, the estimated absolute error of each.
    solution : Solution
        The plate just before it buckles. One that is only nearly flat is given without the scaled input.
    rows : list of dict
        One per shape, with the columns of ``buckling.csv``.
    """

    table_file = "buckling.csv"
    heading = "Critical loads"
    heading_of_state = "The plate before it buckles"

    scaled: str
    critical_scales: list[float]
    shapes: list[fd.Function]
    errors: dict[str, Any]
    solution: Solution
    rows: list[dict[str, Any]]


def buckle(
    problem: ObstacleProblem,
    scale: str | fd.Constant | fd.Function | None = None,
    modes: int = 1,
    *,
    levels: int = 1,
    accuracy: float | None = None,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Buckling:
    """Find the lowest factors on one input at which the plate buckles, while the other inputs stay as they are.

    For a flat plate under a load in its plane, or under a term that leaves it flat, they are eigenvalues. Where it
    touches an obstacle, it may lift off but not pass through. Any other plate is followed from zero until it loses its
    stability, as by a snap or a pull-in.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate and its data at scale 1.
    scale : str, Constant or Function, optional
        What is multiplied, as in :func:`sweep`: an input's name, or a ``Constant`` of your own. It may be left out if
        only one input is given besides the load and the obstacles, or only the load.
    modes : int
        How many factors to find. A plate that bends before it buckles has only one.
    accuracy : float, optional
        Refine beyond ``levels`` until the factors have this relative error.

    Raises
    ------
    InputError
        Also if the plate does not buckle, or has no critical load because the input bends it from the start.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`.
    """
    levels = positive_integer("the number of levels", levels)
    scale = _only_input(frozen_copy(problem)) if scale is None else scale
    frozen, scaling = frozen_with_scaling(problem, scale, "what is scaled")
    if positive_integer("the number of modes", modes) > MAX_MODES:
        raise InputError(f"at most {MAX_MODES} modes can be computed, not {modes}.")
    if frozen.theory == "linear" and scaling.stretches and "terms" not in scaling.settings:
        raise InputError("the linear plate has no membrane force, and so cannot buckle. Leave the theory out.")
    for effect in frozen.effects:
        effect.check_buckling(frozen)
    method = Method("auto", True, solver_parameters, options_prefix)
    task, record = BucklingTask(scaling, modes), partial(_recorded, scaling)
    return run_task(task, record, frozen, method, levels, accuracy, **scaling.inputs, buckling_modes=modes)


def _recorded(scaling: Scaling, study: Study, result: Estimated) -> Buckling:
    critical, readings = result.answer.details, list(result.readings.values())
    if critical.is_on_path and (readings[0].error or 0) > _UNRESOLVED * readings[0].value:
        study.log.warn(
            "the coarser level loses its stability at quite another factor. This loss may belong to the mesh, as "
            "when contact spreads from vertex to vertex: use more levels, and look at a sweep."
        )
    solution, shown = concluded(study, result), scaling.shown
    rows = [
        {"mode": number, "scale": each.value, "scale_error": each.error} | shown.column(each.value)
        for number, each in enumerate(readings, 1)
    ]
    shapes = [solution.discretisation.nodes.function(shape, f"shape_{k}") for k, shape in enumerate(critical.shapes, 1)]
    errors = errors_by_name(result.readings)
    return Buckling(
        scaling.name, critical.scales, shapes, errors, solution, rows, readings=result.readings, scaled_input=shown
    )


def _only_input(problem: FrozenProblem) -> str:
    given = [name for name, settings in SCALES.items() if name not in ("load", "obstacle") and problem.has(*settings)]
    if len(given) > 1:
        raise InputError(f"say which input to scale: {' or '.join(given)}.")
    return given[0] if given else "load"
