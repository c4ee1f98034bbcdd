"""The rigid surfaces that bound a plate: its two obstacles, and any walls that its effects have."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..inputs.fields import Field
from ..runtime.parallel import Array, count, largest

# The side of each obstacle that the plate is on.
SIDES = {"obstacle": 1, "upper_obstacle": -1}


class Wall(NamedTuple):
    """A surface that is there only in a ``region``, if it has one. It joins the obstacle that has the same ``sign``."""

    height: Field
    region: Field | None
    sign: int

    @classmethod
    def beside(cls, bow: Field | None, height: Field, region: Field | None, points: Array) -> Wall:
        """Return a wall on that side of the unloaded plate where it is at some points. One that is level is below."""
        gaps = (bow(points) if bow else 0) - height(points)
        inside = np.ones(len(points), dtype=bool) if region is None else region(points) != 0
        gaps = gaps[inside] if count(height.comm, inside) else gaps
        return cls(height, region, 1 if largest(height.comm, gaps) >= largest(height.comm, -gaps) else -1)

    def as_obstacle(self, far: float) -> Field:
        """Return the heights, which are so ``far`` from the plate outside the region."""
        height, region = self.height, self.region
        if region is None:
            return height

        def evaluate(points: Array) -> Array:
            return np.where(region.evaluate(points) != 0, height.evaluate(points), -self.sign * far)

        on_mesh = height.on_mesh or region.on_mesh
        probes = min(height.probes, region.probes) if on_mesh and height.probes > 1 else region.probes
        return replace(height, evaluate=evaluate, constant=None, on_mesh=on_mesh, probes=probes)
