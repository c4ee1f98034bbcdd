"""A plate's equations as the objects that Firedrake and PETSc have for them, for people who bring their own solver."""

import copy
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from pyadjoint import no_annotations

from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..errors import InputError
from ..runtime.parallel import Array, dot
from ..runtime.petsc_options import SolverOptions
from ..solvers.linear import Shell
from ..solvers.plain_snes import PlainSNES
from .variational import variational_problem

__all__ = ["Equations", "equations", "variational_problem"]


class Equations:
    """The conditions that a solution meets, in the problem's units, for the displacement alone.

    The membrane is eliminated. On supported nodes the residual is zero, and the Jacobian is a multiple of the identity.

    Attributes
    ----------
    bounds : (Function, Function)
        The least and the greatest displacement of each node, which are PETSc's infinities where there is none.
    residual : Cofunction
        The energy's gradient at the solution: the force of the bounds, and otherwise zero.
    jacobian : PETSc.Mat
        The energy's Hessian, which gives products only. It is taken at the solution, and then where ``snes`` last was.
    bending_matrix : PETSc.Mat
        The assembled part of it that bending gives, from which ``snes`` makes its preconditioner.
    snes : PETSc.SNES
        A plain ``vinewtonrsls`` with all of these. Its ``solve`` takes the vector of a displacement, and stops
        when the residual is about as small as the solution's. Look at its ``getConvergedReason()``.
    """

    def __init__(self, discrete: Discretisation, u: Array, options: SolverOptions) -> None:
        # A solve may start again with another coupling, but these equations keep the solution's.
        problem = copy.copy(discrete.problem)
        problem.coupling = discrete.coupling or problem.coupling
        discrete = discrete.variant(problem=problem)
        self._discrete, self._material = discrete, discrete.problem.material
        with options.in_force() as prefix:
            self._energy = PlateEnergy(discrete, prefix)
            self._linearise(u)
            self.bounds = tuple(map(discrete.nodes.function, discrete.physical_bounds, ("lower", "upper")))
            self.residual = fd.Cofunction(discrete.nodes.space.dual(), name="residual")
            self.residual.dat.data_wo[:] = self._material.force_unit * self._state.gradient
            self.bending_matrix = self._material.rigidity * self._energy.metric.matrix
            self.jacobian = Shell(self._product).matrix_like(self.bending_matrix)
            self.snes = self._plain_snes(options)

    def _plain_snes(self, options: SolverOptions) -> PETSc.SNES:
        snes = PlainSNES()
        snes.configure(options, self.jacobian.comm)
        snes.setFunction(self._function, self.jacobian.createVecLeft())
        snes.setJacobian(lambda _, x, *__: self._linearise(self._unknown(x)), self.jacobian, self.bending_matrix)
        with self.bounds[0].dat.vec_ro as lower, self.bounds[1].dat.vec_ro as upper:
            snes.setVariableBounds(lower.copy(), upper.copy())
        snes.setTolerances(atol=self._tolerance())
        snes.setFromOptions()
        snes.note_used_options()
        return snes

    def _tolerance(self) -> float:
        """Return a residual that the solution meets, and that rounding lets a solve reach again."""
        state, comm = self._state, self._discrete.comm
        last_digits = np.spacing(state.u + self._discrete.lift) * np.random.default_rng(0).choice([-4, 4], len(state.u))
        noise = self._energy(state.u + last_digits * self._energy.free).gradient - state.gradient
        left = np.where(self._discrete.box.active(state.u, state.gradient), 0, state.gradient)
        return 2 * self._material.force_unit * float(np.sqrt(dot(comm, left, left) + dot(comm, noise, noise)))

    def _unknown(self, x: PETSc.Vec) -> Array:
        return x.array_r / self._material.height_unit - self._discrete.lift

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        u, free = self._unknown(x), self._energy.free
        residual.array_w[:] = self._material.force_unit * np.where(free, self._energy(u * free).gradient, u)

    def _linearise(self, u: Array) -> None:
        self._state = self._energy(u * self._energy.free)
        self._hessian = self._energy.hessian(self._state, springs=0)

    def _product(self, x: Array) -> Array:
        free = self._energy.free
        return self._material.rigidity * np.where(free, self._hessian(x * free), x)

    def destroy(self) -> None:
        """Free the SNES and the factorisations. Collective."""
        for each in (self.snes, self.jacobian, self.bending_matrix, self._energy):
            each.destroy()


@no_annotations
def equations(
    solution: Solution, *, solver_parameters: Mapping[str, Any] | None = None, options_prefix: str | None = None
) -> Equations:
    """Return a solution's bounds, residual and Jacobian, and a SNES that has them, with these PETSc options."""
    if not isinstance(solution, Solution):
        raise InputError(f"equations takes a solution, not a {type(solution).__name__}.")
    if solution.was_loaded:
        raise InputError("a solution that was read from a file has no equations. Solve its problem again.")
    return Equations(solution.discretisation, solution.unknowns.u, SolverOptions.of(solver_parameters, options_prefix))
