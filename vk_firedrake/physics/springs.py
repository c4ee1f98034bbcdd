"""The energy of a foundation: ½ k ∫ w², or that of the height below zero if it cannot pull."""

import firedrake as fd
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from ..discrete.discretisation import Discretisation
from ..discrete.plate_fields import PlateFields
from ..discrete.terms.form import FormTerm
from ..runtime.kernels import Constant
from ..runtime.parallel import Array
from ..solvers.term import Share


class Springs(FormTerm):
    """Springs that can pull are fastened to the unloaded plate. Others end at height 0, as supports do."""

    is_load = False
    support_name = "foundation"
    mild_means_stable = True

    def __init__(self, discrete: Discretisation) -> None:
        self.follows_height = not discrete.problem.foundation.pulls
        nodes, problem, u = discrete.nodes, discrete.problem, fd.Function(discrete.nodes.space)
        # In dimensionless heights, a plate that lies at height 0 does so without any rounding.
        modulus = Constant(problem.foundation.modulus * problem.material.height_unit**2)
        super().__init__(discrete, u, _energy(discrete, modulus, u, nodes.function(discrete.bow)))

    def form(self, plate: PlateFields) -> Form:
        return _energy(self.discrete, plate.data.number(plate.settings.foundation.modulus), plate.w, plate.bow)

    def stiffening(self, u: Array, share: Share) -> PETSc.Mat | None:
        return self._hessian and self._hessian(u)


def _energy(discrete: Discretisation, modulus: Expr, displacement: Expr, bow: Expr) -> Form:
    depth, height = displacement, displacement + bow
    if not discrete.problem.foundation.pulls:
        # A plate that just touches may lift off, so the springs add nothing to its stability. One that has no other
        # support needs them for its first step.
        depth = fd.conditional(height > 0 if discrete.problem.is_loose else height >= 0, 0, height)
    return modulus / 2 * depth**2 * fd.dx(degree=2 * discrete.nodes.degree)
