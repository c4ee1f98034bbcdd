"""Errors against the finest level, and orders of convergence, as the paper defines them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from .. import forms
from ..analysis.solution import Solution
from ..errors import InputError
from ..inputs.values import choice, positive_integer
from ..model.problem import ObstacleProblem, frozen_copy
from ..runtime.parallel import largest
from .levels import prolonged
from .sequences import on_every_level
from .state_task import StateTask
from .study import Study, Tabulated, run_study

ERRORS = ("max_u", "max_v", "energy_u", "energy_v")


@dataclass(frozen=True)
class Convergence(Tabulated):
    """The result of :func:`converge`.

    Attributes
    ----------
    rows : list of dict
        One per level but the finest: ``level``, ``h``, ``dofs``, and each of the errors ``max_u``, ``max_v``,
        ``energy_u`` and ``energy_v`` with its ``_eoc``, which is None where it is not defined.
    solutions : list of Solution
        One per level. The last is the reference.
    """

    rows: list[dict[str, Any]]
    solutions: list[Solution]

    @cached_property
    def results(self) -> list[dict[str, Any]]:
        """One row per level, with its main results. Collective."""
        rows = []
        for level, solution in enumerate(self.solutions, 1):
            # The coarsest meshes may have too few dofs for the modes.
            with suppress(InputError):
                row: dict[str, Any] = {"level": level, "dofs": solution.dofs} | solution.main_results
                frequencies = enumerate(row.pop("frequencies", ()), 1)
                rows.append(row | {f"frequency_{number}": value for number, value in frequencies})
        return rows

    def order(self, error: str) -> float:
        """Return an error's least-squares order, over the levels where it is not zero; NaN if under two."""
        choice("the error", error, (name.replace("_", "-") for name in ERRORS))
        column = error.replace("-", "_")
        logs = {row["level"]: math.log2(row[column]) for row in self.rows if row[column] > 0}
        return -float(np.polyfit(list(logs), list(logs.values()), 1)[0]) if len(logs) > 1 else math.nan


def converge(
    problem: ObstacleProblem,
    levels: int,
    *,
    solver: str = "auto",
    stability: bool = True,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Convergence:
    """Solve on levels 1 to ``levels``, and measure each level's error against the finest.

    The arguments and errors are those of :func:`solve`.
    """

    def run(study: Study) -> Convergence:
        task = StateTask(study)
        findings = on_every_level(task, levels)
        task.answer(findings[-1])
        solutions = [finding.solution for finding in findings]
        for level, solution in enumerate(solutions, 1):
            solution.inputs["levels"] = level
        return Convergence(_rows(solutions), solutions)

    levels = positive_integer("the number of levels of a convergence study", levels, least=2)
    return run_study(run, frozen_copy(problem), solver, stability, solver_parameters, options_prefix)


def _rows(solutions: list[Solution]) -> list[dict[str, Any]]:
    errors = [_errors(solution, solutions[-1]) for solution in solutions[:-1]]
    rows = []
    for level, (solution, error) in enumerate(zip(solutions, errors, strict=False), 1):
        nodes = solution.discretisation.nodes
        row: dict[str, Any] = {"level": level, "h": largest(nodes.comm, np.linalg.norm(nodes.cell_edges, axis=2))}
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
