"""The stresses on the faces of each layer, with each side of a step taken by itself."""

from collections.abc import Iterator

import numpy as np
from ufl.core.expr import Expr

from ..discrete.discretisation import Discretisation
from ..discrete.recovery import cell_polynomials
from ..discrete.sections import INSET
from ..discrete.stack import Stack
from ..mesh import element
from ..mesh.nodes import Nodes
from ..runtime.parallel import Array, Mask, count


def face_stresses(
    discrete: Discretisation, forces: Array, moments: Array, in_cells: tuple[Expr, Expr]
) -> Iterator[tuple[Array, Mask]]:
    """Yield the physical stresses by node, layer and face (bottom, top), and which layers each node has.

    That is done for each of the two sides of a step. The dimensionless ``forces`` and ``moments`` at the
    ``stress_nodes`` are means over both, and ``in_cells`` are the same two before any mean is taken.
    """
    nodes, problem = discrete.nodes, discrete.problem
    sections, rows = discrete.sections_near_nodes, nodes.cells[:, : element.lagrange(nodes.stress_degree).size]
    warming = (np.zeros(nodes.size) + discrete.values.get("temperature_change", 0.0))[nodes.stress_nodes]
    sides, at_step = _sides(discrete, rows)
    own = [_at_cell_nodes(nodes, tensor) for tensor in in_cells] if len(sides) > 1 else []
    for side in sides:
        stack = Stack(problem, *(_mean(nodes, rows, side, values) for values in sections))
        force, moment = _components(forces), _components(moments)
        if own:
            normals = _normals(nodes, rows, side, at_step)
            for mean, values, stiffness in zip((force, moment), own, (stack.stretching, stack.bending), strict=True):
                one_sided = _mean(nodes, rows, side, values)
                mean[at_step] = _continued(one_sided[at_step], mean[at_step], stiffness[at_step], normals)
        stresses = stack.face_stresses(problem, force, moment, warming)
        yield stresses[..., [[0, 2], [2, 1]]], stack.thicknesses > 0


def _components(tensors: Array) -> Array:
    return tensors[..., [0, 1, 0], [0, 1, 1]]


def _mean(nodes: Nodes, rows: np.ndarray, chosen: Mask, values: Array) -> Array:
    """Return, at the ``stress_nodes``, the mean of the chosen ones of the values at each cell's nodes."""
    parts = np.moveaxis(values.reshape(*rows.shape, values.shape[-1]), 2, 0)
    sums = np.column_stack([nodes.scatter_add(rows, chosen * part) for part in parts])
    return sums[nodes.stress_nodes] / nodes.scatter_add(rows, chosen.astype(float))[nodes.stress_nodes, None]


def _sides(discrete: Discretisation, rows: np.ndarray) -> tuple[list[Mask], Mask]:
    """Return which nodes of which cells belong to each side of the steps, and which ``stress_nodes`` are on a step."""
    nodes = discrete.nodes

    def kinds(thicknesses: Array, driven: Array) -> Array:
        # Unrelated weights give different stacks different numbers.
        weights = np.sqrt(2 + np.arange(thicknesses.shape[1]) / 3)
        return thicknesses @ weights / (discrete.problem.material.thickness or 1) + driven @ weights**3 / 7

    def extremes(values: Array) -> tuple[Array, Array]:
        return nodes.scatter_min(rows, values), -nodes.scatter_min(rows, -values)

    near = kinds(*discrete.sections_near_nodes).reshape(rows.shape)
    centres = np.broadcast_to(kinds(discrete.stack.thicknesses, discrete.stack.driven)[:, None], rows.shape)
    low, high = extremes(near)
    # Smooth data differ far less between the samples around a node than between a sample and its cell's centre.
    at_step = high - low > 1e-9 + 10 * INSET * extremes(np.abs(near - centres))[1]
    if not count(nodes.comm, at_step):
        return [np.ones(rows.shape, dtype=bool)], at_step[nodes.stress_nodes]
    reach = nodes.on_cells(np.where(at_step, 0.05 * (high - low), 1e300))[:, : rows.shape[1]]
    ends = (nodes.on_cells(np.where(at_step, end, 0))[:, : rows.shape[1]] for end in (low, high))
    return [np.abs(near - end) <= reach for end in ends], at_step[nodes.stress_nodes]


def _at_cell_nodes(nodes: Nodes, tensor: Expr) -> Array:
    lower = element.lagrange(nodes.degree - 1)
    coefficients = cell_polynomials(nodes, tensor, lower.degree).dat.data_ro[lower.broken_space(nodes.mesh)[1]]
    return lower.basis(element.lagrange(nodes.stress_degree).places) @ _components(coefficients)


def _normals(nodes: Nodes, rows: np.ndarray, side: Mask, at_step: Mask) -> Array:
    """Return the normals of a step at its nodes, or zero where it turns. They are the sums of one side's own."""
    outward = nodes.cell_edges[..., ::-1] * [1, -1]
    outward *= np.sign((outward * (nodes.corners[:, element.EDGE_ENDS[:, 0]] - nodes.corners)).sum(axis=2))[..., None]
    outward /= np.linalg.norm(outward, axis=2, keepdims=True)
    # The normals of an edge between two cells of one side cancel.
    columns = element.EDGE_ENDS if nodes.stress_degree == 1 else nodes.element.edge_rows
    weights = side[:, columns] * ~nodes.is_boundary_edge[..., None]
    sums = np.column_stack([nodes.scatter_add(rows[:, columns], weights * outward[..., [axis]]) for axis in (0, 1)])
    sums = sums[nodes.stress_nodes][at_step]
    sizes = np.linalg.norm(sums, axis=1, keepdims=True)
    is_straight = (np.abs(sizes - 1) < 0.02) | (sizes > 1.9)
    return is_straight * sums / np.maximum(sizes, 0.5)


def _continued(one_sided: Array, mean: Array, stiffness: Array, normals: Array) -> Array:
    """Return one side's force or moment, with the part across the step taken from the mean, which is more accurate."""
    x, y = normals.T
    across = np.column_stack([x * x, y * y, 2 * x * y])
    response = np.einsum("nij,nj->ni", stiffness, across)
    rigidity = (response * across).sum(axis=1)
    return (
        one_sided
        + response * (((mean - one_sided) * across).sum(axis=1) / np.where(rigidity > 0, rigidity, 1))[:, None]
    )
