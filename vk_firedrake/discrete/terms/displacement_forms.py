"""The definition of the membrane in terms of the in-plane displacement y, and the conditions on y."""

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from ... import forms
from ...inputs.fields import Field
from ...model.settings import EDGE_FORCES
from ...runtime.parallel import count
from ..built_in import as_tensor
from ..edge_forces import edge_load
from ..in_plane import InPlaneSolver
from ..plate_fields import Held, PlateFields

# A direction counts as an axis if its projection onto that axis is as near as this to 0 or to 1.
_ALIGNED = 1e-12
# Springs that are this many times as stiff as a cell stand for a condition. They and rounding then err about alike.
_FIRM = 1e8


def stretching_energy(plate: PlateFields, measure: fd.Measure, offset: Expr | None = None) -> Form:
    """Return ½ ∫ e : N, less the work of the edge forces. A stack's strain counts from an ``offset``."""
    y, section = plate.inner[0], plate.section
    strain = fd.sym(fd.grad(y)) if plate.settings.theory == "linear" else forms.membrane_strain(plate.w, y, plate.bow)
    strain += as_tensor(section.strain if offset is None else section.strain - offset)
    return fd.inner(forms.hooke(section.stretching, strain), strain) / 2 * measure - _work_on_edges(plate, y)


def _work_on_edges(plate: PlateFields, y: Expr) -> Form:
    data, discrete, nodes = plate.data, plate.data.discrete, plate.data.nodes
    n, work = fd.FacetNormal(nodes.mesh), Form([])
    for name, direction in zip(EDGE_FORCES, (n, fd.as_vector([n[1], n[0]])), strict=True):
        for value, chosen in data.by_edge(name):
            chosen = chosen & discrete.edges.can_take(name)
            if isinstance(value, Field):
                forces = edge_load(nodes, {name: discrete.edge_forces[name] * chosen[:, None]}).reshape(-1, 2)
                work += data.work(forces[:, 0], y[0]) + data.work(forces[:, 1], y[1])
            else:
                force = data.number(value) * nodes.edge_indicator(nodes.boundary_edges[chosen])
                work += force * fd.dot(direction, y) * fd.ds(degree=2 * nodes.degree + 3)
    return work


def _shift(plate: PlateFields, solver: InPlaneSolver) -> Expr:
    """Return a displacement that is the given one on the shifted edges."""
    data, shift = plate.data, fd.zero(2)
    for value, chosen in data.by_edge("edge_shift"):
        per_unit = fd.Function(fd.VectorFunctionSpace(data.nodes.mesh, "CG", data.nodes.degree))
        per_unit.dat.data_wo[:] = solver.shifted((chosen & data.discrete.edges.is_shifted).astype(float)).reshape(-1, 2)
        shift += data.number(value) * data.fixed(per_unit)
    return shift


def held_along_axes(plate: PlateFields, solver: InPlaneSolver) -> list[Held]:
    """Return the nodes at which y cannot move along x, and those at which it cannot move along y."""
    shift = _shift(plate, solver) if any(plate.data.by_edge("edge_shift")) else None
    return [
        Held(1, solver.projectors[:, axis, axis] < _ALIGNED, None if shift is None else shift[axis], axis)
        for axis in (0, 1)
    ]


def oblique_springs(plate: PlateFields, solver: InPlaneSolver) -> Form:
    """Return the energy of stiff springs at the nodes that slide along neither axis, which no DirichletBC can hold."""
    nodes, along_x = plate.data.nodes, solver.projectors[:, 0, 0]
    is_oblique = (along_x > _ALIGNED) & (along_x < 1 - _ALIGNED)
    if not count(nodes.comm, is_oblique):
        return Form([])
    stopped = fd.Function(fd.TensorFunctionSpace(nodes.mesh, "CG", nodes.degree))
    stopped.dat.data_wo[:] = (np.eye(2) - solver.projectors) * is_oblique[:, None, None]
    misfit = stopped * (plate.inner[0] - _shift(plate, solver))
    stiffness = _FIRM * plate.section.stretching[0, 0] / fd.FacetArea(nodes.mesh)
    # The points of this rule are the nodes of an edge.
    return stiffness / 2 * misfit**2 * fd.ds(scheme="KMV", degree=nodes.degree)
