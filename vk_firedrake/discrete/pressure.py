"""The load vector of a pressure, which may have features that are finer than the cells."""

from typing import NamedTuple

import numpy as np

from ..inputs.fields import Field
from ..mesh.nodes import Nodes, inner_lattice
from ..runtime.parallel import Array, total

# A quadrature rule that is off by more than this part of the whole has missed something. A coarse mesh can miss a
# narrow load altogether, and a loose plate would then have nothing to press it down.
MAX_MISSED = 0.05


def fine_samples(nodes: Nodes, data: Field) -> tuple[Array, Array] | None:
    """Return a fine lattice's barycentric coordinates, and a row of the data's values on it for each owned cell.

    There is none if the data are constant, or the mesh is so fine that its own points are as many.
    """
    per_cell = data.probes / nodes.comm.allreduce(len(nodes.cells))
    if data.constant is not None or per_cell < 10:
        return None
    lattice = inner_lattice(int(np.sqrt(2 * per_cell)))
    return lattice, data(nodes.cell_points(lattice)).reshape(-1, len(lattice))


class SampledPressure(NamedTuple):
    """A pressure's load vector and, unless it is constant, each owned cell's means of it and of its square."""

    vector: Array
    means: tuple[Array, ...] = ()


def sampled_pressure(nodes: Nodes, pressure: Field, thorough: bool) -> SampledPressure:
    """Integrate a pressure by quadrature. If ``thorough``, a fine lattice takes over where that misses features."""
    values, measure = nodes.sampled(pressure)
    vector = nodes.assemble(values * nodes.arguments[1] * measure).dat.data_ro
    if pressure.constant is not None:
        return SampledPressure(vector)
    means = tuple(
        nodes.assemble(values**power * nodes.cell_test * measure).dat.data_ro / nodes.cell_areas for power in (1, 2)
    )
    if thorough and (samples := fine_samples(nodes, pressure)):
        lattice, fine_values = samples
        forces = fine_values * nodes.cell_areas[:, None] / len(lattice)
        missed = means[0] * nodes.cell_areas - forces.sum(axis=1)
        if total(nodes.comm, np.abs(missed)) > MAX_MISSED * total(nodes.comm, np.abs(forces)) > 0:
            vector = nodes.scatter_add(nodes.cells, forces @ nodes.element.basis(lattice))
            means = (fine_values.mean(axis=1), (fine_values**2).mean(axis=1))
    return SampledPressure(vector, means)
