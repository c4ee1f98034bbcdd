"""The task of finding the state that a plate reaches under its loads."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
from ufl.core.expr import Expr

from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..inputs.fields import as_field
from ..inputs.mesh_data import MeshData
from ..inputs.units import Units
from ..runtime.parallel import Array
from ..solvers.minimiser import Result, Start
from ..solvers.workspace import ACCURACY
from .levels import Levels, prolonged
from .loading import Loading, loads_slowly, solve_coarser_levels
from .plate_solver import GUESS_ACCURACY, PlateSolver
from .study import Study
from .task import Finding, Task


class StateTask(Task[Solution]):
    """Each mesh starts from the state on the one before or, if the plate may snap, is loaded slowly."""

    def __init__(self, study: Study, initial_guess: Any = None) -> None:
        super().__init__(study)
        self._guess, self._start = initial_guess, Start()
        # A guess chooses the branch, and takes the place of slow loading.
        self._loading = Loading() if initial_guess is None and loads_slowly(study.problem) else None
        self._latest: tuple[Discretisation, Result] | None = None
        # The solution on the uniform level before, on this mesh. It shows whether rounding outweighs refinement.
        self._level_before: Array | None = None

    def lead_up(self, levels: Levels) -> list[Finding]:
        if self._loading:
            self._start, solutions = self._loading.lead_up(self.study, levels)
        else:
            first, guess = (0, None) if self._guess is None else _starting_point(self._guess, levels)
            self._start, solutions = solve_coarser_levels(
                self.study, levels, lambda plate, _, result: plate.unchecked(result), guess=guess, first=first
            )
            if first < len(levels) - 1 and self.study.solver != "active-set":
                self._level_before = self._start.u
        return [Finding(solution) for solution in solutions]

    def attempt(self, plate: PlateSolver, coarser: Sequence[Finding]) -> Finding:
        self._level_before = None
        return self._finding(plate, self._solved(plate, False, GUESS_ACCURACY), coarser)

    def finish(self, plate: PlateSolver, coarser: Sequence[Finding]) -> Finding:
        if self._latest is not None and self._latest[0] is plate.discrete:
            result = plate.solve(Start(self._latest[1].state.u), self.study.stability, resumed=True)
        else:
            result = self._solved(plate, self.study.stability, ACCURACY)
        return self._finding(plate, result, coarser)

    def move_on(self, discrete: Discretisation, finer: Discretisation) -> None:
        if self._loading or self._latest is None:
            self._start = Start()
        else:
            result = self._latest[1]
            self._level_before = prolonged(result.state.u, discrete, finer)
            self._start = Start(self._level_before, result.mild)

    def answer(self, finding: Finding) -> Solution:
        return self.study.concluded(finding.solution, self._level_before)

    def _solved(self, plate: PlateSolver, stability: bool, accuracy: float) -> Result:
        if self._loading:
            return self._loading.settled(plate, self._start)
        return plate.solve(self._start, stability, accuracy)

    def _finding(self, plate: PlateSolver, result: Result, coarser: Sequence[Finding]) -> Finding:
        self._latest = (plate.discrete, result)
        return Finding(plate.solution(result, [finding.solution for finding in coarser]))


def _starting_point(guess: Any, levels: Levels) -> tuple[int, Array]:
    """Return the index of the first level that is as fine as the guess, and the guess there."""
    if isinstance(guess, Solution):
        guess = guess.displacement
    first = len(levels) - 1
    if isinstance(guess, fd.Function):
        first = min(first, sum(level.nodes.space.dim() < guess.function_space().dim() for level in levels))
    discrete, units = levels[first], Units()
    field = as_field("initial guess", guess, discrete.comm, units=units if isinstance(guess, Expr) else None)
    units.record("the problem", "its other values", discrete.problem.has_units)
    units.settle()
    if isinstance(field.evaluate, MeshData):
        field.evaluate.allow_curves(discrete.problem.outline.arcs)
    return first, field(discrete.nodes.points) / discrete.problem.material.height_unit - discrete.lift
