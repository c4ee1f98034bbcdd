"""The files of one result, while they are being written."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from mpi4py import MPI

from ..errors import InputError
from ..runtime.parallel import on_root


class FigureError(InputError):
    """Matplotlib could not draw. Every rank raises it."""


class Folder:
    """The files of one result, while they are being written. Every method is collective."""

    def __init__(self, path: Path, comm: MPI.Comm, title: str = "") -> None:
        self.path, self.comm, self.title = path, comm, title

    def text(self, name: str, content: str) -> None:
        """Write a text file."""
        on_root(self.comm, lambda: (self.path / name).write_text(content, encoding="utf-8", errors="replace"))

    @contextmanager
    def figure(self, name: str, rows: int = 1, columns: int = 1, caption: str = "", **subplot: Any) -> Iterator[list]:
        """Yield the axes of a figure, which is then saved as PNG and PDF."""
        size = (5.6, 4.6) if rows * columns == 1 else (4.4 * columns, 3.7 * rows)
        figure = Figure(figsize=size, dpi=200, layout="constrained")
        yield list(figure.subplots(rows, columns, squeeze=False, subplot_kw=subplot).flat)
        if heading := ": ".join(filter(None, (self.title, caption))):
            figure.suptitle(heading, parse_math=False)

        def save() -> None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                try:
                    # Each file would otherwise be laid out anew, after a trial drawing.
                    ConstrainedLayoutEngine().execute(figure)
                    figure.set_layout_engine(None)
                    for suffix in ("png", "pdf"):
                        figure.savefig(self.path / f"{name}.{suffix}", dpi=200)
                except (RuntimeError, ValueError, TypeError, OverflowError, FileNotFoundError) as error:
                    raise FigureError(str(error).strip().splitlines()[0]) from None

        on_root(self.comm, save)
