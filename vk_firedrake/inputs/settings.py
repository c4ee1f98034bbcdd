"""A setting, and readers that take its value from a flag, a case file or Python alike."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import InputError
from .units import NUMBER, is_quantity
from .values import choice, finite, is_ufl, positive, positive_integer

Reader = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Setting:
    """A flag ``--name VALUE``, and the key of the same name. Only the help shows ``value``: ask the other members."""

    name: str
    value: str | None
    read: Reader
    help: str
    commands: tuple[str, ...] = ("solve", "converge", "adapt", "sweep", "fit", "buckle", "respond", "transient")
    repeatable: bool = False
    _: KW_ONLY
    # Whether it is a property of the plate that can be one number, so that a fit can find it.
    is_number: bool = False
    # Whether it begins with a point, so that a list of plain values is one item and not several.
    starts_with_point: bool = False
    # Whether a table of it has a curve as each key.
    is_per_curve: bool = False
    # Whether data that are the same everywhere are kept as a number, and not as a field.
    stays_number: bool = False
    # The subclass of ``Keyed`` that each of its items is, if they are given by keys.
    keyed: Any = None
    is_path: bool = False
    is_domain: bool = False

    @property
    def is_switch(self) -> bool:
        """Whether the flag takes no value."""
        return self.read is switch

    @property
    def is_data(self) -> bool:
        """Whether it becomes one field over the plate."""
        return self.read is data

    @property
    def is_per_edge(self) -> bool:
        """Whether it has a value for each name of an edge."""
        return isinstance(self.read, PerEdge)

    @property
    def is_data_per_edge(self) -> bool:
        """Whether the value for each edge may be a field."""
        return isinstance(self.read, PerEdge) and self.read.each is data

    @property
    def may_name_file(self) -> bool:
        """Whether its text may be a path, in place of a formula or a shape."""
        return self.is_data or self.is_domain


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
    """Read a number. One with a unit, or a Constant, is left as it is for the problem to convert."""
    has_unit = is_quantity(value) or (
        isinstance(value, str) and re.fullmatch(rf"\s*\N{{MINUS SIGN}}?(?>{NUMBER})\s*[^\s\d,.].*", value)
    )
    return value if has_unit or is_ufl(value) else number(name, value)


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
    is_scalar = getattr(value, "ndim", None) == 0 or getattr(value, "ufl_shape", None) == ()
    return list(value) if isinstance(value, Iterable) and not is_scalar else [value]


@dataclass(frozen=True)
class PerEdge:
    """A reader of ``[NAME,NAME=]VALUE`` or of a mapping, which gives a value per name; "*" is the rest."""

    each: Reader

    def __call__(self, name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            # The signs of a comparison belong to a formula.
            named = re.fullmatch(r"(.*)(?<![<>=!])=(?!=)(.*)", value) if isinstance(value, str) else None
            parts, value = named.groups() if named else ("", value)
            value = {parts or "*": value}
        names = {key: key if isinstance(key, tuple) else str(key).split(",") for key in value}
        return {str(part).strip(): self.each(name, item) for key, item in value.items() for part in names[key]}
