"""The membrane of Kirchhoff's linear plate, which carries no force."""

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from ...runtime.parallel import Array
from ...solvers.term import Share
from ..plate_fields import PlateFields
from .base import Membrane


class NoStretching(Membrane):
    """Its own unknown is an in-plane displacement of zero."""

    def form(self, plate: PlateFields) -> Form:
        return Form([])

    def stiffening(self, u: Array, share: Share) -> None:
        return None

    def at(self, u: Array) -> Share:
        return Share(0.0, np.zeros(len(u)), np.zeros(2 * len(u)))

    def hessian(self, u: Array, share: Share) -> None:
        return None

    def force(self, u: Array, inner: Array) -> Expr:
        return self.discrete.nodes.cell_function(0.0) * fd.Identity(2)

    def membrane_force(self, u: Array, inner: Array) -> Array:
        """Return the membrane force at the ``stress_nodes``."""
        return np.zeros((len(self.discrete.nodes.stress_nodes), 2, 2))
