"""What a column's label says: its axis and its unit."""

from __future__ import annotations

import re

_BRACKETS = re.compile(r"\[([^][]*)\]|\(([^()]*)\)")
# What is taken for a unit without asking Pint, which is slow to import.
UNIT = (
    r"(?:[pncmkµμu]?m|(?:micro|milli|nano|centi)?met(?:er|re)s?|microns?|inch(?:es)?|in|mils?|thou|ft|Å|"
    r"[mhkMG]?Pa|m?bar|[pk]si|atm|[Tt]orr|[kmµμu]?N/[cmµμu]?m(?:\^?2|²)|K|°[CF]|deg[CF])"
)
_NO_UNIT = re.compile(r"(?i)[-\s1]*|a\.?u\.?|raw|none")
_AXES = {"east": "x", "easting": "x", "north": "y", "northing": "y"}
# As ParaView and VTK name them.
_COORDINATE = re.compile(r"(?i)\s*(?:points|coordinates)[:_ ]?([012])\s*")


def words(label: str) -> list[str]:
    """Return the words of a label, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower())


def bare(label: str) -> str:
    """Return a label without what it has in brackets."""
    return _BRACKETS.sub("", label).strip()


def is_coordinate(label: str) -> bool:
    """Return whether ParaView wrote this label for a coordinate of its points."""
    return _COORDINATE.fullmatch(label) is not None


def axis(label: str) -> str | None:
    """Return "x", "y" or "z" if a label names just that."""
    if match := _COORDINATE.fullmatch(label):
        return "xyz"[int(match[1])]
    for parts in (words(bare(label)), words(label)):
        if found := [word[0] for word in parts if re.fullmatch("[xyz](pos|coord|coordinate|val)?", word)]:
            return found[0] if len(found) == 1 else None
    return _AXES.get("".join(words(bare(label))[:1]))


def is_unit(text: str) -> bool:
    """Return whether text is a common unit, in brackets or not."""
    return re.fullmatch(UNIT, text.strip(" [()]")) is not None


def as_unit(text: str) -> str:
    """Return the unit in a cell that is meant for one."""
    text = text.strip(" [()]\"'")
    if text.isupper() and re.fullmatch("[cmnuμ]m|in|inch|psi", text.lower()):
        return text.lower()
    return "" if _NO_UNIT.fullmatch(text) else text


def unit(label: str) -> str:
    """Return the unit in a label such as ``z [mm]``, ``z_mm``, ``z/mm`` or ``z in mm``, or nothing."""
    inside = [as_unit(square or round_) for square, round_ in _BRACKETS.findall(label)]
    inside = [text for text in inside if text and not re.fullmatch("(?i)[xyz, ]+", text)]
    if known := [text for text in inside if is_unit(text)]:
        return known[-1]
    if match := re.fullmatch(rf".+?(?:\s+in\s+|[\s_/,:-]+)({UNIT})", bare(label)):
        return match[1]
    return inside[-1] if inside else ""
