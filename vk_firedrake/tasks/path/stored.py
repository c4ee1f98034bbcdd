"""The steps of a sweep, kept on disk: a long sweep then needs no more memory, and a stopped one can go on."""

import csv
import hashlib
import json
import os
import re
import tempfile
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np
from mpi4py import MPI

from ...analysis.fields import Unknowns
from ...analysis.solution import Solution
from ...discrete.discretisation import Discretisation
from ...discrete.terms.stress_function import CouplingOutgrown
from ...errors import InputError
from ...model.settings import KEYED
from ...runtime.parallel import Array, shared_failure
from ...solvers.optimality import Residuals
from ...solvers.workspace import ACCURACY
from ..plate_solver import PlateSolver
from ..study import Study

STEPS, UNFINISHED = "unfinished-steps", "unfinished.csv"

# Steps that were kept in another layout are refused, as those of other settings are.
_LAYOUT = 2
# Steps in this layout may have been kept before these settings existed, so they count only if they are given.
_NEWER_SETTINGS = ("edge_shift", *(name for name in KEYED if name != "layers"))

_KEPT = ("energy", "converged", "stability_margin", "stable", "descended", "rounding_error", "seconds", "notes")


class StoredSteps(Sequence[Solution]):
    """Each rank appends its part of each step to a file of its own: a record in JSON, and then arrays.

    The file is temporary unless a ``directory`` is given. With ``resume``, its finished steps are taken up.
    """

    def __init__(
        self, study: Study, data: Callable[[float], Discretisation], directory: Path | None, resume: bool
    ) -> None:
        self._data, self._inputs, self._directory, self._comm = data, study.inputs, directory, study.problem.mesh.comm
        self._options = study.options
        self._places: list[int] = []
        header = {"settings": _settings_digest(study), "data": _data_digest(data(1)), "coupling": study.coupling}
        with shared_failure(self._comm):
            self._file: IO[bytes] = tempfile.TemporaryFile() if directory is None else self._open(directory)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        if not (resume and self._take_up(header)):
            with shared_failure(self._comm):
                self._file.truncate(0)
                np.save(self._file, json.dumps(header).encode())
                self._file.flush()

    def _open(self, directory: Path) -> IO[bytes]:
        (directory / STEPS).mkdir(parents=True, exist_ok=True)
        return (directory / STEPS / f"rank-{self._comm.rank}").open("a+b")

    def _take_up(self, header: dict[str, Any]) -> bool:
        """Find the steps that every rank has whole, and return whether there are any."""
        self._file.seek(0)
        found, ends = self._text(), []
        with suppress(EOFError, ValueError):
            while True:
                ends.append(self._file.tell())
                self._read()
        if found["coupling"] != header["coupling"]:
            if header["coupling"] == "paper":
                raise CouplingOutgrown
            return False
        finished = min(self._comm.allgather(len(ends) - 1))
        self._places = ends[:finished]
        self._file.truncate(ends[finished])
        return True

    def _text(self) -> Any:
        return json.loads(np.load(self._file).item())

    def _read(self) -> tuple[dict[str, Any], list[Array]]:
        return self._text(), [np.load(self._file) for _ in Unknowns._fields]

    def append(self, solution: Solution, record: dict[str, Any]) -> None:
        """Keep a solution with a record, whose ``row`` has the scale."""
        kept = {name: getattr(solution, name) for name in _KEPT}
        # The counts of steps grow with each step, and only the last is this one's.
        kept |= {"residuals": asdict(solution.residuals), "steps": solution.steps[-1:]}
        self._places.append(self._file.seek(0, os.SEEK_END))
        with shared_failure(self._comm):
            np.save(self._file, json.dumps(record | {"solution": kept}, default=lambda number: number.item()).encode())
            for array in solution.unknowns:
                np.save(self._file, array)
            self._file.flush()
            if self._directory is not None and self._comm.rank == 0:
                self._list(record["row"])

    def _list(self, row: dict[str, Any]) -> None:
        path = Path(self._directory or "", UNFINISHED)
        with path.open("w" if len(self) == 1 else "a", newline="", encoding="utf-8") as stream:
            csv.writer(stream, lineterminator="\n").writerows([row] * (len(self) == 1) + [row.values()])

    def record(self, index: int) -> dict[str, Any]:
        """Return the record of a step."""
        self._file.seek(self._places[index])
        return self._text()

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        self._file.seek(self._places[index])
        record, (u, inner, reactions) = self._read()
        kept = record["solution"]
        kept |= {
            "residuals": Residuals(**kept["residuals"]),
            "steps": tuple(kept["steps"]),
            "notes": tuple(kept["notes"]),
            "_options": self._options,
            "_small_changes": None,
        }
        return Solution(self._data(record["row"]["scale"]), u, inner, reactions, inputs=dict(self._inputs), **kept)


class Storage:
    """Where the steps of a sweep go: a ``directory``, or else a temporary file. With ``resume``, it has some."""

    def __init__(self, directory: Path | None = None, resume: bool = False) -> None:
        self.directory, self._resume = directory, resume
        self._awaits_resuming = self._chooses_mesh = False

    def begin(self, study: Study, chooses_mesh: bool) -> None:
        """Raise an InputError unless the steps to resume are those of a sweep with the same settings."""
        self._awaits_resuming, self._chooses_mesh = self._resume, chooses_mesh
        if not (self._resume and self.directory):
            return
        comm = study.problem.mesh.comm
        header = _header_in(self.directory, comm)
        if comm.bcast(header) is None:
            raise InputError(f"there is no unfinished sweep in '{self.directory}' to resume.")
        if not comm.allreduce(bool(header and header.get("settings") == _settings_digest(study)), op=MPI.LAND):
            raise self._another_sweep()

    def steps_for(self, study: Study, data: Callable[[float], Discretisation]) -> StoredSteps:
        """Return the steps of one mesh. Meshes before the one that is resumed must leave its steps alone."""
        if not (self._awaits_resuming and self.directory):
            return StoredSteps(study, data, self.directory, resume=False)
        if _is_kept_for(data(1), self.directory):
            self._awaits_resuming = False
            return StoredSteps(study, data, self.directory, resume=True)
        if not self._chooses_mesh:
            raise self._another_sweep()
        return StoredSteps(study, data, None, resume=False)

    def _another_sweep(self) -> InputError:
        return InputError(
            f"the unfinished sweep in '{self.directory}' had other settings, data, ranks or version. Repeat its "
            "command to resume it, or start afresh without resuming."
        )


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


def _is_kept_for(discrete: Discretisation, directory: Path) -> bool:
    """Return whether the steps in a directory are for this mesh and these data."""
    header, digest = _header_in(directory, discrete.comm), _data_digest(discrete)
    return discrete.comm.allreduce(bool(header and header.get("data") == digest), op=MPI.LAND)


def _header_in(directory: Path, comm: MPI.Comm) -> dict[str, Any] | None:
    with suppress(OSError, EOFError, ValueError), (directory / STEPS / f"rank-{comm.rank}").open("rb") as file:
        return json.loads(np.load(file).item())
    return None


def _settings_digest(study: Study) -> str:
    settings = {name: value for name, value in study.inputs.items() if name != "solver_parameters"}
    settings = {name: value for name, value in settings.items() if value or name not in _NEWER_SETTINGS}
    # UFL's text holds a count of the objects made so far.
    text = re.sub(r'"UFL [^"]*"', "UFL", json.dumps(settings, sort_keys=True))
    return hashlib.sha256(f"{_LAYOUT} {text} {study.problem.mesh.comm.size}".encode()).hexdigest()


def _data_digest(discrete: Discretisation) -> str:
    """Return a digest of the mesh and the data on this rank, since a file may change under its name."""
    digest = hashlib.sha256()
    for values in (discrete.nodes.points, *discrete.sample_everything()):
        digest.update(np.asarray(values).tobytes())
    return digest.hexdigest()
