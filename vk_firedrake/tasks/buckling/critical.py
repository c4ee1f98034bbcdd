"""The critical factors that one mesh gives, as a quantity."""

from dataclasses import dataclass, field

import numpy as np

from ...analysis.quantities import Measured, Quantity, Role, declare
from ...errors import InputError
from ...runtime.parallel import Array, largest
from ...solvers.energy import State
from ..following.branch import Point
from ..following.load_path import RESOLUTION
from ..following.scaled_input import Scaling
from ..plate_solver import PlateSolver

# The search for a critical factor is given up here.
LARGEST_FACTOR = 1e9


@dataclass
class Critical:
    """The factors with their shapes, the state to report, and whether it was found by following a path."""

    scales: list[float]
    shapes: list[Array]
    point: Point
    is_on_path: bool
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


class NoBuckling(InputError):
    """This mesh gives no critical factor. A finer one may still do so."""


def _scales(critical: Critical) -> list[Measured]:
    return [Measured(scale, tolerance=critical.is_on_path * RESOLUTION / 2 * scale) for scale in critical.scales]


declare(
    Quantity(
        "critical_scale_{}",
        "critical load {}",
        "none",
        Critical,
        _scales,
        Role.HEADLINE,
        name="critical_scales",
        is_listed=True,
        is_event=True,
    )
)


def is_overstrained(plate: PlateSolver, state: State, scaling: Scaling) -> bool:
    """Return whether a physical plate has moved, across its plane or in it, by far more than the theory allows."""
    energy, problem = plate.energy, plate.study.problem
    moves = [problem.material.height_unit * energy.deformation(state.u)]
    if scaling.stretches:
        moves.append(problem.material.height_unit**2 * state.shares[energy.membrane].inner)
    return bool(problem.thickness) and largest(energy.comm, np.abs(np.concatenate(moves)), 0) > energy.extent / 2
