"""What the library raises, and how it tells users something they should know."""

from __future__ import annotations

import warnings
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
    partial : object
        What a study had finished before it failed, or None.
    """

    def __init__(self, message: str, solution: Any) -> None:
        super().__init__(message)
        self.solution = solution
        self.partial: Any = None


class PlateWarning(UserWarning):
    """The input was adjusted, or the result needs care."""


def warn(message: str) -> None:
    """Issue a :class:`PlateWarning`."""
    warnings.warn(message, PlateWarning, stacklevel=3)
