"""What Gmsh does not tell of a STEP file: whether it is whole, and its unit."""

import re

from .raw import Damage, Fault

_PREFIXES = {"$": 1.0, ".KILO.": 1e3, ".DECI.": 0.1, ".CENTI.": 1e-2, ".MILLI.": 1e-3, ".MICRO.": 1e-6, ".NANO.": 1e-9}


def step_unit(text: str) -> float | None:
    """Check a file, and return its unit of length in metres if it has one."""
    text = re.sub(r"'[^']*'|/\*.*?\*/|\s", "", text, flags=re.DOTALL).upper()
    if not text.startswith("ISO-10303-21;") or "END-ISO-10303-21" not in text:
        raise Damage("it does not run from ISO-10303-21 to END-ISO-10303-21")
    if "DOCUMENT_FILE(" in text:
        raise Fault("refers to other files, which are not read. Export the plate as one part.")
    entities = dict(re.findall(r"(#\d+)=([^;]*)", text))
    assigned = re.findall(r"#\d+", "".join(re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([^)]*)", text)))
    units = {_metres(entities, key) for key in assigned if "LENGTH_UNIT(" in entities[key]}
    if len(units) > 1:
        raise Fault("has parts in different units of length. Export the plate alone.")
    return next(iter(units), None)


def _metres(entities: dict[str, str], key: str) -> float:
    if match := re.search(r"SI_UNIT\(([^,]*),\.METRE\.", entities[key]):
        return _PREFIXES[match[1]]
    measure = entities[re.findall(r"CONVERSION_BASED_UNIT\(,(#\d+)", entities[key])[0]]
    factor, base = re.findall(r"MEASURE\(([^)]*)\),(#\d+)", measure)[0]
    return float(f"{float(factor) * _metres(entities, base):.14g}")
