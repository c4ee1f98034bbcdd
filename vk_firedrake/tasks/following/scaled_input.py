"""The input that a path or a buckling analysis multiplies."""

from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...inputs.fields import Field
from ...model.frozen import FrozenProblem
from ...model.layers import LAYER_LOADS
from ...model.settings import DIMENSIONS_OF, SCALES


class ScaledInput(NamedTuple):
    """The ``setting`` that is multiplied, with its dimension, and its ``value`` at the factor 1 if it is one number."""

    setting: str
    dimension: str
    value: float | None

    @classmethod
    def of(cls, problem: FrozenProblem, scaled: str) -> "ScaledInput":
        """Return the input that has this name in ``SCALES``."""
        setting, *others = SCALES[scaled]
        # What the layers have of the same kind stands in the column of the plate's own.
        names = [setting, *(name for name in others if name in LAYER_LOADS)]
        values = {_single_value(getattr(problem, name)) or 0 for name in names} - {0}
        is_one_number = len(values) == 1 and setting != "obstacle"
        return cls(setting, DIMENSIONS_OF[setting][0], values.pop() if is_one_number else None)

    def column(self, factor: float) -> dict[str, float]:
        """Return the input at a factor, under its name, if it is one number."""
        # Adding zero turns -0.0 into 0.0.
        return {} if self.value is None else {self.setting: factor * self.value + 0.0}


def check_given(problem: FrozenProblem, scale: str) -> None:
    """Raise an InputError if the problem lacks the input that is to be scaled."""
    is_given = (
        any(getattr(problem, name) for name in SCALES[scale]) if scale == "obstacle" else problem.has(*SCALES[scale])
    )
    if not is_given:
        raise InputError(
            f"there is no {scale.replace('-', ' ')} to scale. Give one, or scale another of {', '.join(SCALES)}."
        )


def _single_value(setting: Any) -> float | None:
    """Return the one number, other than zero, that a setting consists of."""
    if isinstance(setting, Field):
        return setting.constant
    if isinstance(setting, dict) and any(isinstance(part, Field) for part in setting.values()):
        return None
    values = set(setting.values() if isinstance(setting, dict) else np.ravel(setting).tolist()) - {0}
    return values.pop() if len(values) == 1 else None
