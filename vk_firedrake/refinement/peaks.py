"""How much a field of stress changes where it could peak, from one mesh to another.

Two meshes may have equal peaks by chance, as when the peak moves or its error turns round. Their fields then still
differ round the peak. And the stress at a singular point, which is lower as yet, may be about to overtake it.
"""

import numpy as np

from ..analysis.quantities import Reading, Readings
from ..analysis.state import PlateState
from ..analysis.stresses import principal_value
from ..runtime.parallel import Array
from .cut_cells import is_in_cut_cell

# Nodes below this part of the peak are left out. They may lie across a step in the thickness, where the stress jumps.
_LIKE_THE_PEAK = 0.9


def changes_of_peaks(readings: Readings, state: PlateState, other: PlateState) -> dict[str, float]:
    """Return, for each peak, the least change that its field implies. Collective."""
    return {
        peak.column: max(
            [_change_round(peak, state, other), *(_overtaking(peak, at, state, other) for at in state.singular_points)]
        )
        for peak in readings.values()
        if peak.quantity.is_peak and peak.value and not peak.singular
    }


def _change_round(peak: Reading, state: PlateState, other: PlateState) -> float:
    """Return the finer mesh's error, to judge by the largest difference in the cells at the peak."""
    assert peak.place is not None
    points, sizes = _in_cells_at(peak.place, state, peak.name)
    is_like = sizes >= _LIKE_THE_PEAK * abs(peak.value)
    difference = float(np.abs(sizes[is_like] - _sizes_at(points[is_like], other, peak.name)).max())
    if is_in_cut_cell(state.discretisation, peak.place):
        # Finer meshes do not lower this error.
        return max(difference, abs(peak.value) / 2)
    # The error of a stress falls as the cells' size to the degree less one.
    return difference / (2 ** (state.discretisation.nodes.degree - 1) - 1)


def _overtaking(peak: Reading, point: tuple[float, float], state: PlateState, other: PlateState) -> float:
    """Return half of what the stress at a singular point would exceed the peak by, after twice its change."""
    points, sizes = _in_cells_at(point, state, peak.name)
    if not len(sizes):
        return 0.0
    top = np.argmax(sizes)
    change = abs(sizes[top] - _sizes_at(points[[top]], other, peak.name)[0])
    return float(change - (abs(peak.value) - sizes[top]) / 2)


def _in_cells_at(place: tuple[float, float], state: PlateState, name: str) -> tuple[Array, Array]:
    """Return the nodes of the cells that meet at a node, and the sizes of a stress there, on every rank."""
    nodes = state.discretisation.nodes
    is_near = nodes.scatter_add(nodes.cells[nodes.cells_at(place)])[nodes.stress_nodes] > 0
    sizes = np.abs(principal_value(state.stresses.fields[name])[is_near])
    near = np.concatenate(nodes.comm.allgather(np.column_stack([nodes.points[nodes.stress_nodes[is_near]], sizes])))
    return near[:, :2], near[:, 2]


def _sizes_at(points: Array, state: PlateState, name: str) -> Array:
    return np.abs(principal_value(state.at_nearest(points)[name]))
