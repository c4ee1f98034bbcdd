"""A solve as one block on pyadjoint's tape."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import Any, ClassVar

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat, Block, annotate_tape, get_working_tape, stop_annotating

from ..analysis.field_slopes import check_field
from ..analysis.sensitivity import DIFFERENTIABLE, Sensitivity, result_of
from ..analysis.solution import Solution
from ..discrete.energy import PlateEnergy
from ..discrete.transfer import COMPONENT_IS_FIXED
from ..discrete.user_forms import as_written
from ..errors import InputError, warn
from ..inputs.fields import as_field
from ..inputs.settings import whole_number
from ..inputs.snapshots import is_component
from ..model.arguments import given_arguments, with_arguments
from ..model.problem import ObstacleProblem
from ..model.settings import KEYED, PROBLEM_SETTINGS, REGIONS, RESULTS_BY_NAME
from ..runtime.parallel import Array, count, same
from ..runtime.petsc_options import SolverOptions, log_stage
from ..solvers.workspace import Workspace, closing_work
from ..tasks.plate_solver import PlateSolver
from .controls import GUESS, Controls, Source, Written, of_an_item
from .slopes import Slopes
from .untaped import USE_REAL, allow_minimising, unrecorded_constants

# These decide where the mesh has vertices, which cells count, or how many there are of something.
_KEYED_REGIONS = [of_an_item(name, key) for name, kind in KEYED.items() for key in kind.region_keys()]
_COUNTS = [name for name, setting in PROBLEM_SETTINGS.items() if setting.read is whole_number]
_NOT_SMOOTH = ("support", "rest", "degree", *REGIONS, *_KEYED_REGIONS, *_COUNTS)
# A callable that has changed shows it at one of about this many points.
_PROBES = 500
_UNRECORDED = (
    "a Constant that is differentiated by also stands in a form outside solve, such as the functional, "
    "where Firedrake does not record it."
)


def controls_of(problem: ObstacleProblem, mesh: fd.MeshGeometry, degree: int = 2, guess: Any = None) -> Controls:
    """Return a copy of a problem's arguments. What a term itself computes from a control is recorded on the way."""
    arguments = given_arguments(problem) | {GUESS: guess}
    terms = [(term, Written(*as_written(term, mesh, degree)[::-1])) for term in arguments.pop("terms")]
    del arguments["mesh"]
    with stop_annotating():
        return Controls(arguments, terms, mesh)


class SolveBlock(Block):
    """Depends on the controls in a problem. Each result of the solution becomes an output when it is first read.

    ``run`` solves a problem from a guess, and returns the solution with the solver that still holds its factorisations.
    """

    # Keeping the factorisations makes a gradient cheap. Only the latest solve does, which bounds the memory.
    _kept: ClassVar[list[tuple[Solution, PlateSolver]]] = []

    def __init__(
        self,
        problem: ObstacleProblem,
        guess: Any,
        run: Callable[[ObstacleProblem, Any], tuple[Solution, PlateSolver]],
        options: SolverOptions,
    ) -> None:
        super().__init__()
        self._run, self._options, self._tape = run, options, get_working_tape()
        self._results: dict[str | tuple[str, str], Any] = {}
        self._knows_controls = True
        with stop_annotating():
            guess = guess.displacement if isinstance(guess, Solution) else guess
            self._latest = self.first = self._solved(problem, guess)
            self._problem = with_arguments(problem, {})
        self._controls = controls_of(problem, self.first.mesh, self.first.discretisation.nodes.degree, guess)
        self._probed = list(self._probe_callables())
        self._sources = [source for source in self._controls.sources if self._can_follow(source)]
        for source in self._sources:
            self.add_dependency(source.given)
            if isinstance(source.given, fd.Constant):
                allow_minimising(source.given)
        self.add_dependency(given_arguments(problem)["mesh"])

    def __str__(self) -> str:
        return "vk_firedrake.solve"

    def _can_follow(self, source: Source) -> bool:
        """Return whether the tape knows an object's value. If not, a replay keeps the one that it has now."""
        variable = source.given.block_variable
        if not source.is_only_guess:
            if is_component(source.given):
                warn(COMPONENT_IS_FIXED)
            return not is_component(source.given)
        # A guess is often overwritten without a record, so only a result of the tape that is still intact counts.
        with stop_annotating():
            return variable.creation_timestep >= 0 and not self._on_any_rank(not source.holds(variable.saved_output))

    def _on_any_rank(self, is_true: bool) -> bool:
        return count(self.first.mesh.comm, np.array(is_true)) > 0

    def result(self, name: str | tuple[str, str], value: Any) -> Any:
        """Return a number or a Function of the solution as an output of this block."""
        if name not in self._results:
            # The first solution's own Functions must stay as they are, whatever the user assigns to these.
            with stop_annotating():
                output = AdjFloat(value) if isinstance(value, float) else fd.Function(value, name=value.name())
            self._results[name] = output
            self.add_output(output.create_block_variable())
        return self._results[name]

    def _solved(self, problem: ObstacleProblem, guess: Any) -> Solution:
        while self._kept:
            self._kept.pop()[1].__exit__(None)
        self._kept.append(self._run(problem, guess))
        return self._kept[0][0]

    def _probe_callables(self) -> Iterator[Array]:
        nodes = self.first.discretisation.nodes
        for name, function in self._controls.callables:
            values = np.empty(0)
            # Data for an edge or a region need have no value elsewhere.
            with stop_annotating(), suppress(InputError):
                values = as_field(name, function, nodes.comm).evaluate(nodes.points[:: 1 + nodes.size // _PROBES])
            yield values

    def _problem_now(self) -> ObstacleProblem:
        """Return the recorded problem, with the values that the sources' parts have."""
        for (name, _), then, now in zip(self._controls.callables, self._probed, self._probe_callables(), strict=True):
            if self._on_any_rank(not np.array_equal(then, now, equal_nan=True)):
                raise InputError(
                    f"the {name} is a callable that gives other values than when the solve was recorded. "
                    "Bind its variables, as in lambda x, y, t=t: ..., or write it in UFL."
                )
        arguments = self._controls.arguments()
        del arguments[GUESS]
        return with_arguments(self._problem, arguments, keep_factors=True)

    def prepare_recompute_component(self, inputs: list[Any], relevant_outputs: Any) -> Solution:
        for source, value in zip(self._sources, inputs, strict=False):
            if source.hidden_in and self._on_any_rank(not source.holds(value)):
                raise _hidden(source)
            source.take(value)
        if self._is_first() and any(_is_control(each) for _, each in unrecorded_constants(self._tape)):
            warn(f"{_UNRECORDED} There the replay keeps its first value. {USE_REAL}")
        solution = self._solved(self._problem_now(), self._controls.arguments()[GUESS])
        if not same(solution.mesh.comm, *(each.discretisation.nodes.points for each in (solution, self.first))):
            raise InputError("the mesh has changed since the solve was recorded. Clear the tape, and solve again.")
        self._latest = solution
        return solution

    def recompute_component(self, inputs: Any, block_variable: Any, idx: int, prepared: Solution) -> Any:
        value = result_of(prepared, list(self._results)[idx])
        if not isinstance(value, fd.Function):
            return AdjFloat(value)
        return fd.Function(block_variable.output.function_space(), val=value.dat.data_ro_with_halos.copy())

    def evaluate_adj(self, markings: bool = False) -> None:
        """Without ``markings``, as in ``tape.evaluate_adj()``, pyadjoint asks for the derivative by everything."""
        self._knows_controls = markings
        if self._is_first():
            self._check_constants()
        super().evaluate_adj(markings=markings)

    def _is_first(self) -> bool:
        return next((block for block in self._tape.get_blocks() if isinstance(block, SolveBlock)), self) is self

    def _check_constants(self) -> None:
        """Refuse a functional that depends on a control through a Constant in a block of Firedrake's."""
        needed: set[Any] = set()
        used, followed = set(), set()
        for block in reversed(self._tape.get_blocks()):
            if any(each in needed or each.adj_value is not None for each in block.get_outputs()):
                variables = block._smooth_dependencies() if isinstance(block, SolveBlock) else block.get_dependencies()
                used.add(block)
                needed.update(variables)
                followed |= {
                    id(each.output) for each in variables if each.is_control_dependent or not self._knows_controls
                }
        for block, constant in unrecorded_constants(self._tape):
            if block in used and (id(constant) in followed or constant.block_variable.is_control_dependent):
                self._refuse(InputError(f"{_UNRECORDED} So its gradient would be wrong. {USE_REAL}"))

    def _smooth_dependencies(self) -> list[Any]:
        pairs = zip(self._sources, self.get_dependencies(), strict=False)
        return [variable for source, variable in pairs if not source.is_only_guess]

    def _refuse(self, error: InputError) -> None:
        """Raise an error about a control. If any object might be one, warn instead."""
        if self._knows_controls:
            raise error
        warn(str(error))

    def prepare_evaluate_adj(self, inputs: list[Any], adj_inputs: list[Any], relevant_dependencies: list) -> dict:
        weights = {
            name: weight.dat.data_ro if hasattr(weight, "dat") else float(weight)
            for name, weight in zip(self._results, adj_inputs, strict=True)
            if weight is not None
        }
        wanted = [index for index, variable in relevant_dependencies if self._has_slope(index, variable)]
        if not wanted:
            return {}
        for name in weights:
            if isinstance(name, str) and name not in DIFFERENTIABLE:
                raise InputError(f"a solution's {name} has no gradient. These have one: {', '.join(DIFFERENTIABLE)}.")
        with self._options.in_force() as prefix, log_stage("vk: gradient"), self._work(prefix) as work:
            sensitivity = Sensitivity(self._latest, work, weights)
            slopes = Slopes(sensitivity, self._latest, self._controls, self._problem_now, self._problem, prefix)
            found = {}
            for index in wanted:
                try:
                    found[index] = [slopes.by(part) for part in self._sources[index].parts]
                except InputError as error:
                    self._refuse(error)
            return found

    def _has_slope(self, index: int, variable: Any) -> bool:
        try:
            if index < len(self._sources):
                self._check(self._sources[index])
                return bool(self._sources[index].settings)
            # The mesh is a dependency of every solve, and a recorded block may have moved it.
            if self._knows_controls or variable.creation_timestep >= 0:
                raise InputError("the solution has no gradient by the mesh. Leave it out of the controls.")
        except InputError as error:
            self._refuse(error)
        return False

    def _check(self, source: Source) -> None:
        if source.hidden_in:
            raise _hidden(source)
        for part in source.parts:
            for name in self._controls.settings_of(part):
                if name in _NOT_SMOOTH:
                    raise InputError(f"the solution has no gradient by the {name}. Leave it out of the controls.")
                if isinstance(part, fd.Function) and name != "terms":
                    check_field(self._latest.discretisation, name)

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, variable: Any, idx: int, prepared: dict) -> Any:
        control, slopes = variable.output, prepared.get(idx)
        if slopes is None:
            return None
        if not isinstance(control, fd.Function):
            shape = getattr(control, "ufl_shape", ())
            return slopes[0].reshape(shape) if shape else AdjFloat(slopes[0].item())
        derivative = fd.Cofunction(control.function_space().dual())
        for values, slope in zip(derivative.dat, slopes, strict=True):
            values.data_wo[...] = slope.reshape(values.data_ro.shape)
        return derivative

    def evaluate_tlm_component(self, *_: Any, **__: Any) -> None:
        raise NotImplementedError(
            "vk_firedrake.solve has gradients, but neither a tangent linear model nor a Hessian. "
            "Without an obstacle, Firedrake's own solver on variational_problem() has both."
        )

    evaluate_hessian_component = evaluate_tlm_component

    @contextmanager
    def _work(self, prefix: str) -> Iterator[Workspace]:
        solution = self._latest
        if self._kept and self._kept[0][0] is solution:
            yield self._kept[0][1].minimiser.work
            return
        with closing_work(PlateEnergy(solution.discretisation, prefix), prefix) as work:
            work.stiffen(work.energy(solution.unknowns.u))
            yield work


def _is_control(constant: fd.Constant) -> bool:
    return constant.block_variable.is_control


def _hidden(source: Source) -> InputError:
    return InputError(
        f"a callable in the {source.hidden_in[0]} turns a control into plain numbers, which pyadjoint cannot follow. "
        'Write it in UFL, with a Function as the control. One in the space "R" is a single number.'
    )


class TapedSolution(Solution):
    """A solution whose numbers and Functions are outputs of a block.

    Those without a gradient are outputs too, so that a functional of one is refused and does not pass for a constant.
    """

    _block: SolveBlock | None = None

    def __getattribute__(self, name: str) -> Any:
        if name.startswith("_") or self._block is None:
            return super().__getattribute__(name)
        with stop_annotating():
            value = getattr(self._block.first, name)
        if name in RESULTS_BY_NAME:
            return {part: self._block.result((name, part), each) for part, each in value.items()}
        if isinstance(value, float | fd.Function) and (name in DIFFERENTIABLE or annotate_tape()):
            return self._block.result(name, value)
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        if self._block is not None:
            setattr(self._block.first, name, value)
        super().__setattr__(name, value)


def taped(block: SolveBlock) -> Solution:
    """Put a block on the tape, and return its solution."""
    get_working_tape().add_block(block)
    solution = TapedSolution(**{item.name: getattr(block.first, item.name) for item in fields(Solution)})
    solution._block = block
    return solution
