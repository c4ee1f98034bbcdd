"""Data that live on a mesh of their own, as a ``Function`` does."""

import firedrake as fd
import numpy as np
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.classes import Expr, GeometricQuantity, Zero

from ..errors import InputError, warn
from ..runtime.parallel import Array, largest, peak, total
from .arcs import moves_onto, scaled_arcs
from .geometry import place
from .outline import outline_of
from .snapshots import is_number

# A point that is outside a cell by less than this part of it is there by rounding.
_ROUNDING = 1e-6
# A mesh that is this many times as wide as the plate is probably in other units.
_TOO_WIDE = 50


class MeshData:
    """Evaluates an expression at any points of the plate, and says so if its mesh does not suit the plate."""

    def __init__(self, name: str, expression: Expr, mesh: fd.MeshGeometry) -> None:
        self._name, self._expression, self._mesh = name, expression, mesh
        self._arcs, self._unit = outline_of(mesh).arcs, outline_of(mesh).unit or 1.0
        self._noted_reach, self._has_checked_width = 0.0, False
        self._has_units = False

    def use_units(self, has_units: bool) -> None:
        """Move the expression to a copy of its mesh, which no user can move. It is in metres if the problem is."""
        self._has_units = has_units
        if not has_units:
            self._unit = 1.0
        coordinates = self._mesh.coordinates
        copy = fd.Mesh(fd.Function(coordinates.function_space()).assign(self._unit * coordinates))
        moved = {item: type(item)(copy) for item in extract_type(self._expression, GeometricQuantity)}
        for function in extract_coefficients(self._expression):
            moved[function] = fd.Function(fd.FunctionSpace(copy, function.ufl_element()), val=function.dat)
        self._expression, self._mesh = fd.replace(self._expression, moved), copy
        self._arcs, self._unit = scaled_arcs(self._arcs, self._unit), 1.0

    def allow_curves(self, arcs: Array) -> None:
        """Take note of the plate's curves, onto which its finer meshes reach."""
        self._arcs = np.vstack([self._arcs, arcs])

    def __call__(self, points: Array) -> Array:
        """Return the values at this rank's points. Collective."""
        return self.at(points).values()

    def at(self, points: Array, checked: bool = True) -> "Sampling":
        """Find this rank's points in the mesh, which is the slow part of evaluating there. Collective."""
        cloud = fd.VertexOnlyMesh(self._mesh, points, redundant=False, missing_points_behaviour="ignore")
        if checked:
            self._check_cover(points, Sampling(cloud, self._overhang(cloud)).values())
            self._check_width(points)
        return Sampling(cloud, self._expression)

    def _overhang(self, cloud: fd.MeshGeometry) -> fd.Function:
        """Return how far each point is outside its cell, in cells. Firedrake accepts up to a half, and extrapolates."""
        overhang = fd.Function(fd.FunctionSpace(cloud, "DG", 0))
        local = cloud.reference_coordinates.dat.data_ro.reshape(-1, 2)
        beyond = local.sum(axis=1) - 1 if self._mesh.ufl_cell().is_simplex else local.max(axis=1) - 1
        overhang.dat.data_wo[:] = np.maximum(-local.min(axis=1), beyond)
        return overhang

    def _check_cover(self, points: Array, overhangs: Array) -> None:
        overhangs = np.where(np.isnan(overhangs), np.inf, overhangs)
        # A finer mesh of a curved plate always reaches beyond the chords of a coarser one.
        on_curve = moves_onto(self._arcs, points)[0]
        overhangs[on_curve[np.isfinite(overhangs[on_curve])]] = 0
        reach, point = peak(self._mesh.comm, overhangs, points)
        if reach == np.inf:
            raise InputError(
                f"the {self._name} is not finite at {place(point, self._has_units)}, which is outside the mesh that "
                "it is given on. That mesh must cover the plate."
            )
        if reach > max(_ROUNDING, 2 * self._noted_reach):
            self._noted_reach = reach
            warn(
                f"the {self._name} is given on a mesh that covers only a part of the plate. It is extrapolated by up "
                f"to {reach:.2g} of a cell, at {place(point, self._has_units)}."
            )

    def _check_width(self, points: Array) -> None:
        """Warn if the first points, which span the plate, take up only a speck of the mesh."""
        if self._has_checked_width:
            return
        self._has_checked_width = True
        plate, given = (self._width(each) for each in (points, self._mesh.coordinates.dat.data_ro))
        if given > _TOO_WIDE * plate > 0:
            warn(
                f"the {self._name} is given on a mesh that is {given / plate:.3g} times as wide as the plate. Check "
                "that their coordinates have the same unit; a problem with units has its own in metres."
            )

    def _width(self, points: Array) -> float:
        comm = self._mesh.comm
        return max(largest(comm, side) + largest(comm, -side) for side in points.T)


class Sampling:
    """An expression at a cloud of points. Arrays have a row for each point that this rank gave. Collective."""

    def __init__(self, cloud: fd.MeshGeometry, expression: Expr) -> None:
        self._expression = expression
        self._found, self._given = (
            shaped_space(mesh, "DG", 0, expression.ufl_shape) for mesh in (cloud, cloud.input_ordering)
        )

    def values(self) -> Array:
        """Return the values that the expression has now, and NaN at points outside its mesh."""
        ordered = fd.Function(self._given)
        ordered.dat.data_wo[:] = np.nan
        return ordered.interpolate(fd.Function(self._found).interpolate(self._expression)).dat.data_ro.copy()

    def slope(self, weights: Array, function: fd.Function) -> Array:
        """Return the derivative of the sum of weights times values, by each owned coefficient of a plain Function."""
        slope = np.zeros_like(function.dat.data_ro)
        # The expression may have moved to a copy of its mesh, where its Functions share their values with the old.
        for twin in (each for each in extract_coefficients(self._expression) if each.dat is function.dat):
            slope += self._by_number(weights, twin) if is_number(twin) else self._by_field(weights, twin)
        return slope

    def _change(self, function: fd.Function, direction: Expr) -> Expr:
        return expand_derivatives(fd.derivative(self._expression, function, direction))

    def _by_field(self, weights: Array, function: fd.Function) -> Array | float:
        change = self._change(function, fd.TestFunction(function.function_space()))
        if isinstance(change, Zero):
            return 0.0
        given = fd.Cofunction(self._given.dual())
        given.dat.data_wo[:] = weights.reshape(given.dat.data_ro.shape)
        found = fd.assemble(fd.interpolate(fd.TestFunction(self._found), given))
        return fd.assemble(fd.interpolate(change, found)).dat.data_ro

    def _by_number(self, weights: Array, function: fd.Function) -> Array:
        # Firedrake cannot transpose an interpolation from the space "R".
        cloud, way = self._found.mesh(), fd.Function(function.function_space())
        change, slope = Sampling(cloud, self._change(function, way)), np.zeros(way.dat.data_ro.size)
        for index, values in enumerate(np.eye(len(slope))):
            way.dat.data_wo[...] = values.reshape(way.dat.data_ro.shape)
            slope[index] = total(cloud.comm, weights.ravel() * change.values().ravel())
        return slope.reshape(way.dat.data_ro.shape)


def shaped_space(mesh: fd.MeshGeometry, family: str, degree: int, shape: tuple[int, ...]) -> fd.FunctionSpace:
    """Return the space of scalars, vectors or tensors of a shape."""
    if len(shape) == 1:
        return fd.VectorFunctionSpace(mesh, family, degree, dim=shape[0])
    return fd.TensorFunctionSpace(mesh, family, degree, shape) if shape else fd.FunctionSpace(mesh, family, degree)
