"""A user's term of the energy, moved from the mesh that it was written on to the mesh of a solve."""

import traceback
from collections.abc import Callable

import firedrake as fd
import numpy as np
from ufl import Form, Integral
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.classes import Expr, GeometricQuantity
from ufl.domain import extract_domains

from ..errors import InputError
from ..inputs.mesh_data import MeshData
from ..inputs.snapshots import snapshot
from ..mesh.boundary import EVERYWHERE, edge_values
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem

_NO_INTEGRAL = "a term must return an integral of the displacement, such as k / 2 * w**2 * dx."


def as_written(term: Callable, w: fd.Function, unit: Expr | float = 1) -> tuple[fd.Function, Form]:
    """Return a displacement, and the term at ``unit`` times that. It is ``w``, unless the term names another mesh."""
    try:
        form = term(unit * w)
    except ValueError as error:
        # UFL refuses to mix meshes, and only the expression that it refused can tell which mesh the user means.
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        refused = [value for value in frame.f_locals.values() if isinstance(value, Expr)]
        others = {mesh for value in refused for mesh in extract_domains(value)} - {w.function_space().mesh()}
        if not others:
            raise
        if len(others) > 1:
            raise InputError(f"a term mixes {len(others)} meshes. Write it on one.") from None
        w = fd.Function(fd.FunctionSpace(others.pop(), "CG", w.ufl_element().degree()))
        form = term(unit * w)
    if not isinstance(form, Form) or form.arguments() or w not in form.coefficients():
        raise InputError(_NO_INTEGRAL)
    return w, form


def user_term(term: Callable, problem: FrozenProblem, nodes: Nodes) -> tuple[fd.Function, Form]:
    """Return a dimensionless displacement on these nodes, and a term as a form in it that no user can change."""
    u = fd.Function(nodes.space)
    w, form = as_written(term, u, fd.Constant(problem.material.height_unit))
    form = snapshot(form, but=w)
    moved = {item: type(item)(nodes.mesh) for item in extract_type(form, GeometricQuantity)}
    for function in extract_coefficients(form):
        moved[function] = u if function is w else _transferred(function, problem, nodes)
    integrals = (_on_mesh(integral, moved, problem, nodes) for integral in form.integrals())
    return u, Form(list(integrals))


def _transferred(function: fd.Function, problem: FrozenProblem, nodes: Nodes) -> Expr:
    """Return a Function's interpolant on the mesh of the nodes. It equals the Function if the meshes are nested."""
    element, shape, mesh = function.ufl_element(), function.ufl_shape, function.function_space().mesh()
    if mesh is nodes.mesh:
        return function
    if element.family() == "Real":
        return fd.Constant(function.dat.data_ro.reshape(shape))
    # The nodes of a discontinuous element lie inside the cells, where the function has one value.
    family, degree = "CG" if element.family() == "Lagrange" else "DG", element.embedded_superdegree
    points = fd.Function(fd.VectorFunctionSpace(nodes.mesh, family, degree))
    points.interpolate(fd.SpatialCoordinate(nodes.mesh))
    parts = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        data = MeshData("Function in a term", function[index] if index else function, mesh)
        data.use_units(problem.has_units)
        data.allow_curves(problem.outline.arcs)
        parts[index] = part = fd.Function(fd.FunctionSpace(nodes.mesh, family, degree))
        part.dat.data_wo[:] = data(points.dat.data_ro)
    return fd.as_tensor(parts.tolist()) if shape else parts[()]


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
