"""What a command prints, from rank 0 alone, and the exit status that it ends with."""

import errno
import gc
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TextIO

from ..errors import InputError, NotConvergedError, PlateWarning
from ..runtime import second_core
from ..runtime.installation import require_firedrake

SOLVED, NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_REQUIREMENTS = "charset-normalizer matplotlib ezdxf jinja2 meshio pint plotly rich scipy vtk"
# PETSc reads these only as it shuts down.
_READ_AT_EXIT = ("log_", "options_", "memory_view", "malloc_", "citations", "objects_dump")
_FAILED_PRINTS: list[OSError] = []


def _is_launched_by_mpi() -> bool:
    return bool({"OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"} & os.environ.keys())


def is_root() -> bool:
    """Return whether this is rank 0, without starting MPI in a serial run."""
    if not _is_launched_by_mpi() and "mpi4py.MPI" not in sys.modules:
        return True
    from mpi4py import MPI

    return MPI.COMM_WORLD.rank == 0


def show(item: Any = "") -> None:
    """Print a line or a Rich table to standard output."""
    if not is_root():
        return
    if not isinstance(item, str):
        from rich.console import Console

        # A narrow terminal should wrap a table's lines rather than have digits cut off.
        # mpiexec poses as a terminal even if its output goes to a file, so it gets no styles.
        console = Console(width=250, highlight=False, color_system=None if _is_launched_by_mpi() else "auto")
        with console.capture() as captured:
            console.print(item)
        item = "\n".join(line.rstrip() for line in captured.get().splitlines())
    _print(item, sys.stdout)


def _print(text: str, stream: TextIO) -> None:
    try:
        # A terminal that lacks a character should not end the run.
        encoding = stream.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # A reader such as `head` has left, or the disk is full, and the results should be written all the same.
        if not isinstance(error, BrokenPipeError) and stream is sys.stdout:
            _FAILED_PRINTS.append(error)
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def tell(message: str) -> None:
    """Print progress, a warning or an error to standard error."""
    if is_root():
        _print(message, sys.stderr)


class _Progress(logging.Handler):
    """Shows the library's log, and says once that kernels are being compiled. A quiet one shows only warnings."""

    def __init__(self, quiet: bool, is_alone: bool) -> None:
        super().__init__()
        self._quiet, self._is_alone, self._has_told = quiet, is_alone, quiet

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if (record.name == "vk_firedrake" and not self._quiet) or record.levelno >= logging.WARNING:
            tell(message)
        elif "Compiling" in message:
            if self._is_alone:
                second_core.note_missing_kernels()
            if not self._has_told:
                self._has_told = True
                tell("Compiling kernels for this kind of plate, which may take half a minute. Later runs reuse them.")


def _import_firedrake() -> None:
    """Import it as a process of our own can afford to, which saves a small job a quarter of its time."""
    # The collector would search the modules' objects again and again, during the import and after it.
    gc.disable()
    try:
        import firedrake  # noqa: F401
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EROFS):
            raise
        raise InputError(
            f"Firedrake cannot write its caches: {error}. Set FIREDRAKE_CACHE_DIR to a directory that you can write to."
        ) from None
    finally:
        gc.freeze()
        gc.enable()
    from petsctools import get_petscvariables
    from pyop2.compilation import set_default_compiler

    # PyOP2 would otherwise run the compiler to learn its version for every kernel, even a cached one.
    set_default_compiler(get_petscvariables()["CC"])


def start_firedrake(petsc_options: Sequence[str], quiet: bool = False) -> None:
    """Import Firedrake, which hands ``sys.argv`` to PETSc, and show the progress of solves from then on."""
    require_firedrake()
    # We report unused options ourselves.
    arguments, sys.argv = sys.argv, [sys.argv[0], "-options_left", "no", "-no_signal_handler", *petsc_options]
    owns_process = "firedrake" not in sys.modules
    try:
        if owns_process:
            _import_firedrake()
    finally:
        sys.argv = arguments
    from firedrake import COMM_WORLD, parameters

    if owns_process or not quiet:
        progress = _Progress(quiet, is_alone=owns_process and COMM_WORLD.size == 1)
        # PyOP2 sets its logger's level again when it makes its first mesh.
        parameters["pyop2_options"]["log_level"] = logging.INFO
        for name in ("vk_firedrake", "pyop2"):
            logger = logging.getLogger(name)
            logger.handlers, logger.propagate = [progress], False
            logger.setLevel(logging.INFO)


def report_unused(petsc_options: Sequence[str]) -> None:
    """Warn of each PETSc option that nothing used."""
    from firedrake.petsc import PETSc

    from ..runtime.petsc_options import unused_option

    for word in petsc_options:
        name = word[1:]
        is_checked = word.startswith("-") and name[:1].isalpha() and not name.startswith(_READ_AT_EXIT)
        if is_checked and not PETSc.Options().used(name):
            tell(f"warning: {unused_option(word)}")


def _failed_import(error: ImportError) -> str:
    """Return the message for a package that is missing, or that is there but broken."""
    if error.name == "firedrake" or (error.name == "pint" and not isinstance(error, ModuleNotFoundError)):
        return str(error)
    if isinstance(error, ModuleNotFoundError):
        return f"{error}. Run: pip install --upgrade {_REQUIREMENTS}"
    place = traceback.extract_tb(error.__traceback__)[-1].filename
    return f"an import failed in {place}: {error}. If that file is not of this environment, check PYTHONPATH."


def exit_status(command: Callable[[], None]) -> int:
    """Run a command, show its warnings, and turn its failure into a message and a status."""
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell(f"warning: {message}")

    with warnings.catch_warnings(action="always", category=PlateWarning):
        warnings.showwarning = show_warning
        try:
            command()
        except InputError as error:
            tell(f"error: {error}")
            return BAD_INPUT
        except ImportError as error:
            tell(f"error: {_failed_import(error)}")
            return BAD_INPUT
        except NotConvergedError as error:
            tell(f"error: {error}")
            return NOT_CONVERGED
        except OSError as error:
            tell(f"error: a file could not be written, and those that were whole before still are: {error}")
            return BAD_INPUT
        except MemoryError:
            tell("error: the memory ran out. Use fewer levels, or give the job more memory.")
            return BAD_INPUT
        except KeyboardInterrupt:
            tell("interrupted")
            return INTERRUPTED
    if _FAILED_PRINTS:
        tell(f"error: the results are saved, but could not be printed: {_FAILED_PRINTS.pop()}")
        return BAD_INPUT
    return SOLVED
