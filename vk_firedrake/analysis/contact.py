"""Contact between the vertices: its area, penetration inside cells, and the reaction that balances it."""

from __future__ import annotations

from functools import cache

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ..discretisation import Discretisation
from ..inputs.fields import Field
from ..nodes import Nodes, p2_basis
from ..parallel import Array, Mask, total

_MAX_DIVISIONS = 512


def contact_area(nodes: Nodes, touching: Mask) -> float:
    """Return the area of the vertices in contact, each with a third of its cells.

    Even where the true plate lies flat on the obstacle, the discrete one misses some vertices by a hair.
    So a vertex also counts if all its cells have a vertex in contact.
    """
    vertices = nodes.cells[:, :3]
    is_near = nodes.on_cells(touching)[:, :3].any(axis=1)
    enclosed = nodes.scatter_add(vertices[~is_near]) == 0
    return total(nodes.comm, nodes.vertex_areas[enclosed])


def edge_reaction(discrete: Discretisation, displacement: fd.Function, stress: fd.Function) -> float:
    """Return the upward force of the supports: the first equation, tested with their basis functions."""
    nodes, material = discrete.nodes, discrete.problem.material
    u, v = displacement.dat.data_ro / material.height_unit, stress.dat.data_ro / material.rigidity
    pull = fd.assemble(
        discrete.coupling(nodes.function(u), fd.TestFunction(discrete.space), nodes.function(v))
    )
    forces = discrete.bending_forces(u) + 2 * pull.dat.data_ro - discrete.load
    return material.force_unit * total(nodes.comm, forces[discrete.fixed])


def penetration(discrete: Discretisation, displacement: fd.Function) -> fd.Function:
    """Return, per cell, how far an obstacle reaches through the plate, by sampling on a lattice."""
    nodes, problem = discrete.nodes, discrete.problem
    heights = displacement.dat.data_ro_with_halos[nodes.cells]
    depth = fd.Function(fd.FunctionSpace(discrete.mesh, "DG", 0), name="penetration")
    for obstacle, sign in ((problem.obstacle, 1), (problem.upper_obstacle, -1)):
        if obstacle is not None:
            depth.dat.data[:] = np.maximum(depth.dat.data_ro, _deepest(nodes, heights, obstacle, sign))
    return depth


def _deepest(nodes: Nodes, heights: Array, obstacle: Field, sign: int) -> Array:
    # A cell with n divisions per edge has about n² / 2 lattice points.
    share = 2 * obstacle.probes * nodes.cell_areas / total(nodes.comm, nodes.cell_areas)
    divisions = np.clip(2 ** np.round(np.log2(share) / 2 + 0.01), 2, _MAX_DIVISIONS).astype(int)
    deepest = np.zeros(len(heights))
    for division in sorted(set().union(*nodes.comm.allgather(set(np.unique(divisions))))):
        cells, lattice = divisions == division, _lattice(int(division))
        points = (lattice @ nodes.corners[cells]).reshape(-1, 2)
        excess = obstacle(points).reshape(-1, len(lattice)) - heights[cells] @ p2_basis(lattice).T
        deepest[cells] = (sign * excess).max(axis=1)
    return deepest


@cache
def _lattice(divisions: int) -> NDArray:
    i, j = np.triu_indices(divisions + 1)
    return np.column_stack([i, j - i, divisions - j]) / divisions
