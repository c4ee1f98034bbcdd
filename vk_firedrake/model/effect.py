"""A piece of physics that a plate may have, such as an electrode or a sealed gas.

An effect declares its settings and its results, and answers the questions below. The rest of the package asks those
questions, and never names an effect. Nothing here imports Firedrake, so that ``--help`` answers at once.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from ..inputs.settings import PerEdge, Reader, Setting, data, measure, positive_measure

if TYPE_CHECKING:
    from ..runtime.parallel import Array
    from .walls import Wall

# The frozen problem holds its effects, so this module cannot name its class.
Problem = TypeVar("Problem")


def setting(
    group: str,
    value: str | None,
    read: Reader,
    unit: str,
    text: str,
    default: Any = None,
    flag: str = "",
    **facts: Any,
) -> Any:
    """Declare a setting of a problem, which gives it an argument, a flag, a case-file key and an entry in the summary.

    ``unit`` names the dimension of each of its numbers. A setting with a tuple as its default can be repeated, and so
    can one that names edges. One that reads a single value with a dimension ``is_number``. The ``facts`` are further
    fields of the :class:`Setting`.
    """
    each = read.each if isinstance(read, PerEdge) else read
    facts.setdefault("is_number", each in (data, measure, positive_measure) and unit not in ("", "none"))
    repeatable = isinstance(default, tuple) or isinstance(read, PerEdge)
    declared = Setting(flag, value, read, text, repeatable=repeatable, **facts)
    return field(default=default, metadata={"group": group, "setting": declared, "dimensions": unit.split(",")})


class Effect(Generic[Problem]):
    """The part of a piece of physics that is the same on every mesh. A ``PlateEffect`` adds the rest."""

    # Each setting's name, and its declaration by :func:`setting`.
    settings: ClassVar[Mapping[str, Any]] = {}
    # The settings that are loads. Slow loading raises them from zero, and a sweep can scale each.
    loads: ClassVar[tuple[str, ...]] = ()
    # The name and the dimension of each result of the term.
    results: ClassVar[Mapping[str, str]] = {}
    # The results that have a value for each named part of the effect, each with the result that is their sum.
    results_by_name: ClassVar[Mapping[str, str]] = {}
    # The result whose rise per pressure is the plate's sensitivity.
    sensed: ClassVar[str | None] = None
    # Pairs of settings, of which the first means nothing without the second.
    needs: ClassVar[tuple[tuple[str, str], ...]] = ()
    # What an engineer calls the jump onto the obstacle that the effect's loads cause.
    snap_name: ClassVar[str | None] = None

    def is_present(self, problem: Problem) -> bool:
        """Return whether the problem has this effect."""
        return any(getattr(problem, name) is not None for name in self.settings)

    def check(self, problem: Problem) -> None:
        """Raise an InputError if the effect's settings do not suit each other or the plate."""

    def walls(self, problem: Problem, points: Array) -> Sequence[Wall]:
        """Return the effect's own rigid surfaces, given this rank's share of points that are spread over the plate."""
        return ()

    def notes(self, problem: Problem) -> Iterable[str]:
        """Return the warnings that need no solution."""
        return ()

    def acts(self, problem: Problem) -> bool:
        """Return whether the effect puts a force on the plate. One that does not may still have results."""
        return True

    def may_snap(self, problem: Problem) -> bool:
        """Return whether the effect can make the plate jump, so that its state depends on how it was loaded."""
        return False

    def check_buckling(self, problem: Problem) -> None:
        """Raise an InputError if the effect has no one stiffness at a flat plate, which a critical load needs."""

    def stops(self, problem: Problem) -> tuple[bool, bool]:
        """Return whether the effect keeps the plate from sinking as a whole, and whether it keeps it from rising."""
        return False, False


class Registry:
    """The effects of the package, which the layers above add. The settings are made from them, once."""

    def __init__(self) -> None:
        self._effects: list[Effect] = []
        self._is_closed = False

    def register(self, *effects: Effect) -> None:
        """Add effects, unless the list has been read."""
        if self._is_closed:
            names = ", ".join(type(effect).__name__ for effect in effects)
            raise RuntimeError(
                f"it is too late to register {names}, since the settings have been listed. Register effects in "
                "vk_firedrake/physics/__init__.py, and import model.settings in their files only inside functions."
            )
        self._effects += effects

    def close(self) -> tuple[Effect, ...]:
        """Return the effects, and refuse any further ones."""
        self._is_closed = True
        return tuple(self._effects)


REGISTRY = Registry()
