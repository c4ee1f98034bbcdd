"""``variational_problem``: a plate as forms, for Firedrake's own solvers."""

import warnings
from collections.abc import Iterator
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc
from pyadjoint import no_annotations
from ufl import Form

from ..analysis.solution import Solution
from ..discrete.coefficients import Coefficients
from ..discrete.conditions import condition_at
from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.plate_fields import Held, PlateFields
from ..discrete.terms.displacements import check_in_plane
from ..errors import NotConvergedError, PlateWarning
from ..inputs.values import positive_integer
from ..model.arguments import with_arguments
from ..model.problem import ObstacleProblem, frozen_copy
from ..refinement.meshes import Meshes
from ..runtime.parallel import Array, count
from ..runtime.petsc_options import SolverOptions
from ..tasks.task import Task
from .live_settings import LiveSettings
from .running import Method, run_study
from .single import solve, starting_point
from .untaped import zero_without_gradient

# No test is absolute, since that would depend on the units. Rounding keeps the residual of a fine mesh from falling
# far, so it is the size of the step that ends most solves. Newton's method leaves about the square of its last step.
# The test that PETSc's solvers for bounds have by default ignores the step.
_OPTIONS = {
    "snes_type": "vinewtonrsls",
    "snes_vi_zero_tolerance": 0.0,
    "snes_convergence_test": "default",
    "snes_linesearch_type": "secant",
    "snes_atol": 1e-50,
    "snes_rtol": 1e-13,
    "snes_stol": 1e-6,
    "snes_divergence_tolerance": 1e12,
    "snes_max_it": 200,
    "mat_type": "aij",
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,
}

# A mesh with so many dofs shows how large the stress is.
_TRIAL_DOFS = 5000


class PlateProblem(fd.NonlinearVariationalProblem):
    """A ``NonlinearVariationalProblem`` whose residual ``F`` is the derivative of a plate's energy.

    Attributes
    ----------
    u : Function
        The displacement, and then the membrane's unknowns, in the problem's units.
    energy : Form
        Its value at a solution is the plate's energy.
    solver_parameters : dict
        PETSc options that work in any units.
    """

    def __init__(self, problem: ObstacleProblem, live: LiveSettings, energy: PlateEnergy, trial_level: int) -> None:
        self._source, self._live, self._trial_level = problem, live, trial_level
        self._discrete = discrete = energy.discrete
        # Live data may outgrow the paper's coupling later.
        self._switch = fd.Constant(0) if _may_outgrow(discrete) and (live.names or problem.terms) else None
        self._data = Coefficients(discrete, live.in_place_of_values(discrete.problem))
        spaces = [discrete.nodes.space, *energy.membrane.spaces]
        space = fd.MixedFunctionSpace(spaces) if len(spaces) > 1 else spaces[0]
        unknown = fd.Function(space, name="plate")
        plate = PlateFields(fd.split(unknown), self._data, self._switch)
        self.energy: Form = energy.form(plate)
        held = (*_held_displacements(plate), *energy.membrane.held(plate))
        if self._data.constants:
            self.energy += zero_without_gradient(discrete.mesh, self._data.constants) * plate.w * fd.dx
        conditions = [self._condition(space, each) for each in held if count(discrete.comm, each.nodes)]
        super().__init__(fd.derivative(self.energy, unknown), unknown, conditions)
        self.bounds = fd.Function(space, name="lower"), fd.Function(space, name="upper")
        self._set_bounds(discrete)
        self.solver_parameters: dict[str, Any] = dict(_OPTIONS)

    def _condition(self, space: fd.FunctionSpace, held: Held) -> fd.DirichletBC:
        part = space.sub(held.unknown) if len(space) > 1 else space
        part = part if held.component is None else part.sub(held.component)
        values = 0 if held.values is None else self._data.function(held.values, part)
        return condition_at(self._discrete.nodes, held.nodes, part, values)

    def _set_bounds(self, discrete: Discretisation) -> None:
        """Write the bounds of some data into the two Functions."""
        is_free = ~(discrete.fixed | discrete.pinned)
        for bound, side, far in zip(self.bounds, discrete.physical_bounds, (-1, 1), strict=True):
            for part in bound.subfunctions:
                part.dat.data_wo[...] = far * PETSc.INFINITY
            bound.subfunctions[0].dat.data[is_free] = side[is_free]

    def start_from(self, u: Array, energy: PlateEnergy) -> None:
        """Set the unknown to a dimensionless displacement, with the membrane that is in balance with it."""
        discrete = self._discrete
        values = [discrete.problem.material.height_unit * u, *energy.membrane.unknowns(u)]
        for part, own in zip(self.u.subfunctions, values, strict=True):
            part.dat.data_wo[...] = own.reshape(part.dat.data_ro.shape)

    @no_annotations
    def update(self) -> None:
        """Bring the bounds, and what the forms derive from your Constants and Functions, up to date. Collective.

        A ``NonlinearVariationalSolver`` calls this at the start of each solve.
        """
        has_changed = self._live.have_changed()
        if has_changed:
            old = self._discrete
            new = Discretisation(frozen_copy(self._source, self._live.names), old.nodes, old.penalty, old.coupling)
            new.check_data()
            new.check_carried()
            check_in_plane(new)
            self._set_bounds(new)
            self._data.latest = new
            self._live.accept()
        self._data.update()
        if has_changed and self._switch is not None and not float(self._switch):
            self._switch.assign(float(_quietly_solved(self._source, self._trial_level).coupling != "paper"))

    def dirichlet_bcs(self) -> Iterator[fd.DirichletBC]:
        """Call :meth:`update`, and yield the boundary conditions. Collective.

        This is the one thing that Firedrake's solver asks of a problem before it reads any data or bounds.
        """
        self.update()
        return super().dirichlet_bcs()


def _held_displacements(plate: PlateFields) -> list[Held]:
    """Return the conditions on the displacement. Three vertices hold a plate that needs no support."""
    discrete = plate.data.discrete
    on_edges, has_bow = discrete.fixed & ~discrete.pinned, plate.settings.bow is not None
    return [
        Held(0, on_edges, plate.edge_heights),
        Held(0, (discrete.fixed & discrete.pinned) | discrete.rigid.pins),
        Held(0, discrete.pinned & ~discrete.fixed, -plate.bow if has_bow else None),
    ]


@no_annotations
def variational_problem(
    problem: ObstacleProblem, levels: int = 1, *, initial_guess: Any = None
) -> tuple[PlateProblem, tuple[fd.Function, fd.Function]]:
    """Return a plate as a ``NonlinearVariationalProblem``, and the bounds that its solver's ``solve`` takes.

    The Constants and the Functions in the problem stay live: each solve takes their values as they are then.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate and its data.
    levels : int
        The level of the unknown's mesh, which is the last of a hierarchy.
    initial_guess : Solution or data, optional
        The displacement that the unknown starts with. By default that is zero or, if only bounds hold the plate, what
        :func:`solve` finds.

    Raises
    ------
    InputError
        If the plate's energy is not local, as that of a sealed gas is not.
    """
    frozen_copy(problem)
    levels, problem = positive_integer("the number of levels", levels), with_arguments(problem, {})
    live = LiveSettings(problem)
    frozen = frozen_copy(problem, live.names)
    meshes = run_study(lambda study: Meshes(study, levels, Task().check), frozen, Method())
    discrete = meshes[-1]
    discrete.check_carried()
    trial_level = min(levels, 1 + sum(level.dofs < _TRIAL_DOFS for level in meshes))
    if _may_outgrow(discrete):
        discrete = discrete.variant(coupling=_quietly_solved(problem, trial_level).coupling)
    if initial_guess is None and frozen.is_loose and not (frozen.floats or frozen.terms or all(frozen.is_stopped)):
        # Until such a plate lies on what carries it, its Jacobian is singular.
        initial_guess = _quietly_solved(problem, levels)
    with SolverOptions().in_force() as prefix:
        energy = PlateEnergy(discrete, prefix)
        plain = PlateProblem(problem, live, energy, trial_level)
        if initial_guess is not None:
            plain.start_from(discrete.box.snap(starting_point(initial_guess, [discrete])[1]) + discrete.lift, energy)
        energy.destroy()
    return plain, plain.bounds


def _may_outgrow(discrete: Discretisation) -> bool:
    """Return whether the coupling was chosen to be the paper's, which only a solution can show to be sound."""
    return discrete.coupling == "paper" and discrete.problem.coupling == "auto"


def _quietly_solved(problem: ObstacleProblem, levels: int) -> Solution:
    """Return what ``solve`` ends with, whether or not that has converged."""
    try:
        with warnings.catch_warnings(action="ignore", category=PlateWarning):
            return solve(problem, levels, stability=False, options_prefix="vk_trial")
    except NotConvergedError as error:
        return error.solution
