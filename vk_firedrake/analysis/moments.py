"""The bending moment of a dimensionless displacement: inside the plate, and where an edge restrains it."""

from functools import partial

import firedrake as fd
from ufl.core.expr import Expr

from .. import forms
from ..discrete.energy import PlateEnergy
from ..discrete.recovery import edge_means_of, recovery
from ..mesh.boundary import CLAMPED, GUIDED
from ..runtime.parallel import Array


def bending_moment(energy: PlateEnergy, curvature: Expr, at_rest: Expr) -> Expr:
    """Return the moment of a curvature, which is positive where it stretches the top face."""
    return -forms.hooke(energy.discrete.bending_stiffness, curvature - at_rest)


def restraining_moment(energy: PlateEnergy, u: Array, inner: Array) -> Expr:
    """Return the moment across the boundary with which its supports keep the plate from turning."""
    discrete = energy.discrete
    w, n = discrete.nodes.function(u), fd.FacetNormal(discrete.mesh)
    arguments = discrete.bending_arguments | discrete.edge_slope
    clamped, at_rest = arguments.pop("clamped", 1), energy.curvature_at_rest(u, inner)
    built_in = fd.dot(n, bending_moment(energy, 0 * at_rest, at_rest) * n)
    return clamped * (built_in - forms.clamping_moment(w, **arguments)) + discrete.edge_springs * fd.dot(fd.grad(w), n)


def moments_at_nodes(energy: PlateEnergy, u: Array, at_rest: Expr) -> Array:
    """Return the moment at the ``stress_nodes``. Across an edge that holds the slope, it is the scheme's own."""
    discrete, nodes = energy.discrete, energy.discrete.nodes
    w, arguments = nodes.function(u), discrete.bending_arguments | discrete.edge_slope
    if discrete.problem.has("layers", "natural_curvature"):
        law = partial(bending_moment, energy, at_rest=at_rest)
        values = recovery(nodes, law, arguments, discrete.edges_of(CLAMPED))(u)
    else:
        values = energy.bending.moments(u)
    edges = nodes.boundary_edges[(discrete.edges.kinds == GUIDED) | (discrete.edges.stiffness > 0)]
    if not nodes.comm.allreduce(len(edges)):
        return values
    n, stiffness = fd.FacetNormal(nodes.mesh), discrete.bending_stiffness
    inside, slope = bending_moment(energy, forms.hessian(w), at_rest), fd.dot(fd.grad(w), n)
    across, rigidity = fd.dot(n, inside * n), forms.normal_rigidity(stiffness, n)
    guided = arguments["clamped"]
    wanted = guided * (across + rigidity * arguments["penalty"] / fd.FacetArea(nodes.mesh) * slope)
    wanted += discrete.edge_springs * slope + discrete.edge_moment
    # Only the curvature across the edge is changed, by as much as gives that moment.
    on_edges = inside + (wanted - across) / rigidity * forms.hooke(stiffness, fd.outer(n, n))
    return edge_means_of(nodes, on_edges, edges)(values)
