"""The edges of a mesh that lie on a curve which the user names."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..inputs.circles import SAME, lengths, nearest_on, points_on
from ..inputs.lines import Curve
from ..inputs.outline import Outline
from ..runtime.parallel import Array, Mask
from . import element
from .boundary import edges_named
from .following import arcs_of
from .inner_curves import cell_edges_along
from .nodes import Nodes


class Line(NamedTuple):
    """Edges of owned cells, so one inside the plate is there twice, each time with half of its length.

    ``rows`` are their nodes. An edge ``is_chord`` if it is straight, but stands for an arc.
    """

    cells: NDArray
    rows: NDArray
    lengths: Array
    is_chord: Mask

    def nodes_on_it(self, nodes: Nodes) -> Mask:
        """Return the owned nodes that lie on the curve itself. To hold a polygon would be to clamp its corners."""
        return nodes.scatter_add(np.append(self.rows[~self.is_chord], self.rows[:, element.ENDS])) > 0

    def integrals(self, nodes: Nodes) -> Array:
        """Return the integral of each owned node's basis function along the curve."""
        roots, weights = np.polynomial.legendre.leggauss(nodes.degree)
        basis = nodes.element.basis(np.column_stack([0 * roots, 1 - roots, 1 + roots]) / 2)
        return nodes.scatter_add(
            self.rows, self.lengths[:, None] * (weights / 2 @ basis[:, nodes.element.edge_rows[0]])
        )


def line_of(nodes: Nodes, outline: Outline, curves: Array, curve: Curve) -> Line:
    """Return the edges on a curve. ``curves`` are the arcs that the boundary's edges stand for."""
    if not curve.lengths:
        chosen = np.any([edges_named(name.strip(), nodes, outline) for name in curve.kind.split(",")], axis=0)
        is_chord = np.abs(nodes.along_arcs(curves)[1]) > SAME * nodes.along_arcs(curves)[0] ** 2
        cells, spans = np.nonzero(nodes.is_boundary_edge)[0], nodes.along_arcs(outline.arcs)[0]
        return Line(
            cells[chosen], nodes.boundary_edges[chosen], spans[chosen], (is_chord & ~nodes.follows(curves))[chosen]
        )
    arcs = arcs_of(curve)
    if curve.kind == "circle":
        # Of the arcs that the mesh follows, these are the circle's.
        known = np.vstack([outline.arcs, outline.inner_arcs])
        probes = points_on(known[:, None], np.array([-1.0, 0.0, 1.0]))
        arcs = known[nearest_on(arcs[:, None, None], probes)[1].min(axis=0).max(axis=1) <= 10 * SAME * nodes.extent]
    cells, sides, parts = cell_edges_along(arcs, nodes.corners, nodes.extent)
    shares = np.where(nodes.is_boundary_edge[cells, sides], 1, 0.5)
    is_chord = np.full(len(cells), curve.kind == "circle" and not nodes.is_curved)
    return Line(cells, nodes.cells[cells[:, None], nodes.element.edge_rows[sides]], shares * lengths(parts), is_chord)
