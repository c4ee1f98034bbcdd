"""The variants of a study, kept on disk as each is finished."""

import hashlib
import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..errors import InputError, warn
from ..runtime.parallel import on_root
from ..tasks.journal import STEPS, Journal, header_in, set_aside
from ..version import __version__


class KeptVariants:
    """Each team of ranks has a journal of its own, so that none waits for another. Any number of ranks can resume them.

    ``identity`` is what JSON can hold of the study, and ``finished`` has the records that were taken up, by index.
    """

    def __init__(self, directory: Path, identity: Any, resume: bool, comm: MPI.Comm) -> None:
        # A function's own text holds its address, which changes from run to run.
        text = json.dumps(
            [__version__, identity],
            sort_keys=True,
            default=lambda each: getattr(each, "__qualname__", None) or str(each),
        )
        digest = hashlib.sha256(text.encode()).hexdigest()
        self._directory, self._header = directory, {"variants": digest}
        self._journal: Journal | None = None
        self.finished, files = on_root(comm, self._taken_up if resume else self._cleared)
        self._path = directory / STEPS / f"variants-{files + comm.rank}"

    @property
    def _files(self) -> list[Path]:
        return sorted((self._directory / STEPS).glob("variants-*"))

    def _cleared(self) -> tuple[dict[int, Any], int]:
        set_aside(self._directory)
        # These have no finished variant.
        for path in self._files:
            path.unlink()
        return {}, 0

    def _taken_up(self) -> tuple[dict[int, Any], int]:
        # A file that was begun just as the study was killed has no header.
        headers = {path: header for path in self._files if (header := header_in(path))}
        if not headers:
            raise InputError(f"there is no unfinished study of variants in '{self._directory}' to resume.")
        if any(header != self._header for header in headers.values()):
            raise InputError(
                f"the unfinished study in '{self._directory}' had other settings, data or version. Repeat its command "
                "to resume it, or start afresh without resuming."
            )
        journals = (Journal(MPI.COMM_SELF, path, self._header, 0, resume=True) for path in headers)
        records = [journal.record(index) for journal in journals for index in range(len(journal))]
        files = 1 + max(int(path.name.rpartition("-")[2]) for path in self._files)
        return {record["index"]: record["variant"] for record in records}, files

    def begin(self) -> None:
        """Start this rank's journal. A disk that is full ends the keeping, but not the study."""
        try:
            self._journal = Journal(MPI.COMM_SELF, self._path, self._header, 0, resume=False)
        except OSError as error:
            self._give_up(error)

    def add(self, index: int, variant: dict[str, Any], row: dict[str, Any]) -> None:
        """Keep a variant, if this rank has begun a journal."""
        try:
            if self._journal is not None:
                self._journal.append({"index": index, "variant": variant}, (), [row])
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self._journal = None
        warn(f"finished variants are no longer kept in '{self._directory}': {error.strerror}. The study goes on.")
