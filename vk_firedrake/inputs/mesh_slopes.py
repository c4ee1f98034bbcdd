"""Sampling an expression at points, in reverse: from weights at the points to a derivative by a Function in it."""

import firedrake as fd
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.classes import Expr, Zero
from ufl.domain import extract_unique_domain

from ..runtime.parallel import Array
from .mesh_data import MeshData


class MeshSlopes(MeshData):
    """Differentiates the sum of ``weights`` times an expression's values at this rank's ``points``. Collective."""

    def __init__(self, expression: Expr, has_units: bool, points: Array, weights: Array) -> None:
        super().__init__("control", expression, extract_unique_domain(expression))
        self.use_units(has_units)
        cloud = fd.VertexOnlyMesh(self._mesh, points, redundant=False, missing_points_behaviour="ignore")
        given = fd.Cofunction(fd.FunctionSpace(cloud.input_ordering, "DG", 0).dual())
        given.dat.data_wo[:] = weights
        self._weights = fd.assemble(fd.interpolate(fd.TestFunction(fd.FunctionSpace(cloud, "DG", 0)), given))

    def by(self, function: fd.Function) -> Array:
        """Return the derivative by each owned coefficient of a Function."""
        (moved,) = (each for each in extract_coefficients(self._expression) if each.dat is function.dat)
        change = expand_derivatives(fd.derivative(self._expression, moved, fd.TestFunction(moved.function_space())))
        if isinstance(change, Zero):
            return 0 * function.dat.data_ro
        return fd.assemble(fd.interpolate(change, self._weights)).dat.data_ro
