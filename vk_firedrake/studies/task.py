"""What is to be computed on a mesh. The module ``sequences`` runs any task on any sequence of meshes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from .levels import Levels
from .plate_solver import PlateSolver
from .study import Study

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Finding:
    """What a task found on one mesh, as far as error bars and refinement need it.

    Attributes
    ----------
    solution : Solution
        The last state.
    events, errors : dict
        Further numbers that have to be accurate, such as the scale of a pull-in, and their error bars.
    on_the_way : sequence of Solution
        Earlier states that the mesh has to resolve too.
    only_events : bool
        Whether an accuracy applies to the events alone, and not to the state's results.
    steps : mapping
        The states at some of a sweep's rows, by the row's index, for a finer mesh to compare its own with.
    rows : sequence of dict
        A sweep's rows, with their bars.
    """

    solution: Solution
    events: dict[str, Any] = field(default_factory=dict)
    errors: dict[str, Any] = field(default_factory=dict)
    on_the_way: Sequence[Solution] = ()
    only_events: bool = False
    steps: Mapping[int, Solution] = field(default_factory=dict)
    rows: Sequence[dict[str, Any]] = ()


class Task(Generic[Answer]):
    """A computation that goes from coarse meshes to fine ones, and keeps what one mesh can tell the next.

    In each method, ``coarser`` holds the findings on up to two meshes, with about 1/16 and 1/4 of the dofs.
    """

    def __init__(self, study: Study) -> None:
        self.study = study

    def levels(self, number: int) -> Levels:
        """Return so many uniform levels, with the data checked that the task will meet on them."""
        return Levels(self.study, number)

    def lead_up(self, levels: Levels) -> list[Finding]:
        """Solve loosely on all levels but the last, and return the findings on the last two of them."""
        raise NotImplementedError

    def attempt(self, plate: PlateSolver, coarser: Sequence[Finding]) -> Finding:
        """Work on a mesh well enough to judge it, and to refine it."""
        raise NotImplementedError

    def finish(self, plate: PlateSolver, coarser: Sequence[Finding]) -> Finding:
        """Work on a mesh to full accuracy, whether or not it has been attempted."""
        raise NotImplementedError

    def move_on(self, discrete: Discretisation, finer: Discretisation) -> None:
        """Prepare to go from the mesh that was worked on last to a finer one."""

    def answer(self, finding: Finding) -> Answer:
        """Return what the user asked for, with its warnings, given the last finding of :meth:`finish`."""
        raise NotImplementedError
