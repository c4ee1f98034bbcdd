"""The entry point of ``vk-firedrake``. Nothing here imports Firedrake until the flags have been read."""

import shlex
import signal
import sys
import threading
from collections.abc import Sequence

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
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    from .commands import run_command

    run_command(command, case, settings, flags, petsc_options, shlex.join(["vk-firedrake", *words]))
    report_unused(petsc_options)
