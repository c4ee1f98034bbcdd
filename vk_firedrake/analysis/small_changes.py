"""What follows from the tangent: the modes, the sensitivity and the coupling coefficient."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.ports import port_of
from ..discrete.terms.plate_term import Port
from ..errors import InputError
from ..model.frozen import FrozenProblem
from ..runtime.parallel import Array, dot, total
from ..runtime.petsc_options import SolverOptions
from ..solvers.energy import State
from ..solvers.workspace import Workspace, closing_work
from .quantities import SMALL_PART, Measured
from .tangent import Tangent, touches_without_force
from .vibration import Modes, Vibrations

# An electrode that drives no motion has a coupling coefficient of zero, whose error is measured against this.
_WEAK_COUPLING = 1e-4
# The plate has no stiffness against the change, or another in each direction.
_UNDEFINED = Measured(math.nan, singular=True)


class SmallChanges(NamedTuple):
    """The results that a plate has. If its mesh is too coarse for the modes, the ``refusal`` says so."""

    modes: Modes = Modes([], [])
    refusal: str | None = None
    sensitivity: Measured | None = None
    coupling_coefficient: Measured | None = None


def small_changes(discrete: Discretisation, u: Array, options: SolverOptions) -> SmallChanges:
    """Return the results about a solution, with operators of their own."""
    if not needs_tangent(discrete.problem):
        return SmallChanges()
    with options.in_force() as prefix, closing_work(PlateEnergy(discrete, prefix), prefix) as work:
        state = work.energy(u)
        work.stiffen(state)
        return Linearisation(work).about(state)


def needs_tangent(problem: FrozenProblem) -> bool:
    """Return whether a plate has any of these results."""
    is_sensor = any(effect.sensed for effect in problem.effects)
    return bool(problem.modes or is_sensor or any(layer.permittivity for layer in problem.layers))


class Linearisation:
    """Finds the results about states on one mesh, with the operators that are at hand."""

    def __init__(self, work: Workspace) -> None:
        assert isinstance(work.energy, PlateEnergy)
        self._work, self._energy = work, work.energy

    @cached_property
    def _vibrations(self) -> Vibrations:
        return Vibrations(self._energy.discrete, self._energy.discrete.problem.modes)

    def about(self, state: State) -> SmallChanges:
        """Return the results about a solution for the energy's present data."""
        if not needs_tangent(self._energy.discrete.problem):
            return SmallChanges()
        u = state.u + self._energy.lift
        port = port_of(self._energy, u)
        tangent = Tangent(self._work, state)
        coupling = self._coupling(tangent, port) if port else None
        sensitivity = self._sensitivity(tangent, u)
        if is_one_sided := touches_without_force(self._energy.discrete, state.u, state.gradient):
            sensitivity, coupling = sensitivity and _UNDEFINED, coupling and _UNDEFINED
        found = SmallChanges(sensitivity=sensitivity, coupling_coefficient=coupling)
        if not self._energy.discrete.problem.modes:
            return found
        try:
            modes = self._vibrations.with_tangent(tangent)
        except InputError as error:
            return found._replace(refusal=str(error))
        return found._replace(modes=modes._replace(singular=modes.singular or is_one_sided))

    def _sensitivity(self, tangent: Tangent, u: Array) -> Measured | None:
        """Return the rise of the capacitance per pressure that pushes the plate down."""
        discrete, comm = self._energy.discrete, self._energy.comm
        pairs = zip(discrete.problem.effects, self._energy.effect_terms, strict=True)
        slope = next((term.result_gradients(u)[effect.sensed] for effect, term in pairs if effect.sensed), None)
        if slope is None:
            return None
        motion = tangent.response(-discrete.nodes.integrals() / discrete.problem.material.force_unit)
        adjoint = tangent.response(slope) if tangent.touches else motion
        if motion is None or adjoint is None:
            return _UNDEFINED
        # The parts of electrodes on both sides of the plate may cancel.
        size = SMALL_PART * total(comm, np.abs(slope * motion))
        return Measured(dot(comm, slope, motion) + 0.0, tolerance=tangent.doubt(motion, adjoint), size=size)

    def _coupling(self, tangent: Tangent, port: Port) -> Measured:
        """Return the part of the charge per volt that is due to the plate's motion."""
        motion, unit = tangent.response(port.forces), self._energy.discrete.problem.material.energy_unit
        if motion is None:
            return _UNDEFINED
        moved = port.by_stretching + unit * dot(self._energy.comm, port.forces, motion)
        whole = port.held_charge + moved
        tolerance = unit * tangent.doubt(motion, motion) * port.held_charge / whole**2
        return Measured(moved / whole + 0.0, tolerance=tolerance, size=_WEAK_COUPLING)
