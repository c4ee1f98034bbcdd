"""A plate's equations as the objects that Firedrake and PETSc have for them, for people who bring their own solver."""

import copy
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from pyadjoint import no_annotations

from .. import forms
from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.terms.stress_function import StressFunction
from ..errors import InputError
from ..inputs.values import positive_integer
from ..mesh.curved_cells import compiler_parameters
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import APPLIED_LOADS
from ..refinement.meshes import Meshes
from ..runtime.parallel import Array, Mask, dot, same
from ..runtime.petsc_options import SolverOptions
from ..solvers.linear import Shell
from ..solvers.plain_snes import PlainSNES
from ..tasks.task import Task
from .running import Method, run_study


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
            self.bounds = _bounds(discrete)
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


@no_annotations
def variational_problem(
    problem: ObstacleProblem, levels: int = 1
) -> tuple[fd.NonlinearVariationalProblem, tuple[fd.Function, fd.Function]]:
    """Return the paper's system on a level, and the bounds that a ``NonlinearVariationalSolver``'s ``solve`` takes.

    The unknown is the mixed Function of the displacement and the stress function, in the problem's units. It is zero,
    and its mesh is the last of a hierarchy. The coupling is the one that a solve would start with.

    Raises
    ------
    InputError
        If the plate has more than the paper's equations can state.
    """
    frozen, levels = frozen_copy(problem), positive_integer("the number of levels", levels)
    discrete = run_study(lambda study: Meshes(study, levels, Task().check)[-1], frozen, Method())
    energy, nodes, material = PlateEnergy(discrete), discrete.nodes, frozen.material
    membrane = energy.membrane
    if not isinstance(membrane, StressFunction) or len(energy.terms) > 3 or discrete.edge_shape:
        raise InputError(
            "the paper's system has a stress function, loads and obstacles, and this plate needs more. "
            "equations(solution) gives a SNES for any plate."
        )
    space = nodes.space * nodes.space
    unknown, (phi, psi) = fd.Function(space, name="plate"), fd.TestFunctions(space)
    height_unit, rigidity = fd.Constant(material.height_unit), fd.Constant(material.rigidity)
    u, v = (part / unit for part, unit in zip(fd.split(unknown), (height_unit, rigidity), strict=True))
    residual = discrete.bending_form(u, phi) + 2 * membrane._b(u, phi, v)
    # This sign and these factors make the Jacobian symmetric.
    residual = rigidity * height_unit * residual
    residual += height_unit**2 * (membrane._b(u, u, psi) - forms.bending(v, psi, **membrane.arguments))
    if frozen.load.constant is not None and not frozen.has(*set(APPLIED_LOADS) - {"load"}, "gravity"):
        residual -= fd.Constant(frozen.load.constant) * phi * fd.dx
    else:
        load = fd.Cofunction(space.dual())
        load.dat[0].data_wo[:] = material.force_unit * discrete.load
        residual -= load

    held = (discrete.fixed, ~membrane.inner_free)
    conditions = [_zero_at(space.sub(index), mask, discrete) for index, mask in enumerate(held)]
    bounds = fd.Function(space, name="lower"), fd.Function(space, name="upper")
    for bound, part, far in zip(bounds, _bounds(discrete), (PETSc.NINFINITY, PETSc.INFINITY), strict=True):
        bound.dat[0].data_wo[:], bound.dat[1].data_wo[:] = part.dat.data_ro, far
    parameters = compiler_parameters(discrete.bending_form(u, phi))
    return fd.NonlinearVariationalProblem(residual, unknown, conditions, form_compiler_parameters=parameters), bounds


def _bounds(discrete: Discretisation) -> tuple[fd.Function, fd.Function]:
    box, unit = discrete.box, discrete.problem.material.height_unit
    lower, upper = (
        np.clip(unit * (side + discrete.lift), PETSc.NINFINITY, PETSc.INFINITY) for side in (box.lower, box.upper)
    )
    return discrete.nodes.function(lower, "lower"), discrete.nodes.function(upper, "upper")


def _zero_at(space: fd.FunctionSpace, held: Mask, discrete: Discretisation) -> fd.DirichletBC:
    """Return the condition that a field is zero at some nodes. Firedrake's multigrid can coarsen only a marker's."""
    condition, nodes = fd.DirichletBC(space, 0, "on_boundary"), discrete.nodes
    if not same(nodes.comm, held, nodes.marked("on_boundary")[: nodes.size]):
        condition.nodes = np.flatnonzero(nodes.function(held).dat.data_ro_with_halos).astype(PETSc.IntType)
    return condition
