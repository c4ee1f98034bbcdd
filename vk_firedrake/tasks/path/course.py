"""Where a sweep goes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...discrete.discretisation import Discretisation
from ...errors import InputError
from ...inputs.values import finite, positive_integer
from ...model.frozen import FrozenProblem
from ..following.scaled_input import Scaling

# Each step is solved and stored, so this bounds the time and the disk space of a sweep.
MAX_STEPS = 10_000
# A path begins at this part of its largest factor, which puts it on the branch that starts at zero.
_TINY = 1e-7
# Only the load keeps a loose, curved plate on its supports, and a smaller part is lost beside the forces that bend it.
_TINY_IF_LOOSE = 1e-3


@dataclass(frozen=True)
class Course:
    """The input of a ``scaling`` gets a factor, which goes from ``first`` through the ``ends`` of the legs.

    A row is recorded at each of the ``factors``.
    """

    scaling: Scaling
    ends: list[float]
    factors: list[float]
    first: float

    @classmethod
    def of(cls, problem: FrozenProblem, scaling: Scaling, ends: Sequence[Any], steps: int) -> "Course":
        """Return the course with so many equal steps on each leg, or raise an InputError."""
        ends = [finite("each scale", end) for end in ends]
        if positive_integer("the number of steps", steps) * len(ends) > MAX_STEPS:
            raise InputError(f"a sweep has at most {MAX_STEPS} steps, not {steps * len(ends)}.")
        if scaling.is_multiple and scaling.shown.moves_obstacle and (ends[0] <= 0 or min(ends) < 0):
            raise InputError(f"the scales of an obstacle must be positive, not {min(ends):g}.")
        legs = list(itertools.pairwise([0, *ends]))
        if any(before == after for before, after in legs):
            raise InputError("each scale must differ from the one before, and the first must not be zero.")
        factors = [factor for leg in legs for factor in np.linspace(*leg, steps + 1)[1:].tolist()]
        span, part = max(map(abs, ends)), _TINY
        if scaling.is_load and len(problem.rigid_motions) and problem.has("layers", "natural_curvature"):
            part = min(_TINY_IF_LOOSE, abs(factors[0]) / span / 10)
        return cls(scaling, ends, factors, math.copysign(part * span, ends[0]))

    @property
    def span(self) -> float:
        """The largest magnitude of the factor."""
        return max(map(abs, self.ends))

    def spread(self, most: int) -> set[int]:
        """Return the indices of about so many rows: the first, each leg's last, and others evenly between them."""
        per_leg = len(self.factors) // len(self.ends)
        in_leg = range(per_leg - 1, -1, -math.ceil(len(self.factors) / most))
        return {0} | {leg * per_leg + step for leg in range(len(self.ends)) for step in in_leg}

    def data(self, discrete: Discretisation, factor: float) -> Discretisation:
        """Return a mesh's data at a factor."""
        return self.scaling.data(discrete, factor)
