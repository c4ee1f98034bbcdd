"""Finished work, kept on disk as it is done, so that a run which is stopped can go on."""

import csv
import fcntl
import itertools
import json
import os
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from mpi4py import MPI

from ..errors import warn
from ..runtime.parallel import Array, shared_failure

STEPS, UNFINISHED = "unfinished-steps", "unfinished.csv"


class Journal:
    """A file for each rank, with a header and then entries. An entry is a record in JSON and so many ``arrays``.

    The file is temporary unless it has a ``path``. With ``resume``, the entries that every rank has whole are taken up.
    """

    def __init__(self, comm: MPI.Comm, path: Path | None, header: dict[str, Any], arrays: int, resume: bool) -> None:
        self._comm, self._path, self._arrays = comm, path, arrays
        self._places: list[int] = []
        with shared_failure(comm):
            if path is not None:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._file: IO[bytes] = tempfile.TemporaryFile() if path is None else path.open("a+b")  # noqa: SIM115
            if not resume:
                self._file.truncate(0)
                self._write(header, ())
        weakref.finalize(self, self._file.close)
        if resume:
            self._take_up()

    def _take_up(self) -> None:
        self._file.seek(0)
        self._record()
        ends = []
        with suppress(EOFError, ValueError):
            while True:
                ends.append(self._file.tell())
                self._entry()
        finished = min(self._comm.allgather(len(ends) - 1))
        self._places = ends[:finished]
        self._file.truncate(ends[finished])

    def _write(self, record: dict[str, Any], arrays: Sequence[Array]) -> None:
        np.save(self._file, json.dumps(record, default=lambda number: number.item()).encode())
        for array in arrays:
            np.save(self._file, array)
        self._file.flush()

    def _record(self) -> dict[str, Any]:
        return json.loads(np.load(self._file).item())

    def _entry(self) -> tuple[dict[str, Any], list[Array]]:
        return self._record(), [np.load(self._file) for _ in range(self._arrays)]

    def append(self, record: dict[str, Any], arrays: Sequence[Array], rows: Sequence[dict[str, Any]]) -> None:
        """Keep an entry, and add its ``rows`` to the table that people can read meanwhile. Collective."""
        self._places.append(self._file.seek(0, os.SEEK_END))
        with shared_failure(self._comm):
            self._write(record, arrays)
            if self._path is not None and self._comm.rank == 0:
                _list(self._path.parents[1] / UNFINISHED, rows)

    def record(self, index: int) -> dict[str, Any]:
        """Return the record of an entry."""
        self._file.seek(self._places[index])
        return self._record()

    def entry(self, index: int) -> tuple[dict[str, Any], list[Array]]:
        """Return the record and the arrays of an entry."""
        self._file.seek(self._places[index])
        return self._entry()

    def __len__(self) -> int:
        return len(self._places)


def header_in(path: Path) -> dict[str, Any] | None:
    """Return the header of a journal's file, if that is there and whole."""
    with suppress(OSError, EOFError, ValueError), path.open("rb") as file:
        return json.loads(np.load(file).item())
    return None


def set_aside(directory: Path) -> None:
    """Move what an interrupted run has left out of a new one's way, and say so. Nothing is replaced."""
    if not (directory / UNFINISHED).is_file():
        return
    names = (f"interrupted-{number}" if number > 1 else "interrupted" for number in itertools.count(1))
    earlier = next(directory / name for name in names if not (directory / name).exists())
    earlier.mkdir()
    can_resume = (directory / STEPS).is_dir()
    for name in [STEPS] * can_resume + [UNFINISHED]:
        (directory / name).replace(earlier / name)
    advice = " To go on with it, give that as --output, with --resume." * can_resume
    warn(f"an interrupted run's steps are now in {earlier}.{advice}")


def _list(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Append rows to a table, whose columns are those of its first."""
    if not rows:
        return
    with path.open("a+", newline="", encoding="utf-8", errors="replace") as stream:
        # Teams of ranks that share a study append to one table.
        with suppress(OSError):
            fcntl.flock(stream, fcntl.LOCK_EX)
        stream.seek(0)
        columns = next(csv.reader(stream), None)
        writer = csv.DictWriter(stream, columns or list(rows[0]), extrasaction="ignore", lineterminator="\n")
        if columns is None:
            writer.writeheader()
        writer.writerows(rows)
