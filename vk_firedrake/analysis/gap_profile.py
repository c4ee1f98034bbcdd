"""The area in contact, from the area in which the plate is closer to an obstacle than each of many gaps.

A plate leaves a smooth obstacle with a gap that grows as the cube of the distance. So the area is measured at gaps that
the mesh resolves, and extrapolated in their cube root to no gap. Along a curve or at a point the gap grows faster, and
the extrapolation reaches zero.

The discrete plate ripples, and floats a little where the true one lies without pressure. One mesh cannot tell that from
a blister that is really there. Two can, because only the blister is as high on both.
"""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..runtime.parallel import Array

# A gap counts as open if it is so many times its error. Nested meshes can put a rim on the same nodes, and then float
# alike. So up to the second factor, the bar allows for its being closed.
_LIKELY, _CERTAINLY = 3, 10
# Without another mesh, the error is taken for the ripples of one whose cells are twice as large.
_OF_COARSER = 2**3
# The area is measured between these multiples of the ripples' cube root. Further out, the gap is no cube.
_NEAREST, _FARTHEST = 1.5, 14
# The area has a kink at each turning point of the gap. In the cube root, the measurements begin so far above the last
# one that is closed, and end so far below the first that is open.
_ABOVE_CLOSED, _BELOW_OPEN = 1.1, 0.7
# A strip that fills less than this part of the cells which carry it is a curve.
_NARROWEST = 0.1


@dataclass(frozen=True)
class GapProfile:
    """What one mesh says about a gap, as plain numbers that are the same on all ranks.

    Attributes
    ----------
    gaps, areas : tuple
        Ascending gaps up to the widest, and the area in which the plate is closer than each.
    unloaded : tuple
        For each of those gaps, the area of the cells that are closer at all their nodes, but neither carry a force
        nor touch a cell that does.
    turns : tuple
        The gaps at which it has a peak or a valley, or at which its contours reach an edge, in ascending order.
    surely_open : float
        A gap that no error explains: one that a support fixes, or twice the range of the plate's heights.
    ripple : float
        How far the plate dips into the obstacle between the bounded nodes, and at least the rounding of a height.
    loaded, pressed : float
        The area of the cells that carry a force, and of those among them whose neighbours all do, as under a pressure.
    least_area : float
        That below which the mesh cannot tell a contact from a point.
    unseen : float
        That of the cells with a force in which the obstacle has a step, so that their gap is not known.
    plate_area : float
        That of the whole plate.
    errors : tuple
        The error of each of the ``gaps``, if another mesh has shown it.
    """

    gaps: tuple[float, ...]
    areas: tuple[float, ...]
    unloaded: tuple[float, ...]
    turns: tuple[float, ...]
    surely_open: float
    ripple: float
    loaded: float
    pressed: float
    least_area: float
    unseen: float
    plate_area: float
    errors: tuple[float, ...] = ()

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "GapProfile":
        """Return the profile whose fields JSON has kept."""
        kept: dict[str, Any] = {name: tuple(item) if isinstance(item, list) else item for name, item in stored.items()}
        return cls(**kept)

    def beside(self, other: "GapProfile") -> "GapProfile":
        """Return this with the errors that another mesh shows.

        The gaps that enclose equal areas are compared. Two meshes may agree on one by chance, so each has the largest
        change of any narrower gap, and at least the depth of either mesh's ripples.
        """
        theirs = np.interp(self.areas, other.areas, np.cbrt(other.gaps)) ** 3
        changes = np.where(np.less(self.areas, other.areas[0]), 0, np.abs(theirs - self.gaps))
        errors = np.maximum(np.maximum.accumulate(changes), max(self.ripple, other.ripple))
        return replace(self, errors=tuple(errors.tolist()))

    def nearest_to(self, area: float) -> "GapProfile":
        """Return this with the errors that come closest to a known area, which is all that an older file has."""
        errors = [self.ripple, *(turn / (_LIKELY - 1) for turn in self.turns)]
        choices = [self, *(replace(self, errors=(error,) * len(self.gaps)) for error in errors)]
        return min(choices, key=lambda each: abs(each.area - area))

    def _error_of(self, gaps: Array) -> Array:
        return np.interp(gaps, self.gaps, self.errors) if self.errors else np.full(len(gaps), _OF_COARSER * self.ripple)

    def _closed_up_to(self, factor: float) -> float:
        """Return the highest turning point that is not so many times its error, or zero."""
        turns, gaps = np.array(self.turns), np.array(self.gaps)
        # Beyond a gap that is certainly open, an error belongs to the obstacle's shape, and closes nothing.
        limit = gaps[gaps > _CERTAINLY * self._error_of(gaps)].min(initial=self.surely_open)
        is_closed = (turns <= factor * self._error_of(turns)) & (turns < limit)
        return float(turns[is_closed].max(initial=0))

    def _roots_above(self, closed: float, ripple: float) -> Array:
        """Return the cube roots of the gaps at which to measure the area."""
        lowest_open = min((turn for turn in self.turns if turn > closed), default=np.inf)
        top, bottom = _BELOW_OPEN * np.cbrt(lowest_open), _ABOVE_CLOSED * np.cbrt(closed)
        bottom = max(bottom, min(_NEAREST * np.cbrt(ripple), top / 2), np.cbrt(self.gaps[0]))
        return np.linspace(bottom, np.clip(top, _NEAREST * bottom, _FARTHEST / _NEAREST * bottom), 16)

    def _area_below(self, roots: Any) -> Any:
        return np.interp(roots, np.cbrt(self.gaps), self.areas)

    def _extrapolated(self, roots: Array, degree: int = 2) -> float:
        """Return the area at no gap.

        Round a patch, it is the square root of the area that grows evenly. Along a curve it is the area itself. Each
        polynomial comes out too large for the other's case.
        """
        areas, places = self._area_below(roots), roots / roots[0]
        if not areas[0] > 0:
            return 0.0
        of_patch = max(np.polyfit(places, np.sqrt(areas), degree)[-1], 0) ** 2
        of_curve = max(np.polyfit(places, areas, degree, w=1 / areas)[-1], 0)
        return float(min(of_patch, of_curve, areas[0]))

    @cached_property
    def _roots(self) -> Array:
        return self._roots_above(self._closed_up_to(_LIKELY), self.ripple)

    @property
    def narrowest_open(self) -> float:
        """The least gap at which the area is measured."""
        return float(self._roots[0] ** 3)

    @property
    def error(self) -> float:
        """The error of that gap."""
        return float(self._error_of(np.array([self.narrowest_open]))[0])

    @property
    def doubtful_gap(self) -> float:
        """The widest gap that may be closed."""
        return max(self._closed_up_to(_CERTAINLY), self.error)

    @property
    def doubt(self) -> float:
        """The error of that gap."""
        return float(self._error_of(np.array([self.doubtful_gap]))[0])

    @cached_property
    def area(self) -> float:
        """The area in contact. Where the mesh cannot tell whether the gap is open, it counts as closed."""
        return self._extrapolated(self._roots)

    @cached_property
    def area_if_closed(self) -> float:
        """The area in contact if every gap is closed that is not certainly open."""
        return self._extrapolated(self._roots_above(self._closed_up_to(_CERTAINLY), _LIKELY * self.error))

    @property
    def has_area(self) -> bool:
        """Whether the area is large enough for this mesh to tell it from a curve or a point."""
        return self.area > min(max(self.least_area, _NARROWEST * self.loaded), self.areas[-1] / 2)

    @property
    def is_pressed(self) -> bool:
        """Whether a pressure acts on most of the area. Nothing else shows that the plate lies on the obstacle."""
        return self.pressed > self.area / 2

    @cached_property
    def undecided(self) -> float:
        """By how much the area would differ if the gaps that may be zero were decided otherwise."""
        more = max(self.area_if_closed, self.pressed) - self.area
        if not self.is_pressed:
            # The other answer has an error too. As for any change, twice the difference allows for that.
            return max(self.area, 2 * more)
        closed = self._closed_up_to(_LIKELY)
        unloaded = self.unloaded[bisect_left(self.gaps, max(closed, self.ripple))]
        if closed > _LIKELY * self.ripple:
            # That is no ripple, and may be a blister. It would reach into the loaded cells round it.
            unloaded = max(unloaded, self.area - (self.loaded + self.pressed) / 2)
        return max(min(2 * unloaded, self.area), more)

    @cached_property
    def tolerance(self) -> float:
        """How exactly the area is known, in the ways that its change from mesh to mesh need not show."""
        # A plate that rises steeply from an edge leaves no room even for the least area.
        hidden = min(self.least_area, float(self._area_below(np.cbrt(_CERTAINLY * self.error))))
        return max(abs(self._extrapolated(self._roots, 3) - self.area), self.undecided) + hidden + self.unseen
