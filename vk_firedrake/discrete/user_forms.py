"""A user's term of the energy, moved from the mesh that it was written on to the mesh of a solve."""

import traceback
from collections.abc import Callable

import firedrake as fd
from pyadjoint import stop_annotating
from ufl import Form, Integral
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.classes import Expr, GeometricQuantity
from ufl.domain import extract_domains

from ..errors import InputError
from ..inputs.snapshots import snapshot
from ..mesh.boundary import EVERYWHERE, edge_values
from ..mesh.curved_cells import straightened
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..runtime.kernels import Constant
from .transfer import Transfer

_NO_INTEGRAL = "a term must return an integral of the displacement, such as k / 2 * w**2 * dx."
_STRAIGHT_SIZES = (fd.CellDiameter, fd.Circumradius, fd.MinCellEdgeLength, fd.MaxCellEdgeLength)


def as_written(term: Callable, mesh: fd.MeshGeometry, degree: int = 2) -> tuple[fd.Function, Form]:
    """Return a displacement, and a term as a form in it. It lies on this mesh, unless the term names another."""
    w = fd.Function(fd.FunctionSpace(mesh, "CG", degree))
    try:
        form = term(w)
    except ValueError as error:
        # UFL refuses to mix meshes, and only the expression that it refused can tell which mesh the user means.
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        refused = [value for value in frame.f_locals.values() if isinstance(value, Expr)]
        others = {each for value in refused for each in extract_domains(value)} - {mesh}
        if not others:
            raise
        w = fd.Function(fd.FunctionSpace(min(others, key=lambda each: each.ufl_id()), "CG", degree))
        try:
            form = term(w)
        except ValueError as second:
            if str(second) != str(error):
                raise
            raise InputError(
                f"a term mixes {max(len(others), 2)} meshes. Write it on one, or name one in each of its measures, "
                "as in dx(domain=mesh)."
            ) from None
    if not isinstance(form, Form) or form.arguments() or w not in form.coefficients():
        raise InputError(_NO_INTEGRAL)
    return w, form


def live_term(
    term: Callable, w: Expr, problem: FrozenProblem, nodes: Nodes, moved: Callable[[fd.Function], Expr]
) -> Form:
    """Return a term as a form on the mesh of the nodes, in the physical displacement ``w``.

    Constants, and Functions of that mesh, stay the user's own. Any other Function is replaced by ``moved(function)``.
    """
    return _on_nodes(*as_written(term, nodes.mesh, nodes.degree), w, problem, nodes, moved)


def user_term(term: Callable, problem: FrozenProblem, nodes: Nodes) -> tuple[fd.Function, Form]:
    """Return a dimensionless displacement on these nodes, and a term as a form in it that no user can change."""
    u = fd.Function(nodes.space)
    unknown, form = as_written(term, nodes.mesh, nodes.degree)
    form, w = snapshot(form, but=unknown), Constant(problem.material.height_unit) * u
    return u, _on_nodes(unknown, form, w, problem, nodes, lambda each: Transfer(each, problem, nodes)(each))


def on_mesh_of(nodes: Nodes, problem: FrozenProblem, expression: Expr) -> Expr:
    """Return an expression with its Functions and its geometry on the mesh of the nodes. A tape records that."""

    def moved(function: fd.Function) -> fd.Function:
        transfer = Transfer(function, problem, nodes, "Function")
        return transfer.into(fd.Function(transfer.space), function)

    return live_expression(expression, nodes, moved)


def live_expression(expression: Expr, nodes: Nodes, moved: Callable[[fd.Function], Expr]) -> Expr:
    """Return an expression on the mesh of the nodes, as :func:`live_term` does a term."""
    return fd.replace(expression, _moves(expression, nodes, moved))


def _on_nodes(unknown: fd.Function, form: Form, w: Expr, problem: FrozenProblem, nodes: Nodes, moved: Callable) -> Form:
    changes = _moves(form, nodes, moved, but=unknown) | {unknown: w}
    return Form([_on_mesh(integral, changes, problem, nodes) for integral in form.integrals()])


def _moves(ufl: Expr | Form, nodes: Nodes, moved: Callable, but: fd.Function | None = None) -> dict[Expr, Expr]:
    """Return what stands on the mesh of the nodes for each geometric quantity, and each Function of another mesh."""
    # A set has another order on each rank, and what makes a Function must run in the same order on all.
    geometry = sorted(extract_type(ufl, GeometricQuantity), key=lambda item: type(item).__name__)
    changes = {item: _geometric(type(item), nodes) for item in geometry}
    for function in extract_coefficients(ufl):
        if function is not but and extract_domains(function) != (nodes.mesh,):
            changes[function] = moved(function)
    return changes


def _geometric(kind: type, nodes: Nodes) -> Expr:
    """Return a geometric quantity of the mesh. A size that UFL lacks on curved cells is that of the straight cell."""
    if not (nodes.is_curved and kind in _STRAIGHT_SIZES):
        return kind(nodes.mesh)
    with stop_annotating():
        straight = straightened(nodes.mesh)
        sizes = fd.Function(fd.FunctionSpace(straight, "DG", 0)).interpolate(kind(straight))
    return nodes.cell_function(sizes.dat.data_ro)


def _on_mesh(integral: Integral, moved: dict, problem: FrozenProblem, nodes: Nodes) -> Integral:
    integrand, where = fd.replace(integral.integrand(), moved), integral.subdomain_id()
    parts = where if isinstance(where, tuple) else (where,)
    names = [name.strip() for part in parts if isinstance(part, str) for name in part.split(",")]
    if names and names != ["everywhere"]:
        if integral.integral_type() != "exterior_facet" or not all(isinstance(part, str) for part in parts):
            raise InputError(f"a term integrates over {where!r}. Only ds takes names, and not together with numbers.")
        chosen = edge_values(nodes, problem.outline, {EVERYWHERE: False} | dict.fromkeys(names, True)).astype(bool)
        integrand, where = nodes.edge_indicator(nodes.boundary_edges[chosen]) * integrand, "everywhere"
    elif not names and integral.integral_type() == "exterior_facet":
        known = sorted(int(marker) for marker in nodes.mesh.exterior_facets.unique_markers)
        for marker in set(parts) - set(known):
            raise InputError(
                f"a term integrates over ds({marker}), but the boundary's markers are {known or 'none'}. "
                "Give one of those, or an edge's name."
            )
    return integral.reconstruct(integrand, domain=nodes.mesh, subdomain_id=where)
