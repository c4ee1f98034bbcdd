"""The flags of ``fit``. Nothing here imports Firedrake."""

import re
from typing import Any

from ..errors import InputError
from ..inputs.settings import Setting, words


def _names(name: str, given: Any) -> list[str]:
    """Read ``NAME,NAME`` or a list of names."""
    return [words(name, each) for each in (given if isinstance(given, list) else words(name, given).split(","))]


def _targets(name: str, given: Any) -> dict[str, Any]:
    """Read ``RESULT=VALUE``, or a table of them."""
    if isinstance(given, dict) and given:
        return given
    if not (isinstance(given, str) and re.fullmatch(r"[^=]*\w[^=]*=[^=]*\w[^=]*", given)):
        raise InputError(f"{name} must be one RESULT=VALUE, such as deflection=-2um; not {given!r}.")
    result, value = map(str.strip, given.split("="))
    return {result: value}


FIT_SETTINGS = [
    Setting("find", "NAME,...", _names, "the settings to find, starting from their given values; or offset", ("fit",)),
    Setting("target", "RESULT=VALUE", _targets, "a result to meet, such as first_touch=20kPa", ("fit",), True),
    Setting(
        "data",
        "FILE",
        words,
        "a measured curve to match; name other columns as in FILE[voltage=Vbias,capacitance=3]",
        ("fit",),
        is_path=True,
    ),
]
