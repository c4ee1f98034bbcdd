"""What a built-in curvature adds to the bending energy, which then counts the curvature from it."""

from functools import cached_property

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from ... import forms
from ...runtime.parallel import Array, dot
from ...solvers.term import Share
from ..assembly import Assembler
from ..built_in import BuiltIn, as_tensor
from ..discretisation import Discretisation
from ..plate_fields import PlateFields
from .plate_term import PlateTerm


class NaturalCurvature(PlateTerm):
    """The flat plate's energy of bending, less the work of the moment that would hold it flat.

    The curvature is the given one, plus that which the layers' stresses cause.
    """

    def __init__(self, discrete: Discretisation) -> None:
        super().__init__(discrete)
        self._curvature = BuiltIn(discrete, "curvature")
        self._known: tuple[Array, float, float] | None = None

    def use_data(self, discrete: Discretisation) -> None:
        self.discrete, self._known = discrete, None

    @property
    def curvature(self) -> Expr:
        """The curvature that the plate takes by itself."""
        self._curvature.use_data(self.discrete)
        return self._curvature.tensor

    def form(self, plate: PlateFields) -> Form:
        return self.energy_with(plate.w, plate.section.bending, as_tensor(plate.section.curvature), plate.edge_slope)

    def energy_with(self, w: Expr, stiffness: Expr, curvature: Expr, slope: Expr | None) -> Form:
        """Return the energy for some data."""
        work, flat, *on_slope = self._parts(w, stiffness, curvature, slope)
        return flat - sum(on_slope, work)

    def _parts(self, w: Expr, stiffness: Expr, curvature: Expr, slope: Expr | None) -> list[Form]:
        """Return the moment's work on w, the flat plate's energy, and the work on any given slope of the edges."""
        moment, n = forms.hooke(stiffness, curvature), fd.FacetNormal(self.discrete.mesh)
        work = forms.moment_work(moment, w, self.discrete.bending_arguments.get("clamped", 1))
        parts = [work, fd.inner(moment, curvature) / 2 * fd.dx(domain=self.discrete.mesh)]
        return parts if slope is None else [*parts, slope * fd.dot(n, moment * n) * fd.ds]

    @cached_property
    def _assemblers(self) -> list[Assembler]:
        discrete = self.discrete
        test, slope = discrete.nodes.arguments[1], discrete.edge_slope.get("slope")
        return [Assembler(form) for form in self._parts(test, discrete.bending_stiffness, self.curvature, slope)]

    @property
    def _assembled(self) -> tuple[Array, float, float]:
        if self._known is None:
            self._curvature.use_data(self.discrete)
            load, flat, *on_slope = (assembler() for assembler in self._assemblers)
            self._known = load, flat, sum(on_slope)
        return self._known

    @property
    def size(self) -> float:
        """The energy norm of the built-in curvature."""
        return float(np.sqrt(2 * abs(self._assembled[1])))

    def at(self, u: Array) -> Share:
        load, flat, on_slope = self._assembled
        return Share(flat - on_slope - dot(self.comm, u, load), -load)

    def hessian(self, u: Array, share: Share) -> None:
        return None
