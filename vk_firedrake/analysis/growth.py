"""Peaks of stress that keep growing from mesh to mesh, whether or not the theory of corners predicts it."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np

from ..discrete.discretisation import Discretisation
from ..inputs.lines import Curve
from ..model.frozen import FrozenProblem
from ..runtime.parallel import Mask, count
from .singularities import corners, is_near, reach_of
from .stresses import Stresses, principal_value

# A peak that converges gains half as much on each level, or less. One that grows as the logarithm gains the same.
_LEAST_RATIO = 0.8
# A smaller gain than this part of the peak may be chance.
_LEAST_GAIN = 0.02
# On meshes with fewer dofs than this, most peaks still grow. Those at a corner settle sooner.
_LEAST_DOFS, _LEAST_DOFS_AT_CORNER = 400, 25
# A stress below this part of the others is what rounding and the solver's tolerance leave.
_NEGLIGIBLE = 1e-3
# A corner whose stress is below this part of the peak is not worth a note.
_LEAST_PART_OF_PEAK = 0.3


Levels = Sequence[tuple[Discretisation, Stresses]]
Point = tuple[float, float]


def growing_corners(levels: Levels) -> list[Point]:
    """Return the corners at which a stress gains about as much on the last of three meshes as on the one before."""
    (coarsest, _), _, (discrete, finest) = levels
    if coarsest.dofs < _LEAST_DOFS_AT_CORNER or _theory_knows_every_corner(discrete.problem):
        return []
    at_corners = [corners(level)[level.nodes.stress_nodes] for level, _ in levels]
    found = set()
    for name in ("bending_moment", "membrane_force"):
        if _is_negligible(name, discrete, finest):
            continue
        sizes = [
            _sizes_at(level, stresses.fields[name], chosen)
            for (level, stresses), chosen in zip(levels, at_corners, strict=True)
        ]
        for corner, size in sizes[-1].items():
            is_large = size > _LEAST_PART_OF_PEAK * abs(finest.peaks[name].value)
            if is_large and _keeps_growing([on_level.get(corner, np.inf) for on_level in sizes]):
                found.add(corner)
    return [corner for corner in sorted(found) if not _is_in_cut_cell(levels, corner)]


def growing_peaks(levels: Levels, singular_corners: Sequence[Point]) -> list[str]:
    """Return the names of the peaks that lie at these corners, or that keep growing at a point elsewhere."""
    (coarsest, _), _, (discrete, finest) = levels
    found = []
    for name, peak in finest.peaks.items():
        if peak.singular or _is_negligible(name, discrete, finest):
            continue
        point, peaks = (peak.x, peak.y), [abs(stresses.peaks[name].value) for _, stresses in levels]
        grows = coarsest.dofs >= _LEAST_DOFS and _keeps_growing(peaks) and not _is_in_cut_cell(levels, point)
        if is_near(discrete.nodes, point, singular_corners) or (
            grows and _is_sharp(discrete, finest.fields[name], point, peaks[1])
        ):
            found.append(name)
    return found


def _is_in_cut_cell(levels: Levels, point: Point) -> bool:
    """Return whether a step passes through a cell at a point on any of the meshes, so that it may grow by chance."""
    for discrete, _ in levels:
        nodes = discrete.nodes
        for steps in discrete.steps.values():
            sizes = np.linalg.norm(nodes.cell_edges[steps.is_cut], axis=2).max(axis=1)
            if count(nodes.comm, np.linalg.norm(nodes.centres[steps.is_cut] - point, axis=1) <= sizes):
                return True
    return False


def _theory_knows_every_corner(problem: FrozenProblem) -> bool:
    """Return whether the table of singular corners covers this plate, so that growth elsewhere must end."""
    has_built_in_strain = problem.has(
        "natural_curvature", "prestress", "temperature_change", "edge_force", "edge_shear"
    )
    return problem.is_uniform and not (
        has_built_in_strain
        or problem.orthotropic
        or problem.terms
        or problem.edge_shape
        or any(isinstance(each, Curve) for each in problem.support + problem.rest)
        or problem.has("edge_moments")
    )


def _keeps_growing(values: Sequence[float]) -> bool:
    first, second, third = values
    gains_enough = second > (1 + _LEAST_GAIN / 2) * first and third > (1 + _LEAST_GAIN) * second
    return gains_enough and third - second > _LEAST_RATIO * (second - first)


def _is_negligible(name: str, discrete: Discretisation, stresses: Stresses) -> bool:
    """Return whether this is the membrane force of a plate that only bends, or the moment of one that is flat."""
    # A moment M and a membrane force N stress the faces about equally if M = N c.
    moment = abs(stresses.peaks["bending_moment"].value)
    force = abs(stresses.peaks["membrane_force"].value) * discrete.problem.material.height_unit
    return {"bending_moment": moment, "membrane_force": force}.get(name, np.inf) <= _NEGLIGIBLE * max(moment, force)


def _sizes_at(discrete: Discretisation, field: fd.Function, chosen: Mask) -> dict[Point, float]:
    """Return the magnitude of a stress at some vertices, by their positions, on every rank."""
    points = discrete.nodes.points[discrete.nodes.stress_nodes][chosen]
    rows = np.column_stack([points, np.abs(principal_value(field))[chosen]])
    return {(x, y): size for x, y, size in np.concatenate(discrete.comm.allgather(rows)).tolist()}


def _is_sharp(discrete: Discretisation, field: fd.Function, point: tuple[float, float], earlier_peak: float) -> bool:
    """Return whether the growth is confined to a point. Along a line it is a thin layer, which has a finite stress."""
    nodes = discrete.nodes
    distances = np.linalg.norm(nodes.points[nodes.stress_nodes] - point, axis=1)
    reach = reach_of(nodes, point)
    around = (distances > reach) & (distances < 2 * reach)
    return not count(nodes.comm, around & (np.abs(principal_value(field)) > earlier_peak))
