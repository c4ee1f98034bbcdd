"""Writing a set of files whole or not at all."""

import errno
import fcntl
import logging
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import InputError
from ..runtime.parallel import on_root

# Files that are whole, and on their way into the directory above.
_READY = ".ready"
_LOCKS: dict[Path, int] = {}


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


def _leave_locks() -> None:
    """A copy of the process must not keep a directory locked after the process itself has let go."""
    while _LOCKS:
        os.close(_LOCKS.popitem()[1])


os.register_at_fork(after_in_child=_leave_locks)


@contextmanager
def locked(directory: str | os.PathLike, comm: MPI.Comm) -> Iterator[None]:
    """Keep other runs out of a directory, waiting for one that is in it, and tidy up after one that was killed."""
    path = prepare_directory(directory, comm).resolve()

    def lock() -> None:
        handle = _LOCKS[path] = os.open(path, os.O_RDONLY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            logging.getLogger("vk_firedrake").warning("Waiting for another run that is writing to %s.", directory)
            fcntl.flock(handle, fcntl.LOCK_EX)
        except OSError:
            # Some network file systems have no locks.
            return
        for stage in path.glob(".partial-*"):
            shutil.rmtree(stage, ignore_errors=True)
        if (path / _READY).is_dir():
            _move_in(path)

    is_outermost = comm.bcast(path not in _LOCKS)
    try:
        if is_outermost:
            on_root(comm, lock)
        yield
    finally:
        if is_outermost and path in _LOCKS:
            os.close(_LOCKS.pop(path))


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
        # A quota shows only to a write, and HDF5 can crash on one that fails.
        if expected_bytes and hasattr(os, "posix_fallocate"):
            with tempfile.TemporaryFile(dir=target) as trial:
                os.posix_fallocate(trial.fileno(), 0, int(expected_bytes / 2))
        return Path(tempfile.mkdtemp(prefix=".partial-", dir=target))

    with locked(target, comm):
        stage = on_root(comm, begin)
        try:
            yield stage
            comm.barrier()
            on_root(comm, lambda: _publish(stage, target))
        except (RuntimeError, PETSc.Error) as error:
            # HDF5 and PETSc have errors of their own for a write that fails.
            raise OSError(
                errno.EIO, f"a write failed, as on a full disk ({str(error).strip().splitlines()[-1][:200]})"
            ) from error
        finally:
            if comm.rank == 0:
                shutil.rmtree(stage, ignore_errors=True)


def _publish(stage: Path, target: Path) -> None:
    for source in (path for path in stage.rglob("*") if path.is_file()):
        destination = target / source.relative_to(stage)
        with source.open("rb") as stream:
            os.fsync(stream.fileno())
        destination.parent.mkdir(exist_ok=True)
        if destination.is_dir():
            raise OSError(errno.EISDIR, "a directory is in the way", str(destination))
    with _interrupts_deferred():
        stage.rename(target / _READY)
        _move_in(target)


def _move_in(target: Path) -> None:
    # The summary goes last, so that it never describes files that are not there yet.
    files = (path for path in (target / _READY).rglob("*") if path.is_file())
    for source in sorted(files, key=lambda path: path.name == "summary.json"):
        source.replace(target / source.relative_to(target / _READY))
    shutil.rmtree(target / _READY)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []
    previous = {kind: signal.signal(kind, lambda *_: received.append(True)) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for kind, handler in previous.items():
            signal.signal(kind, signal.SIG_DFL if handler is None else handler)
    if received:
        raise KeyboardInterrupt
