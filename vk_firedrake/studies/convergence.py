"""Errors and orders of convergence: against the finest level or a known solution, in the paper's way too."""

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
from ..inputs.values import choice, positive_integer
from ..model.problem import ObstacleProblem
from ..refinement.loop import Loop
from ..refinement.meshes import prolonged
from ..runtime.parallel import largest
from ..tasks.state.task import StateTask
from ..tasks.study import Study
from .error_rows import (
    OWN_ERRORS,
    Differences,
    Row,
    clamped_edges,
    effectivity,
    from_exact,
    from_finer,
    own_errors,
    root_of,
    second_field,
    warn_if_stalled,
    with_orders,
)
from .exact import Exact, with_exact
from .result import Result
from .running import Method, concluded, run_study

ERRORS = ("max_u", "max_v", "energy_u", "energy_v")
EXACT_ERRORS = ("energy_u", "h1_u", "l2_u", "max_u")


@dataclass(frozen=True)
class Convergence(Result):
    """The result of :func:`converge`.

    Attributes
    ----------
    rows : list of dict
        One per level, but the finest has one only against an exact solution. They have the columns of
        ``convergence.csv``, such as ``own_energy_u`` and ``own_energy_u_order``. An order is None where it is not
        defined.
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
        """The names of the errors that the rows have with an ``_eoc``."""
        return EXACT_ERRORS if self.has_exact else ERRORS

    @property
    def against(self) -> str:
        """What the errors are measured against, in words."""
        return "the exact solution" if self.has_exact else f"level {max(self.by_level)}"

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

    @property
    def error_rows(self) -> list[Row]:
        return [row | {"against": self.against} for row in self.rows]

    def order(self, error: str) -> float:
        """Return an error's least-squares order, over the levels where it is not zero; NaN if under two."""
        known = dict.fromkeys([*self.norms, *(name for name in OWN_ERRORS if name in self.rows[0])])
        choice("the error", error, (name.replace("_", "-") for name in known))
        column = error.replace("-", "_")
        logs = {row["level"]: math.log2(row[column]) for row in self.rows if row[column] > 0}
        return -float(np.polyfit(list(logs), list(logs.values()), 1)[0]) if len(logs) > 1 else math.nan


def converge(
    problem: ObstacleProblem,
    levels: int,
    *,
    exact: Any = None,
    exact_stress_function: Any = None,
    manufacture: bool = False,
    solver: str = "auto",
    stability: bool = True,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Convergence:
    """Solve on levels 1 to ``levels``, and measure each level's error against the finest or a known solution.

    Parameters
    ----------
    exact, exact_stress_function : optional
        The known deflection and stress function, as any data that an obstacle may be.
    manufacture : bool
        Derive the load and the source from those two, and balance the problem's terms. The stress function is
        then zero unless it is given.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`.
    """

    def run(study: Study) -> Convergence:
        *coarser, finest = Loop(study, StateTask(), levels).on_every_level()
        if not coarser:
            raise Refusal(f"only level {levels} has a solution, and an error needs two levels. Use more levels.")
        solutions = [each.solution for each in (*coarser, finest)]
        for level, solution in enumerate(solutions, levels - len(coarser)):
            solution.inputs["levels"] = level
        rows = _rows(solutions, known)
        if known:
            warn_if_stalled(rows, study.log)
        return Convergence(rows, [*solutions[:-1], concluded(study, finest)])

    levels = positive_integer("the number of levels of a convergence study", levels, least=2)
    frozen, known = with_exact(problem, exact, exact_stress_function, manufacture)
    inputs = known.inputs if known else {"exact": None}
    return run_study(run, frozen, Method(solver, stability, solver_parameters, options_prefix), **inputs)


def _rows(solutions: list[Solution], exact: Exact | None) -> list[Row]:
    papers, own = [], []
    for solution in solutions if exact else solutions[:-1]:
        differences = from_exact(solution, exact) if exact else from_finer(solution, solutions[-1])
        errors = own_errors(solution, differences)
        papers.append(
            _against_exact(solution, differences.u, errors)
            if exact
            else _as_in_paper(solution, solutions[-1], differences)
        )
        beside = {
            "estimator": solution.estimator,
            "effectivity": effectivity(solution, errors),
            "steps": solution.steps[-1],
        }
        own.append(errors | beside)
    rows = []
    for index, (solution, more) in enumerate(
        zip(solutions, with_orders(own, [0.5**index for index in range(len(own))]), strict=False)
    ):
        nodes = solution.discretisation.nodes
        row: Row = {
            "level": solution.inputs["levels"],
            "h": largest(nodes.comm, np.linalg.norm(nodes.cell_edges, axis=2)),
        }
        # The paper takes each order against the last error.
        other = max(index - 1, 0) if exact else len(papers) - 1
        for name, error in papers[index].items():
            is_defined = other != index and error > 0 and papers[other][name] > 0
            row[name] = error
            row[f"{name}_eoc"] = math.log2(error / papers[other][name]) / (other - index) if is_defined else None
        rows.append(row | {"dofs": solution.dofs} | more)
    return rows


def _as_in_paper(solution: Solution, reference: Solution, differences: Differences) -> dict[str, float]:
    """Return the largest errors at the solution's vertices, and those in the energy norm of the reference's mesh."""
    coarse, fine = solution.discretisation, reference.discretisation
    # The function that is 1 at the coarse vertices and 0 at the other nodes is 1 nowhere else.
    is_coarse_vertex = np.abs(prolonged(coarse.nodes.is_vertex.astype(float), coarse, fine) - 1) < 1e-9
    errors = {}
    for name, attribute, difference in zip(
        "uv", ("displacement", second_field(reference)), differences[:2], strict=True
    ):
        assert difference is not None
        worst = largest(fine.comm, np.abs(difference.dat.data_ro[is_coarse_vertex]), 0)
        size = largest(fine.comm, np.abs(getattr(reference, attribute).dat.data_ro))
        errors[f"max_{name}"] = worst if worst > 1e-13 * size else 0.0
        if difference.ufl_shape:
            norm = fd.sym(fd.grad(difference)) ** 2 * fd.dx
        else:
            norm = forms.error_norm_squared(difference, fd.Constant(fine.penalty), clamped_edges(reference, name))
        errors[f"energy_{name}"] = math.sqrt(fine.nodes.assemble(norm))
    return {name: errors[name] for name in ERRORS}


def _against_exact(solution: Solution, error: fd.Function, own: Row) -> dict[str, float]:
    """Return the error in the paper's energy norm, in H¹ and L², and the largest one."""
    energy = forms.error_norm_squared(error, fd.Constant(solution.penalty), clamped_edges(solution, "u"))
    worst = largest(solution.mesh.comm, np.abs(error.dat.data_ro), 0)
    return dict(zip(EXACT_ERRORS, (root_of(energy, error), own["h1_u"], own["l2_u"], worst), strict=True))
