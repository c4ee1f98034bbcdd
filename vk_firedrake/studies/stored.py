"""The solutions of a sweep, kept on disk so that a long one needs no more memory than a short one."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..runtime.parallel import shared_failure


class StoredSolutions(Sequence[Solution]):
    """Each rank writes its own part of each solution to a temporary file of its own."""

    def __init__(self, data: Callable[[float], Discretisation]) -> None:
        self._data, self._file = data, tempfile.TemporaryFile()  # noqa: SIM115
        self._places: list[int] = []
        weakref.finalize(self, self._file.close)

    def append(self, factor: float, solution: Solution) -> None:
        """Keep the solution at a factor."""
        self._places.append(self._file.seek(0, os.SEEK_END))
        kept = {item.name: getattr(solution, item.name) for item in fields(solution) if item.name != "_discrete"}
        with shared_failure(solution.mesh.comm):
            pickle.dump((factor, kept), self._file)

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        self._file.seek(self._places[index])
        factor, kept = pickle.load(self._file)
        return Solution(self._data(factor), **kept)
