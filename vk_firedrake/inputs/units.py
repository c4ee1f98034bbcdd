"""Values with units. Pint knows the units, and is imported only when one is met."""

from __future__ import annotations

import math
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from ..errors import InputError
from ..runtime.installation import require_pint
from .values import finite, is_ufl

# The exponents of the base units.
Powers = tuple[float, ...]
_BASE = ("m", "kg", "s", "A", "K")
NONE: Powers = (0, 0, 0, 0, 0)
# In farads per metre.
VACUUM_PERMITTIVITY = 8.8541878188e-12


class Dimension(NamedTuple):
    """A kind of value: its powers, the unit that it is converted to, and one that users often type."""

    powers: Powers
    si: str
    usual: str


DIMENSIONS = {
    "none": Dimension(NONE, "", ""),
    "angle": Dimension(NONE, "°", "deg"),
    "length": Dimension((1, 0, 0, 0, 0), "m", "mm"),
    "area": Dimension((2, 0, 0, 0, 0), "m²", "mm^2"),
    "volume": Dimension((3, 0, 0, 0, 0), "m³", "mm^3"),
    "curvature": Dimension((-1, 0, 0, 0, 0), "1/m", "/m"),
    "per area": Dimension((-2, 0, 0, 0, 0), "1/m²", "/m^2"),
    "pressure": Dimension((-1, 1, -2, 0, 0), "Pa", "kPa"),
    "force": Dimension((1, 1, -2, 0, 0), "N", "N"),
    "force per length": Dimension((0, 1, -2, 0, 0), "N/m", "N/m"),
    "energy": Dimension((2, 1, -2, 0, 0), "J", "J"),
    "torque": Dimension((2, 1, -2, 0, 0), "N m", "N*m"),
    "moment per length": Dimension((1, 1, -2, 0, 0), "N m/m", "N*m/m"),
    "density": Dimension((-3, 1, 0, 0, 0), "kg/m³", "kg/m^3"),
    "acceleration": Dimension((1, 0, -2, 0, 0), "m/s²", "m/s^2"),
    "speed": Dimension((1, 0, -1, 0, 0), "m/s", "m/s"),
    "time": Dimension((0, 0, 1, 0, 0), "s", "ms"),
    "impulse": Dimension((1, 1, -1, 0, 0), "N s", "N*s"),
    "frequency": Dimension((0, 0, -1, 0, 0), "Hz", "Hz"),
    "voltage": Dimension((2, 1, -3, -1, 0), "V", "V"),
    "capacitance": Dimension((-2, -1, 4, 2, 0), "F", "pF"),
    "capacitance per pressure": Dimension((-1, -2, 6, 2, 0), "F/Pa", "pF/kPa"),
    "conductance": Dimension((-2, -1, 3, 2, 0), "S", "uS"),
    "charge": Dimension((0, 0, 1, 1, 0), "C", "pC"),
    "charge per area": Dimension((-2, 0, 1, 1, 0), "C/m²", "C/m^2"),
    "length per voltage": Dimension((-1, -1, 3, 1, 0), "m/V", "pm/V"),
    "pressure per length": Dimension((-2, 1, -2, 0, 0), "Pa/m", "N/mm^3"),
    "temperature change": Dimension((0, 0, 0, 0, 1), "K", "K"),
    "per temperature": Dimension((0, 0, 0, 0, -1), "1/K", "/K"),
}
# The dimensions that cannot be told by their powers, as messages name them.
_SHARE_POWERS = {"angle": "an angle", "moment per length": "a moment per length"}

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_PLAIN = str.maketrans("−–⁻⁰¹²³⁴⁵⁶⁷⁸⁹₂·⋅º", "---01234567892**°")
# A digit after a name is its power, but for the columns of water and mercury: cmH2O, inH2O, inHg_60F.
DIGITS_IN_NAME = r"(?:(?<=H)[2₂]O_?)?(?:(?<=_)[0-9]+[CF])?"
_FACTOR = re.compile(rf"\s*([*/]?)\s*(%|°?[^\W\d]+{DIGITS_IN_NAME}|°)(?:(?:\^|\*\*)?(-?[0-9])(?![0-9.]))?")
# Pint's mil is an angle.
_ALIASES = {"mil": "thou", "mils": "thou", "Torr": "torr", "mTorr": "mtorr", "psig": "psi", "psid": "psi"}
# Absolute pressures (psia, bara) stay unknown, since a load is a difference of pressures.
_ALIASES |= {"barg": "bar"}
# Pint takes most letters for constants, and a pixel for 1/96 inch.
_LETTERS = "mgstlLSNVKJWAFCÅÅ%°"
_REFUSED = ("px", "pi", "au")
# Names to which Pint gives one of two common meanings, and what to write instead.
_TWO_MEANINGS = {
    r"([kM]|kilo|mega)?tons?|mt": "tonne for 1000 kg, or short_ton or long_ton",
    r"tons?_force|force_tons?": "tf for the weight of 1000 kg, or short_ton_force or long_ton_force",
    r"cwt|hundredweights?": "short_hundredweight or long_hundredweight",
    r"gr": "g for a gram, or grain",
    r"gal|gallons?": "US_liquid_gallon or imperial_gallon",
}
_PREFIXES = dict(zip(range(-6, 5), [*"afpnµm", "", *"kMGT"], strict=True))
_STEPS_OF_PREFIX = {"length": (-3, 0), "area": (-3, 0), "time": (-4, 0)}


class Unit(NamedTuple):
    """A unit's size in SI, its dimension, and whether it measures angles."""

    factor: float
    powers: Powers
    angular: bool = False


class Units:
    """The units of one problem: either every dimensional value has one, or none has.

    ``files`` keeps what was read from the problem's files, so that reading its arguments again does not repeat that.
    ``faces`` are the names that its domain has for regions.
    """

    def __init__(self, files: dict[tuple, Any] | None = None, faces: Iterable[str] = ()) -> None:
        self.files = {} if files is None else files
        self.faces = list(faces)
        self._first: dict[bool, str] = {}
        self._waiting: list[tuple[str, Callable[[bool], None]]] = []

    @property
    def are_given(self) -> bool:
        """Whether a value so far has had a unit."""
        return True in self._first

    def number(self, name: str, value: Any, dimension: str) -> float:
        """Return a value in SI if it has a unit, and as it is otherwise. Angles are returned in degrees.

        Parameters
        ----------
        name : str
            What messages call it: ``"the thickness"``.
        value : float, str, pint.Quantity or UFL
            Such as ``2``, ``"2"``, ``"2um"`` or ``"2 µm"``. Degrees Celsius are a difference. A Constant is in the
            problem's units already.
        dimension : str
            A key of ``DIMENSIONS``.
        """
        if is_quantity(value):
            number, has_unit = _from_quantity(name, value, dimension)
        elif isinstance(value, str):
            number, has_unit = _from_text(name, value, dimension)
        else:
            number, has_unit = finite(name, value), False
        if DIMENSIONS[dimension].powers != NONE and (has_unit or number != 0) and not is_ufl(value):
            self.record(name, value, has_unit)
        return number

    def record(self, name: str, value: Any, has_unit: bool) -> None:
        """Remember a dimensional value that was converted elsewhere, or that is bare."""
        self._first.setdefault(has_unit, f"{name} ({str(value).strip()[:200]})")

    def when_settled(self, name: str, convert: Callable[[bool], None]) -> None:
        """Have :meth:`settle` tell a file, which follows the problem, whether to convert itself to SI."""
        self._waiting.append((name, convert))

    def settle(self) -> bool:
        """Return whether the problem has units, and so is in SI. Call it again after any later value.

        Raises
        ------
        InputError
            If a bare value stands among values with units, or a file's units are needed but unknown.
        """
        has_units = self.are_given
        if has_units and False in self._first:
            raise InputError(
                f"{self._first[False]} has no unit, but {self._first[True]} has one. "
                "Give a unit to every value that has a dimension, or to none."
            )
        while self._waiting:
            name, convert = self._waiting[0]
            convert(has_units)
            self._first.setdefault(has_units, name)
            del self._waiting[0]
        return has_units


def is_quantity(value: Any) -> bool:
    """Return whether a value is a Pint quantity, of any registry."""
    return hasattr(type(value), "m_as")


def _from_text(name: str, text: str, dimension: str) -> tuple[float, bool]:
    match = re.fullmatch(rf"({NUMBER})\s*(.*)", re.sub("[−–]", "-", text.strip()))
    if not match or re.match(r"[,.\d](?!\s*/)", match[2]):
        raise InputError(
            f"{name} must be a finite number, not {reprlib.repr(text)}. "
            f"Write it as in 2.5 or 2.5{DIMENSIONS[dimension].usual or 'e-3'}, with a decimal point."
        )
    if re.search(r"\b[xyr]\b|,", match[2]):
        raise InputError(f"{name} must be one number, and no formula or list such as {reprlib.repr(text)}.")
    number = finite(name, float(match[1]))
    if not match[2]:
        return number, False
    # Fifteen digits hold all that was typed, and make 30um the same float as 30e-6.
    return finite(name, float(f"{number * si_factor(name, match[2], dimension):.15g}")), True


def _from_quantity(name: str, quantity: Any, dimension: str) -> tuple[float, bool]:
    number = finite(name, quantity.magnitude)
    if not str(quantity.units).replace("dimensionless", ""):
        return number, False
    unit = _check(name, str(quantity.units), _as_unit(type(quantity), quantity.units), dimension)
    return finite(name, float(f"{number * _scale(unit, dimension):.15g}")), True


def si_factor(name: str, text: str, dimension: str) -> float:
    """Return what converts a value from the unit ``text``, which must have the given dimension."""
    try:
        unit = parse_unit(text)
    except InputError as error:
        raise InputError(f"{name} is not clear: {error}") from None
    return _scale(_check(name, text, unit, dimension), dimension)


def _scale(unit: Unit, dimension: str) -> float:
    return math.degrees(unit.factor) if dimension == "angle" else unit.factor


def _check(name: str, text: str, unit: Unit | None, dimension: str) -> Unit:
    wanted = DIMENSIONS[dimension]
    way_out = f"Use a unit such as {wanted.usual}; capitals matter." if wanted.usual else "Give a plain number."
    if unit is None:
        raise InputError(f"{name} has the unit {text[:40]!r}, which is not known. {way_out}")
    if unit.powers != wanted.powers or unit.angular != (dimension == "angle"):
        found = "an angle" if unit.angular else describe(unit.powers)
        needed = _SHARE_POWERS.get(dimension) or describe(wanted.powers)
        raise InputError(f"{name} must be {needed}, but its unit {text[:40]!r} is that of {found}. {way_out}")
    return unit


def describe(powers: Powers) -> str:
    """Return a dimension in words, such as "a length"."""
    if powers == NONE:
        return "a plain number"
    for word, dimension in DIMENSIONS.items():
        if dimension.powers == powers and not word.startswith("per"):
            return f"{'an' if word[0] in 'ae' else 'a'} {word}"
    factors = (base + f"^{power:g}" * (power != 1) for base, power in zip(_BASE, powers, strict=True) if power)
    return f"a value in {' '.join(factors)}"


def parse_unit(text: str) -> Unit | None:
    """Return a product of units, such as ``N/mm^2``, ``kg m-3`` or ``1/K``, or None if it is not one.

    Raises
    ------
    InputError
        If one of the names has two meanings.
    """
    # Pint's own parser evaluates any arithmetic, however long that takes, so it is given single names.
    text = re.sub(r"^1\s*(?=/)", "", text.translate(_PLAIN).replace("℃", "degC").strip())
    text = re.sub(r"([*/]?)\s*\(([^()]+)\)", _without_brackets, text)
    factor, powers, angular, position = 1.0, NONE, False, 0
    while position < len(text):
        match = _FACTOR.match(text, position)
        if not match or len(text) > 60 or (unit := _named(match[2])) is None:
            return None
        exponent = int(match[3] or 1) * (-1 if match[1] == "/" else 1)
        try:
            factor *= unit.factor**exponent
        except OverflowError:
            return None
        powers = tuple(a + exponent * b for a, b in zip(powers, unit.powers, strict=True))
        angular, position = angular or unit.angular, match.end()
    return Unit(factor, powers, angular) if text and 0 < factor < math.inf else None


def _without_brackets(match: re.Match) -> str:
    """Return a product in brackets as plain factors. After a slash, each of them changes sides."""
    factors = list(_FACTOR.finditer(match[2]))
    if "".join(each[0] for each in factors) != match[2].rstrip() or re.match(
        r"[\^*\d-]\*?-?\d|\d", match.string[match.end() :]
    ):
        return match[0]
    return "".join(
        f"{'/' if (each[1] == '/') != (match[1] == '/') else '*'}{each[2]}^{each[3] or 1}" for each in factors
    )


@cache
def _registry() -> Any:
    require_pint()
    import pint

    registry = pint.UnitRegistry()
    # Pint 0.24 knows an inch of water only at a given temperature.
    if "inH2O" not in registry:
        registry.define("inch_H2O = inch * water * g_0 = inH2O = in_H2O")
    return registry


@cache
def _named(name: str) -> Unit | None:
    if name in _REFUSED or (len(name) == 1 and name not in _LETTERS):
        return None
    for pattern, instead in _TWO_MEANINGS.items():
        if re.fullmatch(pattern, name):
            raise InputError(f"the unit {name!r} has more than one meaning. Write {instead}.")
    registry = _registry()
    from pint import PintError

    try:
        units = registry.parse_units(_ALIASES.get(name, name))
    except (PintError, ValueError):
        return None
    return _as_unit(registry.Quantity, units)


def _as_unit(quantity: Any, units: Any) -> Unit | None:
    require_pint()
    # A difference, which takes the offset out of degrees Celsius.
    step = quantity(1.0, units) - quantity(0.0, units)
    kinds = ("[length]", "[mass]", "[time]", "[current]", "[temperature]")
    # In Pint 0.24 a difference of logarithmic units, such as dB, has no dimension.
    found = dict(getattr(step, "dimensionality", {"[logarithm]": 1}))
    if found.keys() - set(kinds):
        return None
    powers = tuple(found.get(kind, 0) for kind in kinds)
    si = "*".join(f"{base}**{power}" for base, power in zip(_BASE, powers, strict=True) if power)
    return Unit(float(f"{step.m_as(si):.16g}"), powers, "radian" in dict(step.to_root_units().unit_items()))


def with_prefix(value: float, dimension: str) -> tuple[float, str]:
    """Return the size and name of a unit that suits an SI value: show ``value / size`` and then the name."""
    unit = DIMENSIONS[dimension].si
    if not unit[:1].isalpha() or unit in ("kg/m³", "m/s", "m/s²", "m³", "K") or not 0 < abs(value) < math.inf:
        return 1.0, unit
    if dimension == "capacitance per pressure":
        # Data sheets give a sensitivity per kilopascal.
        size, unit = with_prefix(1e3 * value, "capacitance")
        return size / 1e3, f"{unit}/kPa"
    # An area's prefix is squared, so its numbers run from 0.001 to 1000.
    digits, shift = (6, 3) if dimension == "area" else (3, 0)
    step = math.floor((math.log10(abs(value)) + shift + 1e-9) / digits)
    low, high = _STEPS_OF_PREFIX.get(dimension, (min(_PREFIXES), max(_PREFIXES)))
    step = min(max(step, low), high)
    return float(f"1e{digits * step}"), _PREFIXES[step] + unit


def with_unit(value: float, dimension: str, has_units: bool, digits: int = 3) -> str:
    """Return a value for a message, with a unit that suits it if the problem has units."""
    size, unit = with_prefix(value, dimension) if has_units else (1.0, "")
    return f"{value / size:.{digits}g} {unit}".rstrip()


def slips(
    width: float,
    thickness: float,
    youngs_modulus: float,
    density: float | None = None,
    pressure: float | None = None,
) -> Iterator[str]:
    """Yield a warning for each sign that a plate's bare numbers are not in one system of units."""
    way_out = "Bare numbers must be in consistent units; or give each its unit, as in 2um and 170GPa."
    modulus = f"Young's modulus of {youngs_modulus:g}"
    if not 1e-6 < thickness / width < 0.5:
        yield f"the thickness is {thickness:g} and the width {width:g}: are they in the same unit? {way_out}"
        return
    # A membrane's strain is about a fifth of this to the power 2/3.
    stretch = abs(pressure or 0) / youngs_modulus * width / thickness
    # Stiff solids have 20 to 1,300 GPa. What is as soft as that in Pa or MPa is not made into plates so thin.
    in_gigapascals = (20 <= youngs_modulus <= 1300 and width <= 3 and thickness <= 0.02) or (
        youngs_modulus <= 1300 and thickness < 1e-4
    )
    in_megapascals = youngs_modulus <= 5e5 and thickness < 1e-5
    if (in_gigapascals or in_megapascals) and not 0 < stretch < 1e-3:
        unit = "GPa" if in_gigapascals else "MPa"
        yield f"{modulus} looks like {unit}, but the width of {width:g} looks like metres. {way_out}"
    elif stretch > 10:
        yield f"the pressure of {pressure:g} is huge beside {modulus}: are they in the same unit? {way_out}"
    elif density and density > 100 and youngs_modulus <= (1.3e6 if width > 3 else 1300):
        yield (
            f"the density of {density:g} looks like kg/m³, but {modulus} does not look like Pa. "
            f"With mm and MPa, a density is in t/mm³. {way_out}"
        )
    elif density and youngs_modulus > 1e9 and youngs_modulus / density > 1e9:
        yield f"{modulus} looks like Pa, but the density of {density:g} is too low for kg/m³. {way_out}"


def in_si(value: Any) -> Any:
    """Return a number with a unit, of any dimension, as a number in SI, and anything else as it is."""
    if is_quantity(value):
        # As in a setting, degrees Celsius are a difference, and the registry's own base units do not count.
        unit = _as_unit(type(value), value.units)
        return value.magnitude * unit.factor if unit else str(value)
    match = isinstance(value, str) and re.fullmatch(rf"({NUMBER})\s*([^\d\s.,].*)", value.strip())
    with suppress(InputError):
        if match and (unit := parse_unit(match[2])):
            return float(f"{float(match[1]) * unit.factor:.15g}")
    return value
