"""Checks on single values: numbers, counts and choices."""

import difflib
import math
import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any

from ..errors import InputError


def is_ufl(value: Any) -> bool:
    """Return whether a value is a UFL expression, such as a Constant, without importing Firedrake."""
    return hasattr(value, "ufl_shape")


def finite(name: str, value: Any) -> float:
    """Return the value as a float, if it is a finite number."""
    if is_ufl(value):
        from .constants import value_of  # it needs Firedrake

        value = value_of(name, value)
    try:
        number = math.nan if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return number


def positive(name: str, value: Any) -> float:
    """Return the value as a float, if it is finite and positive."""
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {float(value):g}.")
    return float(value)


def positive_integer(name: str, value: Any, least: int = 1) -> int:
    """Return the value, if it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a positive whole number, at least {least}, not {value!r}.")
    return int(value)


def split_options(text: str) -> tuple[str, str]:
    """Return the name and the options in ``scan.csv[columns=2,3,5]``; the latter may be empty."""
    match = re.fullmatch(r"(.*\.\w+)\s*\[((?:[^][]|\[[^][]*\])*)\]\s*", text)
    return (match[1], match[2]) if match else (text, "")


def names_file(text: str) -> bool:
    """Return whether text is meant as a file, with or without options.

    No formula or domain's name ends in a dot and letters, but for numbers such as 1.e3 and 2.mm.
    Some instruments number their files' suffixes.
    """
    name = split_options(text)[0]
    if re.search(r"\d\.[eE]\d+$|(?<![\w.])\d+\.([eE]\d\w*|[numc]?m|[kMG]?Pa)$", name):
        return False
    return re.search(r"\.[A-Za-z][A-Za-z0-9]*$|[^\W\d]\w{0,255}\.00\d$", name) is not None


def in_column(name: str) -> str:
    """Return a user's name for something as the columns of a table have it: its words, joined by underscores."""
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if a known word is close, and nothing otherwise."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f" Did you mean '{close[0]}'?" if close else ""


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """Return the known word that the value spells, whatever its case and separators."""
    known = list(known)
    word = str(value).strip().lower().replace("_", "-").replace(" ", "-")
    if word not in known:
        raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}.{suggestion(word, known)}")
    return word
