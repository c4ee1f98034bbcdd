"""The task of finding the factors on one input at which a plate buckles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from ..analysis.error_bars import error_bars
from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..discrete.terms.base import Assembler
from ..errors import InputError, NotConvergedError
from ..model.settings import SCALES
from ..runtime.parallel import Array, count, largest, smallest
from ..runtime.petsc_options import log_stage
from ..solvers.bounded_newton import Outcome
from ..solvers.cone import Mode, cone_at
from ..solvers.critical import Spectrum, buckling_modes
from ..solvers.eigenpairs import Pencil, noise
from ..solvers.energy import State
from ..solvers.linear import multiply
from ..solvers.minimiser import Result, Start
from ..solvers.optimality import multiplier
from ..solvers.stability import Stability
from ..solvers.workspace import ACCURACY
from .levels import Levels, prolonged
from .load_path import LoadPath, Point
from .loading import Shortcut, before_scaling
from .path_task import check_start, event_bar, scaled_column
from .plate_solver import PlateSolver
from .study import Study, Tabulated
from .task import Finding, Task

# These inputs leave a flat plate flat, and its membrane force is linear in them.
IN_PLANE = ("edge-force", "prestress", "temperature-change")

# As parts of the deflection scale, which is about a thickness: a plate counts as flat up to the first, and the second
# is not worth a remark.
_NEARLY_FLAT, _FLAT = 0.2, 1e-6
# A path starts at this factor. It is given up at the largest, or at so many times the one that bent the plate.
_FIRST, _LARGEST, _BEYOND_BENDING = 1e-7, 1e9, 300
# A factor whose bar is more than this part of it says more of the mesh than of the plate.
_UNRESOLVED = 0.5


@dataclass(frozen=True)
class Buckling(Tabulated):
    """The result of :func:`buckle`.

    Attributes
    ----------
    scaled : str
        The input that was multiplied.
    critical_scales : list of float
        The factors at which the plate buckles, in ascending order.
    shapes : list of Function
        The shape in which it does so at each, with a largest value of 1, or -1 under an upper obstacle.
    errors : dict
        Under ``critical_scales``, the estimated absolute error of each.
    solution : Solution
        The plate just before it buckles. One that is only nearly flat is given without the scaled input.
    rows : list of dict
        One per shape, with the columns of ``buckling.csv``.
    """

    scaled: str
    critical_scales: list[float]
    shapes: list[fd.Function]
    errors: dict[str, Any]
    solution: Solution
    rows: list[dict[str, Any]]


class _Critical(NamedTuple):
    """What one mesh found: the factors with their shapes, the state to report, and what a user should know."""

    scales: list[float]
    shapes: list[Array]
    point: Point
    is_on_path: bool
    notes: list[str]


class _NoBuckling(InputError):
    """The plate stays stable on this mesh. A finer one may still find that it does not."""


class BucklingTask(Task[Buckling]):
    """A flat plate's critical factors are eigenvalues. Any other is followed until it loses its stability."""

    def __init__(self, study: Study, scaled: str, wanted: int) -> None:
        super().__init__(study)
        self._scaled, self._wanted = scaled, wanted
        self._first = 0.0 if scaled in IN_PLANE else _FIRST
        # What the mesh before hands on.
        self._start = Start()
        self._spectrum: Spectrum | None = None
        self._shortcut: Shortcut | None = None
        self._latest: tuple[Discretisation, _Critical] | None = None

    def _data(self, discrete: Discretisation, factor: float) -> Discretisation:
        return discrete.scaled(SCALES[self._scaled], factor)

    def levels(self, number: int) -> Levels:
        levels = Levels(self.study, number, may_let_go=self._scaled == "load")
        check_start(self._data(levels[-1], _FIRST), self._scaled)
        return levels

    def lead_up(self, levels: Levels) -> list[Finding]:
        findings: list[Finding] = []
        for index in range(max(len(levels) - 3, 0), len(levels) - 1):
            with PlateSolver(self.study, levels[index], levels.coarse_space(index)) as plate:
                try:
                    critical = self._critical(plate)
                    solution = plate.unchecked(critical.point.result)
                except (_NoBuckling, NotConvergedError):
                    solution = None
                findings = [] if solution is None else [*findings, Finding(solution, _events(critical))]
            self.move_on(levels[index], levels[index + 1])
        return findings

    def attempt(self, plate: PlateSolver, coarser: Sequence[Finding]) -> Finding:
        finding = self.finish(plate, coarser)
        assert self._latest is not None
        critical, scale = self._latest[1], plate.energy.deflection_scale
        # The estimator of a flat plate knows nothing of the shapes, so it is shown each as a small deflection.
        plate.energy.use_data(self._data(plate.discrete, critical.scales[0]))
        bent = (critical.point.u + 0.3 * scale * shape for shape in critical.shapes)
        states = [plate.unchecked(Result(plate.energy(u), Outcome.CONVERGED)) for u in bent]
        return replace(finding, on_the_way=[state for state in states if state is not None])

    def finish(self, plate: PlateSolver, coarser: Sequence[Finding]) -> Finding:
        is_known = self._latest is not None and self._latest[0] is plate.discrete
        critical = self._latest[1] if self._latest and is_known else self._critical(plate)
        result, data = critical.point.result, self._data(plate.discrete, critical.point.factor)
        plate.energy.use_data(data)
        if critical.is_on_path:
            result = plate.minimiser.follow(data.box, Start(result.state.u), ACCURACY)
        alike = [finding for finding in coarser if finding.events["is_on_path"] == critical.is_on_path]
        solution = plate.solution(plate.logged(result, is_known), [finding.solution for finding in alike])
        bars = []
        for index, scale in enumerate(critical.scales):
            earlier = (finding.events["critical_scales"][index:] for finding in alike)
            values = [*(scales[0] if scales else None for scales in earlier), scale]
            bars.append(event_bar(values) if critical.is_on_path else error_bars([{"": value} for value in values])[""])
        return Finding(solution, _events(critical), {"critical_scales": bars}, only_events=True)

    def move_on(self, discrete: Discretisation, finer: Discretisation) -> None:
        def carried(modes: list[Mode]) -> list[Mode]:
            return [Mode(mode.value, prolonged(mode.shape, discrete, finer)) for mode in modes]

        u = self._start.u
        self._start = Start(prolonged(u, discrete, finer) if u is not None and count(finer.comm, u != 0) else None)
        if self._spectrum is not None:
            self._spectrum = Spectrum(carried(self._spectrum.free), carried(self._spectrum.allowed))

    def answer(self, finding: Finding) -> Buckling:
        assert self._latest is not None
        (discrete, critical), log = self._latest, self.study.log
        for warning in (note for note in critical.notes if note[0].islower()):
            log.warn(warning)
        bar = finding.errors["critical_scales"][0]
        if critical.is_on_path and bar is not None and bar > _UNRESOLVED * critical.scales[0]:
            log.warn(
                "the coarser level loses its stability at quite another factor. This loss may belong to the mesh, as "
                "when contact spreads from vertex to vertex: use more levels, and look at a sweep."
            )
        if remarks := " ".join(note for note in critical.notes if note[0].isupper()):
            log.remark(remarks)
        rows = [
            {"mode": number, "scale": scale, "scale_error": bar}
            | scaled_column(self.study.problem, self._scaled, scale)
            for number, (scale, bar) in enumerate(
                zip(critical.scales, finding.errors["critical_scales"], strict=True), 1
            )
        ]
        shapes = [discrete.nodes.function(shape, f"shape_{k}") for k, shape in enumerate(critical.shapes, 1)]
        return Buckling(
            self._scaled, critical.scales, shapes, finding.errors, self.study.concluded(finding.solution), rows
        )

    def _critical(self, plate: PlateSolver) -> _Critical:
        """Find the critical factors on one mesh, and leave the plate with the data of the state to report."""
        with log_stage("vk: solve"):
            start = Start() if self.study.problem.depends_on_path else self._start
            result, breakdown = before_scaling(plate, self._data(plate.discrete, self._first), self._scaled, start)
            if breakdown := breakdown or plate.breakdown(result):
                raise InputError(f"without the {self._name}, {breakdown.event}. Change the inputs that are not scaled.")
            if result.outcome is not Outcome.CONVERGED:
                plate.solution(result)
            first, self._start = Point(self._first, result), Start(result.state.u)
            critical = self._of_flat_plate(plate, first) or self._on_path(plate, first)
        plate.energy.use_data(self._data(plate.discrete, critical.point.factor))
        heights = [largest(plate.energy.comm, np.abs(shape)) for shape in critical.shapes]
        critical = critical._replace(shapes=[shape / top for shape, top in zip(critical.shapes, heights, strict=True)])
        self._latest = plate.discrete, critical
        return critical

    @property
    def _name(self) -> str:
        return self._scaled.replace("-", " ")

    def _of_flat_plate(self, plate: PlateSolver, first: Point) -> _Critical | None:
        """Solve the eigenproblem of a plate that stays nearly flat until it buckles. Return None for any other."""
        energy, work, discrete, state = plate.energy, plate.minimiser.work, plate.discrete, first.result.state
        comm, height = energy.comm, state.u + energy.lift + discrete.bow
        uneven = (largest(comm, height) - smallest(comm, height)) / energy.deflection_scale
        may_tilt = len(discrete.problem.rigid_motions) and not discrete.problem.floats
        if self._scaled not in IN_PLANE or uneven > _NEARLY_FLAT or may_tilt:
            return None

        def at(factor: float) -> State:
            energy.use_data(self._data(discrete, factor))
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
        box = self._data(discrete, 0).box
        # A node that the other loads press down may lift too: the plate is taken to be free of them.
        cone = cone_at(work, box, replace(state, gradient=0 * state.gradient))
        unloaded = at(0)
        if count(comm, cone.side != 0) and plate.minimiser.margins.with_held(unloaded, cone.held) <= 0:
            return None
        pencil = Pencil(lambda x: multiply(geometric, x) * energy.free, energy.hessian(unloaded), 0.0)
        self._spectrum = spectrum = buckling_modes(plate.minimiser.chord, pencil, cone, self._wanted, self._spectrum)
        geometric.destroy()

        modes = sorted(spectrum.allowed[: self._wanted], key=lambda mode: mode.value)
        scales = [-1 / mode.value for mode in modes]
        loaded = at(scales[0] if scales else 1)
        if self._is_overstrained(plate, loaded):
            # A stress that relaxes away leaves only rounding, and any factor found from that.
            scales, loaded = [], at(1)
        bent = deflection_by(loaded.gradient - state.gradient)
        if bent > (_NEARLY_FLAT if scales else uneven + _FLAT):
            return None
        if not scales:
            raise _NoBuckling(
                f"the plate does not buckle under any multiple of this {self._name}, which compresses it nowhere, "
                "relaxes away, or acts on too small a part for this mesh. Check the sign: tension is positive."
            )
        pressed = deflection_by(multiplier(box, state))
        notes = list(
            self._notes_on_flat_plate(plate, spectrum, max(uneven, bent), pressed, count(comm, cone.side != 0))
        )
        point = first
        if not count(comm, loaded.gradient != state.gradient):
            shape = modes[0].shape / energy.metric.norm(modes[0].shape)
            point = Point(scales[0], replace(first.result, state=loaded, stability=Stability(0.0, shape, cone.held)))
        return _Critical(scales, [mode.shape for mode in modes], point, False, notes)

    def _notes_on_flat_plate(
        self, plate: PlateSolver, spectrum: Spectrum, uneven: float, pressed: float, touching: int
    ) -> Iterator[str]:
        """Yield warnings, which start with a small letter, and remarks."""
        problem = self.study.problem
        if not spectrum.is_converged:
            yield "the search for the shapes did not converge, so the factors may be too high. Ask for fewer."
        if len(spectrum.allowed) < self._wanted:
            yield f"only {len(spectrum.allowed)} of the {self._wanted} shapes were found. A finer mesh may have more."
        if pressed > 100 * _FLAT:
            yield (
                "the other loads press the plate onto what it touches. The factors leave that out, so they are lower "
                "bounds. A sweep counts it."
            )
        if uneven > _FLAT:
            yield (
                "The plate is not quite flat, and these are the factors of one that is. Its deflection grows quickly "
                "as they are approached, which a sweep shows."
            )
        if not touching and (problem.obstacle or problem.upper_obstacle):
            yield "The plate touches no obstacle until it has buckled, so the factors are those of a plate without one."

    def _is_overstrained(self, plate: PlateSolver, state: State) -> bool:
        """Return whether a physical plate has moved, across its plane or in it, by far more than the theory allows."""
        energy, problem = plate.energy, self.study.problem
        moves = [problem.material.height_unit * energy.deformation(state.u)]
        if self._scaled in IN_PLANE:
            moves.append(problem.material.height_unit**2 * state.shares[energy.membrane].inner)
        return bool(problem.thickness) and largest(energy.comm, np.abs(np.concatenate(moves)), 0) > energy.extent / 2

    def _on_path(self, plate: PlateSolver, first: Point) -> _Critical:
        """Follow the path until it loses its stability."""
        data, energy = partial(self._data, plate.discrete), plate.energy
        if not first.is_stable:
            raise InputError(
                f"the plate is unstable even without the {self._name}. Support it, or lower the other loads."
            )
        skipped = self._shortcut and self._shortcut.taken(plate, data)
        span = abs(skipped.factor) if skipped else 1.0
        path = LoadPath(
            plate, data, skipped or first, span, only_goal=True, until_loss=True, step=skipped and 0.02 * skipped.factor
        )
        goal, limit = 4 * span if skipped else 1.0, _LARGEST
        while path.end is None and path.near_loss is None and path.last.factor < limit:
            path.move_to(goal)
            if path.end is None and path.last.factor != goal:
                solution = plate.solution(path.last.result)
                raise NotConvergedError(f"the path did not get beyond the scale {path.last.factor:.6g}.", solution)
            moved = largest(energy.comm, np.abs(energy.deformation(path.last.u - first.u)))
            if moved > energy.deflection_scale / 2 or smallest(energy.comm, data(goal).obstacles.gap(path.last.u)) <= 0:
                limit = min(limit, _BEYOND_BENDING * goal)
            if self._is_overstrained(plate, path.last.result.state):
                break
            goal *= 4
        self._shortcut = Shortcut.along(path, plate.discrete)

        notes = []
        if path.near_loss is not None and path.heading is not None:
            point, scale = path.heading
            notes.append(
                "the plate comes close to buckling at this factor, but then turns aside and stays stable, since it "
                "or its mesh lacks a symmetry. The factor is where its margin was heading for zero. A sweep shows more."
            )
        elif path.stability_loss is not None:
            point, scale = path.last, path.stability_loss
        else:
            why = f", where {path.ended_by.event}" if path.ended_by else ""
            advice = "Check the sign, or scale another input"
            if self._scaled in IN_PLANE:
                advice = "It is not flat, so it bends more and more instead. Leave out what bends it, or check the sign"
            raise _NoBuckling(
                f"the plate stays stable up to {path.last.factor:.4g} times the {self._name}{why}. {advice}. "
                "A sweep shows its path."
            )
        if self._wanted > 1:
            notes.append("The plate bends before it buckles, so only its first loss of stability is defined.")
        assert point.result.stability is not None and math.isfinite(scale)
        return _Critical([scale], [point.result.stability.mode], point, True, notes)


def _events(critical: _Critical) -> dict[str, Any]:
    return {"critical_scales": critical.scales, "is_on_path": critical.is_on_path}
