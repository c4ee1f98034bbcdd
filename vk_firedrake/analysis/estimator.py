"""The residual error indicator."""

from __future__ import annotations

import firedrake as fd
import numpy as np

from .. import forms
from ..discretisation import Discretisation


def error_indicator(discrete: Discretisation, displacement: fd.Function, stress: fd.Function) -> fd.Function:
    """Return η_T for the physical fields, as a DG0 function in units of the square root of energy."""
    problem, nodes = discrete.problem, discrete.nodes
    material = problem.material
    u = nodes.function(displacement.dat.data_ro / material.height_unit)
    v = nodes.function(stress.dat.data_ro / material.rigidity)
    cells = fd.FunctionSpace(discrete.mesh, "DG", 0)
    cell = fd.TestFunction(cells)

    # The cell means of f and f² give the integral of (f + [u,v])² without a fine rule for every term.
    mean, variance = fd.Function(cells), np.zeros(len(nodes.cells))
    if problem.load.constant is not None:
        mean.dat.data_wo[:] = problem.load.constant / material.force_unit
    else:
        pressure, measure = discrete.pressure
        first, second = (
            fd.assemble(pressure**power * cell * measure).dat.data_ro / nodes.cell_areas / material.force_unit**power
            for power in (1, 2)
        )
        mean.dat.data_wo[:], variance = first, np.maximum(second - first**2, 0)

    form = forms.squared_indicator(u, mean + forms.bracket(u, v), cell, **discrete.displacement_terms)
    form += forms.squared_indicator(v, forms.bracket(u, u) / 2, cell, **discrete.stress_terms)
    squares = fd.assemble(form).dat.data_ro + nodes.cell_areas**3 * variance
    if problem.point_loads:
        loads = np.array(problem.point_loads)
        mine, loaded, _ = nodes.locate(loads[:, :2], "point load", problem.outline.arcs)
        np.add.at(squares, loaded, nodes.cell_areas[loaded] * (loads[mine, 2] / material.force_unit) ** 2)

    indicator = fd.Function(cells, name="error_indicator")
    indicator.dat.data_wo[:] = np.sqrt(np.abs(squares) * material.energy_unit)
    return indicator
