"""The curves that users name: an edge of the plate, a circle or a straight line. Nothing here imports Firedrake."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .settings import listed, measure, numbers
from .units import NUMBER, Units

FORMS = "an edge's name, circle:DIAMETER[,X,Y] or line:X0,Y0,X1,Y1"
_COUNTS = {"circle": (1, 3), "line": (4,)}


def written(lengths: tuple) -> str:
    """Return lengths with commas between them."""
    return ",".join(f"{length + 0.0:.12g}" for length in lengths)


@dataclass(frozen=True)
class Curve:
    """A ``circle`` or a ``line`` with its lengths, or else some named edges, whose ``kind`` is their names."""

    kind: str
    lengths: tuple = ()

    def converted(self, name: str, units: Units, comm: Any) -> Curve:
        """Return the curve with its lengths as numbers."""
        lengths = tuple(units.number(name, length, "length") for length in self.lengths)
        if self.kind == "circle" and lengths and lengths[0] <= 0:
            raise InputError(f"{name} is a circle with the diameter {lengths[0]:g}, which must be positive.")
        if len(lengths) == 4 and lengths[:2] == lengths[2:]:
            raise InputError(f"{name} is a line that ends where it starts. Give two different points.")
        return Curve(self.kind, lengths)

    @property
    def description(self) -> str:
        """The curve as users write it."""
        return f"{self.kind}:{written(self.lengths)}" if self.lengths else self.kind


@dataclass(frozen=True)
class LineLoad:
    """A force per length along a curve."""

    curve: Curve
    force: Any

    def converted(self, name: str, units: Units, comm: Any) -> LineLoad:
        """Return the load with numbers as its values."""
        return LineLoad(self.curve.converted(name, units, comm), units.number(name, self.force, "force per length"))

    def __rmul__(self, factor: float) -> LineLoad:
        return LineLoad(self.curve, factor * self.force)

    @property
    def description(self) -> list:
        """The load, as summaries record it."""
        return [self.curve.description, self.force]


def curve(name: str, value: Any) -> Curve:
    """Read a curve."""
    if isinstance(value, Curve):
        return value
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must lie on {FORMS}; not on {value!r}.")
    kind, colon, rest = (part.strip() for part in value.partition(":"))
    if not colon:
        return Curve(kind)
    lengths = listed(rest)
    if len(lengths) not in _COUNTS.get(kind.lower(), ()):
        raise InputError(f"{name} must lie on {FORMS}; not on {value!r}.")
    return Curve(kind.lower(), tuple(measure(name, length) for length in lengths))


def point_or_curve(name: str, value: Any) -> Any:
    """Read ``X,Y`` or a curve."""
    is_point = not isinstance(value, str | Curve) or re.match(rf"[\s(\[\N{{MINUS SIGN}}]*{NUMBER}.*[,\s]", str(value))
    return numbers("X,Y")(name, value) if is_point else curve(name, value)


def line_load(name: str, value: Any) -> LineLoad:
    """Read ``CURVE=Q``, or such a pair."""
    if isinstance(value, LineLoad):
        return value
    parts = value.rsplit("=", 1) if isinstance(value, str) else listed(value)
    if len(parts) != 2:
        raise InputError(f"{name} must be CURVE=Q, where CURVE is {FORMS}; not {value!r}.")
    return LineLoad(curve(name, parts[0]), measure(name, parts[1]))
