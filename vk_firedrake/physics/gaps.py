"""The gap between the plate and one electrode, as a parallel-plate capacitor: C = ∫ ε₀ / g, with g = gap + T / ε_r.

Each cell has the electrode's heights on its own side of any step, so no gap is interpolated across one.
"""

from functools import cached_property

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from ..discrete.assembly import Assembler, times
from ..discrete.discretisation import Discretisation
from ..discrete.plate_fields import PlateFields
from ..errors import Refusal
from ..inputs.units import VACUUM_PERMITTIVITY
from ..mesh.cell_samples import CellSamples
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..runtime.kernels import Constant
from ..runtime.parallel import Array, Mask, count, largest, smallest, total
from .electrodes import Electrode, electrodes_of, sign_of
from .fringing import Rim

# Without an insulator, this part of the gap stands in for one until the plate touches.
_BARE = 1e-4
# A clearance below this part of the widest is zero but for rounding, and so cannot set the scales.
_ROUNDING = 1e-9
# Where the plate lies flat, rounding would decide the gap's sign, and with it the slope of the capacitance. So a gap
# below this part of the insulator is closed.
_CLOSED = 1e-9


def pull_in_contact(electrode: Electrode, problem: FrozenProblem, nodes: Nodes) -> float:
    """Return the most dimensionless pressure that an electrode can exert, which it does on a plate that lies on it."""
    # The pull of a bare electrode has no limit, and any large one stands for it.
    layer = electrode.air_layer or 1e-9 * nodes.extent
    return VACUUM_PERMITTIVITY * ((electrode.voltage or 0) / layer) ** 2 / 2 / problem.material.force_unit


class SampledElectrode:
    """The electrode with an index among a problem's, as one mesh has it. Heights have a row for each owned cell."""

    def __init__(self, discrete: Discretisation, index: int) -> None:
        self.discrete, self.given = discrete, electrodes_of(discrete.problem)[index]
        self.sign = sign_of(self.given, discrete.problem)
        self.coverage: Array = np.broadcast_to(discrete.coverage(self.given.region), len(discrete.nodes.cells))

    @cached_property
    def _surface(self) -> Array:
        discrete = self.discrete
        surface = discrete.surfaces["obstacle"] if self.given.is_on_obstacle else discrete.surface(self.given.height)
        return surface.on_cells(discrete.nodes)

    @property
    def is_cut(self) -> Mask:
        """The owned cells that a step in the height passes through, since the mesh could not follow it."""
        steps = self.discrete.steps.get(self.given.height.name)
        return steps.is_cut if steps else np.zeros(len(self.coverage), dtype=bool)

    @property
    def farthest(self) -> Array:
        """The height in each owned cell that is farthest from the plate."""
        return self.sign * (self.sign * self._surface).min(axis=1)

    @property
    def heights(self) -> Array:
        """The heights at the nodes. A polynomial through a step could reach the plate, so a cut cell is level."""
        return np.where(self.is_cut[:, None], self.farthest[:, None], self._surface)

    @cached_property
    def clearance(self) -> Array:
        """The gap of the unloaded plate at the nodes."""
        bow = self.discrete.values.get("bow")
        return self.sign * ((0 if bow is None else self.discrete.nodes.on_cells(bow)) - self.heights)

    @cached_property
    def widest_gap(self) -> float:
        """The greatest clearance. Collective."""
        return largest(self.discrete.comm, self.clearance[self.coverage > 0])

    @cached_property
    def usual_gap(self) -> float:
        """The clearance that sets the scales: the widest or, between steps, that of the nearest level. Collective."""
        if self.given.height.name not in self.discrete.problem.stepped or self.widest_gap <= 0:
            return max(self.widest_gap, 0)
        by_cell = self.clearance[self.coverage > 0].max(axis=1)
        return smallest(self.discrete.comm, by_cell[by_cell > _ROUNDING * self.widest_gap])

    @property
    def bare_layer(self) -> float:
        """The thickness of air that stands in for an insulator if there is none."""
        return _BARE * (self.usual_gap or self.discrete.problem.material.height_unit)

    @property
    def layer(self) -> float:
        """The thickness of air that is left in contact."""
        return self.given.air_layer or self.bare_layer

    @property
    def least_pull(self) -> float:
        """The dimensionless force on a plate that is as far away as the widest gap. Collective."""
        discrete, field = self.discrete, (self.given.voltage or 0) / (max(self.widest_gap, 0) + self.layer)
        area = total(discrete.comm, self.coverage * discrete.nodes.cell_areas)
        return VACUUM_PERMITTIVITY * field**2 / 2 * area / discrete.problem.material.force_unit

    def is_touched(self, u: Array, gradient: Array) -> bool:
        """Return whether the plate presses on the electrode itself, and not on an obstacle in front of it."""
        discrete, sign = self.discrete, self.sign
        name, bound = (
            ("obstacle", discrete.obstacles.lower) if sign > 0 else ("upper_obstacle", discrete.obstacles.upper)
        )
        presses = discrete.nodes.on_cells((sign * u <= sign * bound) & (sign * gradient > 0)) > 0
        is_exposed = sign * (discrete.nodes.on_cells(discrete.values[name]) - self._surface) <= self.bare_layer
        return count(discrete.comm, (presses & is_exposed)[self.coverage > 0]) > 0


class Gap:
    """The forms of one electrode's capacitance. ``beside`` are the owned cells that its side's electrodes cover."""

    def __init__(self, discrete: Discretisation, index: int, beside: Mask) -> None:
        nodes, electrode = discrete.nodes, SampledElectrode(discrete, index)
        if not count(nodes.comm, electrode.coverage > 0):
            raise Refusal(
                f"the {electrode.given.label} covers no part of the plate. It lies where its data are not zero."
            )
        self._index, self._samples = index, CellSamples(nodes, nodes.degree)
        self._to_samples = nodes.element.basis(self._samples.places).T
        self.voltage, self._layer, self._sign = Constant(0), Constant(1), Constant(electrode.sign)
        self._clearance, self._covered = self._samples.function(0.0), nodes.cell_function(electrode.coverage)
        self._dx = fd.dx(degree=2 * nodes.degree)
        self.beside = beside
        self.rim = Rim(discrete, electrode.coverage > 0.5, beside) if discrete.problem.fringing else None
        self.use_data(discrete)

    def use_data(self, discrete: Discretisation) -> None:
        """Take the data of a scaled copy of the discretisation."""
        self.electrode = SampledElectrode(discrete, self._index)
        self._clearance.dat.data_wo[self._samples.dofs] = self._sampled(self.electrode.clearance)
        self._layer.assign(self.electrode.layer)
        self.voltage.assign(self.electrode.given.voltage or 0)

    def _sampled(self, at_nodes: Array) -> Array:
        return (at_nodes @ self._to_samples).ravel()

    def energy(self, plate: PlateFields) -> Form:
        """Return -½ V² C in a plate's fields and data."""
        data, given, frozen = plate.data, electrodes_of(plate.settings)[self._index], self.electrode

        def following(name: str) -> Expr:
            return data.following(lambda latest: getattr(SampledElectrode(latest, self._index), name))

        thickness, permittivity = map(data.number, given.insulator or (0, 1))
        layer = fd.conditional(thickness > 0, thickness / permittivity, following("bare_layer"))
        height, sign = (
            data.heights(given.height, frozen.given.height, lambda: self._sampled(frozen.heights)),
            self._sign,
        )
        if isinstance(given.height, Expr):
            height, sign = fd.conditional(following("is_cut") > 0, following("farthest"), height), following("sign")
        capacitance = self._capacitance_at(sign * (plate.w + plate.bow - height), layer, sinking=1)
        return times(-(data.number(given.voltage) ** 2) / 2, capacitance)

    def capacitance(self, displacement: Expr, sinking: float) -> Form:
        """Return C. Between nodes the gap can be below zero. With ``sinking``, the pull there is that of contact."""
        return self._capacitance_at(self._sign * displacement + self._clearance, self._layer, sinking)

    def _capacitance_at(self, clearance: Expr, layer: Expr, sinking: float) -> Form:
        gap = clearance / layer
        density = fd.conditional(gap > _CLOSED, 1 / (1 + abs(gap)), 1 - sinking * gap)
        between = VACUUM_PERMITTIVITY / layer * self._covered * density * self._dx
        if self.rim is None:
            return between
        reach = Constant(np.e * np.pi * self.rim.width) / layer
        beyond = fd.ln(1 + reach) - sinking * gap * reach / (1 + reach)
        fringe = fd.conditional(gap > _CLOSED, fd.ln(1 + reach / (1 + abs(gap))), beyond)
        return between + self.rim.integral(VACUUM_PERMITTIVITY / np.pi * fringe)

    @cached_property
    def reported(self) -> tuple[Assembler, Assembler]:
        """The capacitance that is reported and its derivative, as functions of the physical displacement."""
        displacement = fd.Function(self.electrode.discrete.nodes.space)
        form = self.capacitance(displacement, sinking=0)
        return Assembler(form, displacement), Assembler(fd.derivative(form, displacement), displacement)
