"""``--vary``: the settings of each variant, and what tells one study from another."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple, is_dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..inputs.units import NUMBER
from ..inputs.values import names_file, split_options
from ..model.settings import KEYED_NUMBERS, PROBLEM_SETTINGS, with_key
from ..studies.variants import combinations_of
from .settings import SETTINGS

# These change no row.
_OF_OUTPUT = ("output", "resume", "title", "no-figures", "quiet")


def combinations_in(command: str, settings: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the values of each variant. A setting that is varied twice takes the values of both."""
    values: dict[str, list] = {}
    for name, items in (pair for entry in settings["vary"] for pair in entry.items()):
        if name in SETTINGS and command not in SETTINGS[name].commands:
            raise InputError(f"{name} cannot be varied, since it does not belong to {command}.")
        values[name] = [*values.get(name, ()), *map(_plain_number, items)]
        may_name_file = name in KEYED_NUMBERS or SETTINGS[name].may_name_file or SETTINGS[name].is_path
        for path in _files_in(items) if may_name_file else ():
            if not path.exists():
                raise InputError(f"the file {path} among the values of {name} does not exist. Check its name.")
    return combinations_of(values)


def _plain_number(item: Any) -> Any:
    is_number = isinstance(item, str) and re.fullmatch(NUMBER, item)
    return (int(item) if item.lstrip("+-").isdigit() else float(item)) if is_number else item


def settings_of(variant: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings of one variant. It is the study that is resumed, and not the variant."""
    read = {name: SETTINGS[name].read(f"--{name}", value) for name, value in variant.items() if name in SETTINGS}
    # A value for some edges leaves the others as they were given.
    lists = {
        name: [*settings.get(name, []) * isinstance(value, dict), value]
        for name, value in read.items()
        if SETTINGS[name].repeatable
    }
    for name in (each for each in variant if each in KEYED_NUMBERS):
        flag = PROBLEM_SETTINGS[KEYED_NUMBERS[name][0]].name
        lists[flag] = with_key((settings | lists).get(flag), name, variant[name])
    return settings | read | lists | {"resume": False}


def identity_of(command: str, settings: dict[str, Any]) -> list:
    """Return all that the rows depend on, with a digest of each file, since one may change under its name."""
    given, digests = {name: value for name, value in settings.items() if name not in _OF_OUTPUT}, []
    for path in sorted(set(_files_in(given))):
        with suppress(OSError), path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return [command, given, digests]


def _files_in(value: Any) -> Iterator[Path]:
    if isinstance(value, str):
        # The keys of a layer are still text here.
        for part in re.split(r";(?![^][]*\])", value):
            if names_file(text := re.sub(r"^\s*[\w,-]+\s*=", "", part).strip()):
                yield Path(split_options(text)[0]).expanduser()
    elif isinstance(value, dict | list | tuple) or (is_dataclass(value) and not isinstance(value, type)):
        items = (
            value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else astuple(value)
        )
        for item in items:
            yield from _files_in(item)
