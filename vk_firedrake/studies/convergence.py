"""Errors and orders of convergence: against the finest level, as in the paper, or against a known solution."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from .. import forms
from ..analysis.quantities import Reading, Role
from ..analysis.solution import Solution
from ..errors import InputError, Refusal
from ..inputs.fields import Field, as_field
from ..inputs.mesh_data import MeshData
from ..inputs.units import Units
from ..inputs.values import choice, positive_integer
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..model.problem import ObstacleProblem, frozen_copy
from ..refinement.loop import Loop
from ..refinement.meshes import prolonged
from ..runtime.parallel import largest
from ..tasks.state.task import StateTask
from ..tasks.study import Study
from .result import Result
from .running import Method, concluded, run_study

ERRORS = ("max_u", "max_v", "energy_u", "energy_v")
EXACT_ERRORS = ("energy_u", "h1_u", "l2_u", "max_u")
# A known solution is interpolated so many degrees above the plate's, which gives its derivatives too.
_RICHER = 3


@dataclass(frozen=True)
class Convergence(Result):
    """The result of :func:`converge`.

    Attributes
    ----------
    rows : list of dict
        One per level but the finest: ``level``, ``h``, ``dofs``, and each of the errors ``max_u``, ``max_v``,
        ``energy_u`` and ``energy_v`` with its ``_eoc``, which is None where it is not defined. With an exact
        solution there is one for every level, with the errors ``energy_u``, ``h1_u``, ``l2_u`` and ``max_u``, and
        each order is taken from the level before.
    solutions : list of Solution
        One per level. The last is the reference, unless there is an exact one. Levels that are so coarse that they
        find a short circuit, a release or a fall are left out.
    """

    table_file = "convergence.csv"

    rows: list[dict[str, Any]]
    solutions: list[Solution]

    @cached_property
    def solution(self) -> Solution:  # type: ignore[override]
        """The solution on the finest level."""
        return self.solutions[-1]

    @property
    def by_level(self) -> dict[int, Solution]:
        """The solutions by their levels. This serves the rest of the package, and may change."""
        return {solution.inputs["levels"]: solution for solution in self.solutions}

    @property
    def norms(self) -> tuple[str, ...]:
        """The names of the errors that the rows have."""
        return EXACT_ERRORS if len(self.rows) == len(self.solutions) else ERRORS

    @property
    def against(self) -> str:
        """What the errors are measured against, in words."""
        return "the exact solution" if self.norms == EXACT_ERRORS else f"level {max(self.by_level)}"

    @cached_property
    def readings_by_level(self) -> dict[int, list[Reading]]:
        """Each level's results that have bars. This serves the rest of the package, and may change."""
        found = {}
        for level, solution in self.by_level.items():
            # The coarsest meshes may have too few dofs for the modes.
            with suppress(InputError):
                readings = solution.readings.values()
                found[level] = [each for each in readings if each.quantity.has_bar and each.role > Role.ABSENT]
        return found

    @cached_property
    def results(self) -> list[dict[str, Any]]:
        """One row per level, with its main results and their bars. Collective."""
        rows = []
        for level, readings in self.readings_by_level.items():
            named = {
                each.column if each.quantity.is_listed or each.quantity.is_named else each.name: each
                for each in readings
            }
            row: dict[str, Any] = {"level": level, "dofs": self.by_level[level].dofs}
            row |= {name: each.value for name, each in named.items()}
            rows.append(row | {f"{name}_error": each.error for name, each in named.items()})
        return rows

    def order(self, error: str) -> float:
        """Return an error's least-squares order, over the levels where it is not zero; NaN if under two."""
        choice("the error", error, (name.replace("_", "-") for name in self.norms))
        column = error.replace("-", "_")
        logs = {row["level"]: math.log2(row[column]) for row in self.rows if row[column] > 0}
        return -float(np.polyfit(list(logs), list(logs.values()), 1)[0]) if len(logs) > 1 else math.nan


def converge(
    problem: ObstacleProblem,
    levels: int,
    *,
    exact: Any = None,
    solver: str = "auto",
    stability: bool = True,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Convergence:
    """Solve on levels 1 to ``levels``, and measure each level's error against the finest.

    If the ``exact`` deflection is given, as any data that an obstacle may be, the errors are measured against that.
    The other arguments and the errors are those of :func:`solve`.
    """

    def run(study: Study) -> Convergence:
        known = None if exact is None else _exact_field(exact, study.problem)
        *coarser, finest = Loop(study, StateTask(), levels).on_every_level()
        solutions = [*(each.solution for each in coarser), concluded(study, finest)]
        if not coarser:
            raise Refusal(f"only level {levels} has a solution, and an error needs two levels. Use more levels.")
        for level, solution in enumerate(solutions, levels - len(coarser)):
            solution.inputs["levels"] = level
            solution.inputs["exact"] = known and known.description
        return Convergence(_rows(solutions) if known is None else _exact_rows(solutions, known), solutions)

    levels = positive_integer("the number of levels of a convergence study", levels, least=2)
    return run_study(run, frozen_copy(problem), Method(solver, stability, solver_parameters, options_prefix))


def _rows(solutions: list[Solution]) -> list[dict[str, Any]]:
    errors = [_errors(solution, solutions[-1]) for solution in solutions[:-1]]
    rows = []
    for level, (solution, error) in enumerate(zip(solutions, errors, strict=False), 1):
        row: dict[str, Any] = {"level": solution.inputs["levels"], "h": _longest_edge(solution)}
        for name in ERRORS:
            is_defined = level < len(errors) and error[name] > 0 and errors[-1][name] > 0
            row[name] = error[name]
            row[f"{name}_eoc"] = (
                math.log2(error[name] / errors[-1][name]) / (len(errors) - level) if is_defined else None
            )
        rows.append(row | {"dofs": solution.dofs})
    return rows


def _errors(solution: Solution, reference: Solution) -> dict[str, float]:
    coarse, fine = solution.discretisation, reference.discretisation
    # The function that is 1 at the coarse vertices and 0 at the other nodes is 1 nowhere else.
    is_coarse_vertex = np.abs(prolonged(coarse.nodes.is_vertex.astype(float), coarse, fine) - 1) < 1e-9
    errors = {}
    for name, attribute in (
        ("u", "displacement"),
        ("v", "stress_function" if fine.coupling else "in_plane_displacement"),
    ):
        best = getattr(reference, attribute)
        difference = fd.prolong(getattr(solution, attribute), fd.Function(best.function_space()))
        difference.dat.data[:] -= best.dat.data_ro
        worst = largest(fine.comm, np.abs(difference.dat.data_ro[is_coarse_vertex]), 0)
        errors[f"max_{name}"] = worst if worst > 1e-13 * largest(fine.comm, np.abs(best.dat.data_ro)) else 0.0
        if difference.ufl_shape:
            norm = fd.sym(fd.grad(difference)) ** 2 * fd.dx
        else:
            clamped = fine.bending_arguments.get("clamped", 1) if name == "u" else int(not fine.problem.all_held)
            norm = forms.error_norm_squared(difference, fd.Constant(fine.penalty), clamped)
        errors[f"energy_{name}"] = math.sqrt(fine.nodes.assemble(norm))
    return errors


def _longest_edge(solution: Solution) -> float:
    nodes = solution.discretisation.nodes
    return largest(nodes.comm, np.linalg.norm(nodes.cell_edges, axis=2))


def _exact_field(exact: Any, problem: FrozenProblem) -> Field:
    units = Units()
    units.record("the problem", "its other values", problem.has_units)
    field = as_field("exact solution", exact, problem.mesh.comm, "length", units)
    units.settle()
    if isinstance(field.evaluate, MeshData):
        field.evaluate.allow_curves(problem.outline.arcs)
    # A fault in it should not wait for the solves.
    field(Nodes(problem.mesh).points)
    return field


def _exact_rows(solutions: list[Solution], exact: Field) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for solution in solutions:
        row: dict[str, Any] = {"level": solution.inputs["levels"], "h": _longest_edge(solution)}
        for name, error in _exact_errors(solution, exact).items():
            is_defined = bool(rows) and error > 0 and rows[-1][name] > 0
            row |= {name: error, f"{name}_eoc": math.log2(rows[-1][name] / error) if is_defined else None}
        rows.append(row | {"dofs": solution.dofs})
    return rows


def _exact_errors(solution: Solution, exact: Field) -> dict[str, float]:
    discrete, mesh, degree = solution.discretisation, solution.mesh, solution.degree + _RICHER
    points = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)).interpolate(fd.SpatialCoordinate(mesh))
    error = fd.Function(fd.FunctionSpace(mesh, "CG", degree)).interpolate(solution.displacement)
    error.dat.data[:] -= exact(points.dat.data_ro)
    energy = forms.error_norm_squared(
        error, fd.Constant(discrete.penalty), discrete.bending_arguments.get("clamped", 1)
    )
    squares = [
        fd.assemble(form, form_compiler_parameters={"quadrature_degree": 2 * degree})
        for form in (energy, fd.grad(error) ** 2 * fd.dx, error**2 * fd.dx)
    ]
    errors = [*map(math.sqrt, squares), largest(mesh.comm, np.abs(error.dat.data_ro), 0)]
    return dict(zip(EXACT_ERRORS, errors, strict=True))
