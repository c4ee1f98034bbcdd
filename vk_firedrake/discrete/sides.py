"""All that bounds the plate from below and from above, on one mesh: an obstacle and the walls on its side."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..mesh.nodes import Nodes
from ..model.walls import SIDES, Wall
from ..runtime.parallel import Array
from .surfaces import Surface


class Sides(NamedTuple):
    """A side has the name of its obstacle. Where nothing bounds it, it has a pit as deep as the plate is wide."""

    nodes: Nodes
    obstacles: dict[str, Surface]
    walls: list[tuple[Wall, Surface]]

    def nearest(self) -> dict[str, Array]:
        """Return, for each side that has a bound, the heights at the nodes that the plate meets first. Collective."""
        joined = {name: self._joined(name) for name in SIDES}
        return {name: self._with_pits(each.nearest(SIDES[name])) for name, each in joined.items() if each}

    def on_cells(self, name: str) -> Array:
        """Return a row for each owned cell, with the heights on that cell's side of any step. Collective."""
        surface = self._joined(name)
        assert surface is not None
        return self._with_pits(surface.on_cells(self.nodes))

    def _joined(self, name: str) -> Surface | None:
        parts = [surface for wall, surface in self.walls if wall.sign == SIDES[name]]
        parts += [self.obstacles[name]] if name in self.obstacles else []
        return reduce(lambda one, other: one.joined(other, SIDES[name], self.nodes), parts) if parts else None

    def _with_pits(self, heights: Array) -> Array:
        return np.nan_to_num(heights, nan=np.nan, posinf=self.nodes.extent, neginf=-self.nodes.extent)
