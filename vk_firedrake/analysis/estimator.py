"""The residual error indicator."""

import firedrake as fd
import numpy as np

from .. import forms
from ..discrete.energy import PlateEnergy
from ..discrete.recovery import cell_polynomials
from ..mesh.boundary import FREE, SYMMETRY
from ..runtime.parallel import Array


def error_indicator(energy: PlateEnergy, u: Array, inner: Array) -> fd.Function:
    """Return η_T for dimensionless fields, as a DG0 function in units of the square root of energy."""
    discrete, nodes = energy.discrete, energy.discrete.nodes
    w = nodes.function(u)
    arguments = discrete.bending_arguments | discrete.edge_slope
    if discrete.natural_curvature:
        arguments["natural_curvature"] = fd.Constant(discrete.natural_curvature)
    pressure = sum(term.pressure(w, inner) for term in energy.terms)
    shear = 0.0
    if nodes.degree > 2:
        # Third and fourth derivatives on curved cells would make very long kernels, and this field spares them.
        law = forms.moment(w, arguments.get("poisson_ratio", 0), stiffness=arguments.get("stiffness"))
        moment, rigidity = cell_polynomials(nodes, law, nodes.degree - 2), nodes.cell_function(discrete.thickness**3)
        free = nodes.edge_indicator(discrete.edges_of(FREE, SYMMETRY))
        shear = nodes.assemble(forms.squared_shear_indicator(moment, nodes.cell_test, free, rigidity)).dat.data_ro
        if nodes.degree > 3:
            pressure = pressure - fd.div(fd.div(moment))
    squares = shear + nodes.assemble(forms.squared_indicator(w, pressure, nodes.cell_test, **arguments)).dat.data_ro
    squares = squares + sum(term.squared_indicator(w, inner) for term in energy.terms)
    return nodes.cell_function(np.sqrt(np.abs(squares) * discrete.problem.material.energy_unit), "error_indicator")
