"""``solution.pvd`` and the series of a path or a motion: the fields, for ParaView."""

from collections.abc import Sequence
from pathlib import Path

import firedrake as fd
import numpy as np

from ..analysis.solution import Solution
from ..mesh.broken import broken_function
from ..model.walls import SIDES
from ..runtime.kernels import compiling
from ..runtime.parallel import count

# Each frame is a file with the whole mesh, so a longer sweep is thinned out.
MAX_FRAMES = 500


def stepped_obstacles(solution: Solution) -> dict[str, fd.Function]:
    """Return each obstacle that has steps as a discontinuous function. Collective."""
    nodes = solution.discretisation.nodes
    return {
        name: broken_function(nodes, solution.obstacles_on_cells[name], name)
        for name, contact in solution.contacts_on_this_mesh.items()
        if count(nodes.comm, contact.is_on_step)
    }


def write_paraview(solution: Solution, path: Path) -> None:
    """Write every field on Lagrange triangles of the solution's degree. Collective."""
    nodes, u = solution.discretisation.nodes, solution.height.dat.data_ro
    fields = [*solution.main_fields.values(), *solution.mode_shapes]
    stepped = stepped_obstacles(solution)
    for name, contact in solution.contacts_on_this_mesh.items():
        obstacle, gap = getattr(solution, name), name.replace("obstacle", "gap")
        if name in stepped:
            fields += [stepped[name], broken_function(nodes, contact.gaps, gap)]
        else:
            fields += [obstacle, nodes.function(SIDES[name] * (u - obstacle.dat.data_ro), gap)]

    # Vertex data are made linear, so that a colour map does not dip between the vertices.
    force = nodes.lumped(solution.multiplier.dat.data_ro)
    pressure = np.divide(force, nodes.vertex_areas, out=np.zeros(len(force)), where=nodes.is_vertex)
    for name, values in (("contact_set", np.sign(force)), ("contact_force", force), ("contact_pressure", pressure)):
        fields.append(nodes.linear_function(values, name))
    fields += [*solution.stresses.fields.values(), solution.error_indicator, solution.cell_penetration]
    with compiling():
        fd.VTKFile(str(path), comm=nodes.comm).write(*fields)


def write_steps(solutions: Sequence[Solution], path: Path) -> None:
    """Write a sweep's steps, or evenly spaced ones of many, with the step's number as the time. Collective."""
    file = fd.VTKFile(str(path), comm=solutions[0].mesh.comm)
    for index in np.unique(np.linspace(0, len(solutions) - 1, MAX_FRAMES).round().astype(int)).tolist():
        solution = solutions[index]
        stresses = [stress for stress in solution.stresses.fields.values() if not stress.ufl_shape]
        file.write(solution.displacement, solution.height, _contact_set(solution), *stresses, time=index + 1)


def write_frames(solutions: Sequence[Solution], times: Sequence[float], path: Path) -> None:
    """Write the states of a motion. Each field costs as much as a step, so they have only the main ones. Collective."""
    file = fd.VTKFile(str(path), comm=solutions[0].mesh.comm)
    for solution, time in zip(solutions, times, strict=True):
        fields = [solution.displacement, *[solution.height] * (solution.bow is not None)]
        fields += [_contact_set(solution)] if solution.obstacles_on_cells else []
        fields += [] if (stress := solution.stresses.von_mises_stress) is None else [stress]
        file.write(*fields, time=time)


def _contact_set(solution: Solution) -> fd.Function:
    nodes = solution.discretisation.nodes
    return nodes.linear_function(np.sign(nodes.lumped(solution.multiplier.dat.data_ro)), "contact_set")
