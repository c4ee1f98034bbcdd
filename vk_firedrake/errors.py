"""What the library raises, and how it tells users something they should know."""

import traceback
import warnings
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """The input is wrong. The message names the cause, the place and the way out.

    Under MPI every rank raises it.
    """


class Refusal(InputError):
    """One mesh finds the plate outside the range of the model, as in a short circuit or a fall. A finer one may not.

    Attributes
    ----------
    reached : float or None
        The part of its loads that the plate bore until then, if it was loaded slowly.
    is_confirmed : bool
        Whether the meshes leave no doubt.
    """

    def __init__(self, message: str, reached: float | None = None, is_confirmed: bool = False) -> None:
        super().__init__(message)
        self.reached, self.is_confirmed = reached, is_confirmed


class NotConvergedError(RuntimeError):
    """The solver stopped at a point that fails the optimality check.

    Attributes
    ----------
    solution : Solution
        The last iterate, with ``converged`` false.
    terminated : bool
        Whether the solver's own stopping rule was met all the same.
    partial : object
        What a study had finished before it failed, or None.
    """

    def __init__(self, message: str, solution: Any, terminated: bool = False) -> None:
        super().__init__(message)
        self.solution = solution
        self.terminated = terminated
        self.partial: Any = None


class PlateWarning(UserWarning):
    """The input was adjusted, or the result needs care."""


def warn(message: str) -> None:
    """Issue a :class:`PlateWarning` at the line that called the library."""
    files = [frame.filename for frame in reversed(traceback.extract_stack())]
    inside = [depth for depth, file in enumerate(files, 1) if Path(file).is_relative_to(Path(__file__).parent)]
    warnings.warn(message, PlateWarning, stacklevel=min(inside[-1] + 1, len(files)))
