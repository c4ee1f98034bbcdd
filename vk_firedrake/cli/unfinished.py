"""What every command does with the finished part of a run that is stopped."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..errors import NotConvergedError
from ..outputs.files import staged
from ..outputs.folder import Folder
from ..outputs.results import save_data
from ..outputs.tables import as_csv
from ..tasks.journal import STEPS, UNFINISHED, set_aside
from .console import is_root, tell


def remove_unfinished(directory: Path) -> None:
    """Delete what a run has kept on its way, once its results are saved."""
    shutil.rmtree(directory / STEPS, ignore_errors=True)
    (directory / UNFINISHED).unlink(missing_ok=True)


@contextmanager
def keeping_finished_work(directory: Path, recorded: dict[str, Any], has_journal: bool) -> Iterator[None]:
    """Say where the finished rows are if the body is stopped, and write them unless a journal has done so."""
    try:
        yield
    except (NotConvergedError, KeyboardInterrupt) as error:
        # An interruption reaches the ranks at different places, so they must not communicate after one.
        if is_root() and has_journal:
            with suppress(FileNotFoundError), (directory / UNFINISHED).open("rb") as table:
                count = sum(1 for _ in table) - 1
                tell(f"{count} finished rows are in {directory / UNFINISHED}. Add --resume to go on.")
        elif is_root() and (rows := getattr(error, "partial", None)):
            set_aside(directory)
            with staged(directory, MPI.COMM_SELF) as stage:
                Folder(stage, MPI.COMM_SELF).text(UNFINISHED, as_csv(rows))
            what = "The best values so far" if recorded["command"] == "fit" else f"{len(rows)} finished rows"
            tell(f"{what} are in {directory / UNFINISHED}.")
        if isinstance(error, NotConvergedError):
            error.solution.inputs |= recorded
            save_data(error.solution, directory)
        raise
