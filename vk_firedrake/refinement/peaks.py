"""How much a field of stress changes where it could peak, from one mesh to another.

Two meshes may have equal peaks by chance, as when the peak moves or its error turns round. Their fields then still
differ round the peak. And the stress at a singular point, which is lower as yet, may be about to overtake it.
"""

import numpy as np

from ..analysis.quantities import Reading, Readings
from ..analysis.state import PlateState
from ..analysis.stresses import principal_value
from ..mesh.nodes import Nodes
from ..runtime.parallel import Array, Mask, largest, peak

# Nodes below this part of the peak say little about it.
_LIKE_THE_PEAK = 0.8


def changes_of_peaks(readings: Readings, state: PlateState, other: PlateState, is_finer: bool) -> dict[str, float]:
    """Return, for each peak, the least change that its field implies. Collective."""
    peaks = [each for each in readings.values() if each.quantity.is_peak and each.value and not each.singular]
    nodes, their_nodes, found = state.discretisation.nodes, other.discretisation.nodes, {}
    rivals = [(_round(point, nodes), _round(point, their_nodes)) for point in (state.singular_points if peaks else ())]
    # The error of a stress falls as the cells' size to the degree less one, so the finer mesh has this part left.
    left = 1 / (2 ** (nodes.degree - 1) - 1) if is_finer else 1
    fine, coarse = (state, other) if is_finer else (other, state)
    for each in peaks:
        ours, theirs = _sizes(state, each), _sizes(other, each)
        found[each.column] = left * _difference_round(each, fine, coarse)
        for our_region, their_region in rivals:
            height, before = largest(nodes.comm, ours[our_region]), largest(nodes.comm, theirs[their_region])
            # A bar is twice a change, and must reach as high as the rival's own bar would.
            found[each.column] = max(found[each.column], abs(height - before) - (abs(each.value) - height) / 2)
    return found


def _sizes(state: PlateState, top: Reading) -> Array:
    return np.abs(principal_value(state.stresses.fields[top.name]))


def _round(point: tuple[float, float], nodes: Nodes) -> Mask:
    """Return the owned dofs of a stress in the cells that meet at the node nearest to a point."""
    nearest = peak(nodes.comm, -np.linalg.norm(nodes.points - point, axis=1), nodes.points)[1]
    return nodes.scatter_add(nodes.cells[nodes.cells_at(nearest)])[nodes.stress_nodes] > 0


def _difference_round(top: Reading, fine: PlateState, coarse: PlateState) -> float:
    """Return the largest difference between the two meshes round a peak, at the nodes that both have.

    Between its nodes, the coarse field would be wrong by as much on every mesh wherever the stress jumps.
    """
    assert top.place is not None
    nodes, sizes = coarse.discretisation.nodes, _sizes(coarse, top)
    is_near = _round(top.place, nodes)
    is_near &= sizes >= _LIKE_THE_PEAK * largest(nodes.comm, sizes[is_near])
    points, before = (
        np.concatenate(nodes.comm.allgather(each[is_near])) for each in (nodes.points[nodes.stress_nodes], sizes)
    )
    return float(np.abs(np.abs(principal_value(fine.at_nearest(points)[top.name])) - before).max())
