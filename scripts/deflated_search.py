"""The search of ``deflation.py`` for one coupling, level and scale. It is apart because it imports Firedrake."""

import math
from dataclasses import dataclass

import firedrake as fd
import numpy as np

import vk_firedrake as vk

# A line search would judge a step by the undeflated residual. A run that converges rarely needs this many steps.
NEWTON = {"snes_linesearch_type": "basic", "snes_stol": 1e-10, "snes_max_it": 40}
# The turned and mirrored copies of a solution have its energy, up to the solvers' tolerances.
SAME_ENERGY = 1e-8
# The squared distance below which two states are one.
SAME_STATE = 1e-10


@dataclass
class Found:
    """A solution that has passed the optimality check, and what led to it."""

    solution: vk.Solution
    start: str
    method: str
    refined_energy: float | None = None

    def stretched(self, factor: float) -> fd.Function:
        """Return a multiple of the displacement, which touches that multiple of the obstacle."""
        displacement = self.solution.displacement
        return fd.Function(displacement.function_space()).assign(factor * displacement)

    def copies(self) -> int:
        """Return how many solutions the square's eight turns and reflections make of this one."""
        x, y = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 20))
        images = [(a * p, b * q) for p, q in ((x, y), (y, x)) for a in (1, -1) for b in (1, -1)]
        points = np.concatenate([np.column_stack(image) for image in images])
        heights = self.solution.at(points)["displacement"].reshape(len(images), -1)
        return len(images) // sum(np.allclose(each, heights[0], rtol=1e-5) for each in heights)


class CurvatureDeflation(fd.Deflation):
    """Deflation by the distance between curvatures, since dimples are too shallow to show in the L² norm.

    The operator is Firedrake's, the product of 1 + 1/distance². Firedrake assembles three forms for each root at each
    step, which takes longer than the step. Here the norm's matrix is assembled once.
    """

    def __init__(self, space: fd.FunctionSpace, scale: float) -> None:
        super().__init__()
        trial, test = (vk.forms.hessian(each[0]) for each in (fd.TrialFunction(space), fd.TestFunction(space)))
        self._matrix = fd.assemble(fd.inner(trial, test) * fd.dx, mat_type="aij").petscmat
        self._matrix.scale(1 / scale**2)
        self._difference, self._product = self._matrix.createVecs()

    def squared_distance(self, state: fd.Function, root: fd.Function) -> float:
        """Return the squared distance, and leave half of its derivative in ``_product``."""
        with state.dat.vec_ro as one, root.dat.vec_ro as other:
            self._difference.waxpy(-1, other, one)
        self._matrix.mult(self._difference, self._product)
        return max(self._difference.dot(self._product), SAME_STATE**2)

    def evaluate(self, y: fd.Function) -> float:
        """Return the factor on the residual."""
        return math.prod(1 + 1 / self.squared_distance(y, root) for root in self.roots)

    def deriv(self, y: fd.Function) -> fd.Cofunction:
        """Return the factor's derivative."""
        factor, derivative = self.evaluate(y), fd.Cofunction(y.function_space().dual())
        with derivative.dat.vec as total:
            for root in self.roots:
                squared = self.squared_distance(y, root)
                total.axpy(-2 * factor / (squared * (1 + squared)), self._product)
        return derivative


class Search:
    """Newton runs from many starts. ``found`` has one solution of each energy, and that of ``solve`` first."""

    def __init__(self, coupling: str, level: int, scale: float, most: int) -> None:
        self.coupling, self.level, self.scale, self._most = coupling, level, scale, most
        self.starts = self.deflated_runs = 0
        self.found = [Found(self.first_solution(coupling, level, scale), "default", "auto")]
        self._problem = vk.example("example1", scale=scale, coupling=coupling)
        self._plain, self._bounds = vk.variational_problem(self._problem, level, initial_guess=self.found[0].solution)
        self._deflation = CurvatureDeflation(self._plain.u.function_space(), scale)
        self._deflation.append(self._plain.u.copy(deepcopy=True))

        newton = self._plain.solver_parameters | NEWTON
        deflated = {"snes_type": "python", "snes_python_type": "firedrake.DeflatedSNES", "deflated": newton}
        self._newton = fd.NonlinearVariationalSolver(self._plain, solver_parameters=newton)
        self._deflated = fd.NonlinearVariationalSolver(
            self._plain, solver_parameters=deflated, appctx={"deflation": self._deflation}
        )

    @staticmethod
    def first_solution(coupling: str, level: int, scale: float) -> vk.Solution:
        """Return what the default solver finds."""
        return vk.solve(vk.example("example1", scale=scale, coupling=coupling), level)

    def start_at(self, displacement: fd.Function, kind: str) -> float | None:
        """Run Newton's method from a start, first as it is and then deflated, for as long as that finds more.

        If the first run fails, the solver ``vi`` takes its place, which has a line search. Return the energy at which
        either ends, or None if both fail.
        """
        start, energy = self._balanced(displacement), None
        self.starts += 1
        if self._converges(self._newton, start):
            energy = fd.assemble(self._plain.energy)
            self._keep(kind, "newton")
        else:
            energy = self._solve_from(displacement, kind, "vi")
        while len(self.found) < self._most:
            self.deflated_runs += 1
            if not self._converges(self._deflated, start):
                break
            # DeflatedSNES records whatever a run ends on, even a root that it has already.
            self._deflation.roots.pop()
            if not self._keep(kind, "deflation"):
                break
        return energy

    def start_at_random(self, seed: int) -> None:
        """Add random waves to the first solution, and descend. Newton's method nearly always fails from there."""
        start = self.found[0].stretched(1)
        space = start.function_space()
        x, y = (fd.Function(space).interpolate(each).dat.data_ro for each in fd.SpatialCoordinate(space.mesh()))
        random = np.random.default_rng(seed)
        wavelength = 2 ** -random.uniform(0, self.level - 2)
        angles, phases = random.uniform(0, 2 * np.pi, (2, 4, 1))
        waves = np.cos(2 * np.pi / wavelength * (x * np.cos(angles) + y * np.sin(angles)) + phases).mean(axis=0)
        start.dat.data[:] += self.scale * wavelength * waves * ((1 - 4 * x**2) * (1 - 4 * y**2)) ** 2
        self.starts += 1
        self._solve_from(start, "random", "auto")

    def _solve_from(self, start: fd.Function, kind: str, solver: str) -> float | None:
        """Keep what one of our own solvers finds, and return its energy."""
        try:
            solution = vk.solve(self._problem, self.level, solver=solver, initial_guess=start, stability=False)
        except vk.NotConvergedError:
            return None
        if self._is_new(solution.energy) and self._converges(self._newton, self._balanced(solution.displacement)):
            self._keep(kind, solver)
        return solution.energy

    def _balanced(self, displacement: fd.Function) -> fd.Function:
        """Return a displacement on this level, with the stress function that belongs to it."""
        return vk.variational_problem(self._problem, self.level, initial_guess=displacement)[0].u

    def _converges(self, solver: fd.NonlinearVariationalSolver, start: fd.Function) -> bool:
        # The start is on a copy of the mesh, with the same numbering.
        for part, values in zip(self._plain.u.subfunctions, start.subfunctions, strict=True):
            part.dat.data_wo[:] = values.dat.data_ro
        try:
            solver.solve(bounds=self._bounds)
        except fd.ConvergenceError:
            return False
        return True

    def _is_new(self, energy: float) -> bool:
        return not any(math.isclose(energy, found.solution.energy, rel_tol=SAME_ENERGY) for found in self.found)

    def _keep(self, kind: str, method: str) -> bool:
        """Deflate the state at which a run has ended if it is a solution not met before, and return whether it is."""
        state = self._plain.u
        if any(self._deflation.squared_distance(state, root) < SAME_STATE for root in self._deflation):
            return False
        energy = fd.assemble(self._plain.energy)
        if self._is_new(energy):
            # This checks the state, and gives its margin. It moves only a state that is no solution.
            try:
                solution = vk.solve(self._problem, self.level, solver="vi", initial_guess=state.subfunctions[0])
            except vk.NotConvergedError:
                return False
            if not math.isclose(energy, solution.energy, rel_tol=SAME_ENERGY):
                return False
            self.found.append(Found(solution, kind, method))
        self._deflation.append(state.copy(deepcopy=True))
        return True
