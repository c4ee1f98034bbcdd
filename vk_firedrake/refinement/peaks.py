"""How much a field of stress changes where it could peak, from one mesh to another.

Two meshes may have equal peaks by chance, as when the peak moves or its error turns round. Their fields then still
differ round the peak. And the stress at a singular point, which is lower as yet, may be about to overtake it.
"""

from typing import NamedTuple

import numpy as np

from ..analysis.quantities import Reading, Readings
from ..analysis.state import PlateState
from ..analysis.stresses import principal_value
from ..mesh.nodes import Nodes
from ..runtime.parallel import Array, Mask, peak

# Nodes below this part of the peak are left out. They may lie across a step in the thickness, where the stress jumps.
_LIKE_THE_PEAK = 0.9


class _Samples(NamedTuple):
    """Some points, and the sizes of a stress there."""

    points: Array
    sizes: Array

    def changes(self, other: PlateState, name: str) -> Array:
        return np.abs(self.sizes - np.abs(principal_value(other.at_nearest(self.points)[name])))


def changes_of_peaks(readings: Readings, state: PlateState, other: PlateState, is_finer: bool) -> dict[str, float]:
    """Return, for each peak, the least change that its field implies. Collective."""
    peaks = [each for each in readings.values() if each.quantity.is_peak and each.value and not each.singular]
    nodes, found = state.discretisation.nodes, {}
    at_singular_points = [_round(point, nodes) for point in (state.singular_points if peaks else ())]
    # The error of a stress falls as the cells' size to the degree less one, so the finer mesh has this part left.
    left = 1 / (2 ** (nodes.degree - 1) - 1) if is_finer else 1
    for each in peaks:
        sizes = np.abs(principal_value(state.stresses.fields[each.name]))
        change = left * _difference_round(each, sizes, nodes, other)
        found[each.column] = max(change, _overtaking(each, sizes, nodes, other, at_singular_points))
    return found


def _round(point: tuple[float, float], nodes: Nodes) -> Mask:
    """Return the owned dofs of a stress in the cells that meet at the node nearest to a point."""
    nearest = peak(nodes.comm, -np.linalg.norm(nodes.points - point, axis=1), nodes.points)[1]
    return nodes.scatter_add(nodes.cells[nodes.cells_at(nearest)])[nodes.stress_nodes] > 0


def _difference_round(top: Reading, sizes: Array, nodes: Nodes, other: PlateState) -> float:
    """Return the largest difference between the two meshes in the cells at a peak."""
    assert top.place is not None
    is_near = _round(top.place, nodes) & (sizes >= _LIKE_THE_PEAK * abs(top.value))
    points = nodes.points[nodes.stress_nodes[is_near]]
    near = _Samples(*(np.concatenate(nodes.comm.allgather(each)) for each in (points, sizes[is_near])))
    return float(near.changes(other, top.name).max())


def _overtaking(top: Reading, sizes: Array, nodes: Nodes, other: PlateState, regions: list[Mask]) -> float:
    """Return the change whose double would take a peak to where twice their own changes take its rivals."""
    if not regions:
        return 0.0
    heights, places = zip(
        *(peak(nodes.comm, sizes[each], nodes.points[nodes.stress_nodes[each]]) for each in regions), strict=True
    )
    rivals = _Samples(np.array(places), np.array(heights))
    return float(np.max(rivals.sizes + 2 * rivals.changes(other, top.name)) - abs(top.value)) / 2
