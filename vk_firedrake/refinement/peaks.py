"""How much a field of stress changes round its peak from one mesh to another.

Two meshes may have equal peaks by chance, as when the peak moves or its error turns round. Their fields then still
differ, and the largest difference is no matter of chance.
"""

import numpy as np

from ..analysis.quantities import Reading, Readings
from ..analysis.state import PlateState
from ..analysis.stresses import principal_value
from .cut_cells import is_in_cut_cell

# Nodes below this part of the peak are left out. They may lie across a step in the thickness, where the stress jumps.
_LIKE_THE_PEAK = 0.9


def changes_round_peaks(readings: Readings, state: PlateState, other: PlateState) -> dict[str, float]:
    """Return, for each peak, the error that the largest difference in its cells implies for the finer mesh."""
    peaks = [each for each in readings.values() if each.quantity.is_peak and each.value and not each.singular]
    return {peak.column: _change_round(peak, state, other) for peak in peaks}


def _change_round(peak: Reading, state: PlateState, other: PlateState) -> float:
    assert peak.place is not None
    nodes = state.discretisation.nodes
    sizes = np.abs(principal_value(state.stresses.fields[peak.name]))
    in_its_cells = nodes.scatter_add(nodes.cells[nodes.cells_at(peak.place)])[nodes.stress_nodes] > 0
    is_near = in_its_cells & (sizes >= _LIKE_THE_PEAK * abs(peak.value))
    near = np.concatenate(nodes.comm.allgather(np.column_stack([nodes.points[nodes.stress_nodes], sizes])[is_near]))
    difference = np.abs(near[:, 2] - np.abs(principal_value(other.at_nearest(near[:, :2])[peak.name]))).max()
    if is_in_cut_cell(state.discretisation, peak.place):
        # Finer meshes do not lower this error.
        return max(float(difference), abs(peak.value) / 2)
    # The error of a stress falls as the cells' size to the degree less one.
    return float(difference) / (2 ** (nodes.degree - 1) - 1)
