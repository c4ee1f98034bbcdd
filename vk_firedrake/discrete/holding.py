"""Effects that hold a loose plate down. Nothing here imports Firedrake, because ``--help`` reads the effects."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from ..model.effect import Effect

if TYPE_CHECKING:
    from ..inputs.fields import Field
    from ..mesh.nodes import Nodes
    from ..model.frozen import FrozenProblem
    from ..runtime.parallel import Array

# Takes a region to the part of each owned cell in which its data are not zero.
Coverage = Callable[["Field | None"], "Array | float"]


class HoldingEffect(Effect["FrozenProblem"]):
    """An effect that helps to keep a loose plate on its obstacle, as an electrostatic chuck does."""

    def strongest_hold(self, problem: FrozenProblem, nodes: Nodes, coverage: Coverage) -> Array:
        """Return the load vector of the most that the effect can do to keep the plate there."""
        raise NotImplementedError
