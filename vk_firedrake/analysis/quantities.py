"""The one list of quantities, which the summary, the tables, the error bars, the accuracy and the fit all read.

A :class:`Quantity` declares a result. A :class:`Reading` is its value on one mesh, as plain data.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .gap_profile import GapProfile

# A result that is small beside others of its kind is measured against this part of the largest, since no mesh gives a
# small relative error in one that is nearly zero.
SMALL_PART = 0.1


class Role(IntEnum):
    """How much a result matters to a reader. An accuracy applies to the last two."""

    # The plate has no such thing, and files hold a zero for it.
    ABSENT = 0
    # Files hold it, but it is not printed.
    STORED = 1
    # It is printed last, with the solver's figures.
    SOLVER = 2
    DETAIL = 3
    MAIN = 4
    # It also has a column in the printed table of a study, and is plotted.
    HEADLINE = 5


class Measured(NamedTuple):
    """A value of which more is known than its number. :class:`Reading` explains the fields."""

    value: float
    place: tuple[float, float] | None = None
    singular: bool = False
    tolerance: float = 0.0
    size: float = 0.0
    nearby: tuple[float | None, ...] = ()
    profile: GapProfile | None = None


def measured_area(profile: GapProfile | None, plate_area: float) -> Measured:
    """Return an area in contact. Its error is that of its rim.

    So it is measured against ten times itself, from 5% to half of the plate. Just after the first touch, the rim of a
    contact lies within one cell of any mesh.
    """
    value, tolerance, half = *((profile.area, profile.tolerance) if profile else (0.0, 0.0)), plate_area / 2
    size = max(value, min(half, max(value / SMALL_PART, SMALL_PART * half)))
    return Measured(value, tolerance=tolerance, size=size, profile=profile)


@dataclass(frozen=True)
class Quantity:
    """A result, or a family of results whose members fill the blanks in its names, as in ``frequency_{}``.

    Attributes
    ----------
    column : str
        Its name in tables, and as the target of a fit.
    label : str
        Its name in words.
    dimension : str
        A key of ``DIMENSIONS``, which gives its unit.
    subject : type
        What it is read from: a state, its probes, its supports, or what a task found.
    value : callable
        Takes the subject. Returns a number or a :class:`Measured`, a list or a mapping of them for a family, or None.
    role : Role or callable
        Or a function of the subject that returns it. Of a family, only the first member can be a headline.
    size : callable, optional
        Takes the subject, and returns the least size against which the error is measured.
    is_judged_in_every_row : bool
        If not, an accuracy applies to it only at the most loaded step of a path.
    finest_at_rim : (float, float)
        Where the rim of a contact gives it a tolerance, no accuracy asks for less than these parts of it: in a single
        state, and in the rows of a path.
    found_by : str
        What gives it a tolerance, as the beginning of a sentence that ends with "no more exactly than that".
    name : str
        Its name in the summary and in ``errors``, if that is not the column's.
    is_listed : bool
        Whether the summary gathers the members in a list.
    is_named : bool
        Whether it gathers them by their names. Each member is its name as columns have it, and as it was given.
    has_bar : bool
        False for what only describes the mesh or the solver.
    is_extreme : bool
        Whether it is the value of largest magnitude, whose sign may change from mesh to mesh in a symmetric plate.
    is_peak : bool
        Whether it is the peak of the field of stress that has its ``name``.
    is_event : bool
        Whether it is a factor on a scaled input, and is shown in that input's units.
    is_slope : bool
        Whether it is the derivative of another result, and so is not continuous at the events of a path.
    is_yardstick : bool
        Whether it converges steadily and faster than its subject's other results, so that none has a smaller bar.
    group : str
        The results of one group depend on each other, so that a change in one casts doubt on all. Peaks do so only if
        they lie at the same point.
    """

    column: str
    label: str
    dimension: str
    subject: type
    value: Callable[[Any], Any]
    role: Role | Callable[[Any], Role] = Role.MAIN
    size: Callable[[Any], float] | None = None
    name: str = ""
    is_listed: bool = False
    is_named: bool = False
    has_bar: bool = True
    is_extreme: bool = False
    is_peak: bool = False
    is_event: bool = False
    is_slope: bool = False
    is_yardstick: bool = False
    group: str = ""
    is_judged_in_every_row: bool = True
    finest_at_rim: tuple[float, float] = (0, 0)
    found_by: str = "The rim of the contact is located"


QUANTITIES: dict[str, Quantity] = {}


def declare(*quantities: Quantity) -> None:
    """Add quantities to the list. Tables have their columns in this order."""
    for quantity in quantities:
        QUANTITIES[quantity.column] = replace(quantity, name=quantity.name or quantity.column)


@dataclass(frozen=True)
class Reading:
    """The value of a quantity, or of one member of a family.

    Attributes
    ----------
    key, member : str, tuple
        The quantity's key in ``QUANTITIES``, and what fills its blanks.
    size : float
        What the error is measured against: the value's magnitude, or more.
    place : (x, y) or None
        Where a peak is.
    singular : bool
        Whether it has no limit as the mesh is refined.
    tolerance : float
        How exactly the value was found on its own mesh: an event by a search, or an area by extrapolation.
    nearby : tuple
        Values that are like it, and whose changes count as its own: for a probe, those at some points round it.
    error : float or None
        The error bar.
    profile : GapProfile or None
        What an area in contact follows from. Another mesh's shows which of its gaps are open.
    """

    key: str
    member: tuple
    value: float
    size: float
    role: Role
    place: tuple[float, float] | None = None
    singular: bool = False
    tolerance: float = 0.0
    nearby: tuple[float | None, ...] = ()
    error: float | None = None
    profile: GapProfile | None = None

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Reading":
        """Return the reading whose fields JSON has kept."""
        fields: dict[str, Any] = {
            name: tuple(item) if isinstance(item, list) else item for name, item in stored.items()
        }
        profile = GapProfile.from_json(stored["profile"]) if stored.get("profile") else None
        return replace(cls(**fields), role=Role(stored["role"]), profile=profile)

    def beside(self, other: "Reading | None") -> "Reading":
        """Return this as the same reading on another mesh decides it, which only an area in contact needs."""
        if not (self.profile and other and other.profile):
            return self
        area = measured_area(self.profile.beside(other.profile), self.profile.plate_area)
        return replace(self, value=area.value, size=area.size, tolerance=area.tolerance, profile=area.profile)

    def change_from(self, other: "Reading") -> float:
        """Return the largest difference in the value, or in one that is like it."""
        pairs = zip((self.value, *self.nearby), (other.value, *other.nearby), strict=True)
        return max(abs(ours - theirs) for ours, theirs in pairs if ours is not None and theirs is not None)

    @property
    def quantity(self) -> Quantity:
        """The declaration."""
        return QUANTITIES[self.key]

    @property
    def column(self) -> str:
        """The name in tables."""
        return self.key.format(*self.member)

    @property
    def name(self) -> str:
        """The name in the summary, which the members of a list share."""
        return self.quantity.name.format(*self.member)

    @property
    def label(self) -> str:
        """The name in words."""
        return self.quantity.label.format(*self.member)


# By column.
Readings = dict[str, Reading]


def by_column(readings: Iterable[Reading]) -> Readings:
    """Return readings under the names of their columns."""
    return {reading.column: reading for reading in readings}


def quantities_of(subject: type) -> list[Quantity]:
    """Return the quantities that are read from a type of subject."""
    return [quantity for quantity in QUANTITIES.values() if issubclass(subject, quantity.subject)]


def read(subject: Any, may_lack: bool = False) -> Readings:
    """Return every quantity that a subject has, without bars. Collective.

    With ``may_lack``, those that its mesh is too coarse for are left out, and not refused.
    """
    found: list[Reading] = []
    for quantity in quantities_of(type(subject)):
        try:
            found += readings_of(quantity, subject)
        except InputError:
            if not may_lack:
                raise
    return by_column(found)


def readings_of(quantity: Quantity, subject: Any) -> list[Reading]:
    """Return one quantity of a subject, or each member of a family. Collective."""
    values = quantity.value(subject)
    if isinstance(values, list):
        values = dict(enumerate(values, 1))
    elif not isinstance(values, Mapping):
        values = {} if values is None else {(): values}
    if not values:
        return []
    role = quantity.role if isinstance(quantity.role, Role) else quantity.role(subject)
    least_size, found = quantity.size(subject) if quantity.size else 0.0, []
    for member, value in values.items():
        known = (value if isinstance(value, Measured) else Measured(value))._asdict()
        value = known["value"].item() if isinstance(known["value"], np.generic) else known["value"]
        known |= {"value": value, "size": float(max(abs(value), known["size"], least_size))}
        found.append(Reading(quantity.column, member if isinstance(member, tuple) else (member,), role=role, **known))
        role = min(role, Role.MAIN)
    return found


def quantity_in(column: str) -> tuple[Quantity, tuple[str, ...]] | None:
    """Return the quantity that has a column, with what fills its blanks, if there is one."""
    for key, quantity in QUANTITIES.items():
        blank = r"(\w+)(?<!_error)(?<!_fitted)" if quantity.is_named else r"(\d+)"
        if match := re.fullmatch(blank.join(re.split(r"\{\d?\}", key)), column):
            return quantity, match.groups() * (2 if quantity.is_named else 1)
    return None


def values_by_name(readings: Readings) -> dict[str, Any]:
    """Return the values as the summary holds them."""
    return _by_name((reading, reading.value) for reading in readings.values())


def errors_by_name(readings: Readings) -> dict[str, Any]:
    """Return the bars as the summary holds them."""
    return _by_name((reading, reading.error) for reading in readings.values() if reading.quantity.has_bar)


def blanks_by_name(subject: type) -> dict[str, Any]:
    """Return what the summary holds for each quantity that a subject lacks."""
    return {
        quantity.name: [] if quantity.is_listed else {} if quantity.is_named else None
        for quantity in quantities_of(subject)
        if "{" not in quantity.name and not quantity.is_peak
    }


def _by_name(pairs: Iterable[tuple[Reading, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for reading, item in pairs:
        if reading.quantity.is_listed:
            named.setdefault(reading.name, []).append(item)
        elif reading.quantity.is_named:
            named.setdefault(reading.name, {})[reading.member[1]] = item
        else:
            named[reading.name] = item
    return named


def value_columns(readings: Readings) -> dict[str, Any]:
    """Return the values as a row of a table."""
    return {column: reading.value for column, reading in readings.items()}


def error_columns(readings: Readings) -> dict[str, float | None]:
    """Return the bars as further columns of that row."""
    return {f"{column}_error": reading.error for column, reading in readings.items() if reading.quantity.has_bar}
