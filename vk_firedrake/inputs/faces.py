"""A region that is given as named faces of the domain's drawing or mesh."""

from collections.abc import Mapping

import numpy as np

from .circles import SAME, edges_along, encloses
from .geometry import Array


class Faces:
    """Is 1 on some faces and 0 elsewhere, once it is :meth:`placed`."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.outlines: list[Array] = []

    def place(self, faces: Mapping[str, Array], arcs: Array) -> None:
        """Take the faces' outlines, in the problem's units. Where they share the plate's, they follow its arcs."""
        self.outlines = []
        for name in self.names:
            outline, ends = faces[name].copy(), faces[name][:, :4].reshape(-1, 2)
            found, curved = edges_along(arcs, ends, np.arange(len(ends)).reshape(-1, 2), SAME * np.ptp(ends))
            outline[found, 4] = curved[:, 4]
            self.outlines.append(outline)

    def __call__(self, points: Array) -> Array:
        """Return the values at some points."""
        return np.any([encloses(outline, points) for outline in self.outlines], axis=0).astype(float)
