"""The electrodes that face a plate: the counter-electrodes as users give them, and the one on the lower obstacle."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

from ..errors import InputError
from ..inputs.keyed import Keyed
from ..inputs.settings import data, measure, numbers, words

if TYPE_CHECKING:
    from ..model.frozen import FrozenProblem

# The name of the electrode that the settings voltage, insulator and electrode describe.
ON_OBSTACLE = "obstacle"


@dataclass(frozen=True)
class Electrode(Keyed):
    """A rigid conductor, under an insulator whose top has the ``height``."""

    noun = "counter-electrode"
    example = "'height=-2um; voltage=10V'"
    readers: ClassVar = {
        "height": (data, "length"),
        "voltage": (measure, "voltage"),
        "insulator": (numbers("T,EPS_R"), "length,none"),
        "region": (data, "none"),
        "name": (words, ""),
    }
    number_keys = ("height", "voltage")
    loads: ClassVar = {"counter_electrode_voltage": "voltage"}

    height: Any = None
    voltage: Any = None
    insulator: Any = None
    region: Any = None
    name: Any = None

    def _check(self, name: str) -> None:
        if self.height is None:
            raise InputError(f"{name} needs a height, as in {self.example}.")
        check_insulator(self.insulator, f"the insulator of {name}")

    @property
    def is_bare(self) -> bool:
        """Whether touching it is a short circuit."""
        return not (self.insulator and self.insulator[0])

    @property
    def air_layer(self) -> float:
        """The thickness of air that has the capacitance of the insulator."""
        thickness, permittivity = self.insulator or (0, 1)
        return thickness / permittivity

    @property
    def is_on_obstacle(self) -> bool:
        """Whether it is the lower obstacle itself, and no counter-electrode."""
        return self.name == ON_OBSTACLE

    @property
    def label(self) -> str:
        """What messages call it."""
        return "electrode" if self.is_on_obstacle else f"{self.noun} '{self.name}'"


def check_insulator(insulator: tuple[float, float] | None, name: str) -> None:
    """Raise an InputError unless an insulator could exist."""
    if insulator and not (insulator[0] >= 0 and insulator[1] >= 1):
        raise InputError(f"{name} needs a thickness of at least 0, and a relative permittivity of at least 1.")


def electrodes_of(problem: FrozenProblem) -> list[Electrode]:
    """Return all electrodes, each with a name. A counter-electrode that was given none has its number."""
    found = [replace(each, name=each.name or str(number)) for number, each in enumerate(problem.counter_electrodes, 1)]
    if problem.voltage is None and problem.insulator is None:
        return found
    return [Electrode(problem.obstacle, problem.voltage, problem.insulator, problem.electrode, ON_OBSTACLE), *found]


def sign_of(electrode: Electrode, problem: FrozenProblem) -> int:
    """Return 1 if the plate is above an electrode, and -1 if it is below."""
    if electrode.is_on_obstacle:
        return 1
    return next(wall.sign for wall in problem.walls if wall.height is electrode.height)
