"""Writing a set of files whole or not at all."""

import errno
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError
from ..runtime.parallel import on_root


def prepare_directory(directory: str | os.PathLike, comm: MPI.Comm) -> Path:
    """Create a directory for results, and raise an InputError if nothing can be written there."""
    path = Path(directory).expanduser()

    def create() -> None:
        try:
            path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()
        except OSError as error:
            reason = "it is a file" if path.is_file() else error.strerror
            raise InputError(f"cannot write results to '{path}': {reason}. Choose another directory.") from None

    on_root(comm, create)
    return path


@contextmanager
def staged(directory: str | os.PathLike, comm: MPI.Comm, expected_bytes: float = 0) -> Iterator[Path]:
    """Yield a hidden directory whose files replace those of ``directory`` once all of them are written."""
    target = prepare_directory(directory, comm)

    def begin() -> Path:
        # A parallel write that fails half-way can leave ranks waiting, so look before writing.
        free = shutil.disk_usage(target).free
        if free < expected_bytes:
            reason = f"the results need about {expected_bytes / 1e6:.1f} MB and {free / 1e6:.1f} MB are free"
            raise OSError(errno.ENOSPC, reason, str(target))
        return Path(tempfile.mkdtemp(prefix=".partial-", dir=target))

    stage = on_root(comm, begin)
    try:
        yield stage
        comm.barrier()
        on_root(comm, lambda: _publish(stage, target))
    finally:
        if comm.rank == 0:
            shutil.rmtree(stage, ignore_errors=True)


def _publish(stage: Path, target: Path) -> None:
    # The summary goes last, so that it never describes files that are not there yet.
    files = sorted((path for path in stage.rglob("*") if path.is_file()), key=lambda path: path.name == "summary.json")
    moves = [(path, target / path.relative_to(stage)) for path in files]
    for source, destination in moves:
        with source.open("rb") as stream:
            os.fsync(stream.fileno())
        destination.parent.mkdir(exist_ok=True)
        if destination.is_dir():
            raise OSError(errno.EISDIR, "a directory is in the way", str(destination))
    with _interrupts_deferred():
        for source, destination in moves:
            source.replace(destination)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []
    previous = signal.signal(signal.SIGINT, lambda *_: received.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if previous is None else previous)
    if received:
        raise KeyboardInterrupt
