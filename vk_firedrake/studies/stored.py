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

from ..analysis.solution import Solution, Unknowns
from ..discrete.discretisation import Discretisation
from ..discrete.terms.stress_function import CouplingOutgrown
from ..errors import InputError
from ..runtime.parallel import Array, shared_failure
from ..solvers.optimality import Residuals
from .study import Study

STEPS, UNFINISHED = "unfinished-steps", "unfinished.csv"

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
        with Path(self._directory or "", UNFINISHED).open("w" if len(self) == 1 else "a", newline="") as stream:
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
        }
        return Solution(self._data(record["row"]["scale"]), u, inner, reactions, inputs=dict(self._inputs), **kept)


def check_resumable(study: Study, discrete: Discretisation | None, directory: Path) -> None:
    """Raise an InputError unless a directory has steps of this sweep, on this mesh if one is given."""
    comm = study.problem.mesh.comm
    header = _header_in(directory, comm)
    if comm.bcast(header) is None:
        raise InputError(f"there is no unfinished sweep in '{directory}' to resume.")
    has_same_settings = comm.allreduce(bool(header and header.get("settings") == _settings_digest(study)), op=MPI.LAND)
    if not (has_same_settings and (discrete is None or is_kept_for(discrete, directory))):
        raise InputError(
            f"the unfinished sweep in '{directory}' had other settings, data or ranks. Repeat its command "
            "to resume it, or start afresh without resuming."
        )


def is_kept_for(discrete: Discretisation, directory: Path) -> bool:
    """Return whether the steps in a directory are for this mesh and these data."""
    header, digest = _header_in(directory, discrete.comm), _data_digest(discrete)
    return discrete.comm.allreduce(bool(header and header.get("data") == digest), op=MPI.LAND)


def _header_in(directory: Path, comm: MPI.Comm) -> dict[str, Any] | None:
    with suppress(OSError, EOFError, ValueError), (directory / STEPS / f"rank-{comm.rank}").open("rb") as file:
        return json.loads(np.load(file).item())
    return None


def _settings_digest(study: Study) -> str:
    settings = {name: value for name, value in study.inputs.items() if name != "solver_parameters"}
    # UFL's text holds a count of the objects made so far.
    text = re.sub(r'"UFL [^"]*"', "UFL", json.dumps(settings, sort_keys=True))
    return hashlib.sha256(f"{text} {study.problem.mesh.comm.size}".encode()).hexdigest()


def _data_digest(discrete: Discretisation) -> str:
    """Return a digest of the mesh and the data on this rank, since a file may change under its name."""
    digest = hashlib.sha256()
    for values in (discrete.nodes.points, *discrete.sample_everything()):
        digest.update(np.asarray(values).tobytes())
    return digest.hexdigest()
