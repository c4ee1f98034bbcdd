"""A sample file's name, with the options that say what the file itself does not."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from ..text import FilePath
from ..units import Units
from ..values import split_options, suggestion

# Each option, with an example and the numbers of items that it takes.
_OPTIONS = {
    "columns": ("2,3,5", (3,)),
    "extent": ("x0,x1,y0,y1", (4,)),
    "units": ("mm,mm,um", (1, 2, 3)),
    "missing": ("-9999", (1,)),
    "sheet": ("2", (1,)),
    "channel": ("2", (1,)),
}


@dataclass(frozen=True)
class Source:
    """A file and its options, as in ``scan.csv[columns=2,3,5; units=mm,um]``.

    Attributes
    ----------
    options : dict
        The items of each option, as typed.
    extent : tuple of float or None
        The outermost samples' x0, x1, y0 and y1; in metres if ``extent_has_units``.
    named : dict
        For a curve, the label or the number that the user gave for each name of a column.
    """

    path: Path
    options: dict[str, list[str]]
    extent: tuple[float, ...] | None = None
    extent_has_units: bool = False
    named: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, typed: FilePath, as_column: Callable[[str], str | None] = lambda _: None) -> Source:
        """Split a name from its options, and check those. ``as_column`` gives the column that a key names, if any."""
        name, text = split_options(os.fspath(typed))
        options: dict[str, list[str]] = {}
        named: dict[str, str] = {}
        before, *parts = re.split(r"(?:^|[;,\s])\s*([\w-]+)\s*=", text)
        if before.strip(" ;,"):
            raise InputError(f"cannot read the options in {typed}. Write them as in '{name}[units=mm,mm,um]'.")
        for key, value in zip(map(str.lower, parts[::2]), parts[1::2], strict=True):
            if key not in _OPTIONS and (column := as_column(key)) and column not in named:
                named[column] = value.strip(" ;,\"'")
                continue
            if key not in _OPTIONS or key in options:
                raise InputError(
                    f"{typed} has the {'repeated' if key in options else 'unknown'} option {key!r}. "
                    f"The options are {', '.join(_OPTIONS)}.{suggestion(key, _OPTIONS.keys() - options.keys())}"
                )
            example, counts = _OPTIONS[key]
            value = value.strip(" ;,")
            options[key] = [item.strip(" \"'") for item in (value.split(",") if counts != (1,) else [value])]
            if len(options[key]) not in counts or not all(options[key]):
                raise InputError(f"cannot read {key}={value} in {typed}. Write it as in '{name}[{key}={example}]'.")
        if "extent" not in options:
            return cls(Path(name), options, named=named)
        units = Units()
        x0, x1, y0, y1 = (units.number(f"the extent of {name}", item, "length") for item in options["extent"])
        if not (0 < abs(x1 - x0) < 1e100 and 0 < abs(y1 - y0) < 1e100):
            raise InputError(f"the extent in {typed} is no rectangle. Give it in the order x0,x1,y0,y1.")
        return cls(Path(name), options, (x0, x1, y0, y1), units.settle())

    def __str__(self) -> str:
        return str(self.path)

    @property
    def has_units(self) -> bool:
        """Whether the user gave units, as opposed to the file stating some."""
        return self.extent_has_units or "units" in self.options

    @property
    def absolute(self) -> str:
        """What names the same samples from any directory."""
        return os.path.abspath(self.path) + self._suffix({})

    @property
    def marker(self) -> float | None:
        """The number that stands for no data: NaN if the user says that none does, and None if unsaid."""
        if "missing" not in self.options:
            return None
        text = self.options["missing"][0]
        try:
            return math.nan if text.lower() == "none" else float(text)
        except ValueError:
            raise InputError(f"missing={text} is no number. Write {self.hint(missing='-9999')}, or none.") from None

    def hint(self, **more: str) -> str:
        """Return what to type, quoted for a shell, to give some more options."""
        return f"'{self.path}{self._suffix(more)}'"

    def choose(self, key: str, names: list[str], what: str) -> int:
        """Return the index of the sheet or channel that is asked for, or of the only one."""
        if key not in self.options and len(names) == 1:
            return 0
        if (index := position(self.options.get(key, [""])[0], names)) is None:
            listing = ", ".join(f"{number}: {name!r}" for number, name in enumerate(names[:20], 1))
            raise InputError(
                f"{self} has these {what}: {listing}. Choose one by number or name, as in {self.hint(**{key: '1'})}."
            )
        return index

    def refuse(self, *keys: str) -> None:
        """Raise an error if an option is given that means nothing for this kind of file."""
        for key in keys:
            if key in self.options:
                raise InputError(f"the option {key} does not apply to {self}. Leave it out.")

    def _suffix(self, more: dict[str, str]) -> str:
        options = {key: ",".join(items) for key, items in self.options.items()} | self.named | more
        return f"[{'; '.join(f'{key}={value}' for key, value in options.items())}]" if options else ""


def position(item: str, *spellings: list[str]) -> int | None:
    """Return the index of what a user chose, by a name that only it has or by its number from 1."""
    if re.fullmatch("[0-9]{1,9}", item) and 1 <= int(item) <= len(spellings[0]):
        return int(item) - 1
    for names in spellings:
        found = [i for i, name in enumerate(names) if item and name.strip().lower() == item.lower()]
        if len(found) == 1:
            return found[0]
    return None
