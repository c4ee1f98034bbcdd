"""A setting, and readers that take its value from a flag, a case file or Python alike."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .units import NUMBER, is_quantity
from .values import choice, finite, positive, positive_integer

Reader = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Setting:
    """A flag ``--name VALUE``, and the key of the same name. One without a ``value`` is a switch."""

    name: str
    value: str | None
    read: Reader
    help: str
    commands: tuple[str, ...] = ("solve", "converge", "adapt", "sweep", "fit", "buckle")
    repeatable: bool = False


def number(name: str, value: Any) -> float:
    """Read a finite number."""
    if isinstance(value, str):
        try:
            value = float(value.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise InputError(f"{name} must be a number such as 0.3 or 1.7e11, not '{value}'.") from None
    return finite(name, value)


def positive_number(name: str, value: Any) -> float:
    """Read a number above zero."""
    return positive(name, number(name, value))


def measure(name: str, value: Any) -> Any:
    """Read a number. One with a unit is left as it is, for the problem to convert."""
    has_unit = is_quantity(value) or (
        isinstance(value, str) and re.fullmatch(rf"\s*\N{{MINUS SIGN}}?(?>{NUMBER})\s*[^\s\d,.].*", value)
    )
    return value if has_unit else number(name, value)


def positive_measure(name: str, value: Any) -> Any:
    """Read a number above zero, or one with a unit."""
    value = measure(name, value)
    return positive(name, value) if isinstance(value, float) else value


def whole_number(name: str, value: Any) -> int:
    """Read a count."""
    found = number(name, value)
    return positive_integer(name, int(found) if found.is_integer() else found)


def words(name: str, value: Any) -> str:
    """Read text."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be text that is not empty, not {value!r}.")
    return value.strip()


def switch(name: str, value: Any) -> bool:
    """Read true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def data(name: str, value: Any) -> Any:
    """Read what will become a field, or "none"."""
    if isinstance(value, str):
        return None if value.strip().lower() == "none" else words(name, value)
    return number(name, value) if isinstance(value, int | float) else value


def one_of(*known: str) -> Reader:
    """Return a reader of one of these words."""
    return lambda name, value: choice(name, value, known)


def numbers(*forms: str) -> Reader:
    """Return a reader of as many numbers, with or without units, as one of these forms has parts."""

    def read(name: str, value: Any) -> tuple:
        items = listed(value)
        if len(items) not in (form.count(",") + 1 for form in forms):
            raise InputError(f"{name} must be {' or '.join(forms)}, and several are a list of them; not {value!r}.")
        return tuple(measure(name, item) for item in items)

    return read


def listed(value: Any) -> list:
    """Return the items of a list, or of text with commas or spaces between them."""
    if isinstance(value, str):
        return re.split(r"\s*,\s*|\s+(?=[-+.\d])", value.strip("()[] "))
    return list(value) if isinstance(value, Iterable) and getattr(value, "ndim", None) != 0 else [value]


def per_edge(read: Reader) -> Reader:
    """Return a reader of ``[NAME,NAME=]VALUE`` or of a mapping, which gives a value per name; "*" is the rest."""

    def read_parts(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            # The signs of a comparison belong to a formula.
            named = re.fullmatch(r"(.*)(?<![<>=!])=(?!=)(.*)", value) if isinstance(value, str) else None
            parts, value = named.groups() if named else ("", value)
            value = {parts or "*": value}
        names = {key: key if isinstance(key, tuple) else str(key).split(",") for key in value}
        return {str(part).strip(): read(name, item) for key, item in value.items() for part in names[key]}

    return read_parts
