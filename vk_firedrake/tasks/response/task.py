"""Each mesh finds the static state, and then the small motion about it."""

from dataclasses import replace

import numpy as np

from ...analysis.quantities import read
from ...analysis.solution import Solution
from ...analysis.tangent import Tangent, touches_without_force
from ...discrete.discretisation import Discretisation
from ...discrete.energy import PlateEnergy
from ...discrete.mass import check_density
from ...discrete.ports import port_of
from ...errors import InputError, Refusal
from ...mesh.boundary import SYMMETRY
from ...model.drives import Drive
from ...runtime.parallel import Array, count, dot, largest, smallest
from ...runtime.petsc_options import log_stage
from ..plate_solver import PlateSolver
from ..state.task import StateHandover, StateTask
from ..task import Answer, Effort, Task
from .peaks import peaks_of
from .quantities import Resonances, Samples
from .reduction import BEYOND_RANGE, Reduction
from .request import Request, some_of

# The mesh is refined for the shapes at so many of the frequencies, besides those at the resonances.
_GUIDES = 3


class ResponseTask(Task[StateHandover]):
    """With ``has_guess``, the user's guess chooses the static state."""

    def __init__(self, request: Request, has_guess: bool = False) -> None:
        self._request, self._state = request, StateTask(has_guess)

    def check(self, discrete: Discretisation) -> None:
        super().check(discrete)
        problem = discrete.problem
        check_density(problem, "a response")
        if problem.fluid is not None and count(discrete.comm, discrete.edges.kinds == SYMMETRY):
            raise InputError("a fluid carries the sound of the plate's mirror image too. Model the whole plate.")

    def run(self, plate: PlateSolver, given: StateHandover | None, effort: Effort) -> Answer[StateHandover]:
        request = replace(self._request, drive=_drive(self._request.drive, plate.energy))
        static = self._state.run(plate, given, effort)
        if static.solution is None:
            return static
        with log_stage("vk: response"):
            found, guides = _resonances(plate, static.solution, request, effort < Effort.REPORT)
        readings = read(found) | ({} if request.frequencies is None else read(Samples(found, request.frequencies)))
        shapes = [plate.as_deflection(shape) for shape in guides]
        return replace(static, shapes=shapes, readings=readings, is_about_solution=False, details=found)


def _drive(asked: str | None, energy: PlateEnergy) -> str:
    """Return the drive, or raise an InputError if it is a voltage that has nothing to act on."""
    layers = [layer for layer in energy.discrete.problem.layers if layer.bias is not None]
    if asked not in (None, Drive.VOLTAGE):
        return asked
    if any(layer.permittivity is None for layer in layers):
        raise InputError("a voltage drives a piezoelectric layer only if it has a permittivity. Give that key too.")
    if layers or any(voltage for term in energy.effect_terms for voltage in term.voltages):
        return Drive.VOLTAGE
    if asked:
        raise InputError(
            "there is nothing for a voltage to drive. Give an electrode a voltage other than zero, since its pull goes "
            "as the square of that, or give a layer the keys e31, voltage and permittivity."
        )
    return Drive.PRESSURE


def _resonances(
    plate: PlateSolver, solution: Solution, request: Request, is_compared: bool
) -> tuple[Resonances, list[Array]]:
    """Return the response about a solution, and the shapes that the mesh has to resolve."""
    discrete, state = plate.discrete, plate.energy(solution.unknowns.u)
    if solution.stable is False:
        raise InputError(
            f"the static state is unstable (margin {solution.stability_margin:.2g}), so a small drive would not keep "
            "the plate near it. Use the solver 'auto', which looks for a stable one."
        )
    if touches_without_force(discrete, state.u, state.gradient):
        raise Refusal(
            "the plate lies on an obstacle or a support without any force, so it would rattle under the least drive. "
            "Give it a load or its weight."
        )
    port, tangent = port_of(plate.energy, state.u + discrete.lift), Tangent(plate.minimiser.work, state)
    if tangent.lies_flat:
        raise Refusal("the plate lies on its obstacle all over, so no part of it can move. Lower the load.")
    reduction = Reduction(discrete, tangent, port, request)
    (model, end), shapes = reduction.model(is_compared), reduction.basis.shapes
    modes = list(model.modes(BEYOND_RANGE * end))
    peaks = [peak for peak in peaks_of(model, modes, BEYOND_RANGE * end) if peak.omega <= end]

    omegas = np.zeros(0) if request.frequencies is None else 2 * np.pi * some_of(request.frequencies, _GUIDES)
    guides = [mode.shape @ shapes for mode in modes if mode.is_driven and mode.omega <= end]
    guides += [_in_phase(motion, model.mass) @ shapes for motion in model.motions(omegas).driven]
    doubts = (tangent.doubt(each, each) / (dot(discrete.comm, each, tangent.product(each)) or 1) for each in guides)
    doubt = max(doubts, default=0.0) if tangent.touches else 0.0
    at_peaks = [_with_top_of_one(discrete, _in_phase(peak.motion, model.mass) @ shapes) for peak in peaks]
    return Resonances(model, end, modes, peaks, at_peaks, doubt), guides


def _in_phase(motion: Array, mass: Array) -> Array:
    """Return the real deflection, relative to the supports, at the instant when it is largest."""
    relative = np.r_[0, motion[1:]]
    return (relative * np.exp(-0.5j * np.angle(relative @ mass @ relative))).real


def _with_top_of_one(discrete: Discretisation, shape: Array) -> Array:
    return shape / max(largest(discrete.comm, shape), smallest(discrete.comm, shape), key=abs)
