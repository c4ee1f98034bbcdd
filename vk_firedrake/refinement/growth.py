"""Peaks of stress that keep growing from mesh to mesh, whether or not the theory of corners predicts it."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import firedrake as fd
import numpy as np

from ..analysis.singularities import corners, gathered_points, is_near, reach_of
from ..analysis.solution import Growth
from ..analysis.state import PlateState
from ..analysis.stresses import principal_value
from ..discrete.discretisation import Discretisation
from ..inputs.lines import Curve
from ..model.frozen import FrozenProblem
from ..runtime.parallel import count, largest

# A peak that converges gains half as much with each halving, or less. One that grows as the logarithm gains the same.
_LEAST_RATIO = 0.8
# A smaller gain than this part of the peak may be chance.
_LEAST_GAIN = 0.02
# On meshes with fewer dofs than this, most peaks still grow. Those at a corner settle sooner.
_LEAST_DOFS, _LEAST_DOFS_AT_CORNER = 400, 25
# A stress below this part of the others is what rounding and the solver's tolerance leave.
_NEGLIGIBLE = 1e-3
# A corner whose stress is below this part of the peak is not worth a note.
_LEAST_PART_OF_PEAK = 0.3
# So few nodes in contact stand for points.
_POINT_CONTACT = 4

Point = tuple[float, float]
# Three states, from coarse to fine, each with the number of halvings that its cell at some point has had.
_Meshes = list[tuple[PlateState, float]]


def growth(state: PlateState, earlier: Sequence[PlateState]) -> Growth:
    """Return where a state's stress gains about as much with each halving of the cells there."""
    if len(earlier) < 2:
        return Growth()
    found = _growing_corners(state, earlier)
    return Growth(found, _growing_peaks(state, earlier, found))


def point_contacts(state: PlateState) -> list[Point]:
    """Return the nodes in contact, if they are so few that they stand for points."""
    is_few = 0 < state.contact_vertices + state.upper_contact_vertices <= _POINT_CONTACT
    return gathered_points(state.discretisation.nodes, state.multiplier.dat.data_ro != 0) if is_few else []


def _growing_corners(state: PlateState, earlier: Sequence[PlateState]) -> list[Point]:
    discrete, stresses, found = state.discretisation, state.stresses_on_this_mesh, set()
    if _theory_knows_every_corner(discrete.problem):
        return []
    nodes, at_corners = discrete.nodes, corners(discrete)
    for name in ("bending_moment", "membrane_force"):
        if _is_negligible(name, state):
            continue
        is_large = np.zeros(nodes.size, dtype=bool)
        least = _LEAST_PART_OF_PEAK * abs(stresses.peaks[name].value)
        is_large[nodes.stress_nodes] = np.abs(principal_value(stresses.fields[name])) > least
        for corner in gathered_points(nodes, at_corners & is_large):
            meshes = _three_meshes(state, earlier, corner, _LEAST_DOFS_AT_CORNER)
            if _keeps_growing(meshes, partial(_size_at, name=name, vertex=corner)):
                found.add(corner)
    return sorted(found)


def _growing_peaks(state: PlateState, earlier: Sequence[PlateState], singular_corners: Sequence[Point]) -> list[str]:
    """Return the names of the peaks that lie at these corners, or that keep growing at a point elsewhere."""
    discrete, stresses, found = state.discretisation, state.stresses_on_this_mesh, []
    contacts = point_contacts(state)
    for name, peak in stresses.peaks.items():
        if peak.singular or not peak.value or _is_negligible(name, state):
            continue
        point, size = (peak.x, peak.y), partial(_size_of_peak, name=name)
        meshes = _three_meshes(state, earlier, point, _LEAST_DOFS)
        # Under a point force the stress must grow, even if unevenly, as the force moves from node to node.
        grows = _keeps_growing(meshes, size, steadily=not is_near(discrete.nodes, point, contacts))
        if is_near(discrete.nodes, point, singular_corners) or (
            grows and _is_sharp(discrete, stresses.fields[name], point, size(meshes[1][0]))
        ):
            found.append(name)
    return found


def _three_meshes(state: PlateState, earlier: Sequence[PlateState], point: Point, least_dofs: int) -> _Meshes:
    """Return the last three states whose cells at a point were each halved, or none if they cannot be believed."""
    chosen: _Meshes = []
    for each in (state, *reversed(earlier)):
        halvings = -math.log(each.discretisation.nodes.cell_area_at(point), 4)
        # A vertex that moves onto a curve changes its cells' areas a little.
        if len(chosen) < 3 and (not chosen or halvings < chosen[0][1] - 0.6):
            chosen.insert(0, (each, halvings))
    if len(chosen) < 3 or chosen[0][0].dofs < least_dofs:
        return []
    return [] if any(_is_beside_step(each.discretisation, point) for each, _ in chosen) else chosen


def _is_beside_step(discrete: Discretisation, point: Point) -> bool:
    """Return whether a step passes through a cell at a point, so that the stress may grow by chance."""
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
        or problem.edge_shift
        or any(isinstance(each, Curve) for each in problem.support + problem.rest)
        or problem.has("edge_moments")
    )


def _keeps_growing(meshes: _Meshes, size_on: Callable[[PlateState], float], steadily: bool = True) -> bool:
    if not meshes:
        return False
    sizes = [size_on(state) for state, _ in meshes]
    first, second = np.diff(sizes) / np.diff([halvings for _, halvings in meshes])
    is_steady = first > _LEAST_GAIN / 2 * sizes[0] and second > _LEAST_RATIO * first
    return bool(second > _LEAST_GAIN * sizes[1] and (is_steady or not steadily))


def _is_negligible(name: str, state: PlateState) -> bool:
    """Return whether this is the membrane force of a plate that only bends, or the moment of one that is flat."""
    # A moment M and a membrane force N stress the faces about equally if M = N c.
    moment = _size_of_peak(state, "bending_moment")
    force = _size_of_peak(state, "membrane_force") * state.discretisation.problem.material.height_unit
    return {"bending_moment": moment, "membrane_force": force}.get(name, np.inf) <= _NEGLIGIBLE * max(moment, force)


def _size_of_peak(state: PlateState, name: str) -> float:
    return abs(state.stresses_on_this_mesh.peaks[name].value)


def _size_at(state: PlateState, name: str, vertex: Point) -> float:
    """Return the magnitude of a stress at a vertex, or NaN if this mesh has none there."""
    nodes = state.discretisation.nodes
    is_there = (nodes.points[nodes.stress_nodes] == vertex).all(axis=1)
    size = largest(nodes.comm, np.abs(principal_value(state.stresses_on_this_mesh.fields[name]))[is_there])
    return size if size >= 0 else math.nan


def _is_sharp(discrete: Discretisation, field: fd.Function, point: tuple[float, float], earlier_peak: float) -> bool:
    """Return whether the growth is confined to a point. Along a line it is a thin layer, which has a finite stress."""
    nodes = discrete.nodes
    distances = np.linalg.norm(nodes.points[nodes.stress_nodes] - point, axis=1)
    reach = reach_of(nodes, point)
    around = (distances > reach) & (distances < 2 * reach)
    return not count(nodes.comm, around & (np.abs(principal_value(field)) > earlier_peak))
