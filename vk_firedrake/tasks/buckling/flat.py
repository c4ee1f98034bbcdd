"""The critical factors of a plate that stays flat until it buckles, which are eigenvalues."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import firedrake as fd
import numpy as np

from ...discrete.assembly import Assembler
from ...model.frozen import FrozenProblem
from ...model.settings import SCALES
from ...runtime.parallel import Array, count, largest, smallest
from ...solvers.cone import cone_at
from ...solvers.critical import Spectrum, buckling_modes
from ...solvers.eigenpairs import Pencil, noise
from ...solvers.energy import State
from ...solvers.linear import multiply
from ...solvers.optimality import multiplier
from ...solvers.stability import Stability
from ..following.branch import Point
from ..plate_solver import PlateSolver
from .critical import IN_PLANE, Critical, NoBuckling, is_overstrained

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


def analyse_flat(plate: PlateSolver, first: Point, scaled: str, wanted: int, known: Spectrum | None) -> FlatAnalysis:
    """Solve the eigenproblem about the state without the scaled input. A coarser mesh's modes may be ``known``."""
    energy, work, discrete, state = plate.energy, plate.minimiser.work, plate.discrete, first.result.state
    comm, height = energy.comm, state.u + energy.lift + discrete.bow
    uneven = (largest(comm, height) - smallest(comm, height)) / energy.deflection_scale
    may_tilt = len(discrete.problem.rigid_motions) and not discrete.problem.floats
    if scaled not in IN_PLANE or uneven > _NEARLY_FLAT or may_tilt:
        return FlatAnalysis()

    def at(factor: float) -> State:
        energy.use_data(discrete.scaled(SCALES[scaled], factor))
        return energy(state.u)

    def deflection_by(forces: Array) -> float:
        return largest(comm, np.abs(energy.metric.solve(forces))) / energy.deflection_scale

    # The membrane force that one unit of the input adds gives the geometric stiffness.
    force = energy.membrane.force(state.u + energy.lift, state.shares[energy.membrane].inner)
    trial, test = discrete.nodes.arguments
    measure = fd.dx(degree=2 * discrete.nodes.degree - 2)
    tension = Assembler(fd.inner(force, fd.outer(fd.grad(trial), fd.grad(test))) * measure)
    geometric = -tension()
    if geometric.norm() > 0 and not count(comm, state.u != 0):
        # A taut plate needs its tension in the preconditioner, which is fitted along any smooth shape.
        smooth = energy.metric.solve(noise(work) * energy.free)
        work.stiffen(energy(1e-9 * smooth / largest(comm, np.abs(smooth))))
    energy.membrane.force(state.u + energy.lift, at(1).shares[energy.membrane].inner)
    geometric.axpy(1, tension())
    box = discrete.scaled(SCALES[scaled], 0).box
    # A node that the other loads press down may lift too: the plate is taken to be free of them.
    cone = cone_at(work, box, replace(state, gradient=0 * state.gradient))
    unloaded = at(0)
    if count(comm, cone.side != 0) and plate.minimiser.margins.with_held(unloaded, cone.held) <= 0:
        return FlatAnalysis()
    pencil = Pencil(lambda x: multiply(geometric, x) * energy.free, energy.hessian(unloaded), 0.0)
    spectrum = buckling_modes(plate.minimiser.chord, pencil, cone, wanted, known)
    geometric.destroy()

    modes = sorted(spectrum.allowed[:wanted], key=lambda mode: mode.value)
    scales = [-1 / mode.value for mode in modes]
    loaded = at(scales[0] if scales else 1)
    if is_overstrained(plate, loaded, scaled):
        # A stress that relaxes away leaves only rounding, and any factor found from that.
        scales, loaded = [], at(1)
    bent = deflection_by(loaded.gradient - state.gradient)
    if bent > (_NEARLY_FLAT if scales else uneven + _FLAT):
        return FlatAnalysis(None, spectrum, scales[0] if scales else None)
    if not scales:
        raise NoBuckling(
            f"the plate does not buckle under any multiple of this {scaled.replace('-', ' ')}, which compresses it "
            "nowhere, relaxes away, or acts on too small a part for this mesh. Check the sign: tension is positive."
        )
    pressed = deflection_by(multiplier(box, state))
    point = first
    if not count(comm, loaded.gradient != state.gradient):
        shape = modes[0].shape / energy.metric.norm(modes[0].shape)
        point = Point(scales[0], replace(first.result, state=loaded, stability=Stability(0.0, shape, cone.held)))
    warnings = list(_warnings(spectrum, wanted, pressed))
    remarks = list(_remarks(discrete.problem, max(uneven, bent), count(comm, cone.side != 0)))
    return FlatAnalysis(Critical(scales, [mode.shape for mode in modes], point, False, warnings, remarks), spectrum)


def _warnings(spectrum: Spectrum, wanted: int, pressed: float) -> Iterator[str]:
    if not spectrum.is_converged:
        yield "the search for the shapes did not converge, so the factors may be too high. Ask for fewer."
    if len(spectrum.allowed) < wanted:
        yield f"only {len(spectrum.allowed)} of the {wanted} shapes were found. A finer mesh may have more."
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
    if not touching and (problem.obstacle or problem.upper_obstacle):
        yield "The plate touches no obstacle until it has buckled, so the factors are those of a plate without one."
