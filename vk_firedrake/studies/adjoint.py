"""A solve as one block on pyadjoint's tape."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import Any, ClassVar

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat, Block, annotate_tape, get_working_tape, stop_annotating

from ..analysis.field_slopes import FIELDS, check_field
from ..analysis.sensitivity import DIFFERENTIABLE, Sample, Sensitivity
from ..analysis.solution import Solution
from ..analysis.vibration import closing_work
from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..errors import InputError, PlateWarning
from ..inputs.mesh_slopes import MeshSlopes
from ..model.arguments import factor_on, with_arguments
from ..model.problem import ObstacleProblem, frozen_copy
from ..model.settings import DIMENSIONS_OF, PROBLEM_SETTINGS
from ..runtime.parallel import count, largest, same, total
from ..runtime.petsc_options import SolverOptions, log_stage
from ..solvers.workspace import Workspace
from ..tasks.plate_solver import PlateSolver
from .controls import Controls, is_field

# These decide where the mesh has vertices, or which cells count, so the solution does not follow them smoothly.
_REGIONS = [name for name, setting in PROBLEM_SETTINGS.items() if setting.is_data and DIMENSIONS_OF[name] == ["none"]]
_NOT_SMOOTH = ("mesh", "support", "rest", *_REGIONS)
# A number is moved by this part of itself. If the plate feels less of that than the least, it is moved further.
_STEP, _LEAST_FELT = 1e-4, 1e-9


class SolveBlock(Block):
    """Depends on the controls in a problem. Each result of the solution becomes an output when it is first read.

    ``run`` solves a problem, and returns the solution with the solver that still holds its factorisations.
    """

    # Keeping the factorisations makes a gradient cheap. Only the latest solve does, which bounds the memory.
    _kept: ClassVar[list[tuple[Solution, PlateSolver]]] = []

    def __init__(
        self,
        problem: ObstacleProblem,
        run: Callable[[ObstacleProblem], tuple[Solution, PlateSolver]],
        options: SolverOptions,
    ) -> None:
        super().__init__()
        self._run, self._options = run, options
        self._results: dict[str, Any] = {}
        with stop_annotating():
            self._latest = self.first = self._solved(problem)
            self._problem, self._controls = with_arguments(problem, {}), Controls(problem)
        for control in (*self._controls.objects, self._controls.mesh):
            self.add_dependency(control)

    def __str__(self) -> str:
        return "vk_firedrake.solve"

    def result(self, name: str, value: Any) -> Any:
        """Return a number or a Function of the solution as an output of this block."""
        if name not in self._results:
            # The first solution's own Functions must stay as they are, whatever the user assigns to these.
            with stop_annotating():
                output = AdjFloat(value) if isinstance(value, float) else fd.Function(value, name=value.name())
            self._results[name] = output
            self.add_output(output.create_block_variable())
        return self._results[name]

    def _solved(self, problem: ObstacleProblem) -> Solution:
        while self._kept:
            self._kept.pop()[1].__exit__(None)
        self._kept.append(self._run(problem))
        return self._kept[0][0]

    def _problem_at(self, inputs: list[Any]) -> ObstacleProblem:
        return with_arguments(self._problem, self._controls.arguments_at(inputs[:-1]), keep_factors=True)

    def prepare_recompute_component(self, inputs: list[Any], relevant_outputs: Any) -> Solution:
        solution = self._solved(self._problem_at(inputs))
        if not same(solution.mesh.comm, *(each.discretisation.nodes.points for each in (solution, self.first))):
            raise InputError("the mesh has changed since the solve was recorded. Clear the tape, and solve again.")
        self._latest = solution
        return solution

    def recompute_component(self, inputs: Any, block_variable: Any, idx: int, prepared: Solution) -> Any:
        value = getattr(prepared, list(self._results)[idx])
        if not isinstance(value, fd.Function):
            return AdjFloat(value)
        return fd.Function(block_variable.output.function_space(), val=value.dat.data_ro_with_halos.copy())

    def prepare_evaluate_adj(self, inputs: list[Any], adj_inputs: list[Any], relevant_dependencies: list) -> dict:
        weights = {
            name: weight.dat.data_ro if hasattr(weight, "dat") else float(weight)
            for name, weight in zip(self._results, adj_inputs, strict=True)
            if weight is not None
        }
        wanted = [index for index, _ in relevant_dependencies]
        self._check(weights, wanted)
        with self._options.in_force() as prefix, log_stage("vk: gradient"), self._work(prefix) as work:
            sensitivity = Sensitivity(self._latest, work, weights)
            by_numbers = {
                index: self._by_number(sensitivity, inputs, index) for index in wanted if not is_field(inputs[index])
            }
            return by_numbers | self._by_fields(sensitivity, inputs, [i for i in wanted if i not in by_numbers])

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, variable: Any, idx: int, prepared: dict) -> Any:
        control, slope = variable.output, prepared[idx]
        if not isinstance(control, fd.Function):
            return slope.reshape(control.ufl_shape) if getattr(control, "ufl_shape", ()) else AdjFloat(slope.item())
        derivative = fd.Cofunction(control.function_space().dual())
        derivative.dat.data_wo[...] = slope.reshape(derivative.dat.data_ro.shape)
        return derivative

    def evaluate_tlm_component(self, *_: Any, **__: Any) -> None:
        raise NotImplementedError("vk_firedrake.solve has gradients, but neither a tangent linear model nor a Hessian.")

    evaluate_hessian_component = evaluate_tlm_component

    def _check(self, weights: dict[str, Any], wanted: list[int]) -> None:
        for name in weights:
            if name not in DIFFERENTIABLE:
                raise InputError(f"a solution's {name} has no gradient. These have one: {', '.join(DIFFERENTIABLE)}.")
        for index in wanted:
            for name in [*self._controls.settings, ["mesh"]][index]:
                if name in _NOT_SMOOTH:
                    raise InputError(f"the solution has no gradient by the {name}. Leave it out of the controls.")
                if is_field(self._controls.objects[index]):
                    check_field(self._latest.discretisation, name)

    @contextmanager
    def _work(self, prefix: str) -> Iterator[Workspace]:
        solution = self._latest
        if self._kept and self._kept[0][0] is solution:
            yield self._kept[0][1].minimiser.work
            return
        with closing_work(PlateEnergy(solution.discretisation, prefix), prefix) as work:
            work.stiffen(work.energy(solution.unknowns.u))
            yield work

    def _by_fields(self, sensitivity: Sensitivity, inputs: list[Any], wanted: list[int]) -> dict[int, Any]:
        arguments = self._controls.arguments_at(inputs[:-1])
        slopes: dict[int, Any] = dict.fromkeys(wanted, 0.0)
        for name in FIELDS:
            if held := [index for index in wanted if name in self._controls.settings[index]]:
                has_units = self._latest.discretisation.problem.has_units
                sampling = MeshSlopes(arguments[name], has_units, *sensitivity.by_field(name))
                for index in held:
                    slopes[index] += factor_on(self._problem, name) * sampling.by(inputs[index])
        return slopes

    def _by_number(self, sensitivity: Sensitivity, inputs: list[Any], index: int) -> Any:
        """Return the derivative by each number of a control, by differences that need no solve."""
        control, discrete = inputs[index], self._latest.discretisation
        values = np.array(control.dat.data_ro if hasattr(control, "dat") else control, dtype=float).ravel()

        def sample(change: Any) -> Sample:
            moved = [*inputs[:index], _like(control, values + change), *inputs[index + 1 :]]
            with warnings.catch_warnings(action="ignore", category=PlateWarning):
                problem = frozen_copy(self._problem_at(moved))
                if not _is_same_mesh(problem.mesh, self._problem.mesh):
                    raise InputError("a control moves a curve that the mesh follows, and has no gradient.")
                coupling = (discrete.coupling or "conservative") if problem.has_stress_function else None
                other = Discretisation(problem, discrete.nodes, problem.penalty or discrete.penalty, coupling)
                return sensitivity.at(other, self._options.prefix)

        return np.array(
            [
                _difference(lambda step, way=way: sample(step * way), value, self._latest)  # type: ignore[misc]
                for way, value in zip(np.eye(len(values)), values, strict=True)
            ]
        )


def _is_same_mesh(one: fd.MeshGeometry, other: fd.MeshGeometry) -> bool:
    first, second = one.coordinates.dat.data_ro, other.coordinates.dat.data_ro
    is_same = first.shape == second.shape and np.allclose(
        first, second, rtol=0, atol=1e-9 * np.abs(first).max(initial=0)
    )
    return not count(one.comm, np.array(not is_same))


def _like(control: Any, values: Any) -> Any:
    """Return a new control of the same kind with other values."""
    if isinstance(control, fd.Function):
        other = fd.Function(control.function_space())
        other.dat.data_wo[...] = values
        return other
    return fd.Constant(values.reshape(control.ufl_shape)) if isinstance(control, fd.Constant) else float(values[0])


def _difference(sample: Callable[[float], Sample], value: float, solution: Solution) -> float:
    """Return the slope of a sample's value. A number near zero tells no scale, so the step grows until it is felt."""
    step = max(_STEP * abs(value), 1e-20)
    slope, felt = _chord(sample, step, solution)
    # A step that outgrows what the setting may be ends the search.
    with suppress(InputError):
        for _ in range(6):
            if felt >= _LEAST_FELT:
                break
            step *= min(1e-6 / (felt or 1e-300), 1e6)
            slope, felt = _chord(sample, step, solution)
    return slope


def _chord(sample: Callable[[float], Sample], step: float, solution: Solution) -> tuple[float, float]:
    """Return a difference quotient, and the relative change that the plate felt between its ends."""
    ends: dict[float, Sample] = {}
    for end in (step, -step):
        try:
            ends[end] = sample(end)
        except InputError:
            # At the limit of what a setting may be, the difference is one-sided.
            if 0 in ends:
                raise
            ends[0] = sample(0)
    (first, one), (second, other) = ends.items()
    comm, deflection = solution.mesh.comm, max(solution.displacement_max, -solution.displacement_min)
    changes = (
        (total(comm, np.abs((one.forces - other.forces).sum(axis=0))), total(comm, np.abs(one.forces))),
        (largest(comm, np.abs(one.bounds - other.bounds), 0), deflection),
        (abs(one.value - other.value), abs(one.value)),
    )
    return (one.value - other.value) / (first - second), max(change / (size or np.inf) for change, size in changes)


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
