"""The force and the moment with which each edge and each support holds the plate."""

from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..mesh import element
from ..mesh.boundary import CLAMPED, EVERYWHERE, RESTING, SIMPLY_SUPPORTED, TURNLESS, edges_named
from ..runtime.kernels import Constant
from ..runtime.parallel import Array, Mask, count
from .moments import restraining_moment
from .singularities import gathered_points

UNNAMED = "other edges"


class Reaction(NamedTuple):
    """What one support does to the plate, in physical units. At the ``junctions`` it meets another support."""

    force: float
    moment: float
    resultant_moment: list[float]
    junctions: list[tuple[float, float]]


def support_forces(energy: PlateEnergy, u: Array, inner: Array, bounds: Array) -> tuple[Array, dict[str, Array]]:
    """Return the dimensionless upward forces at the nodes: of the edges, points and curves, and of each other support.

    ``bounds`` are the forces of those supports that act as bounds.
    """
    forces = {term: term.forces(u, inner) for term in energy.terms}
    beds = {term.support_name: -force for term, force in forces.items() if term.support_name}
    return sum(forces.values()) * energy.discrete.fixed + bounds, beds


def reactions(
    energy: PlateEnergy, u: Array, inner: Array, held: Array, forces: dict[str, Array]
) -> dict[str, Reaction]:
    """Return the reaction of each support, given its forces."""
    discrete, nodes = energy.discrete, energy.discrete.nodes
    edges, carries = _named_edges(discrete), np.isin(discrete.edges.kinds, (CLAMPED, SIMPLY_SUPPORTED, RESTING))
    holders = {
        name: np.flatnonzero(nodes.scatter_add(nodes.boundary_edges[chosen & carries]))
        for name, chosen in edges.items()
    }
    for name, rows in discrete.supports.items():
        holders[name] = np.union1d(holders.get(name, rows), rows)
    # Where several meet, they share the force.
    meeting = np.bincount(np.concatenate(list(holders.values())), minlength=nodes.size)
    loads = {name: (rows, held[rows] / meeting[rows]) for name, rows in holders.items()}
    loads |= {name: (np.arange(nodes.size), at_nodes) for name, at_nodes in forces.items()}

    moments, unit = _edge_moments(energy, u, inner), discrete.problem.material.force_unit
    found = {}
    for name, (rows, at_nodes) in loads.items():
        moment, across_x, across_y = moments[edges[name]].sum(axis=0) if name in edges else np.zeros(3)
        by_x, by_y = at_nodes @ nodes.points[rows] - [across_x, across_y]
        sums = unit * nodes.comm.allreduce(np.array([at_nodes.sum(), moment, by_y, -by_x])) + 0.0
        shared = rows[meeting[rows] > 1] if name not in forces else rows[:0]
        junctions = gathered_points(nodes, nodes.mask([shared])) if nodes.comm.allreduce(len(shared)) else []
        found[name] = Reaction(float(sums[0]), float(sums[1]), sums[2:].tolist(), junctions)
    return found


def _named_edges(discrete: Discretisation) -> dict[str, Mask]:
    """Give each boundary edge one name: the last one in the setting ``edges``, or else the domain's first."""
    nodes, outline = discrete.nodes, discrete.problem.outline
    own = list(outline.names) or [str(marker) for marker in sorted(nodes.mesh.exterior_facets.unique_markers)]
    given = [name for name in discrete.problem.edges if name != EVERYWHERE]
    is_left, named = np.ones(len(nodes.boundary_edges), dtype=bool), {}
    for name in dict.fromkeys([*reversed(given), *own]):
        named[name] = edges_named(name, nodes, outline, may_be_empty=True) & is_left
        is_left = is_left & ~named[name]
    named[UNNAMED] = is_left
    return {name: named[name] for name in dict.fromkeys([*own, *given, UNNAMED]) if count(nodes.comm, named[name])}


def _edge_moments(energy: PlateEnergy, u: Array, inner: Array) -> Array:
    """Return, for each boundary edge, the integrals of the support's bending moment times 1, n_x and n_y."""
    discrete, nodes = energy.discrete, energy.discrete.nodes
    integrals = np.zeros((len(nodes.boundary_edges), 3))
    if not count(nodes.comm, np.isin(discrete.edges.kinds, TURNLESS) | (discrete.edges.stiffness > 0)):
        return integrals
    n, weights = fd.FacetNormal(nodes.mesh), Constant([1.0, 0.0, 0.0])
    # Over the nodes between an edge's ends, these test functions add up to 1 on it and to 0 on every other edge.
    test = nodes.edge_values(nodes.arguments[1]) * (weights[0] + weights[1] * n[0] + weights[2] * n[1])
    form = restraining_moment(energy, u, inner) * test * fd.ds(degree=2 * nodes.degree)
    for column, choice in enumerate(np.eye(3)):
        weights.assign(choice)
        sums = nodes.function(nodes.assemble(form).dat.data_ro).dat.data_ro_with_halos
        integrals[:, column] = sums[nodes.boundary_edges[:, element.BETWEEN]].sum(axis=1)
    return integrals
