"""``respond``: the small harmonic motion of a plate about its static state."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np

from ..analysis.quantities import blanks_by_name, by_column, errors_by_name, values_by_name
from ..analysis.solution import Solution
from ..analysis.theory import MAX_THICKNESS_TO_SPAN
from ..errors import InputError
from ..inputs.units import with_unit
from ..inputs.values import positive_integer
from ..model.problem import ObstacleProblem, frozen_copy
from ..refinement.estimate import LEAST_BAR, Estimated
from ..refinement.loop import Loop
from ..runtime.parallel import Array, largest
from ..solvers.minimiser import Start
from ..tasks.response.curves import amplitudes, changes, columns, stiffened
from ..tasks.response.peaks import frequencies_near
from ..tasks.response.quantities import Resonances
from ..tasks.response.request import Request, spaced
from ..tasks.response.task import ResponseTask
from ..tasks.state.task import StateHandover
from ..tasks.study import Study
from .result import Result, rows_of
from .running import Method, concluded, run_study, run_task
from .single import starting_point

# A range that was not given begins at this part of its first mode.
_BELOW_FIRST_MODE = 0.25
# Up to so many rows are printed whole, and are columns among variants.
FEW_ROWS = 20


@dataclass(frozen=True)
class Response(Result):
    """The result of :func:`respond`. Amplitudes are per unit of the drive.

    Attributes
    ----------
    drive : str
        ``"pressure"``, ``"voltage"`` or ``"acceleration"``.
    rows : list of dict
        One per frequency, ascending, with the columns of ``response.csv``.
    resonances : list of float
        The frequency of each peak of the mean deflection, from the lowest up to the highest frequency.
    quality_factors, peak_deflections : list of float
        Each peak's frequency over its width at half power, and its height. Both are infinite without any loss. The
        quality factor is NaN if the curve does not fall to half power on both sides.
    peak_sound_pressures, sound_bandwidths : list of float
        If it is listened to, the sound at each peak, and the width of the sound's own peak there at half its pressure,
        which is -6 dB. That is NaN if the sound does not fall so far on both sides.
    shapes : list of Function
        The shape at each peak, with a largest value of 1.
    antiresonances : list of float
        For the modes that a voltage drives, the frequencies at a fixed charge, in a vacuum and without damping.
    errors : dict
        The error bars of those six lists, under the same names.
    solution : Solution
        The static state.
    """

    table_file = "response.csv"
    heading = "Resonances"
    heading_of_state = "The static state"

    drive: str
    rows: list[dict[str, Any]]
    resonances: list[float]
    quality_factors: list[float]
    peak_deflections: list[float]
    peak_sound_pressures: list[float]
    sound_bandwidths: list[float]
    shapes: list[fd.Function]
    antiresonances: list[float]
    errors: dict[str, Any]
    solution: Solution

    def summary_entries(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {name: getattr(self, name) for name in self.errors}, self.errors

    def variant_columns(self) -> dict[str, Any]:
        few = self.rows if len(self.rows) <= FEW_ROWS else ()
        return super().variant_columns() | {
            f"row_{number}_{name}": value for number, row in enumerate(few, 1) for name, value in row.items()
        }


def respond(
    problem: ObstacleProblem,
    drive: str | None = None,
    frequencies: Any = None,
    *,
    listen: Any = None,
    probes: Any = (),
    levels: int = 1,
    accuracy: float | None = None,
    initial_guess: Any = None,
    solver: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
) -> Response:
    """Find the small harmonic motion about the plate's static state, with its ``loss_factor`` and its ``fluid``.

    Parameters
    ----------
    problem : ObstacleProblem
        The plate with its static loads. A physical one needs a density.
    drive : str, optional
        ``"pressure"``, which pushes up; ``"voltage"``, on top of the static one; or ``"acceleration"`` of the supports,
        upwards. By default it is the voltage if that moves the plate, and otherwise the pressure.
    frequencies : str or list, optional
        ``"LOW:HIGH"`` or ``"LOW:HIGH:N"``, to which more are added round each resonance; or just those of a list. By
        default the range covers the lowest three modes that the drive excites.
    listen : float or str, optional
        The height above the plate's centre at which to give the sound.
    probes : list of (x, y)
        Points whose deflection each row has.
    accuracy : float, optional
        Refine beyond ``levels`` until the resonances and the curves have this relative error.
    initial_guess : optional
        Chooses the static state in place of slow loading, as in :func:`solve`. It cannot go with an accuracy.

    Notes
    -----
    The other arguments and the errors are those of :func:`solve`.
    """
    levels, frozen = positive_integer("the number of levels", levels), frozen_copy(problem)
    request = Request.of(frozen, drive, frequencies, listen, probes)
    task, record = ResponseTask(request, has_guess=initial_guess is not None), partial(_recorded, request)
    method = Method(solver, True, solver_parameters, options_prefix)
    if solver == "active-set":
        raise InputError("the solver 'active-set' is for the paper's static problem. Use 'auto'.")
    if initial_guess is None:
        return run_task(task, record, frozen, method, levels, accuracy)
    if accuracy is not None:
        raise InputError("an accuracy chooses its own meshes and starts, so it takes no initial guess.")

    def from_guess(study: Study) -> Response:
        loop = Loop(study, task, levels)
        # The level before the last has to be solved too, for the error bars.
        first, u = starting_point(initial_guess, loop.meshes[: max(len(loop.meshes) - 1, 1)])
        return record(study, loop.on_levels(first, StateHandover(Start(u))))

    return run_study(from_guess, frozen, method, levels=levels)


def _recorded(request: Request, study: Study, result: Estimated) -> Response:
    found: Resonances = result.answer.details
    frequencies = _frequencies(request, found)
    for warning in _beyond_thin_plates(result.solution, frequencies[-1]):
        study.log.warn(warning)
    solution = concluded(study, result, is_moving=True)
    solution.inputs |= {"drive": str(found.model.drive), "listen": request.listen}
    remarks = list(_remarks(found, solution))
    solution.remarks, solution.notes = (*solution.remarks, *remarks), (*solution.notes, *remarks)
    readings = by_column(each for each in result.readings.values() if each.quantity.subject is Resonances)
    nodes = solution.discretisation.nodes
    return Response(
        drive=str(found.model.drive),
        rows=_rows(result, frequencies),
        shapes=[nodes.function(shape, f"shape_{number}") for number, shape in enumerate(found.shapes, 1)],
        errors=blanks_by_name(Resonances) | errors_by_name(readings),
        solution=solution,
        readings=readings,
        **blanks_by_name(Resonances) | values_by_name(readings),
    )


def _remarks(found: Resonances, solution: Solution) -> Iterator[str]:
    if found.peaks and not found.model.losses:
        yield "Without any loss, the peaks have no height and no width. Give a loss factor or a fluid."
    unlisted = [mode.omega for mode in found.modes if mode.is_driven and not mode.has_peak and mode.omega <= found.end]
    if unlisted:
        where = ", ".join(with_unit(omega / (2 * np.pi), "frequency", solution.has_units, 4) for omega in unlisted)
        yield (
            f"The drive also excites modes at about {where}. They hardly move the mean, and so are not among the "
            "resonances, but they show at probes and in the admittance."
        )
    if any(layer.bias is not None and layer.permittivity is None for layer in solution.discretisation.problem.layers):
        yield "There is no charge and no admittance, since a piezoelectric layer lacks its permittivity."


def _frequencies(request: Request, found: Resonances) -> Array:
    given = request.frequencies
    if given is None:
        first = min((mode.omega for mode in found.modes if mode.is_driven), default=found.end)
        given = spaced(_BELOW_FIRST_MODE * min(first, found.end), found.end) / (2 * np.pi)
    if not request.is_range:
        return given
    tops = [peak.omega for peak in found.peaks if math.isfinite(peak.height)]
    further = np.append(frequencies_near(found.modes), tops) / (2 * np.pi)
    return np.union1d(given, further[(given[0] < further) & (further < given[-1])])


def _rows(result: Estimated, frequencies: Array) -> list[dict[str, Any]]:
    """Return the table. Its bars follow the rule of all others, from the other mesh's model at the same frequencies."""
    found, other = result.answer.details, result.other()
    ours = amplitudes(found.model, frequencies)
    table = columns(ours)
    bars = {name: np.full(len(frequencies), np.nan) for name in table}
    if other is not None and other.details is not None:
        reach = other.details.reach / (2 * np.pi)
        changed = changes(ours, amplitudes(other.details.model, np.minimum(frequencies, reach)))
        # A peak that is narrower than its own bar may lie on a row where neither mesh has it.
        shifted = changes(ours, amplitudes(found.model, _towards_peaks(result, frequencies)))
        doubts = changes(ours, amplitudes(stiffened(found.model, found.doubt), frequencies)) if found.doubt else {}
        for name, values in table.items():
            is_phase = name.endswith("phase")
            least = max(LEAST_BAR, result.doubt) * (np.degrees(1) if is_phase else np.abs(values))
            bar = np.maximum(
                np.maximum(result.factor * changed[name], changed[name] + shifted[name]), least
            ) + doubts.get(name, 0)
            bars[name] = np.where(frequencies <= reach, np.minimum(bar, 180 if is_phase else np.inf), np.nan)
    return rows_of({"frequency": frequencies} | table | {f"{name}_error": bar for name, bar in bars.items()})


def _towards_peaks(result: Estimated, frequencies: Array) -> Array:
    """Return each frequency, moved towards the nearest resonance by up to the relative bar of that."""
    readings = [each for each in result.readings.values() if each.quantity.name == "resonances"]
    if not readings:
        return frequencies
    peaks, bars = np.array([(each.value, each.error or 0) for each in readings]).T
    nearest = np.searchsorted((peaks[1:] + peaks[:-1]) / 2, frequencies)
    reach = frequencies * (bars / peaks)[nearest]
    # Without a loss there is no motion at the resonance itself.
    return np.clip((1 + 1e-12) * peaks[nearest], frequencies - reach, frequencies + reach)


def _beyond_thin_plates(solution: Solution, highest: float) -> Iterator[str]:
    """Warn if the bending waves are too short. They have D κ⁴ = ω² (m + ρ / κ), with the fluid's density ρ."""
    discrete, problem = solution.discretisation, solution.discretisation.problem
    if (reference := problem.material.thickness) is None:
        return
    thickness = reference * largest(discrete.comm, np.ravel(discrete.thickness))
    rigidity = problem.material.rigidity * (thickness / reference) ** 3
    mass = discrete.section.samples.integral(discrete.section.mass) / discrete.nodes.area
    wavenumber = 2 * np.pi * MAX_THICKNESS_TO_SPAN / thickness
    mass += problem.fluid.density / wavenumber if problem.fluid else 0
    if highest > (limit := wavenumber**2 * math.sqrt(rigidity / mass) / (2 * np.pi)):
        yield (
            f"above {with_unit(limit, 'frequency', problem.has_units)}, the wavelength in the plate is less than "
            f"{1 / MAX_THICKNESS_TO_SPAN:g} thicknesses, which is too short for thin-plate theory. Shear is ignored, "
            "so the resonances there are too high."
        )
