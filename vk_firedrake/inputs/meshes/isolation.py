"""Running a library's reader in a process of its own.

On a damaged file, meshio can loop for ever and VTK can crash. A ``.geo`` script can do both, or call exit.
"""

import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NoReturn, TypeVar

from .raw import Fault

T = TypeVar("T")
# A reader may take so many more bytes, so that a damaged file cannot use up the machine's memory.
MAX_MEMORY = 4_000_000_000


def isolated(task: Callable[[Path], T], seconds: float, failure: str) -> T:
    """Return what a task returns, or raise what it raises.

    Parameters
    ----------
    task : callable
        Takes a scratch folder. It must not use MPI, and what it prints is dropped.
    seconds : float
        The processor time that it gets.
    failure : str
        The :class:`Fault` if it gives no answer, with ``{}`` for what happened.
    """
    with TemporaryDirectory() as scratch, warnings.catch_warnings():
        answer = Path(scratch, "answer")
        # Python warns of a fork beside MPI's threads, whose locks the child never takes.
        warnings.simplefilter("ignore")
        if (child := os.fork()) == 0:
            _run(task, answer, seconds)
        try:
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        except BaseException:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
            raise
        if -status in (signal.SIGPROF, signal.SIGALRM):
            raise Fault(failure.format(f"does not finish in {seconds:.3g} s"))
        if status != 0 or not answer.exists():
            raise Fault(failure.format("stops without a result"))
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, MemoryError):
        raise Fault(failure.format(f"needs more than {MAX_MEMORY / 1e9:g} GB"))
    if isinstance(result, Exception):
        raise result
    return result


def _run(task: Callable[[Path], object], answer: Path, seconds: float) -> NoReturn:
    status = 1
    try:
        # PETSc's handlers would abort every rank.
        for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}:
            signal.signal(number, signal.SIG_DFL)
        for stream in range(3):
            os.dup2(os.open(os.devnull, os.O_RDWR), stream)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        # There is no such file on macOS, and the user's own limit may be lower.
        with suppress(OSError, ValueError):
            limit = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + MAX_MEMORY
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        signal.setitimer(signal.ITIMER_PROF, seconds)
        signal.setitimer(signal.ITIMER_REAL, 60 + 10 * seconds)
        try:
            result = task(answer.parent)
        except Exception as error:
            result = error
        answer.write_bytes(pickle.dumps(result))
        status = 0
    finally:
        os._exit(status)
