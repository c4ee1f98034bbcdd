"""What the library raises, and how it tells users something they should know."""

import traceback
import warnings
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """The input is wrong. The message names the cause, the place and the way out.

    Under MPI every rank raises it.
    """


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
