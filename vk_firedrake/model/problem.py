"""What a user asks to have solved. It may change between solves, and each solve takes a frozen copy of it."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import firedrake as fd
from pyadjoint import no_annotations

from ..errors import InputError, PlateWarning, warn
from ..inputs.domains import domain
from ..inputs.outline import attach_outline
from ..inputs.values import choice
from ..runtime.parallel import Array, same
from .frozen import FrozenProblem, multiplied
from .settings import KEYED_LOADS, PROBLEM_SETTINGS, SCALES, ProblemSettings

_ARGUMENTS = ("mesh", *PROBLEM_SETTINGS)


class _Reading(NamedTuple):
    """What a problem remembers of the last time that it read its arguments.

    Its attributes show the arguments as they were read: ``"2um"`` as 2e-6, and a formula as a field. To read them
    again it needs them as they were ``given``, and it uses those unless an attribute differs from what was ``shown``.
    """

    given: dict[str, Any]
    shown: dict[str, Any]
    factors: dict[str, float]
    coordinates: Array
    frozen: FrozenProblem
    files: dict
    warned_of: frozenset[str]


@dataclass(eq=False, repr=False)
class ObstacleProblem(ProblemSettings):
    """A von Kármán plate, its supports, its loads and its obstacles. Up is positive.

    DATA may be a number, a UFL expression, a ``Function``, a callable of x and y, a formula as text, or the path of
    a file of samples. A CURVE is an edge's name, ``"circle:DIAMETER[,X,Y]"`` or ``"line:X0,Y0,X1,Y1"``, and a layer or
    a counter-electrode is a mapping of its keys. What a flag repeats is a list here or, per edge, a mapping such as
    ``{"left,right": "simply-supported", "*": "free"}``, in which ``"*"`` is the rest. Values may have units, as
    text or as Pint quantities. A wrong value, or a plate that is not supported, raises an :class:`InputError`.

    A change to an attribute, to a ``Constant`` or a ``Function`` in one, or to the mesh's coordinates takes effect in
    the next solve, and never in an earlier solution. ``dataclasses.replace`` makes a copy with other arguments.

    Parameters
    ----------
    mesh : MeshGeometry or str
        Level 1: a Firedrake mesh of straight triangles in the plane, or anything that :func:`domain` takes.
    terms : list of callable
        Further terms of the energy. Each takes the displacement and returns a UFL integral.
    """

    __doc__ = (__doc__ or "").rstrip() + "".join(
        f"\n    {name} : ``{setting.value}``\n        {setting.help}" for name, setting in PROBLEM_SETTINGS.items()
    )

    # This is an argument only so that dataclasses.replace hands it on.
    _reading: _Reading | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._read_again()

    def __getattr__(self, name: str) -> Any:
        """Give what follows from the arguments, such as ``material``, ``inputs`` and ``notes``."""
        if name.startswith("_") or self._reading is None or not hasattr(self._reading.frozen, name):
            raise AttributeError(f"'ObstacleProblem' object has no attribute '{name}'")
        is_current = all(self._is_unchanged(argument) for argument in _ARGUMENTS)
        return getattr(self._reading.frozen if is_current else self._read_again(), name)

    def scaled(self, what: str, factor: float) -> ObstacleProblem:
        """Return this problem with one input multiplied, of those that a :func:`sweep` can scale."""
        other = copy.copy(self)
        other._read_again(dict.fromkeys(SCALES[choice("what is scaled", what, SCALES)], factor))
        return other

    def _is_unchanged(self, name: str) -> bool:
        if self._reading is None:
            return False
        now, shown = getattr(self, name), self._reading.shown[name]
        # A table of edges can be changed in place, so the attribute is a copy of it.
        return now == shown if isinstance(now, dict) and isinstance(shown, dict) else now is shown

    def _arguments(self) -> tuple[dict[str, Any], dict[str, float]]:
        """Return the arguments as the user last gave them, and the factors that :meth:`scaled` has put on them."""
        last, given, factors = self._reading, {}, {}
        for name in _ARGUMENTS:
            if last is not None and self._is_unchanged(name):
                given[name], factors[name] = last.given[name], last.factors.get(name, 1)
            else:
                given[name] = getattr(self, name)
        for load, (name, _) in KEYED_LOADS.items():
            if last is not None and self._is_unchanged(name):
                factors[load] = last.factors.get(load, 1)
        # The mesh that is shown may be a copy, in metres or with vertices for the supports, and the user may move it.
        if last is not None and self.mesh is last.shown["mesh"] and self.mesh is not given["mesh"]:
            has_moved = not same(self.mesh.comm, self.mesh.coordinates.dat.data_ro, last.coordinates)
            if has_moved:
                given["mesh"] = attach_outline(self.mesh, last.frozen.outline)
        if isinstance(given["mesh"], str | os.PathLike | list | tuple):
            given["mesh"] = domain(given["mesh"])
        return given, factors

    @no_annotations
    def _read_again(
        self, further_factors: dict[str, float] | None = None, varying: Iterable[str] = ()
    ) -> FrozenProblem:
        """Read the arguments as they are now, show them in the attributes, and return the frozen copy."""
        last = self._reading
        given, factors = self._arguments()
        for name, factor in (further_factors or {}).items():
            factors[name] = factors.get(name, 1) * factor
        files, warned_of = (last.files, set(last.warned_of)) if last else ({}, set())
        with _warning_once(warned_of):
            frozen = FrozenProblem(**given, terms=self.terms, files=files, varying=varying)
        if last is not None and _is_same_mesh(last, given, frozen):
            frozen.mesh = last.shown["mesh"]
        for name, factor in factors.items():
            if factor != 1:
                frozen = multiplied(frozen, [name], factor)

        shown = {name: getattr(frozen, name) for name in _ARGUMENTS}
        for name, value in shown.items():
            setattr(self, name, dict(value) if isinstance(value, dict) else value)
        coordinates = frozen.mesh.coordinates.dat.data_ro.copy()
        self._reading = _Reading(given, shown, factors, coordinates, frozen, files, frozenset(warned_of))
        return frozen


def frozen_copy(problem: Any, varying: Iterable[str] = ()) -> FrozenProblem:
    """Return a problem's data as they are now. Every solve begins with this.

    The ``varying`` settings count as given even where they are zero.
    """
    if not isinstance(problem, ObstacleProblem):
        raise InputError(f"the problem must be an ObstacleProblem, not {problem!r}.")
    return problem._read_again(varying=varying)


def _is_same_mesh(last: _Reading, given: dict[str, Any], frozen: FrozenProblem) -> bool:
    """Return whether a new copy of the given mesh equals the last one, on which users may have made Functions."""
    mesh: fd.MeshGeometry = frozen.mesh
    return given["mesh"] is last.given["mesh"] and same(mesh.comm, mesh.coordinates.dat.data_ro, last.coordinates)


@contextmanager
def _warning_once(warned_of: set[str]) -> Iterator[None]:
    """Pass on only those of our warnings that are new, and add them to the set."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=PlateWarning) as caught:
            yield
    finally:
        for item in caught:
            if item.category is not PlateWarning:
                warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
            elif str(item.message) not in warned_of:
                warned_of.add(str(item.message))
                warn(str(item.message))
