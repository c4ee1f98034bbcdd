"""The energy of a foundation: ½ k ∫ w², or that of the height below zero if it cannot pull."""

import firedrake as fd
from firedrake.petsc import PETSc

from ..discrete.discretisation import Discretisation
from ..discrete.terms.form import FormTerm
from ..runtime.parallel import Array
from ..solvers.term import Share


class Springs(FormTerm):
    """Springs that can pull are fastened to the unloaded plate. Others end at height 0, as supports do."""

    is_load = False
    support_name = "foundation"
    mild_means_stable = True

    def __init__(self, discrete: Discretisation) -> None:
        self.follows_height = not discrete.problem.foundation.pulls
        nodes, bed, unit = discrete.nodes, discrete.problem.foundation, discrete.problem.material.height_unit
        u = depth = fd.Function(nodes.space)
        if not bed.pulls:
            height = u + nodes.function(discrete.bow)
            # A plate that just touches may lift off, so the springs add nothing to its stability. One that has no
            # other support needs them for its first step.
            is_clear = height > 0 if discrete.problem.is_loose else height >= 0
            depth = fd.conditional(is_clear, 0, height)
        super().__init__(
            discrete, u, fd.Constant(bed.modulus * unit**2 / 2) * depth**2 * fd.dx(degree=2 * nodes.degree)
        )

    def stiffening(self, u: Array, share: Share) -> PETSc.Mat | None:
        return self._hessian and self._hessian(u)
