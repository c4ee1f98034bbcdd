"""The derivative of a solve's results by one number or one field in its arguments."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import firedrake as fd
import numpy as np
from ufl.domain import extract_unique_domain

from ..analysis.sensitivity import Sample, Sensitivity
from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..errors import InputError, PlateWarning
from ..inputs.mesh_data import MeshData, Sampling
from ..model.arguments import factor_on
from ..model.frozen import FrozenProblem
from ..model.problem import ObstacleProblem, frozen_copy
from ..runtime.parallel import Array, count, largest, total
from .controls import Controls, Written, write

# A number is moved by this part of itself. If the plate feels less of that than the least, it is moved further.
_STEP, _LEAST_FELT = 1e-4, 1e-9


class Slopes:
    """Differentiates by the parts of the ``controls``. ``problem`` makes the problem with the values that they have."""

    def __init__(
        self,
        sensitivity: Sensitivity,
        solution: Solution,
        controls: Controls,
        problem: Callable[[], ObstacleProblem],
        recorded: ObstacleProblem,
        prefix: str,
    ) -> None:
        self._sensitivity, self._solution, self._controls = sensitivity, solution, controls
        self._problem, self._recorded, self._prefix = problem, recorded, prefix
        self._sampled: dict[str, tuple[Sampling, Array]] = {}

    def by(self, part: fd.Constant | fd.Function) -> Array:
        """Return the derivative by each number of a Constant, or by each owned coefficient of a Function."""
        slope, names = np.zeros(part.dat.data_ro.shape), self._controls.settings_of(part)
        if isinstance(part, fd.Constant):
            return self._by_numbers(part) if names else slope
        for name in names:
            slope += self._in_terms(part) if name == "terms" else self._in_data(name, part)
        return slope

    def _in_terms(self, field: fd.Function) -> Array | float:
        terms = [term for term in self._controls.arguments()["terms"] if field in term.ufl.coefficients()]
        return sum(self._sensitivity.by_field_in_term(term, field) for term in terms)

    def _in_data(self, name: str, field: fd.Function) -> Array:
        if name not in self._sampled:
            given, mesh = self._controls.arguments()[name], extract_unique_domain(field)
            data = MeshData(name, given(*fd.SpatialCoordinate(mesh)) if isinstance(given, Written) else given, mesh)
            data.use_units(self._solution.discretisation.problem.has_units)
            points, weights = self._sensitivity.by_field(name)
            self._sampled[name] = data.at(points, checked=False), factor_on(self._recorded, name) * weights
        sampling, weights = self._sampled[name]
        return sampling.slope(weights, field)

    def _by_numbers(self, constant: fd.Constant) -> Array:
        """Return the derivative by each number, by differences that need no solve."""
        values = constant.dat.data_ro.copy()
        slopes = [
            _difference(partial(self._sample, constant, values, way.reshape(values.shape)), value, self._solution)
            for way, value in zip(np.eye(values.size), values.ravel(), strict=True)
        ]
        return np.reshape(slopes, values.shape)

    def _sample(self, constant: fd.Constant, values: Array, way: Array, step: float) -> Sample:
        discrete = self._solution.discretisation
        write(constant, values + step * way)
        try:
            with warnings.catch_warnings(action="ignore", category=PlateWarning):
                problem = frozen_copy(self._problem())
                self._check_same_scheme(problem, constant)
                coupling = (discrete.coupling or "conservative") if problem.has_stress_function else None
                other = Discretisation(problem, discrete.nodes, problem.penalty or discrete.penalty, coupling)
                return self._sensitivity.at(other, self._prefix)
        finally:
            write(constant, values)

    def _check_same_scheme(self, problem: FrozenProblem, constant: fd.Constant) -> None:
        """Refuse a control whose least change has the plate discretised in another way, since the results then jump."""
        control = f"a control in the {' and the '.join(self._controls.settings_of(constant))}"
        if not _is_same_mesh(problem.mesh, self._recorded.mesh):
            raise InputError(f"{control} moves a curve that the mesh follows, so it has no gradient.")
        if problem.has_stress_function != self._solution.discretisation.problem.has_stress_function:
            raise InputError(
                f"{control} has no gradient here, since any change of it switches the model of stretching. "
                "Give the membrane 'displacement'."
            )


def _is_same_mesh(one: fd.MeshGeometry, other: fd.MeshGeometry) -> bool:
    first, second = one.coordinates.dat.data_ro, other.coordinates.dat.data_ro
    is_same = first.shape == second.shape and np.allclose(
        first, second, rtol=0, atol=1e-9 * np.abs(first).max(initial=0)
    )
    return not count(one.comm, np.array(not is_same))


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
