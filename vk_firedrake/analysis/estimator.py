"""The residual error indicator."""

import firedrake as fd
import numpy as np

from .. import forms
from ..discrete.energy import PlateEnergy
from ..runtime.parallel import Array


def error_indicator(energy: PlateEnergy, u: Array, inner: Array) -> fd.Function:
    """Return η_T for dimensionless fields, as a DG0 function in units of the square root of energy."""
    discrete, nodes = energy.discrete, energy.discrete.nodes
    w = nodes.function(u)
    arguments = discrete.bending_arguments
    if discrete.natural_curvature:
        arguments["natural_curvature"] = fd.Constant(discrete.natural_curvature)
    pressure = sum(term.pressure(w, inner) for term in energy.terms)
    squares = fd.assemble(forms.squared_indicator(w, pressure, nodes.cell_test, **arguments)).dat.data_ro
    squares = squares + sum(term.squared_indicator(w, inner) for term in energy.terms)
    return nodes.cell_function(np.sqrt(np.abs(squares) * discrete.problem.material.energy_unit), "error_indicator")
