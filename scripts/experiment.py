"""What the experiment scripts share: their flags, the paper's tables, and their folder of results.

Nothing here imports Firedrake until the flags have been read, so ``--help`` answers at once.
"""

from __future__ import annotations

import csv
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vk_firedrake.cli.arguments import PETSC_HELP, Parser, split_petsc_options
from vk_firedrake.cli.console import exit_status, report_unused, show, start_firedrake
from vk_firedrake.inputs.values import positive_integer
from vk_firedrake.model.examples import EXAMPLES

if TYPE_CHECKING:
    from vk_firedrake.outputs.folder import Folder

Row = dict[str, Any]

_REFERENCE = Path(__file__).resolve().parent / "reference"


def run(
    description: str,
    main: Callable[[Namespace], None],
    *,
    levels: int | None,
    add_arguments: Callable[[ArgumentParser], None] | None = None,
    least_levels: int = 1,
) -> int:
    """Read the command line, start Firedrake, call ``main``, and return the exit status.

    Parameters
    ----------
    description : str
        What ``--help`` says first.
    main : callable
        It receives ``levels``, ``output`` (a directory that can be written), ``figures``, ``quiet``,
        ``petsc_options`` and whatever ``add_arguments`` adds.
    levels : int or None
        The default of ``--levels``. None stands for each case's depth in the paper.
    add_arguments : callable, optional
        Adds the script's own arguments to the parser.
    least_levels : int
        The smallest ``--levels`` that makes sense.
    """
    parser = _parser(description, levels)
    if add_arguments:
        add_arguments(parser)

    def command() -> None:
        flags = {
            flag[2:]: action.nargs != 0
            for action in parser._actions
            for flag in action.option_strings
            if flag.startswith("--")
        }
        ours, petsc_options = split_petsc_options(sys.argv[1:], flags, EXAMPLES)
        arguments = parser.parse_intermixed_args(ours)
        if arguments.levels is not None:
            positive_integer("--levels", arguments.levels, least_levels)
        start_firedrake(petsc_options, arguments.quiet)
        from firedrake import COMM_WORLD

        from vk_firedrake.outputs.files import prepare_directory

        arguments.output = prepare_directory(arguments.output, COMM_WORLD)
        arguments.petsc_options = petsc_options
        main(arguments)
        report_unused(petsc_options)

    return exit_status(command)


def _parser(description: str, levels: int | None) -> Parser:
    parser = Parser(description=description, epilog=PETSC_HELP)
    default = levels or "each case's in the paper"
    parser.add_argument(
        "--levels", type=int, default=levels, metavar="N", help=f"the finest level (default: {default})"
    )
    parser.add_argument(
        "--output",
        default=Path("results") / Path(sys.argv[0]).stem,
        metavar="DIR",
        help="where the results go (default: %(default)s)",
    )
    parser.add_argument("--no-figures", dest="figures", action="store_false", help="skip the pictures")
    parser.add_argument("--quiet", action="store_true", help="do not show the solver's progress")
    return parser


def reference(name: str) -> list[Row]:
    """Return the rows of ``reference/NAME.csv``, with numbers as numbers and empty cells as None."""
    with (_REFERENCE / f"{name}.csv").open(encoding="utf-8", newline="") as stream:
        return [{column: _value(text) for column, text in row.items()} for row in csv.DictReader(stream)]


def _value(text: str) -> Any:
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        return text or None


def show_table(rows: Sequence[Mapping[str, Any]], title: str) -> None:
    """Print a table under its title."""
    from vk_firedrake.outputs.tables import as_terminal_table

    show(f"\n{title}")
    show(as_terminal_table(rows))


@contextmanager
def results(directory: Path, **tables: Sequence[Mapping[str, Any]]) -> Iterator[Folder]:
    """Yield a folder that has each table as NAME.csv. Its files appear together or not at all. Collective."""
    from firedrake import COMM_WORLD

    from vk_firedrake.outputs.files import staged
    from vk_firedrake.outputs.folder import Folder
    from vk_firedrake.outputs.tables import as_csv

    with staged(directory, COMM_WORLD) as stage:
        folder = Folder(stage, COMM_WORLD)
        for name, rows in tables.items():
            folder.text(f"{name}.csv", as_csv(rows))
        yield folder
        names = sorted(path.name for path in stage.iterdir() if path.suffix != ".pdf")
    show(f"Wrote to {directory}: {', '.join(names)}")
