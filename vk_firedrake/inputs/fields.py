"""Obstacles and loads of any kind, as functions of points."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from ufl import BaseForm
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.classes import Conditional, Expr, GeometricQuantity, Grad, SpatialCoordinate
from ufl.domain import extract_domains, extract_unique_domain

from ..errors import InputError
from ..runtime.parallel import Array, shared_failure
from .faces import Faces
from .formulas import Formula, parse_formula
from .geometry import place
from .mesh_data import MeshData
from .snapshots import snapshot
from .units import DIMENSIONS, NONE, NUMBER, Units, describe, is_quantity
from .values import finite, names_file

Evaluator = Callable[[Array], Array]

# UFL is evaluated at so many points at a time. More would save calls, but a call for a few points costs a whole batch.
_BATCH = 16384


@dataclass(frozen=True)
class Field:
    """A scalar that can be evaluated anywhere on the plate, and so on any mesh of it.

    Attributes
    ----------
    name : str
        What messages call it.
    description : str or float
        What summaries record.
    constant : float or None
        Its value, if it has only one.
    on_mesh : bool
        Whether values come from searching a mesh, which is slow and communicates.
    probes : int
        At about how many points it is worth sampling, to find features between a mesh's vertices.
    remark : callable, optional
        Issues the notes that some points call for, on every rank alike. Collective.
    is_followed : bool
        Whether the plate's mesh is to follow its jumps. Data that are written on a mesh leave that mesh as it is.
    units : Units, optional
        Those of its problem, for messages.
    is_live : bool
        Whether it calls a function of the user's, which may give other values later.
    is_continuous : bool
        Whether it is known to have no jumps, so that none need be looked for.
    """

    name: str
    description: str | float
    evaluate: Evaluator
    comm: MPI.Comm
    constant: float | None = None
    on_mesh: bool = False
    probes: int = 250_000
    remark: Callable[[Array], None] | None = None
    is_followed: bool = False
    is_live: bool = False
    is_continuous: bool = False
    units: Units | None = None

    @property
    def has_units(self) -> bool:
        """Whether its problem has units, so that its points and values are in SI."""
        return self.units is not None and self.units.are_given

    def __call__(self, points: Array) -> Array:
        """Return the values at this rank's points, which must be finite. Collective."""
        if self.on_mesh:
            values = self.evaluate(points)
        with shared_failure(self.comm):
            if not self.on_mesh:
                values = self.evaluate(points) if len(points) else np.empty(0)
            if not np.isfinite(values).all():
                index = np.argmin(np.isfinite(values))
                raise InputError(
                    f"the {self.name} is not finite: it is {values[index]} at "
                    f"{place(points[index], self.has_units)}. It must have a finite value everywhere on the plate."
                )
        if self.remark:
            self.remark(points)
        return values

    def times(self, factor: float) -> Field:
        """Return the field multiplied by a factor."""
        constant = None if self.constant is None else factor * self.constant
        return replace(
            self,
            description=f"{factor!r} * ({self.description})",
            evaluate=lambda points: factor * self.evaluate(points),
            constant=0.0 if factor == 0 else constant,
        )


def as_field(name: str, data: Any, comm: MPI.Comm, dimension: str = "none", units: Units | None = None) -> Field:
    """Make a field of a number, quantity, formula, file of samples, UFL expression, Function or callable.

    Collective. Numbers, formulas and files are recorded in the problem's ``units``, and a file is converted
    when those are settled. The other kinds are taken to give values in the problem's units already.
    """
    if units is None:
        field = as_field(name, data, comm, dimension, units := Units())
        units.settle()
        return field
    return replace(_from_anything(name, data, comm, dimension, units), units=units)


def _from_anything(name: str, data: Any, comm: MPI.Comm, dimension: str, units: Units) -> Field:
    if isinstance(data, Field):
        return replace(data, name=name)
    if isinstance(data, str) and dimension == "none":
        faces = [data] if data in units.faces else [part.strip() for part in data.split(",")]
        if all(face in units.faces and not re.fullmatch(NUMBER, face) for face in faces):
            return Field(name, data, Faces(faces), comm, is_followed=True)
    if isinstance(data, str | os.PathLike):
        with shared_failure(comm):
            if isinstance(data, str) and not names_file(data):
                return _from_formula(name, data, comm, dimension, units)
            return _from_file(name, data, comm, dimension, units)
    if isinstance(data, Expr):
        return _from_ufl(name, data, comm, units)
    if isinstance(data, Real) or is_quantity(data):
        number = units.number(f"the {name}", data, dimension)
        return _from_number(name, number, str(data) if is_quantity(data) else number, comm)
    if isinstance(data, BaseForm):
        raise InputError(
            f"the {name} is a {type(data).__name__}, which holds integrals over one mesh, and not values at points. "
            "Give the expression that is integrated or, for a Cofunction f, the Function f.riesz_representation(). "
            "A force on a point or a line goes in point_loads or line_loads, and any other work in terms."
        )
    if callable(data):
        return _from_callable(name, data, comm, units)
    raise InputError(
        f"the {name} must be a number, a formula, a file of samples, a UFL expression, a Function "
        f"or a callable of x and y, not a {type(data).__name__}."
    )


def _from_number(name: str, value: Any, description: str | float, comm: MPI.Comm) -> Field:
    number = finite(f"the {name}", value)
    return Field(name, description, lambda points: np.full(len(points), number), comm, number, probes=1)


def _from_file(name: str, source: str | os.PathLike, comm: MPI.Comm, dimension: str, units: Units) -> Field:
    from .samples import Samples, read_scan  # SciPy's interpolation is slow to import

    if (source, dimension) not in units.files:
        units.files[source, dimension] = read_scan(source, dimension), {}
    scan, conversions = units.files[source, dimension]
    if scan.source.has_units:
        units.record(f"the {name}", source, has_unit=True)
    converted: list[Samples] = []

    def convert(to_si: bool) -> None:
        if to_si not in conversions:
            conversions[to_si] = Samples(scan, dimension, to_si)
        converted.append(conversions[to_si])

    units.when_settled(f"the {name} ({source})", convert)

    def samples() -> Samples:
        if not converted:
            units.settle()
        return converted[0]

    return Field(
        name,
        scan.source.absolute,
        lambda points: samples().values(points),
        comm,
        probes=int(np.clip(4 * len(scan.rows), 50_000, 1_000_000)),
        remark=lambda points: samples().note(comm.allgather(samples().gaps(points))),
    )


def _from_formula(name: str, text: str, comm: MPI.Comm, dimension: str, units: Units) -> Field:
    wanted = DIMENSIONS[dimension]
    try:
        formula = parse_formula(text)
        powers = formula.powers() if formula.has_units else None
    except InputError as error:
        faces = f" The domain's faces are {', '.join(units.faces) or 'not named'}." * (dimension == "none")
        raise InputError(f"in the {name}: {error}{faces}") from None
    if re.fullmatch(rf"\s*{NUMBER}\s*[A-Za-z°]+\s*", text):
        return _from_number(name, units.number(f"the {name}", text, dimension), text, comm)
    if powers is not None and not np.allclose(powers, wanted.powers, rtol=0, atol=1e-6):
        raise InputError(
            f"the {name} must be {describe(wanted.powers)}, but {text[:200]!r} is {describe(powers)}. "
            f"Check its units; x, y and r are lengths, as in 2{wanted.usual}*(1 + x/5mm)."
        )
    if formula.has_units or not (formula.constant == 0 or (wanted.powers == NONE and _is_scale_free(formula))):
        units.record(f"the {name}", text, formula.has_units)
    if formula.constant is not None:
        return _from_number(name, formula.constant, text, comm)
    return Field(name, text, lambda points: formula(*points.T), comm, is_followed=True)


def _is_scale_free(formula: Formula) -> bool:
    """Return whether a formula means the same in any unit of length, as x > 0 does and r < 0.3 does not."""
    try:
        return formula.powers() in (None, NONE)
    except InputError:
        return False


def _from_callable(name: str, function: Callable, comm: MPI.Comm, units: Units) -> Field:
    built = None
    if builds_ufl(function):
        batch = _point_batch()
        built = snapshot(function(*batch), but=batch)
        if fields := [each for each in extract_coefficients(built) if each is not batch]:
            on_mesh = fd.replace(built, {batch: fd.SpatialCoordinate(extract_unique_domain(fields[0]))})
            return _from_ufl(name, on_mesh, comm, units)

    def with_arrays(points: Array) -> Any:
        return function(points[:, 0].copy(), points[:, 1].copy())

    def with_ufl(points: Array) -> Any:
        return _at_points(built, points)

    def with_floats(points: Array) -> Any:
        return [function(x, y) for x, y in points.tolist()]

    def evaluate(points: Array) -> Array:
        # The callable may be written for NumPy, for floats or for UFL, and only a call tells which.
        reasons = []
        for attempt in (with_arrays, with_floats) if built is None else (with_ufl,):
            try:
                with np.errstate(all="ignore"):
                    values = np.asarray(attempt(points)).astype(float, casting="same_kind")
                return np.broadcast_to(values, len(points)).copy()
            except InputError:
                raise
            except Exception as error:
                reasons.append(f"{type(error).__name__}: {error}")
        raise InputError(f"the {name} must take x and y and return a real number, but gave {reasons[-1]}")

    description = f"callable {getattr(function, '__name__', type(function).__name__)}"
    return Field(name, description, evaluate, comm, is_followed=True, is_live=True)


def builds_ufl(function: Callable) -> bool:
    """Return whether a callable gives UFL and not numbers, as one that uses Firedrake's sin or a Constant does."""
    try:
        with np.errstate(all="ignore"):
            values = function(np.zeros(2), np.zeros(2))
        if not isinstance(values, Expr) and np.asarray(values).dtype != object:
            return False
    except InputError:
        return False
    except Exception:
        pass
    try:
        # Python's comparisons refuse to branch on UFL, so a callable of floats fails here.
        return isinstance(function(*_point_batch()), Expr)
    except Exception:
        return False


def _from_ufl(name: str, expression: Expr, comm: MPI.Comm, units: Units) -> Field:
    if expression.ufl_shape != ():
        raise InputError(f"the {name} must be a scalar, but it has the shape {expression.ufl_shape}.")
    description = f"UFL {expression}"[:500]
    expression = snapshot(expression)
    meshes = extract_domains(expression)
    if len(meshes) > 1:
        raise InputError(f"the {name} mixes {len(meshes)} meshes. Write it on one; solution.on_mesh moves a Function.")
    expanded = expand_derivatives(expression)
    geometry = extract_type(expanded, GeometricQuantity)
    coefficients = extract_coefficients(expanded)
    if not (geometry or coefficients) and np.isfinite(value := _at_points(expanded, np.zeros((1, 2)))[0]):
        return _from_number(name, value, description, comm)
    if coefficients or not all(isinstance(item, SpatialCoordinate) for item in geometry):
        evaluate = MeshData(name, expression, meshes[0])
        units.when_settled(f"the {name}", evaluate.use_units)
        return Field(
            name, description, evaluate, comm, on_mesh=True, probes=20_000, is_continuous=_is_continuous(expanded)
        )
    pointwise = fd.replace(expanded, dict.fromkeys(geometry, _point_batch()))
    return Field(name, description, lambda points: _at_points(pointwise, points), comm)


def _is_continuous(expression: Expr) -> bool:
    families = {each.ufl_element().family() for each in extract_coefficients(expression)}
    is_of_cells = any(not isinstance(each, SpatialCoordinate) for each in extract_type(expression, GeometricQuantity))
    has_branches = extract_type(expression, Conditional) or extract_type(expression, Grad)
    return families <= {"Lagrange", "Real"} and not (is_of_cells or has_branches)


@cache
def _point_batch() -> fd.Function:
    """Return a Function that holds any points and stands in for the spatial coordinate."""
    holder = fd.UnitIntervalMesh(_BATCH, comm=MPI.COMM_SELF, reorder=False)
    return fd.Function(fd.VectorFunctionSpace(holder, "DG", 0, dim=2))


def _at_points(expression: Expr, points: Array) -> Array:
    batch = _point_batch()
    result = fd.Function(fd.FunctionSpace(batch.function_space().mesh(), "DG", 0))
    interpolation = fd.interpolate(expression, result.function_space())
    values = np.empty(len(points))
    for start in range(0, len(points), _BATCH):
        chunk = points[start : start + _BATCH]
        batch.dat.data_wo[: len(chunk)] = chunk
        fd.assemble(interpolation, tensor=result)
        values[start : start + _BATCH] = result.dat.data_ro[: len(chunk)]
    return values
