"""The entry point of ``vk-firedrake``. Nothing here imports Firedrake until the flags have been read."""

import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .arguments import parse
from .cases import case_settings
from .console import exit_status, report_unused, start_firedrake


def main(words: Sequence[str] | None = None) -> int:
    """Run the command line, and return the exit status."""
    return exit_status(lambda: _run(sys.argv[1:] if words is None else words))


def _run(words: Sequence[str]) -> None:
    command, case, flags, petsc_options = parse(words)
    settings = case_settings(case) | flags
    start_firedrake(petsc_options, settings.get("quiet", False))
    from .commands import run_command

    with _interruptible():
        run_command(command, case, settings, flags, petsc_options, shlex.join(["vk-firedrake", *words]))
    report_unused(petsc_options)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Turn Ctrl-C and SIGTERM into a KeyboardInterrupt that is not lost."""
    callers_error = sys.exception()

    def interrupt(*_: object) -> None:
        # Python drops an exception that arises in a finaliser, so it is raised again until one is being handled.
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        if sys.exception() is callers_error:
            raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heeded = [signal.SIGTERM, signal.SIGALRM] + [signal.SIGINT] * (signal.getsignal(signal.SIGINT) != signal.SIG_IGN)
    earlier = {number: signal.signal(number, interrupt) for number in heeded}
    report = sys.unraisablehook
    sys.unraisablehook = lambda dropped: None if dropped.exc_type is KeyboardInterrupt else report(dropped)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        sys.unraisablehook = report
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
