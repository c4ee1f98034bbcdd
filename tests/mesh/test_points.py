"""Vertices at given points."""

import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.inputs.arcs import NO_ARCS
from vk_firedrake.inputs.geometry import cross
from vk_firedrake.mesh import points as placing
from vk_firedrake.mesh.nodes import Nodes

GRID = np.linspace(-0.4467, 0.4533, 20)
ANGLES = np.linspace(0, 2 * np.pi, 23)[1:]
CASES = {
    "a grid": ("square", [(x, y) for x in GRID for y in GRID]),
    "scattered": ("square", np.random.default_rng(0).uniform(-0.5, 0.5, (150, 2))),
    "close pairs": ("square", [(x + apart, 0.1) for x in GRID[::3] for apart in (0, 0.002)]),
    "on straight edges": ("square", [point for x in GRID for point in ((x, 0.5), (-0.5, x))]),
    "on a rim and inside it": ("disc", [(r * np.cos(a), r * np.sin(a)) for a in ANGLES for r in (0.5, 0.48)]),
}


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", CASES)
def test_all_points_become_vertices_of_a_sound_mesh_in_few_refinements(name, monkeypatch):
    refinements, refine = [], placing.refine_cells
    monkeypatch.setattr(placing, "refine_cells", lambda *arguments: refinements.append(1) or refine(*arguments))
    problem, points = vk.ObstacleProblem(CASES[name][0]), np.array(CASES[name][1])
    given, arcs = Nodes(problem.mesh), problem.outline.arcs
    nodes = Nodes(placing.with_vertices_at(problem.mesh, points, arcs, False))

    corners = np.concatenate(nodes.comm.allgather(nodes.corners))
    assert np.linalg.norm(corners.reshape(-1, 1, 2) - points, axis=2).min(axis=0).max() <= 2e-4
    assert nodes.comm.allreduce(placing.vertices_at(nodes, points).sum()) == len(points)
    assert len(refinements) <= 16
    # Cells that were turned over would cover some of the plate twice.
    assert given.area - 1e-12 < nodes.area < (np.pi / 4 if len(arcs) else 1 + 1e-12)
    sides = corners - np.roll(corners, 1, axis=1)
    assert (np.abs(cross(sides[:, 0], sides[:, 1])) / (sides**2).sum(axis=2).max(axis=1)).min() > 0.04


@pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")
def test_the_bays_of_a_slab_on_columns_are_resolved():
    """An inner panel of a large slab sags by 0.00581 q a⁴ / D (Timoshenko and Woinowsky-Krieger, section 54)."""
    columns = [(x, y) for x in range(-3, 4) for y in range(-3, 4)]
    slab = vk.ObstacleProblem(
        vk.domain("square", 7), load=-1, support=columns, edges="guided", theory="linear", degree=3
    )
    assert vk.solve(slab, 1).at([(0.5, 0.5)])["displacement"][0] == pytest.approx(-0.00581, rel=0.06)


def test_rounding_does_not_decide_whether_a_vertex_moves():
    # The first point has exactly the least weight at which its nearest vertex may move.
    points = np.array([[-0.3, -0.25], [0.33, -0.2], [-0.2, 0.35]])
    left, right = (
        placing.with_vertices_at(vk.domain("rectangle:1.5,1"), points + [shift, 0], NO_ARCS, False)
        for shift in (-1e-14, 1e-14)
    )
    assert left.num_cells() == right.num_cells()
