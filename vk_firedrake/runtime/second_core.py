"""A copy of the process that compiles kernels on another core, while this one compiles others.

Both write to Firedrake's caches on disk, which several processes may share. Nothing else comes back from the copy, and
nothing waits for it, so its failure costs only time.
"""

import atexit
import os
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress

# None until kernels prove to be missing; then whether the copy has yet to be made.
_is_due: bool | None = None


def note_missing_kernels() -> None:
    """Allow one copy. Only a program that owns its process may say so, and only if it runs on one rank."""
    global _is_due
    if _is_due is None:
        _is_due = len(os.sched_getaffinity(0)) > 1 if hasattr(os, "sched_getaffinity") else (os.cpu_count() or 1) > 1


def rehearse(job: Callable[[], object]) -> None:
    """Run a job in the copy, for the kernels that it compiles, if a copy is due."""
    global _is_due
    if not _is_due:
        return
    _is_due = False
    with warnings.catch_warnings():
        # Python warns of MPI's idle threads, which the copy does not need.
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            copy = os.fork()
        except OSError:
            return
    if copy:
        atexit.register(_end, copy)
        return
    try:
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        job()
    finally:
        os._exit(0)


def _end(copy: int) -> None:
    with suppress(ChildProcessError):
        if os.waitpid(copy, os.WNOHANG) == (0, 0):
            os.kill(copy, signal.SIGKILL)
            os.waitpid(copy, 0)
