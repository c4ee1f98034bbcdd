"""What every public function does round its task: it sets up a study, chooses the meshes, and gives the warnings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyadjoint import annotate_tape, stop_annotating

from ..analysis.solution import Solution
from ..analysis.validity import doubts, remarks
from ..errors import InputError, warn
from ..inputs.values import choice
from ..mesh.refinement import hierarchy_kept
from ..model.formulation import idle_at_rest
from ..model.frozen import FrozenProblem
from ..model.settings import SOLVERS
from ..refinement.accuracy import Accuracy, chosen_degree
from ..refinement.estimate import Estimated
from ..refinement.loop import Loop, loop_to_accuracy
from ..runtime.parallel import T
from ..runtime.petsc_options import SolverOptions
from ..tasks.study import Log, Study, first_coupling, with_safe_coupling
from ..tasks.task import Task


@dataclass(frozen=True)
class Method:
    """The arguments of a public function that say how to solve."""

    solver: str = "auto"
    stability: bool = True
    solver_parameters: Mapping[str, Any] | None = None
    options_prefix: str | None = None


def run_study(compute: Callable[[Study], T], problem: FrozenProblem, method: Method, **inputs: Any) -> T:
    """Make a study and call ``compute`` with it, with the PETSc options in force. The summary records the ``inputs``.

    A ``degree`` among them is one that was chosen for the problem.
    """
    solver = choice("the solver", method.solver, SOLVERS)
    if "degree" in inputs:
        problem = problem.with_degree(inputs["degree"])
    is_papers = problem.has_stress_function and not (
        problem.has_further_forces or len(problem.rigid_motions) or problem.edge_shape
    )
    if solver == "active-set" and not is_papers:
        raise InputError("the solver 'active-set' is for the paper's equations, on a supported plate. Use 'auto'.")
    options = SolverOptions.of(method.solver_parameters, method.options_prefix)
    if annotate_tape():
        warn("only solve is recorded on pyadjoint's tape, so the results of this study have no gradients.")
    with stop_annotating(), options.in_force(warn_of_unused=True), hierarchy_kept(problem.mesh):
        parameters = {name: str(value) for name, value in (method.solver_parameters or {}).items()}
        how = {"solver_parameters": parameters, "solver": solver, "stability": bool(method.stability)}
        inputs, log = problem.inputs | how | inputs, Log(problem.mesh.comm)
        return with_safe_coupling(
            compute, Study(problem, solver, method.stability, first_coupling(problem), options, inputs, log)
        )


def run_task(
    task: Task,
    record: Callable[[Study, Estimated], T],
    problem: FrozenProblem,
    method: Method,
    levels: int,
    accuracy: Any = None,
    **inputs: Any,
) -> T:
    """Run a task on so many uniform levels or, from there, to an accuracy. Return what ``record`` makes of that."""
    if accuracy is not None:
        accuracy = Accuracy.of(accuracy)
        inputs |= {"degree": chosen_degree(problem, levels, accuracy), "accuracy": accuracy.relative}

    def compute(study: Study) -> T:
        task.begin(study, chooses_mesh=accuracy is not None)
        if accuracy is None:
            return record(study, Loop(study, task, levels).on_levels())
        return record(study, loop_to_accuracy(study, task, levels, accuracy))

    return run_study(compute, problem, method, levels=levels, **inputs)


def concluded(study: Study, result: Estimated, is_moving: bool = False) -> Solution:
    """Warn of every reason to doubt a result, and return its solution with the notes and the time."""
    idle = () if is_moving else idle_at_rest(study.problem)
    answer, solution, log = result.answer, result.solution, study.log
    guess = None if answer.guess is None else answer.guess * study.problem.material.height_unit
    of_featured = () if result.featured is solution else doubts(result.featured, None)
    for warning in (*idle, *answer.warnings, *of_featured, *doubts(solution, guess)):
        log.warn(warning)
    solution.remarks = (*answer.remarks, *remarks(solution))
    solution.notes = (*study.problem.notes, *log.notes, *solution.remarks)
    solution.seconds = log.seconds()
    return solution
