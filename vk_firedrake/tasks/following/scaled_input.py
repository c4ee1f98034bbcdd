"""The input that a path or a buckling analysis multiplies."""

from typing import Any, NamedTuple

import numpy as np

from ...discrete.discretisation import Discretisation
from ...errors import InputError
from ...inputs.fields import Field
from ...model.frozen import FrozenProblem
from ...model.settings import APPLIED_LOADS, DIMENSIONS_OF, KEYED_LOADS, SCALES

# These settings leave a flat plate flat, and its membrane force is linear in them.
_IN_PLANE = {each for name in ("edge-force", "edge-shift", "prestress", "temperature-change") for each in SCALES[name]}


class ScaledInput(NamedTuple):
    """How the input is shown: the ``setting``, its dimension, and its ``value`` at the factor 1 if it is one number."""

    setting: str
    dimension: str
    value: float | None
    moves_obstacle: bool = False

    def column(self, factor: float) -> dict[str, float]:
        """Return the input at a factor, under its name, if it is one number."""
        # Adding zero turns -0.0 into 0.0.
        return {} if self.value is None else {self.setting: factor * self.value + 0.0}


class Scaling:
    """What a factor does to a problem. Tasks ask this, and need not know which kind of input it is.

    Attributes
    ----------
    name : str
        What summaries call the input.
    settings : tuple of str
        The settings that change with the factor. Users' terms count as ``"terms"``.
    is_multiple : bool
        Whether each of them is just multiplied, so that the name says all about the path's data.
    is_affine : bool
        Whether each is at least a straight line in the factor.
    """

    name: str
    settings: tuple[str, ...]
    shown: ScaledInput
    is_multiple = is_affine = True

    def data(self, discrete: Discretisation, factor: float) -> Discretisation:
        """Return a mesh's data at a factor."""
        raise NotImplementedError

    @property
    def inputs(self) -> dict[str, Any]:
        """What summaries record of it."""
        return {"scale": self.name}

    @property
    def words(self) -> str:
        """What messages call the input."""
        return self.name.replace("-", " ")

    @property
    def is_load(self) -> bool:
        """Whether it changes only loads across the plate."""
        return set(self.settings) <= set(APPLIED_LOADS)

    @property
    def stretches(self) -> bool:
        """Whether it changes a load in the plate's plane."""
        return self.may_leave_flat and self.settings != ("terms",)

    @property
    def may_leave_flat(self) -> bool:
        """Whether it may only soften a flat plate, and not bend it."""
        return set(self.settings) <= {*_IN_PLANE, "terms"}


class NamedScaling(Scaling):
    """An input that has a name in ``SCALES``."""

    def __init__(self, problem: FrozenProblem, name: str) -> None:
        self.name, self.settings = name, SCALES[name]
        setting, *others = self.settings
        # What items such as layers have of the same kind stands in the column of the plate's own.
        names = [setting, *(each for each in others if each in KEYED_LOADS)]
        values = {_single_value(problem.setting(each)) for each in names if problem.has(each)}
        is_obstacle = setting == "obstacle"
        value = values.pop() if len(values) == 1 and not is_obstacle else None
        self.shown = ScaledInput(setting, DIMENSIONS_OF[setting][0], value, is_obstacle)

    @classmethod
    def given_in(cls, problem: FrozenProblem, name: str) -> "NamedScaling":
        """Return the input with a name, or raise an InputError if the problem lacks it."""
        found = cls(problem, name)
        is_given = (problem.obstacle or problem.upper_obstacle) if name == "obstacle" else problem.has(*found.settings)
        if not is_given:
            raise InputError(f"there is no {found.words} to scale. Give one, or scale another of {', '.join(SCALES)}.")
        return found

    def data(self, discrete: Discretisation, factor: float) -> Discretisation:
        return discrete.scaled(self.settings, factor)


def _single_value(setting: Any) -> float | None:
    """Return the one number, other than zero, that a setting consists of."""
    if isinstance(setting, Field):
        return setting.constant
    if isinstance(setting, dict) and any(isinstance(part, Field) for part in setting.values()):
        return None
    values = set(setting.values() if isinstance(setting, dict) else np.ravel(setting).tolist()) - {0}
    return values.pop() if len(values) == 1 else None
