"""What a task is asked on one mesh, and what it answers. The package ``refinement`` takes it from mesh to mesh."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from ..analysis.quantities import Readings
from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..runtime.parallel import Array
from .plate_solver import PlateSolver
from .study import Study

# Takes the coefficients of a deflection to the next mesh.
Move = Callable[[Array], Array]


class Effort(IntEnum):
    """What a mesh is for. Unless it reports, a task that fails answers without a solution. Any may raise a Refusal."""

    # It only gives the next mesh a start.
    START = 0
    # Its states also show where to refine.
    SURVEY = 1
    # All its results are compared with those of another mesh.
    COMPARE = 2
    # Its results may be reported, so they are solved to full accuracy and checked.
    REPORT = 3


class Handover(Protocol):
    """All that a task tells itself on the next mesh."""

    def moved(self, move: Move) -> Self:
        """Return this with each deflection in it moved."""


Given = TypeVar("Given", bound=Handover)


class Row(NamedTuple):
    """The results at one step of a path. Rows with the same ``key`` on two meshes are compared."""

    key: int | str
    factor: float
    readings: Readings


class Passage(NamedTuple):
    """Where a path passes the event of a ``column``: just before the row with the index ``row``.

    If the plate jumps there, ``heights`` says by how much each result does.
    """

    column: str
    row: int
    heights: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Answer(Generic[Given]):
    """What a task found on one mesh.

    Attributes
    ----------
    handover : Handover
        The start for the next mesh.
    solution : Solution or None
        The state to report. It is None if the mesh was too coarse, or was only to give a start.
    guides : mapping
        The states that the mesh has to resolve, if they are not just the solution. A path has them by row.
    shapes : sequence of Solution
        Shapes of motion that the mesh has to resolve too, each as a small deflection.
    featured, featured_row : Solution or None, int
        The step of a path that a reader wants to see, and the index of its row.
    readings : dict
        The task's own quantities, such as a critical load.
    rows, passages : sequence
        The steps of a path, and the events among them.
    is_about_solution : bool
        Whether an accuracy applies to the solution's results, besides the readings and the rows.
    guess : array or None
        The coarser mesh's deflection, if the solve began with it. It shows whether rounding outweighs refinement.
    warnings, remarks : sequence of str
        What the user is told if this answer is reported.
    details : object
        Whatever else the task's own study needs for its record.
    """

    handover: Given
    solution: Solution | None = None
    guides: Mapping[int, Solution] = field(default_factory=dict)
    shapes: Sequence[Solution] = ()
    featured: Solution | None = None
    featured_row: int = -1
    readings: Readings = field(default_factory=dict)
    rows: Sequence[Row] = ()
    passages: Sequence[Passage] = ()
    is_about_solution: bool = True
    guess: Array | None = None
    warnings: Sequence[str] = ()
    remarks: Sequence[str] = ()
    details: Any = None

    @property
    def states(self) -> Sequence[Solution]:
        """The states that the mesh has to resolve."""
        return list(self.guides.values()) or ([self.solution] if self.solution else [])


class Task(Generic[Given]):
    """A computation on one mesh."""

    # Whether an accuracy applies to all results of its solution.
    judges_state = False

    def begin(self, study: Study, chooses_mesh: bool) -> None:
        """Raise an InputError if the study cannot begin. With ``chooses_mesh``, the last mesh is not yet known."""

    def check(self, discrete: Discretisation) -> None:
        """Raise an InputError if the data that the task will meet on this mesh are wrong."""
        discrete.check_data()

    def check_carried(self, discrete: Discretisation) -> None:
        """Raise a Refusal if, on this mesh, a plate that only bounds hold would fall under the task's data."""
        discrete.check_carried()

    def run(self, plate: PlateSolver, given: Given | None, effort: Effort) -> Answer[Given]:
        """Work on a mesh, given what the mesh before handed over, if there was one."""
        raise NotImplementedError
