"""Grows the basis until the small model's motion satisfies the plate's whole equation.

At each of a few frequencies, the forces that the motion leaves unbalanced on the mesh are measured. Where they are too
large, the deflection that they would cause becomes a new shape. So the basis gets only what the drive excites, with the
fluid's load included, and the measure that ends the growth is also the check of the result.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from ...analysis.tangent import Tangent
from ...discrete.discretisation import Discretisation
from ...discrete.terms.plate_term import Port
from ...errors import InputError
from ...model.drives import Drive
from ...runtime.parallel import Array
from .basis import Basis
from .losses import Loss, MaterialLoss, combined, stiffness_of
from .model import Model
from .radiation import Radiation
from .request import Request, some_of

# The unbalanced forces may be this part of the motion, in the energy norm. That is also the least error bar.
_TOLERANCE = 1e-4
# Each frequency costs a dense solve among the shapes, whose time grows as the cube of their number.
_MOST_SHAPES = 400
# A range that was not given ends this far above its last mode. The width of a peak is sought this far beyond its end.
_ABOVE_LAST_MODE, BEYOND_RANGE = 1.15, 1.3
# Without a loss there is no motion at a resonance itself, so it is checked this much higher.
_BESIDE = 1 + 1e-5
# Up to so many frequencies of a list are checked themselves, since each check costs a solve on the mesh.
_LISTED = 8
# A voltage whose coupling coefficient is below this moves the plate only by rounding.
_UNCOUPLED = 1e-16


class Reduction:
    """Makes the :class:`Model` of a plate about one state."""

    def __init__(self, discrete: Discretisation, tangent: Tangent, port: Port | None, request: Request) -> None:
        assert request.drive is not None
        problem, nodes, self._request, self._drive = discrete.problem, discrete.nodes, request, request.drive
        self._discrete, self.basis = discrete, Basis(discrete, tangent)
        self._areas = nodes.integrals()
        self._charges = port and problem.material.force_unit * port.forces
        self._held_charge = port.held_charge + port.by_stretching if port else 0.0
        if self._charges is not None and self.basis.correction(self._charges)[1] < _UNCOUPLED * self._held_charge:
            self._charges = np.zeros(nodes.size)
        self._losses: list[Loss] = [MaterialLoss(problem.loss_factor)] if problem.loss_factor else []
        self._radiation: Radiation | None = None
        self._highest = math.inf
        self._probes = nodes.locate(request.probes, "probe", problem.outline.arcs, problem.has_units)

    def model(self, is_compared: bool) -> tuple[Model, float]:
        """Return the model, and the angular frequency at which the range ends."""
        request, fluid = self._request, self._discrete.problem.fluid
        for load in (self.basis.mass[0] if self._drive == Drive.ACCELERATION else self._load, self._charges):
            if load is not None:
                self.basis.add(self.basis.correction(load)[0])
        if len(self.basis) == 1:
            raise InputError(
                f"the {self._drive} does not move this plate, since its forces cancel, as those of an electrode that "
                "covers the whole of a clamped film do. Change the plate, or choose another drive."
            )
        if request.frequencies is not None:
            end = 2 * np.pi * request.frequencies[-1]
        else:
            # A fluid only lowers the modes, so those in a vacuum say how far it must be known.
            end = self._above_lowest(self._grown(self._above_lowest))
        if fluid is not None:
            self._highest = BEYOND_RANGE * end
            self._radiation = Radiation(self._discrete.nodes, fluid, self._highest, request.listen, is_compared)
            self._losses.append(self._radiation)

        def end_of(model: Model) -> float:
            return end if request.frequencies is not None else min(end, self._above_lowest(model))

        model = self._grown(end_of)
        sound = None if self._radiation is None else self._radiation.sound(self.basis)
        probes = np.column_stack([self._discrete.nodes.at_located(shape, self._probes) for shape in self.basis.shapes])
        return replace(model, sound=sound, probes=probes), end_of(model)

    @property
    def _load(self) -> Array | None:
        return {Drive.PRESSURE: self._areas, Drive.VOLTAGE: self._charges}.get(Drive(self._drive))

    def _above_lowest(self, model: Model) -> float:
        counts = attrgetter("has_peak" if self._request.counts_peaks else "is_driven")
        modes = list(islice(filter(counts, model.modes(math.inf)), self._request.lowest))
        if not modes and model.highest == math.inf:
            raise InputError(f"the {self._drive} moves the plate only as a whole. Give the frequencies.")
        return _ABOVE_LAST_MODE * modes[-1].omega if modes else math.inf

    def _grown(self, end_of: Callable[[Model], float]) -> Model:
        while True:
            model, size = self._projected(), len(self.basis)
            if not model.is_stable:
                raise InputError(
                    "the static state is unstable, so a small drive would not keep the plate near it. Use the solver "
                    "'auto', or move the loads away from the limit of stability."
                )
            for shape in list(self._corrections(model, end_of(model))):
                self.basis.add(shape)
            if len(self.basis) == size:
                return model
            if len(self.basis) > _MOST_SHAPES:
                raise InputError(
                    f"the motion needs more than {_MOST_SHAPES} shapes, since too many modes lie below the highest "
                    "frequency. Ask for lower frequencies."
                )

    def _projected(self) -> Model:
        basis = self.basis
        mass = basis.projected(basis.mass)
        return Model(
            self._drive,
            stiffness_of(basis),
            (mass + mass.T) / 2,
            0.01 * basis.rigidity / mass[1, 1],
            basis.projected(self._areas),
            None if self._charges is None else basis.projected(self._charges),
            self._held_charge,
            np.zeros((0, len(basis))),
            [loss.projected(basis) for loss in self._losses],
            highest=self._highest,
        )

    def _corrections(self, model: Model, end: float) -> Iterator[Array]:
        """Yield shapes for what is unbalanced at each resonance, across the range, and at each antiresonance."""
        top, given = BEYOND_RANGE * end, self._request.frequencies
        omegas = [_BESIDE * mode.omega for mode in model.modes(top)]
        low = min([*omegas, top]) / 4 if given is None else 2 * np.pi * given[0]
        omegas += list(np.geomspace(low, top, 2 + min(int(math.log10(top / low)), 3)))
        if given is not None and not self._request.is_range:
            omegas += list(2 * np.pi * some_of(given, _LISTED))
        motions = model.motions(np.array(omegas))
        for index, omega in enumerate(omegas):
            yield from self._unbalanced(model, self._losses, omega, motions.driven[index], self._load)
            if motions.per_volt is not None and self._drive != Drive.VOLTAGE:
                yield from self._unbalanced(model, self._losses, omega, motions.per_volt[index], self._charges)
        if len(antiresonances := _BESIDE * model.antiresonances(end)):
            per_volt = model.without_loss.motions(antiresonances).per_volt
            assert per_volt is not None
            for omega, motion in zip(antiresonances, per_volt, strict=True):
                yield from self._unbalanced(model, (), omega, motion, self._charges)

    def _unbalanced(
        self, model: Model, losses: Sequence[Loss], omega: float, motion: NDArray, load: Array | None
    ) -> Iterator[Array]:
        basis, relative = self.basis, np.r_[0, motion[1:]]
        forces = combined(motion, basis.stiffness) - omega**2 * combined(motion, basis.mass)
        forces += sum(loss.forces(basis, omega, motion) for loss in losses) - (0 if load is None else load)
        size = abs(relative.conj() @ (model.stiffness + omega**2 * model.mass) @ relative)
        for part in (forces.real, forces.imag) if losses else (forces.real,):
            shape, work = basis.correction(part)
            if work > _TOLERANCE**2 * size:
                yield shape
