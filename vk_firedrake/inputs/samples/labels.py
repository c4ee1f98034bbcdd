"""What a column's label names: an axis, or a common unit."""

from __future__ import annotations

import re

BRACKETS = re.compile(r"\[([^][]*)\]|\(([^()]*)\)")
# What is taken for a unit without asking Pint, which is slow to import.
UNIT = (
    r"(?:[pncmkµμu]?m|(?:micro|milli|nano|centi)?met(?:er|re)s?|microns?|inch(?:es)?|[uµμ]?in|[uµμ]inch|mils?|thou|ft|"
    r"Å|[Aa]ngstroms?|(?:mm|cm|in)(?:Hg|H2O)|pascals?|"
    r"[mhkMG]?Pa|m?bar|[pk]si[gad]?|atm|[Tt]orr|[kmµμu]?N/[cmµμu]?m(?:\^?2|²)|K|°[CF]|deg[CF])"
)
UNIT_IN_CAPITALS = "[CMNUΜ]M|IN|INCH|PSI|BAR|K?PA"
# Units that have one meaning however they are capitalised. So MPa, mbar and mm are not among them.
_IN_ANY_CASE = {
    unit.lower(): unit
    for unit in (
        *("micron", "microns", "in", "inch", "inches", "mil", "mils", "angstrom", "angstroms", "meter", "meters"),
        *(
            "hPa",
            "kPa",
            "GPa",
            "bar",
            "psi",
            "psig",
            "ksi",
            "torr",
            "N/m2",
            "kN/m2",
            "N/mm2",
            "N/m^2",
            "kN/m^2",
            "N/mm^2",
        ),
    )
}
_NO_UNIT = re.compile(r"(?i)[-\s1]*|a\.?u\.?|raw|none")
_AXES = {"east": "x", "easting": "x", "north": "y", "northing": "y"}
# With one of these words, as in "sigma_z" or "x-velocity", a label names something else that goes with an axis.
_ALONG_AN_AXIS = {"err", "error", "noise", "normal", "sd", "sigma", "std", "stdev", "uncertainty", "velocity"}
_RADII = {"r", "radius", "radial", "rho", "ρ"}
_ANGLES = {"theta", "phi", "angle", "azimuth", "θ", "φ"}
# As ParaView and VTK name them.
_COORDINATE = re.compile(r"(?i)\s*(?:points|coordinates)[:_ ]?([012])\s*")


def words(label: str) -> list[str]:
    """Return the words of a label, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower())


def bare(label: str) -> str:
    """Return a label without what it has in brackets."""
    return BRACKETS.sub("", label).strip()


def is_coordinate(label: str) -> bool:
    """Return whether ParaView wrote this label for a coordinate of its points."""
    return _COORDINATE.fullmatch(label) is not None


def axis(label: str) -> str | None:
    """Return "x", "y" or "z" if a label names just that."""
    if match := _COORDINATE.fullmatch(label):
        return "xyz"[int(match[1])]
    if _ALONG_AN_AXIS.intersection(words(bare(label))):
        return None
    for parts in (words(bare(label)), words(label)):
        if found := [word[0] for word in parts if re.fullmatch("[xyz](pos|coord|coordinate|val)?", word)]:
            return found[0] if len(found) == 1 else None
    return _AXES.get("".join(words(bare(label))[:1]))


def is_polar(first: str, second: str) -> bool:
    """Return whether two labels name a radius and an angle."""
    return _is_named(first, _RADII) and _is_named(second, _ANGLES)


def axes(labels: list[str]) -> list[str | None]:
    """Return the axis that each label names. Without x and y, a radius and an angle take their places."""
    found = list(map(axis, labels))
    radii, angles = ([i for i, label in enumerate(labels) if _is_named(label, names)] for names in (_RADII, _ANGLES))
    if len(radii) == len(angles) == 1 and not {"x", "y"} & set(found):
        found[radii[0]], found[angles[0]] = "x", "y"
    return found


def _is_named(label: str, names: set[str]) -> bool:
    return bool(names.intersection(words(bare(label))[:1]))


def is_unit(text: str) -> bool:
    """Return whether text is a common unit, in brackets or not."""
    return re.fullmatch(f"{UNIT}|deg|rad|°", text.strip(" [()]")) is not None


def as_unit(text: str) -> str:
    """Return the unit in a cell that is meant for one."""
    text = text.strip(" [()]\"'")
    if re.fullmatch(rf"(?i:{UNIT})\.", text):
        text = text.removesuffix(".")
    text = _IN_ANY_CASE.get(text.lower(), text)
    # Some programs write their whole header in capitals. MPA is left alone, as it could be mPa too.
    if text.isupper() and (match := re.fullmatch(rf"(.*[\d\s])?({UNIT_IN_CAPITALS})", text)):
        return (match[1] or "") + match[2].lower().replace("pa", "Pa")
    return "" if _NO_UNIT.fullmatch(text) else text
