"""Lower and upper bounds, and which of them are active."""

from dataclasses import dataclass

import numpy as np

from ..runtime.parallel import Array, Mask


@dataclass(frozen=True)
class Box:
    """Bounds on the owned dofs, infinite where there is none."""

    lower: Array
    upper: Array

    def clip(self, u: Array) -> Array:
        """Return u with each dof moved within its bounds."""
        return np.clip(u, self.lower, self.upper)

    def snap(self, u: Array) -> Array:
        """Return u with each dof that is on a bound but for rounding put exactly on it.

        Otherwise the last bit would decide the first active set, and the steps would depend on the units. A plate
        that lies on one vertex at height zero would lose its only support.
        """
        rounding = 1e-11 * np.abs(u) + 1e-14 * np.abs(u).max(initial=0)
        for bound in (self.lower, self.upper):
            u = np.where(np.abs(u - bound) <= rounding, bound, u)
        return u

    def gap(self, u: Array) -> Array:
        """Return each dof's distance from its nearer bound, which is negative beyond it."""
        return np.minimum(u - self.lower, self.upper - u)

    def reached(self, u: Array) -> Mask:
        """Return the dofs that are on a bound or beyond it."""
        return (u <= self.lower) | (u >= self.upper)

    def active(self, u: Array, gradient: Array) -> Mask:
        """Return the dofs that press on a bound, by the rule that ``vinewtonrsls`` uses."""
        return ((u <= self.lower) & (gradient > 0)) | ((u >= self.upper) & (gradient < 0))
