"""Reasons to doubt a solution that has passed the optimality check."""

from collections.abc import Iterator

import firedrake as fd
import numpy as np

from ..discrete.balance import weakest_hold
from ..discrete.discretisation import Discretisation
from ..discrete.terms.electrostatics import Electrostatics
from ..inputs.geometry import place
from ..mesh.nodes import EDGE_ENDS, Nodes, inner_lattice
from ..runtime.parallel import Array, count, largest, peak, total
from .solution import Solution

# Beyond these, transverse shear and the neglected powers of the slope each cost a few percent.
MAX_THICKNESS_TO_WIDTH = 0.1
MAX_SLOPE = 0.2
MAX_GAP_TO_WIDTH = 0.05
MAX_MISSED = 0.05
# As a fraction of the largest deflection.
MAX_PENETRATION = 0.01


def doubts(solution: Solution, coarser: Array | None) -> Iterator[str]:
    """Yield the warnings. ``coarser`` is the displacement of the level before, on this mesh."""
    discrete, u = solution._discrete, solution.displacement
    if solution.stable is False:
        yield (
            f"the solution is unstable: it is a saddle of the energy (margin {solution.stability_margin:.2g}), "
            "and no real plate would rest in it. The solver 'auto' looks for a stable one."
        )
    yield from _theory_doubts(discrete, solution.height)
    yield from _fringing_doubts(discrete)
    yield from _detail_doubts(discrete)
    yield from _tilt_doubts(discrete, solution._reactions)
    depth, point = peak(discrete.comm, solution.cell_penetration.dat.data_ro, discrete.nodes.corners.mean(axis=1))
    if depth > tolerated_penetration(solution.displacement):
        yield (
            f"an obstacle penetrates the plate by {depth:.3g} between the vertices, in the cell at {place(point)}. "
            "The bound holds at vertices only: use more levels, or adapt."
        )
    if coarser is not None and solution.rounding_error is not None:
        change, size = (largest(discrete.comm, np.abs(w), 0) for w in (u.dat.data_ro - coarser, u.dat.data_ro))
        # At second order, the error that is left is a third of the last change.
        if solution.rounding_error > change / 3 / size:
            yield (
                f"rounding leaves an error of about {solution.rounding_error:.0e} of the largest deflection, "
                f"more than the discretisation's {change / 3 / size:.0e}. A finer mesh will not be more accurate."
            )


def remarks(solution: Solution) -> Iterator[str]:
    """Yield what is worth knowing but is no cause for a warning."""
    if solution.descended:
        yield (
            "Newton's method stalled, raised the energy or met a saddle, so the solver descended on the energy "
            "to a local minimum. Other minima, with lower energy, may exist."
        )


def _theory_doubts(discrete: Discretisation, displacement: fd.Function) -> Iterator[str]:
    """Yield the ways in which a physical plate is outside von Kármán's theory."""
    nodes, thickness = discrete.nodes, discrete.problem.material.thickness
    if thickness is None:
        return
    width = _width(nodes)
    if thickness > MAX_THICKNESS_TO_WIDTH * width * (1 + 1e-9):
        yield (
            f"the plate is too thick for thin-plate theory: {thickness:g} is {thickness / width:.2g} of its width, "
            f"and the limit is {MAX_THICKNESS_TO_WIDTH:g}. Shear is ignored, so deflections are too small."
        )
    slope = largest_slope(nodes, displacement)
    if slope > MAX_SLOPE:
        yield (
            f"the slopes are too large for von Kármán's theory: they reach {slope:.2g}, and the limit is "
            f"{MAX_SLOPE:g}. Check the units of the load and the obstacle."
        )


def _fringing_doubts(discrete: Discretisation) -> Iterator[str]:
    if discrete.problem.is_electric:
        width = np.sqrt(total(discrete.comm, discrete.electrode * discrete.nodes.cell_areas))
        gap = Electrostatics(discrete).widest + (discrete.problem.insulator or [0])[0]
        if gap > MAX_GAP_TO_WIDTH * min(width, _width(discrete.nodes)):
            yield (
                f"the gap of {gap:.3g} is wide beside the electrode, so fringing fields, which are left out, add "
                f"several percent or more to the capacitance. The limit is {MAX_GAP_TO_WIDTH:g} of its width."
            )


def _tilt_doubts(discrete: Discretisation, reactions: Array) -> Iterator[str]:
    nodes = discrete.nodes
    if len(discrete.problem.rigid_motions) and not discrete.problem.terms and count(nodes.comm, reactions != 0):
        cell = np.sqrt(2 * largest(nodes.comm, nodes.vertex_areas[reactions != 0]))
        if weakest_hold(nodes.comm, discrete.rigid_motions, reactions)[0][0] < 0.5 * cell / nodes.extent:
            yield (
                "the plate balances on a contact that is no wider than a cell, so its tilt is only as exact as the "
                "slope between the vertices there, whatever the error bars say. Its stresses do not depend on the tilt."
            )


def _detail_doubts(discrete: Discretisation) -> Iterator[str]:
    """Yield a message if the load or the thickness has features that the mesh's own samples miss."""
    nodes, problem = discrete.nodes, discrete.problem
    for data in (problem.load, problem.thickness):
        if (
            data is None
            or data.constant is not None
            or (per_cell := data.probes / nodes.comm.allreduce(len(nodes.cells))) < 10
        ):
            continue
        weights = inner_lattice(int(np.sqrt(2 * per_cell)))
        values = data((weights @ nodes.corners).reshape(-1, 2)).reshape(-1, len(weights))
        if data is problem.load:
            pressure, measure = nodes.sampled(data)
            seen, values = fd.assemble(abs(pressure) * measure), np.abs(values)
        else:
            seen = total(nodes.comm, discrete.thickness**3 * nodes.cell_areas)
            values = (values / (problem.material.thickness or 1)) ** 3
        true = total(nodes.comm, values.mean(axis=1) * nodes.cell_areas)
        if true and abs(seen - true) > MAX_MISSED * true:
            yield (
                f"the {data.name} has features finer than the cells, and the mesh misjudges its effect by "
                f"{abs(seen / true - 1):.0%} or more. Use more levels, or a mesh whose edges follow them."
            )


def tolerated_penetration(displacement: fd.Function) -> float:
    """Return the depth up to which penetration is ordinary discretisation error."""
    return MAX_PENETRATION * largest(displacement.comm, np.abs(displacement.dat.data_ro), 0)


def _width(nodes: Nodes) -> float:
    """Return the shorter side of the rectangle with the plate's area and perimeter, or a disc's diameter."""
    area = total(nodes.comm, nodes.cell_areas)
    sides = np.diff(nodes.points_with_halo[nodes.boundary_edges[:, :2]], axis=1)
    quarter = total(nodes.comm, np.linalg.norm(sides, axis=2)) / 4
    return area / (quarter + np.sqrt(max(quarter**2 - area, 0)))


def largest_slope(nodes: Nodes, displacement: fd.Function) -> float:
    """Return the steepest slope of the cells' planes."""
    heights = displacement.dat.data_ro_with_halos[nodes.cells]
    rises = heights[:, EDGE_ENDS[:2, 1]] - heights[:, EDGE_ENDS[:2, 0]]
    gradients = np.linalg.solve(nodes.cell_edges[:, :2], rises[..., None])
    return largest(nodes.comm, np.linalg.norm(gradients, axis=1), 0)
