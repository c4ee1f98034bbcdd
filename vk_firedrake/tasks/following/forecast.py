"""Where a branch will end, judged by its last points. Distances count from the last one, in the way of travel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial


def distance_to_zero(places: Sequence[float], values: Sequence[float]) -> float:
    """Return how far ahead the secant through the last two values falls to zero."""
    if len(values) < 2 or not 0 < values[-1] < values[-2]:
        return math.inf
    return values[-1] * (places[-1] - places[-2]) / (values[-2] - values[-1])


class LikelyEnd(NamedTuple):
    """The factors at which a branch ended on a coarser mesh, and at which a trial has shown the plate to fall."""

    on_coarser: float | None = None
    fallen_at: float | None = None

    def longest_step(self, factor: float, direction: float, short: float) -> float:
        """Return the step that bisects towards a fall. Without one, steps lead to the coarser end and then double."""
        if self.fallen_at is not None and (ahead := direction * (self.fallen_at - factor)) > 0:
            return max(ahead / 2, short)
        return math.inf if self.on_coarser is None else max(abs(self.on_coarser - factor), short)


class FallingMargin:
    """The stability margin ahead of two or three points, whose ``places`` ascend to zero.

    Before a fold its square is linear in the load, and before a bifurcation it is linear itself. A parabola for the
    square covers both.
    """

    def __init__(self, places: Sequence[float], margins: Sequence[float]) -> None:
        self._margins, self._linear = margins, distance_to_zero(places, margins)
        self.distance = math.inf
        # A smaller fall may be the margins' own error.
        if self._linear == math.inf or margins[-2] - margins[-1] < np.clip(margins[-2] / 3, 5e-5, 3e-3):
            return
        used = 3 if len(margins) == 3 and margins[0] > margins[1] else 2
        self._square = Polynomial.fit(places[-used:], np.square(margins[-used:]), used - 1)
        value, slope, bend = (float(self._square.deriv(order)(0)) for order in range(3))
        # This form of the root keeps its digits when the parabola is straight.
        discriminant = slope**2 - 2 * value * bend
        divisor = math.sqrt(discriminant) - slope if discriminant >= 0 else 0
        self.distance = min(self._linear, 2 * value / divisor) if divisor > 0 else self._linear

    def onward(self, length: float) -> float:
        """Return the margin's fall over a step that stops short of the end, as a multiple of its last fall."""
        before, last = self._margins[-2:]
        if self.distance == self._linear:
            return last * length / self._linear / (before - last)
        return (last - math.sqrt(max(self._square(length), 0))) / (before - last)
