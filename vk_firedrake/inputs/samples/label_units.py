"""The unit that a column's label states, with any factor or prefix that goes with it."""

from __future__ import annotations

import re

from ...errors import InputError
from ..units import si_factor
from .labels import BRACKETS, UNIT, UNIT_IN_CAPITALS, as_unit, is_unit, words

_SUPERSCRIPTS = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")
_POWER_OF_TEN = r"10\s*(?:\^|\*\*)\s*[({]?(?P<exponent>[-+]?\d{1,2})[)}]?"
_FACTOR = rf"(?:{_POWER_OF_TEN}|(?P<decimal>\d*\.?\d+(?:[eE][-+]?\d{{1,2}})?)(?:\s*/\s*(?P<below>[1-9]\d*))?)"
_PREFIX = r"(?i:pico|nano|micro|milli|centi|deci|hecto|kilo|mega|giga)"
# A unit at the end of a label. A factor is part of it only after "/" or "in", which leave no doubt of its sense.
_TRAILING_UNIT = re.compile(
    rf"(?P<name>.+?)(?:(?:\s*/\s*|\s+in\s+)(?P<scaled>{_FACTOR}[\s*·]*(?:{UNIT}|{UNIT_IN_CAPITALS}))|"
    rf"(?:\s+in\s+|[\s_/,:-]+)(?P<plain>(?:{_PREFIX}[\s_-]?)?{UNIT}|{UNIT_IN_CAPITALS}))"
)
# Such as "@ t=0.001" or "T = 100", which say when or where the values were taken.
_CONDITION = re.compile(r"@.*|\w+\s*=\s*[^\s,;()\[\]]+(?:\s*[^\W\d_]+)?")
# Other numbers, as in "Z2" or "Sensor 3", are part of a name.
_COULD_BE_FACTOR = re.compile(
    r"(?<![\d.])(?:10+(?!\d)|\d*[.,]\d)|\d[eE][-+]?\d|\b[eE][-+]\d|[×*/^·÷]\s*[-+]?\d|\d\s*[×*/^·÷%]|%|‰|"
    r"(?<=[\W_])[xX]\s*\d|\d\s*[xX](?![^\W\d_])"
)
_SCALING_WORD = re.compile(
    rf"{_PREFIX}|(?:ten|hundred|thousand|million|billion)(?:th)?s?|times|per|percent|ppm|log|ln|lg|db|"
    r"half|squared|scaled|normali[sz]ed|minus|neg|negated|negative|inverted"
)
# Pint reads these as megametres, amperes and the like, which a label hardly means.
_LIKELY_MEANT = {"Mm": "mm", "Pm": "pm", "Mbar": "mbar", "A": "Å", "kA": "kÅ", "Ang": "Å"}


class UnclearLabel(str):
    """A label that stands in for its unit, because it holds something that may change the unit's size."""


def column_unit(label: str, below: str, stated: str) -> str:
    """Return a column's unit, from its label, the row of units ``below`` it, or what the file has ``stated``."""
    own = _unit_of_label(label)
    if isinstance(own, UnclearLabel):
        return own
    # What a label has in brackets may be a remark, if the unit is given below it.
    if below and own and not same_spelling(own, below) and (is_unit(own) or _may_scale(f"z {own}")):
        return UnclearLabel(f"{label.strip()} {below}")
    return below or own or stated


def unit_size(name: str, text: str, dimension: str) -> float:
    """Return what converts a file's numbers to SI, given a unit such as ``mm``, ``10^5 Pa`` or ``micro-inch``."""
    factor = 1.0
    if match := re.fullmatch(rf"{_FACTOR}[\s*·]*(?P<unit>[^\W\d].*)", _with_carets(text)):
        # "1.000 mm" may be a thousand, and no unit is zero.
        number = float(match["decimal"] or f"1e{match['exponent']}") / int(match["below"] or 1)
        if number > 0 and not re.fullmatch(r"[1-9]\d*\.\d{3}", match["decimal"] or ""):
            factor, text = number, match["unit"]
    if text in _LIKELY_MEANT:
        raise InputError(f"{name} has the unit {text!r}. If that stands for {_LIKELY_MEANT[text]}, write it so.")
    if match := re.fullmatch(rf"({_PREFIX})[\s_-]*(.+)", text):
        # Capitals matter in a symbol such as Pa, but not in a word such as Inches.
        text = match[1].lower() + (match[2].lower() if len(match[2]) > 3 else match[2])
    return factor * si_factor(name, text, dimension)


def without_factor(text: str) -> str:
    """Return a unit such as ``10^5 Pa`` or ``1/100 mm`` without its number."""
    return re.sub(rf"^{_FACTOR}[\s*·]*(?=[^\W\d])", "", _with_carets(text))


def same_spelling(first: str, second: str) -> bool:
    """Return whether two units are spelled alike, but for the sign for micro."""
    return _spelling(first) == _spelling(second)


def _spelling(unit: str) -> str:
    return unit.replace("µ", "u").replace("μ", "u")


def _with_carets(text: str) -> str:
    """Return text with 10⁻³ as 10^-3."""
    return re.sub("(?<=10)[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), text)


def _unit_of_label(label: str) -> str:
    """Return the unit in a label such as ``z [mm]``, ``z_mm``, ``z/mm`` or ``z in mm``, or nothing."""
    text = re.sub(r"(?<=\^)\(([-+]?\d+)\)", r"\1", _with_carets(label))
    inside = [as_unit(square or round_) for square, round_ in BRACKETS.findall(text)]
    inside = [each for each in inside if each and not re.fullmatch("(?i)[xyz, ]+", each)]
    name = _CONDITION.sub("", BRACKETS.sub(" ", text)).strip()
    units = [each for each in inside if is_unit(each)]
    trailing = _TRAILING_UNIT.fullmatch(name)
    # In "z 1/100 mm", the 1 may belong to the name or to a fraction.
    if trailing and trailing["scaled"] and re.match(r"\d\s*/", name[trailing.end("name") - 1 :]):
        return UnclearLabel(label.strip())
    # In "z in (mm)", the word "in" is no unit.
    if trailing and not (inside and (trailing["plain"] or "").lower() == "in"):
        name = trailing["name"]
        units.append(as_unit(trailing["scaled"] or trailing["plain"]))
    elif trailing:
        name = trailing["name"]
    units = units or inside[-1:]
    remarks = [_CONDITION.sub("", each) for each in inside if each not in units]
    if len(set(map(_spelling, units))) > 1 or _may_scale(" ".join([name or "z", *remarks])):
        return UnclearLabel(label.strip())
    return units[0] if units else ""


def _may_scale(name: str) -> bool:
    """Return whether what is left of a label without its unit holds a sign, a factor, a prefix or another unit."""
    later = re.findall(r"[^\W\d_]+", name)[1:]
    has_unit = any(is_unit(word) and word != "in" for word in later)
    ends_in_prefix = bool(later) and re.search(r"(?<![^\W\d_])[nuµμchkMG][\s_-]*$", name) is not None
    has_word = any(_SCALING_WORD.fullmatch(word) for word in words(name))
    has_sign = re.match(r"-\s*\w", name) is not None
    return has_unit or ends_in_prefix or has_word or has_sign or _COULD_BE_FACTOR.search(name) is not None
