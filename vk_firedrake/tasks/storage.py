"""Where a long task keeps its steps, and whether those that are there already belong to it."""

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..discrete.discretisation import Discretisation
from ..discrete.terms.stress_function import CouplingOutgrown
from ..errors import InputError
from ..model.settings import KEYED
from ..runtime.parallel import Array, on_root
from .journal import STEPS, UNFINISHED, Journal, header_in
from .study import Study

# Steps that were kept in another layout are refused, as those of other settings are.
_LAYOUT = 2
# Steps in this layout may have been kept before these settings existed, so they count only if they are given.
_NEWER_SETTINGS = ("edge_shift", "loss_factor", "fluid", *(name for name in KEYED if name != "layers"))


class Storage:
    """A ``directory``, or else a temporary file. With ``resume``, it has some steps of ``what`` is run."""

    def __init__(self, directory: Path | None = None, resume: bool = False, what: str = "sweep") -> None:
        self.directory, self._resume, self._what = directory, resume, what
        self._awaits_resuming = self._chooses_mesh = False

    @classmethod
    def of(cls, keep_in: Any, resume: bool, what: str) -> "Storage":
        """Return the storage that the arguments of a public function ask for."""
        if resume and keep_in is None:
            raise InputError(f"a {what} can be resumed only from the directory that it was kept in.")
        return cls(None if keep_in is None else Path(keep_in).expanduser(), resume, what)

    def begin(self, study: Study, chooses_mesh: bool) -> None:
        """Raise an InputError unless the steps to resume are those of a run with the same settings."""
        self._awaits_resuming, self._chooses_mesh = self._resume, chooses_mesh
        if not (self._resume and self.directory):
            return
        comm = study.problem.mesh.comm
        header = self._header(comm)
        if not comm.bcast(header):
            raise InputError(f"there is no unfinished {self._what} in '{self.directory}' to resume.")
        if not comm.allreduce(header.get("settings") == _settings_digest(study), op=MPI.LAND):
            raise self._another_run()

    def journal_for(self, study: Study, data: Discretisation, arrays: int, *further: Array) -> Journal:
        """Return the journal of one mesh, whose steps depend on its ``data`` and on any ``further`` numbers.

        Meshes before the one that is resumed must leave its steps alone.
        """
        comm, path, resumes = data.comm, self._path(data.comm), False
        header = {"settings": _settings_digest(study), "data": _data_digest(data, further), "coupling": study.coupling}
        if self._awaits_resuming and path:
            found = self._header(comm)
            if comm.allreduce(found.get("data") == header["data"], op=MPI.LAND):
                self._awaits_resuming, resumes = False, found["coupling"] == study.coupling
                if not resumes and study.coupling == "paper":
                    raise CouplingOutgrown
            elif self._chooses_mesh:
                path = None
            else:
                raise self._another_run()
        if path and not resumes:
            on_root(comm, lambda: Path(self.directory or "", UNFINISHED).unlink(missing_ok=True))
        return Journal(comm, path, header, arrays, resumes)

    def _path(self, comm: MPI.Comm) -> Path | None:
        return self.directory and self.directory / STEPS / f"rank-{comm.rank}"

    def _header(self, comm: MPI.Comm) -> dict[str, Any]:
        path = self._path(comm)
        return (header_in(path) if path else None) or {}

    def _another_run(self) -> InputError:
        return InputError(
            f"the unfinished {self._what} in '{self.directory}' had other settings, data, ranks or version. Repeat its "
            "command to resume it, or start afresh without resuming."
        )


def _settings_digest(study: Study) -> str:
    settings = {name: value for name, value in study.inputs.items() if name != "solver_parameters"}
    settings = {name: value for name, value in settings.items() if value or name not in _NEWER_SETTINGS}
    # UFL's text holds a count of the objects made so far.
    text = re.sub(r'"UFL [^"]*"', "UFL", json.dumps(settings, sort_keys=True))
    return hashlib.sha256(f"{_LAYOUT} {text} {study.problem.mesh.comm.size}".encode()).hexdigest()


def _data_digest(discrete: Discretisation, further: Sequence[Array]) -> str:
    """Return a digest of the mesh and the data on this rank, since a file may change under its name."""
    digest = hashlib.sha256()
    for values in (discrete.nodes.points, *discrete.sample_everything(), *further):
        digest.update(np.asarray(values).tobytes())
    return digest.hexdigest()
