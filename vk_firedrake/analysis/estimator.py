"""The residual error indicator."""

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from .. import forms
from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.recovery import cell_polynomials
from ..discrete.terms.form import FormTerm
from ..inputs.lines import Curve
from ..mesh.boundary import FREE, GUIDED, SYMMETRY
from ..runtime.parallel import Array


def error_indicator(energy: PlateEnergy, u: Array, inner: Array) -> fd.Function:
    """Return η_T for dimensionless fields, as a DG0 function in units of the square root of energy."""
    discrete, nodes = energy.discrete, energy.discrete.nodes
    w = nodes.function(u)
    arguments = discrete.bending_arguments | discrete.edge_slope
    if discrete.problem.has("layers", "natural_curvature"):
        arguments["natural_curvature"] = energy.curvature_at_rest(u, inner)
    if discrete.problem.has("edge_stiffness", "edge_moments"):
        slope = fd.dot(fd.grad(w), fd.FacetNormal(nodes.mesh))
        arguments["edge_moment"] = -discrete.edge_moment - discrete.edge_springs * slope
    pressure = sum(term.pressure(w, inner) for term in energy.terms)
    shear = 0.0
    if nodes.degree > 2:
        # Third and fourth derivatives on curved cells would make very long kernels, and this field spares them.
        law = forms.moment(w, arguments.get("poisson_ratio", 0), stiffness=arguments.get("stiffness"))
        if "natural_curvature" in arguments:
            law -= forms.hooke(discrete.bending_stiffness, arguments["natural_curvature"])
        moment, rigidity = cell_polynomials(nodes, law, nodes.degree - 2), nodes.cell_function(discrete.thickness**3)
        free = nodes.edge_indicator(discrete.edges_of(FREE, SYMMETRY, GUIDED))
        form = forms.squared_shear_indicator(moment, nodes.cell_test, free, rigidity, _loaded_edges(discrete))
        # What a residual can do is limited by the distance between the nodes, not by the size of the cell.
        shear = nodes.assemble(form).dat.data_ro / nodes.degree**3
        if nodes.degree > 3:
            pressure = pressure - fd.div(fd.div(moment))
        pressure = pressure / nodes.degree**2
    squares = shear + nodes.assemble(forms.squared_indicator(w, pressure, nodes.cell_test, **arguments)).dat.data_ro
    squares = squares + sum(term.squared_indicator(w, inner) for term in energy.terms)
    loads = [pair for term in energy.terms if isinstance(term, FormTerm) for pair in term.edge_loads(w)]
    if loads:
        forces, moments = map(sum, zip(*loads, strict=True))
        squares = squares + _for_edge_loads(discrete, w, arguments, forces, moments)
    return nodes.cell_function(np.sqrt(np.abs(squares) * discrete.problem.material.energy_unit), "error_indicator")


def _for_edge_loads(discrete: Discretisation, w: fd.Function, arguments: dict, force: Expr, moment: Expr) -> Array:
    """Return what η_T² gains if the edges' moment and shear force have to balance these, where they had to vanish."""
    nodes = discrete.nodes
    n, length = fd.FacetNormal(nodes.mesh), fd.FacetArea(nodes.mesh)
    ratio, stiffness = arguments.get("poisson_ratio", 0), arguments.get("stiffness")
    law, at_rest = forms.moment(w, ratio, stiffness=stiffness), fd.as_ufl(arguments.get("natural_curvature", 0))
    at_rest = at_rest if at_rest.ufl_shape else at_rest * fd.Identity(2)
    law -= at_rest + ratio * forms.cofactor(at_rest) if stiffness is None else forms.hooke(stiffness, at_rest)
    own_moment = fd.dot(n, law * n) - arguments.get("edge_moment", 0)
    own_force: Expr | float = 0.0
    if nodes.degree > 2:
        smooth, t = cell_polynomials(nodes, law, nodes.degree - 2), fd.perp(n)
        own_force = -fd.dot(fd.div(smooth), n) - fd.dot(n, fd.dot(fd.dot(fd.grad(smooth), t), t))
    turning = 1 - arguments.get("clamped", 1)
    rising = nodes.edge_indicator(discrete.edges_of(FREE, SYMMETRY, GUIDED))
    gain = turning * length * moment * (moment + 2 * own_moment) / forms.normal_rigidity(stiffness, n)
    gain += (
        rising
        * (length / nodes.degree) ** 3
        * force
        * (force + 2 * own_force)
        / nodes.cell_function(discrete.thickness**3)
    )
    return nodes.assemble(gain * nodes.cell_test * fd.ds(degree=2 * nodes.degree)).dat.data_ro


def _loaded_edges(discrete: Discretisation) -> Expr | float:
    """Return what is 1 on the edges that carry a line load or lie on a line support, where the shear force jumps."""
    problem = discrete.problem
    curves = [each for each in problem.support + problem.rest if isinstance(each, Curve)]
    rows = [discrete.line(curve).rows for curve in (*curves, *(load.curve for load in problem.line_loads))]
    return discrete.nodes.edge_indicator(np.vstack(rows)) if rows else 0
