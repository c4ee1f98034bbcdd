"""``buckle``: the factors on one input at which a plate buckles, and the shapes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..errors import InputError
from ..inputs.values import choice, positive_integer
from ..model.frozen import MAX_MODES, FrozenProblem
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import SCALES
from .accuracy import checked_accuracy
from .buckling_task import IN_PLANE, Buckling, BucklingTask
from .sequences import on_levels, to_accuracy
from .study import run_study
from .sweeps import check_given


def buckle(
    problem: ObstacleProblem,
    scale: str | None = None,
    modes: int = 1,
    *,
    levels: int = 1,
    accuracy: float | None = None,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Buckling:
    """Find the lowest factors on one input at which the plate buckles, while the other inputs stay as they are.

    For a flat plate under a load in its plane they are eigenvalues. Where it touches an obstacle, it may lift off but
    not pass through. Any other plate is followed from zero until it loses its stability, as by a snap or a pull-in.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate and its data at scale 1.
    scale : str, optional
        What is multiplied, as in :func:`sweep`. It may be left out if only one input is given besides the load and the
        obstacles, or only the load.
    modes : int
        How many factors to find. A plate that bends before it buckles has only one.
    accuracy : float, optional
        Refine beyond ``levels`` until the factors have this relative error.

    Raises
    ------
    InputError
        Also if the plate does not buckle.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`.
    """
    levels, frozen = positive_integer("the number of levels", levels), frozen_copy(problem)
    scale = _only_input(frozen) if scale is None else choice("what is scaled", scale, SCALES)
    check_given(frozen, scale)
    if positive_integer("the number of modes", modes) > MAX_MODES:
        raise InputError(f"at most {MAX_MODES} modes can be computed, not {modes}.")
    if frozen.theory == "linear" and scale in IN_PLANE:
        raise InputError("the linear plate has no membrane force, and so cannot buckle. Leave the theory out.")
    if any(effect.is_one_sided(frozen) for effect in frozen.effects):
        raise InputError(
            "buckle does not cover springs that cannot pull. The factor is at least that without them, and at most "
            "that with an obstacle at height 0 in their place."
        )
    task = partial(BucklingTask, scaled=scale, wanted=modes)
    run = partial(
        run_study,
        problem=frozen,
        solver="auto",
        stability=True,
        solver_parameters=solver_parameters,
        options_prefix=options_prefix,
        scale=scale,
        buckling_modes=modes,
    )
    if accuracy is None:
        return run(lambda study: on_levels(task(study), levels)[0], levels=levels)
    return to_accuracy(task, run, frozen, levels, checked_accuracy(accuracy))


def _only_input(problem: FrozenProblem) -> str:
    given = [name for name, settings in SCALES.items() if name not in ("load", "obstacle") and problem.has(*settings)]
    if len(given) > 1:
        raise InputError(f"say which input to scale: {' or '.join(given)}.")
    return given[0] if given else "load"
