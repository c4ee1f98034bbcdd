"""``solution.pvd``: the fields, for ParaView."""

from pathlib import Path

import firedrake as fd
import numpy as np

from ..analysis.solution import Solution


def write_paraview(solution: Solution, path: Path) -> None:
    """Write every field on quadratic triangles. Collective."""
    nodes, u = solution._discrete.nodes, solution.displacement.dat.data_ro
    fields = [solution.displacement, solution.stress_function]
    for obstacle, name, sign in ((solution.obstacle, "gap", 1), (solution.upper_obstacle, "upper_gap", -1)):
        if obstacle is not None:
            fields += [obstacle, nodes.function(sign * (u - obstacle.dat.data_ro), name)]

    # Vertex data are made linear, so that a colour map does not dip at the midpoints.
    force = solution.multiplier.dat.data_ro
    pressure = np.divide(force, nodes.vertex_areas, out=np.zeros(len(force)), where=nodes.is_vertex)
    for name, values in (("contact_set", np.sign(force)), ("contact_force", force), ("contact_pressure", pressure)):
        fields.append(nodes.linear_function(values, name))
    fields += [*solution.stresses.fields.values(), solution.error_indicator, solution.cell_penetration]
    fd.VTKFile(str(path), comm=nodes.comm).write(*fields)
