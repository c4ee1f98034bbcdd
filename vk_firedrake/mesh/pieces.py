"""The pieces into which some nodes cut a mesh."""

import numpy as np

from ..runtime.parallel import Mask, count
from .nodes import Nodes


def joined_to(nodes: Nodes, seeds: Mask, is_passable: Mask) -> Mask:
    """Return the owned cells that can be reached from some of them, by way of the passable owned nodes. Collective."""
    from scipy.sparse import coo_array, csgraph  # slow to import

    passable, cells = nodes.on_cells(is_passable) > 0, len(nodes.cells)
    size = cells + nodes.size_with_halo
    links = coo_array((passable[passable], (np.nonzero(passable)[0], cells + nodes.cells[passable])), (size, size))
    labels = csgraph.connected_components(links, directed=False)[1][:cells]
    # Each round passes a piece on to the neighbouring ranks.
    while True:
        joined = np.isin(labels, labels[seeds])
        seeds = joined | (passable & (nodes.on_cells(nodes.scatter_add(nodes.cells[joined])) > 0)).any(axis=1)
        if not count(nodes.comm, seeds & ~joined):
            return joined
