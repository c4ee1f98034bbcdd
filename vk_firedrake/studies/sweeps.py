"""``sweep``: the path of a plate as one input goes up and down."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.points import as_points
from ..inputs.values import choice, finite, positive_integer
from ..model.frozen import FrozenProblem
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import SCALES
from ..runtime.parallel import T
from .accuracy import checked_accuracy
from .path_task import Course, PathTask, Sweep
from .sequences import on_levels, to_accuracy
from .study import Study, run_study

MAX_STEPS = 10_000


def sweep(
    problem: ObstacleProblem,
    scale: str,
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
    scale : {"load", "obstacle", "voltage", "prestress", "temperature-change", "edge-force", "natural-curvature"}
        What is multiplied. The load is the pressure, the point and line loads and the edge moments. The obstacle is
        both of them. The voltage and the prestress include the layers'.
    to : float
        The last factor, by default 1. That of an obstacle must be positive.
    steps : int
        The number of equal steps on each leg.
    through : list of float
        In place of ``to``: the factors at the ends of the legs.
    probes : list of (x, y)
        Points whose values each row has.
    accuracy : float, optional
        Refine beyond ``levels`` until the events and the steps' main results have this relative error. The degree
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
    levels, frozen = positive_integer("the number of levels", levels), frozen_copy(problem)
    scale = choice("what a sweep scales", scale, SCALES)
    probes = as_points(probes, frozen.has_units).tolist()
    ends = _checked_ends(frozen, scale, to, through, steps)
    factors = [factor for leg in itertools.pairwise([0, *ends]) for factor in np.linspace(*leg, steps + 1)[1:].tolist()]
    directory = None if keep_in is None else Path(keep_in).expanduser()
    if resume and directory is None:
        raise InputError("a sweep can be resumed only from the directory that it was kept in.")
    course = Course(scale, ends, factors, probes, directory, resume)
    if scale == "load" and len(frozen.rigid_motions) and frozen.has("layers", "natural_curvature"):
        # Only the load keeps such a plate on its supports, and a smaller one is lost beside the forces that bend it.
        course = replace(course, token=min(1e-3, abs(factors[0]) / course.span / 10))
    recorded: dict[str, Any] = {
        "scale": scale,
        "to": ends[-1],
        "through": None if through is None else ends,
        "steps": steps,
    }
    recorded["probes"] = probes

    def run(compute: Callable[[Study], T], **also_recorded: Any) -> T:
        inputs = recorded | also_recorded
        return run_study(
            compute,
            frozen,
            solver,
            stability=True,
            solver_parameters=solver_parameters,
            options_prefix=options_prefix,
            **inputs,
        )

    def on_uniform_levels(study: Study) -> Sweep:
        return on_levels(PathTask(study, course), levels)[0]

    if accuracy is None:
        return run(on_uniform_levels, levels=levels)
    return to_accuracy(partial(PathTask, course=course), run, frozen, levels, checked_accuracy(accuracy))


def _checked_ends(problem: FrozenProblem, scale: str, to: Any, through: Any, steps: int) -> list[float]:
    if through is not None and (to is not None or not isinstance(through, Sequence | np.ndarray) or not len(through)):
        raise InputError("give either the last scale, or a list of scales to go through.")
    ends = [finite("each scale", end) for end in ([1 if to is None else to] if through is None else through)]
    if positive_integer("the number of steps", steps) * len(ends) > MAX_STEPS:
        raise InputError(f"a sweep has at most {MAX_STEPS} steps, not {steps * len(ends)}.")
    check_given(problem, scale)
    if scale == "obstacle" and (ends[0] <= 0 or min(ends) < 0):
        raise InputError(f"the scales of an obstacle must be positive, not {min(ends):g}.")
    if any(before == after for before, after in itertools.pairwise([0, *ends])):
        raise InputError("each scale must differ from the one before, and the first must not be zero.")
    return ends


def check_given(problem: FrozenProblem, scale: str) -> None:
    """Raise an InputError if the problem lacks the input that is to be scaled."""
    is_given = (
        any(getattr(problem, name) for name in SCALES[scale]) if scale == "obstacle" else problem.has(*SCALES[scale])
    )
    if not is_given:
        raise InputError(
            f"there is no {scale.replace('-', ' ')} to scale. Give one, or scale another of {', '.join(SCALES)}."
        )
