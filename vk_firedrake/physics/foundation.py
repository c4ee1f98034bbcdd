"""Springs under the plate, after Winkler: their setting, and what follows from it before there is a mesh."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from ..discrete.effect import PlateEffect
from ..errors import InputError
from ..inputs.settings import listed, measure
from ..inputs.units import Units
from ..inputs.values import choice, positive
from ..model.effect import setting

if TYPE_CHECKING:
    from ..discrete.discretisation import Discretisation
    from ..discrete.terms.plate_term import PlateTerm
    from ..model.frozen import FrozenProblem

_CANNOT_PULL = "compression-only"


@dataclass(frozen=True)
class Bed:
    """The springs' pressure per deflection, and whether they can pull."""

    modulus: Any
    pulls: bool

    def converted(self, name: str, units: Units, comm: Any) -> Bed:
        """Return the springs with a number as their modulus."""
        return Bed(positive(name, units.number(name, self.modulus, "pressure per length")), self.pulls)

    @property
    def description(self) -> float | list:
        """The setting, as summaries record it."""
        return self.modulus if self.pulls else [self.modulus, _CANNOT_PULL]


def _bed(name: str, value: Any) -> Bed:
    if isinstance(value, Bed):
        return value
    parts = listed(value)
    if len(parts) not in (1, 2):
        raise InputError(f"{name} must be K or K,{_CANNOT_PULL}; not {value!r}.")
    for word in parts[1:]:
        choice(f"what follows the modulus of {name}", word, [_CANNOT_PULL])
    return Bed(measure(name, parts[0]), pulls=len(parts) == 1)


class Foundation(PlateEffect):
    """The setting ``foundation``."""

    settings: ClassVar = {
        "foundation": setting(
            "supports",
            f"K[,{_CANNOT_PULL}]",
            _bed,
            "pressure per length",
            "springs under the plate, in pressure per deflection",
        )
    }

    def notes(self, problem: FrozenProblem) -> Iterator[str]:
        if not problem.foundation.pulls and (
            problem.has_edge_forces or problem.has("prestress", "temperature_change", "edge_shift")
        ):
            yield (
                "the stability margin counts springs that cannot pull only where they are pressed in. So it is too "
                "low for a plate that just touches them, and too high for one that a small push would lift off."
            )

    def check_buckling(self, problem: FrozenProblem) -> None:
        if not problem.foundation.pulls:
            raise InputError(
                "buckle does not cover springs that cannot pull. The factor is at least that without them, and at "
                "most that with an obstacle at height 0 in their place."
            )

    def stops(self, problem: FrozenProblem) -> tuple[bool, bool]:
        return True, problem.foundation.pulls

    def term(self, discrete: Discretisation) -> PlateTerm:
        from .springs import Springs  # it needs Firedrake

        return Springs(discrete)
