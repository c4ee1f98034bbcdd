"""What the label of a column of measurements names, and in which unit."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from ...errors import InputError
from ..units import DIMENSIONS, parse_unit
from .label_units import without_factor
from .labels import BRACKETS, as_unit

# Gives the dimension of a name, or None if no column can have that name.
DimensionOf = Callable[[str], str | None]

_SPELLINGS = {"pressure": "load", "young_s_modulus": "youngs_modulus"}
# Words that people and instruments use for our names. A column with the name itself comes first.
_SYNONYMS = {
    synonym: name
    for name, synonyms in {
        "deflection": "displacement max_deflection maximum_deflection max_displacement maximum_displacement stroke",
        "voltage": "bias bias_voltage dc_bias vbias v_bias vdc drive_voltage",
        "capacitance": "cp cs",
        "frequency": "freq",
        "time": "elapsed_time",
    }.items()
    for synonym in synonyms.split()
}
_QUALIFIER = re.compile(r"(?i)^(?:applied|measured|differential|gauge|cent(?:re|er|ral))[\s_]+")
# These have one likely meaning however they are capitalised.
_IN_ANY_CASE = {
    unit.lower(): unit
    for unit in ("aF", "fF", "pF", "nF", "uF", "V", "kV", "volts", "Hz", "kHz", "MHz", "Pa", "N", "newtons", "sec")
}
_TRAILING = re.compile(r"(?:\s*/\s*|\s+in\s+)(.+)$|[\s_]([^\W\d_]+)$")
_ERRORS = ("error", "err", "uncertainty", "sigma", "std", "stdev", "sd")


class Meaning(NamedTuple):
    """A column's name and its unit, if it states one. A unit ``is_imposed`` if the user gave it with the file."""

    name: str
    unit: str
    is_synonym: bool = False
    is_imposed: bool = False


def meaning_of(label: str, dimension_of: DimensionOf) -> Meaning | None:
    """Return what a label such as ``Load [kPa]``, ``load/kPa`` or ``load_kPa`` names, if that is known."""
    label = label.strip(" \t\"'*`")
    in_brackets = [spelled_unit(square or round_) for square, round_ in BRACKETS.findall(label)]
    rest = _QUALIFIER.sub("", BRACKETS.sub(" ", label).strip())
    if not rest[:1].isalpha():
        return None
    # The longest name wins, so that "deflection error" is no deflection.
    for end in reversed([word.end() for word in re.finditer(r"[^\W_]+", rest)][:6]):
        name, is_synonym = spelled_name(rest[:end])
        if (dimension := dimension_of(name)) is None:
            continue
        # "in" is the inch only if no other unit follows it.
        after = rest[end:].lstrip(" _/,:")
        after = spelled_unit(re.sub(r"(?i)^in\b[\s_]*", "", after) if in_brackets or after.lower() != "in" else after)
        # A letter that is no unit of this quantity, as in "deflection L", tells two sensors apart.
        if len(after) == 1 and not (is_of(dimension, after) or is_of("force", after)):
            continue
        # A number that stands by itself after the name, as in "deflection 2 um", may count the sensors.
        if not after or (is_unit(after) and (is_unit_alone(after) or re.match(r"\s*/|[\s_]in[\s_]", rest[end:]))):
            return Meaning(name, joined(after, *in_brackets), is_synonym)
    return None


def unit_in(label: str) -> str:
    """Return the unit of a label whose name is not known: what it has in brackets, or a unit after its last word."""
    if in_brackets := [spelled_unit(square or round_) for square, round_ in BRACKETS.findall(label)]:
        return joined(*in_brackets)
    trailing = _TRAILING.search(label.strip())
    unit = spelled_unit(trailing[1] or trailing[2]) if trailing else ""
    return unit if is_unit(unit) else ""


def without_unit(label: str) -> str:
    """Return a label without that unit."""
    name = BRACKETS.sub("", label).strip()
    return _TRAILING.sub("", name) if name == label.strip() and unit_in(label) else name


def joined(*units: str) -> str:
    """Return the units that are given for one column. Several are no unit, and are refused when it is converted."""
    return "; ".join(dict.fromkeys(filter(None, units)))


def spelled_name(text: str) -> tuple[str, bool]:
    """Return some words as our name for them, and whether they are only a synonym of that."""
    words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z]{2})(?=[A-Z][a-z]{3})", " ", text).lower()) or [""]
    is_error = words[-1] in _ERRORS
    name = "_".join(words[:-1] if is_error else words)
    return (_SPELLINGS | _SYNONYMS).get(name, name) + "_error" * is_error, name in _SYNONYMS


def spelled_unit(text: str) -> str:
    """Return a unit as Pint spells it. Programs change the case of whole headers, and part their words."""
    text = as_unit(re.sub(r"^(\w)[ _](?=(?i:pa|f|v|hz)$)", r"\1", text.strip()))
    return _IN_ANY_CASE.get(text.lower(), text)


def is_unit_alone(text: str) -> bool:
    """Return whether text is a unit, even one that has two meanings."""
    try:
        return parse_unit(text) is not None
    except InputError:
        return True


def is_unit(text: str) -> bool:
    """Return whether text is a unit, with or without a number before it."""
    return is_unit_alone(text) or is_unit_alone(without_factor(text))


def are_different(first: str, second: str) -> bool:
    """Return whether two units are both known, and are not the same."""
    try:
        units = parse_unit(first), parse_unit(second)
    except InputError:
        return False
    return None not in units and units[0] != units[1]


def is_of(dimension: str, unit: str) -> bool:
    """Return whether a unit has a dimension."""
    try:
        found = parse_unit(without_factor(unit))
    except InputError:
        return False
    return found is not None and found.powers == DIMENSIONS[dimension].powers
