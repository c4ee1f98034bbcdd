"""The critical factors of a plate that stays flat until it buckles, which are eigenvalues."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...discrete.energy import PlateEnergy
from ...discrete.terms.form import FormTerm
from ...model.frozen import FrozenProblem
from ...runtime.parallel import Array, count, largest, smallest
from ...solvers.cone import cone_at
from ...solvers.critical import Spectrum, buckling_modes
from ...solvers.eigenpairs import Pencil, noise
from ...solvers.optimality import multiplier
from ...solvers.stability import Stability
from ..following.branch import Point
from ..following.load_path import RESOLUTION
from ..following.scaled_input import Scaling
from ..plate_solver import PlateSolver
from .critical import Critical, NoBuckling, is_overstrained
from .softening import Softening

# As parts of the deflection scale, which is about a thickness: a plate counts as flat up to the first, and the second
# is not worth a remark.
_NEARLY_FLAT, _FLAT = 0.2, 1e-6


class FlatAnalysis(NamedTuple):
    """The critical factors, if the plate stays flat, and the modes from which a finer mesh can start.

    If the scaled input itself bends the plate, ``classical`` is the factor at which it would otherwise have buckled.
    """

    critical: Critical | None = None
    spectrum: Spectrum | None = None
    classical: float | None = None


def analyse_flat(
    plate: PlateSolver, first: Point, scaling: Scaling, wanted: int, known: Spectrum | None
) -> FlatAnalysis:
    """Solve the eigenproblem about the state without the scaled input. A coarser mesh's modes may be ``known``."""
    energy, discrete = plate.energy, plate.discrete
    height = first.u + energy.lift + discrete.bow
    uneven = (largest(energy.comm, height) - smallest(energy.comm, height)) / energy.deflection_scale
    may_tilt = len(discrete.problem.rigid_motions) and not discrete.problem.floats
    if not scaling.may_leave_flat or may_tilt or (uneven > _NEARLY_FLAT and not _is_linear(energy)):
        return FlatAnalysis()
    softening = Softening(plate, scaling, first.u)
    analysis = _eigenproblem(plate, first, scaling, softening, uneven, wanted, known)
    softening.destroy()
    return analysis


def _is_linear(energy: PlateEnergy) -> bool:
    """Return whether the stiffness is the same at every deflection, so that the plate need not be flat."""
    box, further = energy.discrete.box, (*energy.effect_terms, *energy.users_terms)
    return (
        energy.discrete.problem.theory == "linear"
        and all(isinstance(term, FormTerm) and term.is_quadratic for term in further)
        and not count(energy.comm, np.isfinite(box.lower) | np.isfinite(box.upper))
    )


def _eigenproblem(
    plate: PlateSolver,
    first: Point,
    scaling: Scaling,
    softening: Softening,
    uneven: float,
    wanted: int,
    known: Spectrum | None,
) -> FlatAnalysis:
    energy, work, discrete, state = plate.energy, plate.minimiser.work, plate.discrete, first.result.state
    comm, at = energy.comm, softening.state_at

    def deflection_by(forces: Array) -> float:
        return largest(comm, np.abs(energy.metric.solve(forces))) / energy.deflection_scale

    unloaded, box = at(0), energy.discrete.box
    if softening.is_taut and not count(comm, state.u != 0):
        # A taut plate needs its tension in the preconditioner, which is fitted along any smooth shape.
        smooth = energy.metric.solve(noise(work) * energy.free)
        work.stiffen(energy(1e-9 * smooth / largest(comm, np.abs(smooth))))
    # A node that the other loads press down may lift too: the plate is taken to be free of them.
    cone = cone_at(work, box, replace(state, gradient=0 * state.gradient))
    if count(comm, cone.side != 0) and plate.minimiser.margins.with_held(unloaded, cone.held) <= 0:
        return FlatAnalysis()
    pencil = Pencil(softening, energy.hessian(unloaded), 0.0)
    spectrum = buckling_modes(plate.minimiser.chord, pencil, cone, wanted, known)

    modes = sorted(spectrum.allowed[:wanted], key=lambda mode: mode.value)
    scales = softening.factors_for([-1 / mode.value for mode in modes])
    if scales is None:
        return FlatAnalysis(None, spectrum)
    modes, loaded = modes[: len(scales)], at(scales[0] if scales else 1)
    if scaling.stretches and is_overstrained(plate, loaded, scaling):
        # A stress that relaxes away leaves only rounding, and any factor found from that.
        scales, loaded = [], at(1)
    push = state.gradient - loaded.gradient
    bent = deflection_by(push)
    is_linear = _is_linear(energy)
    if bent > (_NEARLY_FLAT if scales else uneven + _FLAT) and not is_linear:
        return FlatAnalysis(None, spectrum, scales[0] if scales else None)
    # A term may change over far less than a thickness, as the pull across a narrow gap does.
    is_bent_by_term = bent > 0 and "terms" in scaling.settings and not is_linear
    if is_bent_by_term and not (
        scales and softening.drift(scales[0], energy.metric.solve(push), modes[0].shape) < RESOLUTION
    ):
        return FlatAnalysis(None, spectrum)
    if not scales:
        raise NoBuckling(
            f"the plate does not buckle under any multiple of this {scaling.words}, which compresses it "
            "nowhere, relaxes away, or acts on too small a part for this mesh. Check the sign: tension is positive."
        )
    pressed = deflection_by(multiplier(box, state))
    point = first
    if not count(comm, loaded.gradient != state.gradient):
        shape = modes[0].shape / energy.metric.norm(modes[0].shape)
        point = Point(scales[0], replace(first.result, state=loaded, stability=Stability(0.0, shape, cone.held)))
    warnings = list(_warnings(spectrum, len(scales), wanted, pressed))
    remarks = list(_remarks(discrete.problem, max(uneven, bent), count(comm, cone.side != 0)))
    return FlatAnalysis(Critical(scales, [mode.shape for mode in modes], point, False, warnings, remarks), spectrum)


def _warnings(spectrum: Spectrum, found: int, wanted: int, pressed: float) -> Iterator[str]:
    if not spectrum.is_converged:
        yield "the search for the shapes did not converge, so the factors may be too high. Ask for fewer."
    if found < wanted:
        yield f"only {found} of the {wanted} shapes were found. A finer mesh may have more."
    if pressed > 100 * _FLAT:
        yield (
            "the other loads press the plate onto what it touches. The factors leave that out, so they are lower "
            "bounds. A sweep counts it."
        )


def _remarks(problem: FrozenProblem, uneven: float, touching: int) -> Iterator[str]:
    if uneven > _FLAT:
        yield (
            "The plate is not quite flat, and these are the factors of one that is. Its deflection grows quickly "
            "as they are approached, which a sweep shows."
        )
    if not touching and problem.rigid_surfaces:
        yield "The plate touches no obstacle until it has buckled, so the factors are those of a plate without one."
