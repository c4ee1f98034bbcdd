"""The steps of a sweep, kept on disk: a long sweep then needs no more memory, and a stopped one can go on."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...analysis.fields import Unknowns
from ...analysis.solution import Solution
from ...discrete.discretisation import Discretisation
from ...errors import InputError
from ...solvers.optimality import Residuals
from ...solvers.workspace import ACCURACY
from ..plate_solver import PlateSolver
from ..storage import Storage
from ..study import Study

_KEPT = ("energy", "converged", "stability_margin", "stable", "descended", "rounding_error", "seconds", "notes")


class StoredSteps(Sequence[Solution]):
    """The solutions in a storage's journal. ``data`` gives the plate at a factor."""

    def __init__(self, study: Study, data: Callable[[float], Discretisation], storage: Storage) -> None:
        self._data, self._inputs, self._options = data, study.inputs, study.options
        self._journal = storage.journal_for(study, data(1), len(Unknowns._fields))

    def append(self, solution: Solution, record: dict[str, Any]) -> None:
        """Keep a solution with a record, whose ``row`` has the scale."""
        kept = {name: getattr(solution, name) for name in _KEPT}
        # The counts of steps grow with each step, and only the last is this one's.
        kept |= {"residuals": asdict(solution.residuals), "steps": solution.steps[-1:]}
        self._journal.append(record | {"solution": kept}, solution.unknowns, [record["row"]])

    def record(self, index: int) -> dict[str, Any]:
        """Return the record of a step."""
        return self._journal.record(index)

    def __len__(self) -> int:
        return len(self._journal)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        record, (u, inner, reactions) = self._journal.entry(index)
        kept = record["solution"]
        kept |= {
            "residuals": Residuals(**kept["residuals"]),
            "steps": tuple(kept["steps"]),
            "notes": tuple(kept["notes"]),
            "_options": self._options,
            "_small_changes": None,
        }
        return Solution(self._data(record["row"]["scale"]), u, inner, reactions, inputs=dict(self._inputs), **kept)


def check_steps(plate: PlateSolver, steps: StoredSteps, directory: Path | None) -> None:
    """Raise an InputError unless each stored step is still a solution, with the same energy.

    No digest of the settings can compare users' own terms, or the way in which a Constant enters the data.
    """
    for stored in steps:
        plate.energy.use_data(stored.discretisation)
        plate.minimiser.work.restart(ACCURACY)
        state = plate.energy(stored.unknowns.u)
        plate.minimiser.work.stiffen(state)
        residuals = plate.checked(state)[0]
        change = abs(state.energy - stored.energy / plate.study.problem.material.energy_unit)
        has_same_energy = change <= 1e-9 * sum(abs(share.value) for share in state.shares.values())
        # The metric may be fitted differently now, which changes the residual by a small factor.
        if not (has_same_energy and max(residuals.equilibrium, residuals.feasibility) <= 10 * residuals.tolerance):
            raise InputError(
                f"the unfinished sweep in '{directory}' had other terms or expressions. Give the same ones to resume "
                "it, or start afresh without resuming."
            )
