"""The command line: our flags, with PETSc's options among them."""

import argparse
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NoReturn

from ..errors import InputError
from ..inputs.values import suggestion
from ..model.examples import EXAMPLES
from ..version import __version__
from .settings import COMMANDS, GROUPS, SETTINGS

PETSC_HELP = (
    "Options with one dash, such as -snes_monitor or -log_view, go to PETSc and win over the defaults. "
    "Exit status: 0 solved, 1 not converged, 2 bad input."
)
_DATA_HELP = (
    "DATA is a formula in x, y and r, a file of samples, or 'none'. NAMES are edges, such as left,right. "
    "Values may have units, as in 2um or 170GPa: all of them, or none. "
)


class Parser(argparse.ArgumentParser):
    """A parser that raises, so that its errors look like all others."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def split_petsc_options(words: Sequence[str], flags: dict[str, bool], cases: Collection[str] = ()) -> tuple[list, list]:
    """Return our words and PETSc's. ``flags`` tells for each of our flags whether it takes a value.

    A value is joined to its flag, since argparse would take ``-300*(1+x)`` for another flag.
    """
    ours: list[str] = []
    petsc: list[str] = []
    rest = list(words)
    while rest:
        word = rest.pop(0)
        name = word.lstrip("-").partition("=")[0]
        if word in ("-h", "--help", "--version") or not _is_option(word):
            ours.append(word)
        elif word.startswith("--") and name in flags:
            takes_next = flags[name] and "=" not in word and rest and not rest[0].startswith("--")
            ours.append(f"{word}={rest.pop(0)}" if takes_next else word)
        elif word.startswith("--") or name.replace("_", "-") in flags:
            hint = suggestion(f"--{name.replace('_', '-')}", (f"--{flag}" for flag in flags))
            if not hint and "_" in name:
                hint = f" PETSc's options have one dash: -{name}."
            raise InputError(f"there is no flag '{word.partition('=')[0]}' here.{hint}")
        else:
            petsc.append(word)
            if rest and not _is_option(rest[0]) and rest[0] not in cases and not rest[0].endswith(".toml"):
                petsc.append(rest.pop(0))
    return ours, petsc


def _is_option(word: str) -> bool:
    return re.match(r"--?[A-Za-z]", word) is not None


def parse(words: Sequence[str]) -> tuple[str, str | None, dict[str, Any], list[str]]:
    """Return the command, the case, the settings that flags give, and PETSc's options."""
    command = words[0] if words else "--help"
    if command not in (*COMMANDS, "-h", "--help", "--version"):
        raise InputError(
            f"there is no command '{command}'.{suggestion(command, COMMANDS)} The commands are {', '.join(COMMANDS)}."
        )
    for word in words:
        other = SETTINGS.get(word[2:].partition("=")[0]) if word.startswith("--") else None
        if other and command in COMMANDS and command not in other.commands:
            raise InputError(f"--{other.name} belongs to {' and '.join(other.commands)}, not to {command}.")
    flags = {name: not setting.is_switch for name, setting in SETTINGS.items() if command in setting.commands}
    ours, petsc = split_petsc_options(words or [command], flags, EXAMPLES)
    given = vars(_parser().parse_args(ours))
    settings = {}
    for name, setting in SETTINGS.items():
        if (value := given.get(name)) is not None:
            values = [setting.read(f"--{name}", item) for item in (value if setting.repeatable else [value])]
            settings[name] = values if setting.repeatable else values[0]
    return command, given["case"], settings, petsc


def _parser() -> Parser:
    parser = Parser(prog="vk-firedrake", description="A von Kármán plate against an obstacle.", epilog=PETSC_HELP)
    parser.add_argument("--version", action="version", version=f"vk-firedrake {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command, purpose in COMMANDS.items():
        usage = f"vk-firedrake {command} [CASE] [flags] [PETSc options]"
        sub = commands.add_parser(
            command, help=purpose, description=purpose, usage=usage, epilog=_DATA_HELP + PETSC_HELP
        )
        sub.add_argument(
            "case", nargs="?", metavar="CASE", help=f"{', '.join(EXAMPLES)} or a TOML file; flags override it"
        )
        for title, settings in GROUPS.items():
            group = sub.add_argument_group(title)
            for setting in settings:
                if command not in setting.commands:
                    continue
                how: dict[str, Any] = {
                    "action": "append" if setting.repeatable else "store",
                    # A sweep and a response have no use for the paper's solver.
                    "metavar": setting.value
                    and setting.value.removesuffix("|active-set" * (command in ("sweep", "respond"))),
                }
                if setting.is_switch:
                    how = {"action": "store_const", "const": True}
                if (command, setting.name) == ("buckle", "modes"):
                    setting = replace(setting, help="how many critical factors to find (default: 1)")
                text = setting.help + ("; repeatable" if setting.repeatable else "")
                group.add_argument(f"--{setting.name}", dest=setting.name, help=text, **how)
    return parser
