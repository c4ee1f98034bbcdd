"""An electrode under the obstacle, as a parallel-plate capacitor: -½ V² C, with C = ∫ ε₀ / (gap + T / ε_r)."""

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from ...errors import InputError
from ...runtime.parallel import Mask, count, largest
from ..discretisation import Discretisation
from .form import FormTerm

VACUUM_PERMITTIVITY = 8.8541878188e-12
# Without an insulator, this part of the widest gap stands in for one until the plate touches.
_BARE = 1e-4


class Electrostatics(FormTerm):
    """The attraction between the plate and the electrode."""

    def __init__(self, discrete: Discretisation) -> None:
        self._voltage, self._layer = fd.Constant(0), fd.Constant(1)
        self._clearance, self._covered = (
            fd.Function(discrete.nodes.space),
            discrete.nodes.cell_function(discrete.electrode),
        )
        super().__init__(discrete, lambda w: -(self._voltage**2) / 2 * self._capacitance(w, 1))
        self.use_data(discrete)

    def use_data(self, discrete: Discretisation) -> None:
        self.discrete, problem = discrete, discrete.problem
        clearance = self._clearance.dat.data_wo[:] = discrete.values.get("bow", 0) - discrete.values["obstacle"]
        thickness, permittivity = problem.insulator or (0, 1)
        self.widest = largest(self.comm, discrete.nodes.on_cells(clearance)[self._covered.dat.data_ro > 0])
        if self.widest == -np.inf:
            raise InputError("the electrode covers no part of the plate. It lies where its data are not zero.")
        self.layer = thickness / permittivity or _BARE * (
            self.widest if self.widest > 0 else problem.material.height_unit
        )
        self._layer.assign(self.layer)
        self._voltage.assign(problem.voltage or 0)

    def _capacitance(self, w: Expr, sinking: float) -> Form:
        # Between the vertices the gap can be below zero. The pull there stays that of contact.
        gap = (w + self._clearance) / self._layer
        density = fd.conditional(gap > 0, 1 / (1 + abs(gap)), 1 - sinking * gap)
        return VACUUM_PERMITTIVITY / self._layer * self._covered * density * fd.dx(degree=4)

    def capacitance(self, displacement: fd.Function) -> float:
        """Return the capacitance at a physical displacement."""
        return fd.assemble(self._capacitance(displacement, 0))

    def shorts(self, touching: Mask) -> bool:
        """Return whether one of these vertices touches a bare electrode."""
        insulator, nodes = self.discrete.problem.insulator, self.discrete.nodes
        return (
            not (insulator and insulator[0])
            and count(self.comm, nodes.on_cells(touching)[self._covered.dat.data_ro > 0.5] > 0) > 0
        )
