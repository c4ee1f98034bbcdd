"""The field round an electrode's edges, and whether it matters.

Each length of the edge adds (ε₀ / π) ln(1 + e π w / g) to the capacitance. For a small gap g that is Palmer's result
for a thin strip of the width w over a wide plane. The width of any other shape is twice its area over its rim.
"""

from collections.abc import Iterator
from functools import partial

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from ..discrete.discretisation import Discretisation
from ..inputs.arcs import snapped
from ..inputs.units import with_unit
from ..mesh.boundary import SYMMETRY
from ..mesh.distances import clear_width
from ..runtime.parallel import Mask, count, total

# Beyond this, fringing fields add a few percent.
MAX_GAP_TO_WIDTH = 0.05
# Beyond this, the correction for them is itself off by a few percent.
MAX_GAP_WITH_FRINGING = 0.25


class Rim:
    """The edges of an electrode that has some owned cells, or those of the plate over it.

    No field fringes at a mirror line, or towards the cells ``beside`` it that have an electrode too.
    """

    def __init__(self, discrete: Discretisation, covered: Mask, beside: Mask) -> None:
        nodes = discrete.nodes
        self._covered, self._is_empty = nodes.cell_function(covered), nodes.cell_function(~beside)
        self._is_real = nodes.edge_indicator(nodes.boundary_edges[discrete.edges.kinds != SYMMETRY])
        self._degree = 2 * nodes.degree
        length = nodes.assemble(self.integral(nodes.cell_function(1.0)))
        self.width = 2 * total(nodes.comm, covered * nodes.cell_areas) / length if length else nodes.extent

    def integral(self, density: Expr) -> Form:
        """Return the integral along the edges of a density, as it is on the electrode's side of them."""
        own = self._covered * density
        inside = own("+") * self._is_empty("-") + own("-") * self._is_empty("+")
        return inside * fd.dS(degree=self._degree) + self._is_real * own * fd.ds(degree=self._degree)


def fringing_doubts(
    discrete: Discretisation, label: str, gap: float, covered: Mask, beside: Mask, rim: Rim | None
) -> Iterator[str]:
    """Compare the gap with the width of an electrode, whose cells are as for its ``rim``."""
    nodes, comm = discrete.nodes, discrete.comm
    shown = partial(with_unit, dimension="length", has_units=discrete.problem.has_units)
    if rim:
        if gap > MAX_GAP_WITH_FRINGING * rim.width:
            yield (
                f"the gap of {shown(gap)} is too wide for the correction for fringing fields, which holds up to "
                f"{MAX_GAP_WITH_FRINGING:g} of the {label}'s width of {shown(rim.width)}."
            )
        return
    own, on_any, on_none = (nodes.scatter_add(nodes.cells[cells]) > 0 for cells in (covered, beside, ~beside))
    on_real_edge = nodes.scatter_add(nodes.boundary_edges[discrete.edges.kinds != SYMMETRY]) > 0
    edge = snapped(discrete.problem.outline.arcs, nodes.points[on_real_edge | (on_any & on_none)])
    needed = gap / MAX_GAP_TO_WIDTH / (1 + 1e-9)
    width = clear_width(comm, nodes.points[own], edge, needed)
    # A small electrode's area shows its width better than the few nodes on it do.
    if not count(comm, own & (nodes.scatter_add(discrete.edges_of(SYMMETRY)) > 0)):
        width = min(width, np.sqrt(total(comm, beside * nodes.cell_areas)))
    if width < needed:
        yield (
            f"the gap of {shown(gap)} is wide beside the {label}, so fringing fields, which are left out, add "
            f"several percent or more to the capacitance. The limit is {MAX_GAP_TO_WIDTH:g} of its width. "
            "The setting fringing corrects for them."
        )
