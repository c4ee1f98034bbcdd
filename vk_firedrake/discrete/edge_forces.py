"""Forces on the edges, in the plate's plane: their values along each edge, and their load on the nodes."""

from collections.abc import Mapping

import numpy as np

from ..inputs.fields import Field
from ..mesh.boundary import EVERYWHERE, edge_values
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..model.settings import EDGE_FORCES
from ..model.supports import EdgeConditions
from ..runtime.parallel import Array


def sampled_edge_forces(nodes: Nodes, problem: FrozenProblem, conditions: EdgeConditions) -> dict[str, Array]:
    """Return each of the ``EDGE_FORCES`` that is given, as a row of values at each boundary edge's Gauss points."""
    points = _boundary_rule(nodes)[0]
    sampled = {}
    for name in filter(problem.has, EDGE_FORCES):
        table = getattr(problem, name)
        chosen = edge_values(nodes, problem.outline, {EVERYWHERE: EVERYWHERE} | {part: part for part in table})
        values = sampled[name] = np.zeros(points.shape[:2])
        for part, given in table.items():
            edges = (chosen == part) & conditions.can_take(name)
            is_field = isinstance(given, Field)
            values[edges] = given(points[edges].reshape(-1, 2)).reshape(-1, points.shape[1]) if is_field else given
    return sampled


def edge_load(nodes: Nodes, forces: Mapping[str, Array]) -> Array:
    """Return the load vector, with x and y of each owned node in turn.

    The shear is the component xy of the membrane force, so it pulls along x where the normal is y, and the reverse.
    """
    _, normals, basis = _boundary_rule(nodes)
    normal, shear = (np.asarray(forces.get(name, 0.0))[..., None] for name in EDGE_FORCES)
    at_nodes = basis.T @ (normal * normals + shear * normals[..., ::-1])
    return np.column_stack([nodes.scatter_add(nodes.boundary_edges, at_nodes[..., axis]) for axis in (0, 1)]).ravel()


def _boundary_rule(nodes: Nodes) -> tuple[Array, Array, Array]:
    """Return each boundary edge's Gauss points, its outward normals there times the weights, and the basis's values."""
    values, slopes = nodes.element.edge_rule
    on_edges = nodes.points_with_halo[nodes.boundary_edges]
    return values @ on_edges, outward_signs(nodes)[:, None, None] * (slopes @ on_edges @ [[0, 1], [-1, 0]]), values


def outward_signs(nodes: Nodes) -> Array:
    """Return 1 for each of the ``boundary_normals`` that points out of the plate, and -1 for the others."""
    away = nodes.boundary_middles - nodes.corners[np.nonzero(nodes.is_boundary_edge)[0]].mean(axis=1)
    return np.sign((nodes.boundary_normals * away).sum(axis=1))
