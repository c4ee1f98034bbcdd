"""Each mesh's errors in its own norm, their orders, and the estimator's ratio to them.

The own norm is the broken H² seminorm of the error, with σ/|e| times the squared jumps of the mesh's own slope on its
own edges. Unlike the norm of a finer mesh, it has a limit as the reference improves.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from ufl import Form

from .. import forms
from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.fields import Field
from ..runtime.parallel import largest
from ..tasks.study import Log
from .exact import Exact

OWN_ERRORS = tuple(f"{norm}_{name}" for norm in ("own_energy", "h2", "h1", "l2") for name in "uv")
# A known solution is interpolated so many degrees above the plate's, which gives its derivatives too.
_RICHER = 3
# The squared curvature at a re-entrant corner is nearly 1/r. A rule of this degree misses under 1% of the error there.
_QUADRATURE = 50
# Below this part of the field itself, a difference is rounding.
_ROUNDING = 1e-13
# On a mesh with so many dofs, an error that falls at less than this order has stalled.
_FINE_ENOUGH, _LEAST_ORDER = 100, 0.1

Row = dict[str, Any]


class Differences(NamedTuple):
    """A solution less a better one. ``v`` is the stress function's or the in-plane displacement's, if that is known."""

    u: fd.Function
    v: fd.Function | None
    # Their broken H² seminorms by name, where those are known better than the functions give them.
    seminorms: Mapping[str, float] = {}


def from_exact(solution: Solution, exact: Exact) -> Differences:
    """Return the differences from a known solution, on the solution's own mesh."""
    mesh, degree = solution.mesh, solution.degree + _RICHER
    points = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)).interpolate(fd.SpatialCoordinate(mesh))

    def difference(ours: fd.Function, known: Field) -> fd.Function:
        error = fd.Function(fd.FunctionSpace(mesh, "CG", degree)).interpolate(ours)
        error.dat.data[:] -= known(points.dat.data_ro)
        return error

    seminorms = {}
    for index, ours in enumerate(
        [solution.displacement, solution.stress_function] if exact.v else [solution.displacement]
    ):
        # At a singular corner an interpolant misses much of the curvature, so that is integrated itself if it can be.
        with suppress(InputError):
            error = forms.hessian(ours) - forms.hessian(exact.expression(index, mesh))
            seminorms["uv"[index]] = math.sqrt(fd.assemble(error**2 * fd.dx(degree=_QUADRATURE)))
    u = difference(solution.displacement, exact.u)
    return Differences(u, difference(solution.stress_function, exact.v) if exact.v else None, seminorms)


def from_finer(solution: Solution, reference: Solution) -> Differences:
    """Return the differences from a solution on a finer mesh of the same hierarchy, on that mesh."""

    def difference(attribute: str) -> fd.Function:
        best = getattr(reference, attribute)
        error = fd.prolong(getattr(solution, attribute), fd.Function(best.function_space()))
        error.dat.data[:] -= best.dat.data_ro
        return error

    return Differences(difference("displacement"), difference(second_field(reference)))


def second_field(solution: Solution) -> str:
    """Return the attribute that the errors call v."""
    return "stress_function" if solution.coupling else "in_plane_displacement"


def clamped_edges(solution: Solution, name: str) -> Any:
    """Return what is 1 on the boundary edges on which the slope of u or of v is given."""
    discrete = solution.discretisation
    return discrete.bending_arguments.get("clamped", 1) if name == "u" else int(not discrete.problem.all_held)


def root_of(form: Form, function: fd.Function) -> float:
    """Return the square root of a form that is quadratic in a function."""
    degree = 2 * function.ufl_element().degree()
    return math.sqrt(fd.assemble(form, form_compiler_parameters={"quadrature_degree": degree}))


def own_errors(solution: Solution, differences: Differences) -> Row:
    """Return the errors in the solution's own norm and in the weaker ones. Collective."""
    errors = _of_scalar(solution, "u", solution.displacement, differences.u, differences.seminorms.get("u"))
    if (v := differences.v) is None or solution.inputs["theory"] == "linear":
        return errors
    if v.ufl_shape:
        strain = root_of(fd.sym(fd.grad(v)) ** 2 * fd.dx, v)
        return errors | {
            "own_energy_v": strain,
            "h1_v": root_of(fd.grad(v) ** 2 * fd.dx, v),
            "l2_v": root_of(v**2 * fd.dx, v),
        }
    return errors | _of_scalar(solution, "v", solution.stress_function, v, differences.seminorms.get("v"))


def _of_scalar(solution: Solution, name: str, field: fd.Function, error: fd.Function, h2: float | None) -> Row:
    discrete, comm = solution.discretisation, solution.mesh.comm
    given = discrete.problem.material.height_unit * discrete.edge_slope.get("slope", 0) if name == "u" else 0
    kinks = forms.kinks_squared(field, fd.Constant(discrete.penalty), clamped_edges(solution, name), given)
    h1, l2 = (root_of(each**2 * fd.dx, error) for each in (fd.grad(error), error))
    if h2 is None:
        h2 = root_of(forms.hessian(error) ** 2 * fd.dx, error)
    found = {"own_energy": math.hypot(h2, root_of(kinks, field)), "h2": h2, "h1": h1, "l2": l2}
    worst, size = (largest(comm, np.abs(each.dat.data_ro), 0) for each in (error, field))
    is_rounding = worst <= _ROUNDING * size
    return {f"{norm}_{name}": 0.0 if is_rounding else value for norm, value in found.items()}


def effectivity(solution: Solution, errors: Row) -> float | None:
    """Return the estimator over the error of both fields, which are weighted as the plate's energy weighs them."""
    material = solution.discretisation.problem.material
    unit_of_v = material.rigidity if solution.coupling else material.height_unit**2
    error = math.hypot(errors["own_energy_u"] / material.height_unit, errors.get("own_energy_v", 0) / unit_of_v)
    return solution.estimator / math.sqrt(material.energy_unit) / error if error else None


def with_orders(rows: Sequence[Row], spacings: Sequence[float]) -> list[Row]:
    """Put after each error, and after the estimator, its order from the row before as a power of the ``spacings``."""
    ordered: list[Row] = []
    for (before, coarser), (row, finer) in pairwise(zip([{}, *rows], [math.nan, *spacings], strict=True)):
        ordered.append({})
        for name, value in row.items():
            ordered[-1][name] = value
            if name in (*OWN_ERRORS, "estimator"):
                is_defined = value and before.get(name) and coarser > finer
                ordered[-1][f"{name}_order"] = math.log(before[name] / value, coarser / finer) if is_defined else None
    return ordered


def warn_if_stalled(rows: Sequence[Row], log: Log) -> None:
    """Warn if the errors against a known solution have stopped falling while the estimator has not."""
    fine = [row for row in rows if row["dofs"] >= _FINE_ENOUGH]
    if len(fine) < 2 or 3 * fine[0]["dofs"] > fine[-1]["dofs"]:
        return
    last = fine[-1]
    before = [row for row in fine if 3 * row["dofs"] <= last["dofs"]][-1]
    least_fall = (last["dofs"] / before["dofs"]) ** (_LEAST_ORDER / 2)
    # A plate without any load has no estimator to fall.
    is_resolved = last["estimator"] * least_fall <= before["estimator"]
    for name, what in (("u", "exact solution"), ("v", "exact stress function")):
        energy, l2 = (
            last.get(f"{norm}_{name}", 0) / (before.get(f"{norm}_{name}") or 1) for norm in ("own_energy", "l2")
        )
        # An error in L² may rise by chance, but it does not stay as it is.
        if is_resolved and (energy > 1 / least_fall or 1 / least_fall < l2 < least_fall):
            log.warn(
                f"the error against the {what} has stopped falling. Check that it solves this problem and meets the "
                "conditions on the edges. If it does, the data may be so large that there is another solution."
            )
