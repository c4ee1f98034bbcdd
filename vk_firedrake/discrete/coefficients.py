"""A plate's data as the coefficients of its forms, in the problem's units.

A setting that the user gave in Constants and Functions stays live. Wherever the scheme takes it as it is, the forms
hold the user's own objects. Otherwise they hold a Function that is derived from those.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl import Form
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.classes import Expr, GeometricQuantity

from ..inputs.constants import is_uniform
from ..inputs.fields import Field
from ..inputs.snapshots import live_in
from ..mesh import element
from ..mesh.boundary import EVERYWHERE, edge_values
from ..mesh.cell_samples import CellSamples
from ..model.frozen import FrozenProblem
from ..runtime.kernels import Constant
from ..runtime.parallel import Array, Mask
from .derived_functions import DerivedFunction
from .discretisation import Discretisation
from .interpolation import interpolate_into
from .transfer import Transfer
from .user_forms import live_expression, live_term


class Coefficients:
    """Turns the values of settings into UFL on one mesh. A value is a number, a field or, if it is live, UFL.

    Attributes
    ----------
    settings : FrozenProblem
        The problem, with the user's expressions in place of those values that are live.
    latest : Discretisation
        The problem with the values that the live data last had.
    constants : list of Constant
        Those of the user's that the forms have taken so far.
    """

    def __init__(self, discrete: Discretisation, settings: FrozenProblem | None = None) -> None:
        self.discrete, self.nodes, self.settings = discrete, discrete.nodes, settings or discrete.problem
        self.latest = discrete
        self.constants: list[fd.Constant] = []
        self._moved: dict[fd.Function, DerivedFunction] = {}
        self._derived: list[DerivedFunction] = []
        self._fixed: set[Expr] = set()

    def update(self) -> None:
        """Bring the derived Functions up to date with the user's own. Collective."""
        for function in self._derived:
            function.update()

    def number(self, value: Any) -> Expr:
        """Return a number, which is 0 if it is not given, or a live expression as it is written."""
        if isinstance(value, Expr):
            self.constants += _constants(value)
            return live_expression(value, self.nodes, self._on_this_mesh)
        return self.fixed(Constant((value.constant if isinstance(value, Field) else value) or 0.0))

    def fixed(self, coefficient: Expr) -> Expr:
        """Return a Constant or a Function of our own, and remember that it never changes."""
        self._fixed.add(coefficient)
        return coefficient

    def at_nodes(self, name: str) -> Expr:
        """Return a setting as the continuous polynomial through its values at the nodes."""
        value = getattr(self.settings, name)
        if _is_varying_field(value):
            return self.fixed(self.nodes.function(self.discrete.values[name]))
        return self.interpolated(self.number(value), self.nodes.space)

    def in_cells(self, value: Any, samples: CellSamples, sampled: Callable[[], Array]) -> Expr:
        """Return a value as the polynomials through some samples. If it is a field, those are ``sampled()``."""
        if _is_varying_field(value):
            return self.fixed(samples.function(sampled()))
        return self.interpolated(self.number(value), samples.space())

    def heights(self, value: Any, frozen: Field, sampled: Callable[[], Array]) -> Expr:
        """Return a rigid surface. If its value is live, that has the place of a ``frozen`` field.

        Otherwise it is the polynomials through ``sampled()``, which are at the samples of the element's degree.
        """
        if isinstance(value, Expr) and frozen.name not in self.discrete.problem.stepped:
            return self.interpolated(self.number(value), self.nodes.space)
        return self.in_cells(value, CellSamples(self.nodes, self.nodes.degree), sampled)

    def interpolated(self, expression: Expr, space: fd.FunctionSpace) -> Expr:
        """Return an expression's interpolant. One that the space holds exactly, whatever its values, stays as it is."""
        if not is_uniform(expression):
            is_as_written = self._is_live(expression) and _is_exact(expression, space)
            return expression if is_as_written else self.function(expression, space)
        if self._is_live(expression):
            return expression
        values = [expression((0, 0), component=index) for index in np.ndindex(expression.ufl_shape)]
        return self.fixed(Constant(np.reshape(values, expression.ufl_shape)))

    def function(self, expression: Expr, space: fd.FunctionSpace) -> fd.Function:
        """Return an expression's interpolant as a Function."""
        if not self._is_live(expression):
            return self.fixed(fd.Function(space).interpolate(expression))
        return self._derive(space, extract_coefficients(expression), partial(interpolate_into, expression=expression))

    def following(self, read: Callable[[Discretisation], NDArray | float]) -> fd.Function:
        """Return a value for each cell that the scheme chooses from the ``latest`` data, and that has no derivative."""
        space = CellSamples(self.nodes, 0).space()
        return self._derive(space, [], lambda target: target.assign(self.nodes.cell_function(read(self.latest))))

    def by_edge(self, name: str) -> Iterator[tuple[Any, Mask]]:
        """Yield each value of a setting that names edges, with the boundary edges that it is given for."""
        table = getattr(self.settings, name)
        names = edge_values(self.nodes, self.settings.outline, {part: part for part in (EVERYWHERE, *table)})
        for part, value in table.items():
            if isinstance(value, Expr | Field) or value:
                yield value, names == part

    def on_edges(self, name: str, can_take: Mask) -> Expr:
        """Return a number for each edge as an expression on the boundary. It is 0 on those that cannot take it."""
        edges = self.nodes.boundary_edges
        parts = (
            self.number(value) * self.nodes.edge_indicator(edges[chosen & can_take])
            for value, chosen in self.by_edge(name)
        )
        return sum(parts, Constant(0))

    def work(self, forces: Array, w: Expr) -> Form:
        """Return the work on a field of some forces at the owned nodes, as an integral.

        A point load is no integral, but on the element's polynomials it does the work of a pressure in its own cell.
        """
        nodes, samples = self.nodes, CellSamples(self.nodes, self.nodes.degree)
        shares = nodes.on_cells(forces / nodes.scatter_add(nodes.cells))
        density = samples.function(np.linalg.solve(self._products, shares.T).T.ravel())
        # On the reference cell the products are the same, whether or not the cell is curved.
        return density * w * 2 / abs(fd.JacobianDeterminant(nodes.mesh)) * fd.dx(degree=2 * nodes.degree)

    @cached_property
    def _products(self) -> Array:
        """The mean over a cell of each continuous basis function times each discontinuous one."""
        points, weights = element.triangle_rule(2 * self.nodes.degree)
        return self.nodes.element.basis(points).T * weights @ CellSamples(self.nodes, self.nodes.degree).basis(points)

    def term(self, term: Callable, w: Expr) -> Form:
        """Return a user's own term."""
        form = live_term(term, w, self.settings, self.nodes, self._on_this_mesh)
        self.constants += _constants(form)
        return form

    def _on_this_mesh(self, function: fd.Function) -> fd.Function:
        if function not in self._moved:
            transfer = Transfer(function, self.discrete.problem, self.nodes)
            self._moved[function] = self._derive(transfer.space, [function], partial(transfer.into, function=function))
        return self._moved[function]

    def _derive(self, space: fd.FunctionSpace, sources: list[fd.Function], fill: Callable) -> DerivedFunction:
        self._derived.append(DerivedFunction.of(space, sources, fill))
        return self._derived[-1]

    def _is_live(self, expression: Expr) -> bool:
        return not self._fixed.issuperset(live_in(expression))


def _constants(written: Expr | Form) -> list[fd.Constant]:
    return [each for each in live_in(written) if isinstance(each, fd.Constant)]


def _is_varying_field(value: Any) -> bool:
    return isinstance(value, Field) and value.constant is None


def _is_exact(expression: Expr, space: fd.FunctionSpace) -> bool:
    """Return whether an expression is its own interpolant, since it is in the space or constant on each cell."""
    target = space.ufl_element()
    is_broken = target.family() != "Lagrange"
    if isinstance(expression, fd.Function) and expression.ufl_element().family() == "Lagrange":
        return expression.ufl_element().degree() <= target.degree()
    is_flat = all(each.ufl_element().embedded_superdegree == 0 for each in extract_coefficients(expression))
    return is_broken and is_flat and not extract_type(expression, GeometricQuantity)
