"""Checks on single values: numbers, counts and choices."""

import difflib
import math
import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any

from ..errors import InputError


def finite(name: str, value: Any) -> float:
    """Return the value as a float, if it is a finite number."""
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


def names_file(text: str) -> bool:
    """Return whether text is meant as a file. No formula or domain's name ends in a dot and letters."""
    return re.search(r"\.[A-Za-z][A-Za-z0-9]*$", text) is not None and not re.search(r"\d\.[eE]\d+$", text)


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
