"""``vinewtonrsls`` with the metric as its Jacobian, improved by what its own steps show of the true Hessian."""

import numpy as np

from ..runtime.parallel import Array, Mask, dot, same
from .bounded_newton import BoundedNewton, Run
from .box import Box
from .energy import State
from .workspace import Workspace


class Chord(BoundedNewton):
    """Adds the updates of Broyden, Fletcher, Goldfarb and Shanno, for as long as the contact stays the same.

    That halves the steps from a close guess. From a poor one the contact changes at each step, and nothing is learnt.
    """

    def __init__(self, work: Workspace) -> None:
        super().__init__(work)
        self._is_learning = False
        self._before: tuple[State, Mask] | None = None
        # Each step so far, with the change of the gradient that it caused, and the product of the two.
        self._secants: list[tuple[Array, Array, float]] = []

    def run_from_close_guess(self, box: Box, start: State, max_steps: int) -> Run:
        """Minimise the energy as :meth:`run` does, with the updates."""
        self._is_learning = True
        try:
            return self.run(self.work.energy, box, start, max_steps)
        finally:
            self._is_learning, self._before, self._secants = False, None, []

    def _precondition(self, reduced: Array) -> Array:
        if not self._is_learning:
            return super()._precondition(reduced)
        comm, active = self.work.comm, np.ones(len(self._state.u), dtype=bool)
        inactive = self.snes.getVIInactiveSet().indices - self.work.metric.matrix.getOwnershipRange()[0]
        residual = np.zeros(len(active))
        residual[inactive], active[inactive] = reduced, False
        self._learn(self._state, active)
        weights = []
        for step, change, product in reversed(self._secants):
            weights.append(dot(comm, step, residual) / product)
            residual = residual - weights[-1] * change
        result = self.work.precondition(active, residual)
        for (step, change, product), weight in zip(self._secants, reversed(weights), strict=True):
            result += (weight - dot(comm, change, result) / product) * step
        return result[inactive]

    def _learn(self, state: State, active: Mask) -> None:
        before, self._before = self._before, (state, active)
        if before is None or before[0] is state:
            return
        step, change = state.u - before[0].u, (state.gradient - before[0].gradient) * ~active
        product = dot(self.work.comm, step, change)
        if same(self.work.comm, active, before[1]) and product > 0:
            self._secants.append((step, change, product))
        else:
            self._secants = []
