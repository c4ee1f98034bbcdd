"""The attraction between the plate and its electrodes: the sum of -½ V² C over their gaps."""

from collections.abc import Iterator, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from ufl import Form

from ..discrete.discretisation import Discretisation
from ..discrete.plate_fields import PlateFields
from ..discrete.terms.form import FormTerm
from ..discrete.terms.plate_term import Breakdown, Port
from ..model.walls import SIDES
from ..runtime.kernels import Constant
from ..runtime.parallel import Array, largest
from ..solvers.energy import State
from .electrodes import electrodes_of
from .fringing import fringing_doubts
from .gaps import Gap, SampledElectrode

RELEASE = Breakdown(
    "release",
    "the electrode lets go of the plate, and nothing else holds it",
    "Raise the voltage, or sweep the load to find where it lets go.",
)


class Capacitor(FormTerm):
    """The plate is one conductor, and each electrode has its own voltage against it."""

    follows_gap = True

    def __init__(self, discrete: Discretisation) -> None:
        sampled = [SampledElectrode(discrete, index) for index in range(len(electrodes_of(discrete.problem)))]
        self._gaps = [
            Gap(discrete, index, np.sum([other.coverage for other in sampled if other.sign == each.sign], axis=0) > 0.5)
            for index, each in enumerate(sampled)
        ]
        u = fd.Function(discrete.nodes.space)
        displacement = Constant(discrete.problem.material.height_unit) * u
        energies = (-(gap.voltage**2) / 2 * gap.capacitance(displacement, sinking=1) for gap in self._gaps)
        super().__init__(discrete, u, sum(energies, Form([])))

    def use_data(self, discrete: Discretisation) -> None:
        self.discrete = discrete
        for gap in self._gaps:
            gap.use_data(discrete)

    def form(self, plate: PlateFields) -> Form:
        return sum((gap.energy(plate) for gap in self._gaps), Form([]))

    @property
    def _electrodes(self) -> list[SampledElectrode]:
        return [gap.electrode for gap in self._gaps]

    def _capacitances(self, u: Array) -> dict[str, float]:
        unit = self.discrete.problem.material.height_unit
        return {gap.electrode.given.name: gap.reported[0](unit * u) for gap in self._gaps}

    def _slopes(self, u: Array) -> dict[str, Array]:
        unit = self.discrete.problem.material.height_unit
        return {gap.electrode.given.name: unit * gap.reported[1](unit * u) for gap in self._gaps}

    def results(self, u: Array) -> dict[str, Any]:
        found = self._capacitances(u)
        # The electrode on the obstacle is listed only beside others.
        listed = found if self.discrete.problem.counter_electrodes else {}
        return {"capacitance": sum(found.values()), "capacitances": listed}

    def result_gradients(self, u: Array) -> dict[Any, Array]:
        found = self._slopes(u)
        by_name: dict[Any, Array] = {("capacitances", name): slope for name, slope in found.items()}
        return by_name | {"capacitance": np.sum(list(found.values()), axis=0)}

    @property
    def _driven(self) -> dict[str, float]:
        return {each.given.name: each.given.voltage for each in self._electrodes if each.given.voltage is not None}

    @property
    def voltages(self) -> Sequence[float]:
        return list(self._driven.values())

    def port(self, u: Array, signals: Sequence[float]) -> Port:
        capacitances, slopes = self._capacitances(u), self._slopes(u)
        capacitance, forces = 0.0, np.zeros(len(u))
        for (name, voltage), signal in zip(self._driven.items(), signals, strict=True):
            capacitance += signal**2 * capacitances[name]
            forces += signal * voltage * slopes[name] / self.discrete.problem.material.energy_unit
        return Port(capacitance, forces)

    @property
    def opposed_force(self) -> float:
        if len({each.sign for each in self._electrodes}) == 1:
            return 0.0
        return min(sum(each.least_pull for each in self._electrodes if each.sign == sign) for sign in SIDES.values())

    @property
    def deflection_scale(self) -> float:
        unit = self.discrete.problem.material.height_unit
        return min(each.usual_gap + each.layer for each in self._electrodes) / unit

    def breakdown(self, state: State) -> Breakdown | None:
        discrete, problem = self.discrete, self.discrete.problem
        for each in self._electrodes:
            if each.given.is_bare and each.is_touched(state.u, state.gradient):
                return Breakdown(
                    "short circuit",
                    f"the plate touches the bare {each.given.label}, which is a short circuit",
                    "Give an insulator, or use a sweep to find where it touches.",
                    is_a_touch=True,
                )
        if problem.is_loose and any(self.voltages):
            for sign in (sign for name, sign in SIDES.items() if name not in discrete.surfaces):
                if problem.material.height_unit * largest(self.comm, -sign * state.u) > discrete.nodes.extent:
                    return RELEASE
        return None

    def doubts(self, u: Array) -> Iterator[str]:
        for gap, each in zip(self._gaps, self._electrodes, strict=True):
            distance = each.widest_gap + (each.given.insulator or (0,))[0]
            yield from fringing_doubts(
                self.discrete, each.given.label, distance, each.coverage > 0.5, gap.beside, gap.rim
            )
