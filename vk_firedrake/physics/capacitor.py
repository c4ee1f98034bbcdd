"""The plate and its electrode as a parallel-plate capacitor: -½ V² C, with C = ∫ ε₀ / g and g = gap + T / ε_r.

With fringing, each length of the electrode's edge adds (ε₀ / π) ln(1 + e π w / g). For a small gap that is Palmer's
result for a thin strip of the width w over a wide plane. The width of any other shape is twice its area over its rim.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from ..discrete.assembly import Assembler, times
from ..discrete.discretisation import Discretisation
from ..discrete.plate_fields import PlateFields
from ..discrete.terms.form import FormTerm
from ..discrete.terms.plate_term import Breakdown, Port
from ..errors import InputError
from ..inputs.arcs import snapped
from ..inputs.units import with_unit
from ..mesh.boundary import SYMMETRY
from ..mesh.distances import clear_width
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..runtime.parallel import Array, count, largest, total
from ..solvers.energy import State

VACUUM_PERMITTIVITY = 8.8541878188e-12
# Beyond this, fringing fields add a few percent.
MAX_GAP_TO_WIDTH = 0.05
# Beyond this, the correction for them is itself off by a few percent.
MAX_GAP_WITH_FRINGING = 0.25
# Without an insulator, this part of the widest gap stands in for one until the plate touches.
_BARE = 1e-4

SHORT_CIRCUIT = Breakdown(
    "short circuit",
    "the plate touches the bare electrode, which is a short circuit",
    "Give an insulator, or use a sweep to find where it touches.",
    is_a_touch=True,
)
RELEASE = Breakdown(
    "release",
    "the electrode lets go of the plate, and nothing else holds it",
    "Raise the voltage, or sweep the load to find where it lets go.",
)


def pull_in_contact(problem: FrozenProblem, nodes: Nodes, covered: Array | float) -> Array:
    """Return the load vector of the most that the voltage can pull, which it does on a plate in full contact."""
    thickness, permittivity = problem.insulator or (0, 1)
    # The pull of a bare electrode has no limit, and any large one stands for it.
    layer = thickness / permittivity or 1e-9 * nodes.extent
    pressure = VACUUM_PERMITTIVITY * (problem.voltage / layer) ** 2 / 2 / problem.material.force_unit
    return -pressure * nodes.integrals(covered)


def _clearance(discrete: Discretisation) -> Array:
    """Return the gap under the unloaded plate at the nodes."""
    return discrete.values.get("bow", 0) - discrete.values["obstacle"]


class _Rim:
    """The edges of the electrode, or of the plate above it. A mirror line is none."""

    def __init__(self, discrete: Discretisation) -> None:
        nodes, covered = discrete.nodes, np.asarray(discrete.coverage("electrode")) > 0.5
        self._covered, self._degree = nodes.cell_function(covered), 2 * nodes.degree
        self._is_real = nodes.edge_indicator(nodes.boundary_edges[discrete.edges.kinds != SYMMETRY])
        length = nodes.assemble(self.integral(nodes.cell_function(1.0)))
        self.width = 2 * total(nodes.comm, covered * nodes.cell_areas) / length if length else nodes.extent

    def integral(self, density: Expr) -> Form:
        inside = abs(fd.jump(self._covered)) * density("+") * fd.dS(degree=self._degree)
        return inside + self._is_real * self._covered * density * fd.ds(degree=self._degree)


class Capacitor(FormTerm):
    """The attraction between the plate and the electrode."""

    follows_gap = True

    def __init__(self, discrete: Discretisation) -> None:
        self._voltage, self._layer = fd.Constant(0), fd.Constant(1)
        self._clearance = fd.Function(discrete.nodes.space)
        self._covered = discrete.nodes.cell_function(discrete.coverage("electrode"))
        self._dx = fd.dx(degree=2 * discrete.nodes.degree)
        self._rim = _Rim(discrete) if discrete.problem.fringing else None
        u = fd.Function(discrete.nodes.space)
        displacement = fd.Constant(discrete.problem.material.height_unit) * u
        super().__init__(discrete, u, -(self._voltage**2) / 2 * self._capacitance(displacement, sinking=1))
        self.use_data(discrete)

    def use_data(self, discrete: Discretisation) -> None:
        self.discrete, problem = discrete, discrete.problem
        self._clearance.dat.data_wo[:] = _clearance(discrete)
        self._widest_gap = self._widest_gap_of(discrete)
        if self._widest_gap == -np.inf:
            raise InputError("the electrode covers no part of the plate. It lies where its data are not zero.")
        thickness, permittivity = problem.insulator or (0, 1)
        self._insulator: float = thickness
        self._layer.assign(thickness / permittivity or self._bare_layer(discrete))
        self._voltage.assign(problem.voltage or 0)

    def _widest_gap_of(self, discrete: Discretisation) -> float:
        return largest(self.comm, discrete.nodes.on_cells(_clearance(discrete))[self._covered.dat.data_ro > 0])

    def _bare_layer(self, discrete: Discretisation) -> float:
        gap = self._widest_gap_of(discrete)
        return _BARE * (gap if gap > 0 else discrete.problem.material.height_unit)

    def form(self, plate: PlateFields) -> Form:
        data, settings = plate.data, plate.settings
        thickness, permittivity = map(data.number, settings.insulator or (0, 1))
        layer = fd.conditional(thickness > 0, thickness / permittivity, data.following(self._bare_layer))
        capacitance = self._capacitance_at(plate.w + plate.bow - data.at_nodes("obstacle"), layer, sinking=1)
        return times(-(data.number(settings.voltage) ** 2) / 2, capacitance)

    def _capacitance(self, displacement: Expr, sinking: float) -> Form:
        return self._capacitance_at(displacement + self._clearance, self._layer, sinking)

    def _capacitance_at(self, clearance: Expr, layer: Expr, sinking: float) -> Form:
        # Between the vertices the gap can be below zero. With ``sinking``, the pull there stays that of contact.
        gap = clearance / layer
        density = fd.conditional(gap > 0, 1 / (1 + abs(gap)), 1 - sinking * gap)
        between = VACUUM_PERMITTIVITY / layer * self._covered * density * self._dx
        if self._rim is None:
            return between
        reach = fd.Constant(np.e * np.pi * self._rim.width) / layer
        beyond = fd.ln(1 + reach) - sinking * gap * reach / (1 + reach)
        fringe = fd.conditional(gap > 0, fd.ln(1 + reach / (1 + abs(gap))), beyond)
        return between + self._rim.integral(VACUUM_PERMITTIVITY / np.pi * fringe)

    def results(self, u: Array) -> dict[str, float]:
        return {"capacitance": self._reported(self.discrete.problem.material.height_unit * u)}

    @cached_property
    def _reported(self) -> Assembler:
        displacement = fd.Function(self.discrete.nodes.space)
        return Assembler(self._capacitance(displacement, sinking=0), displacement)

    def result_gradients(self, u: Array) -> dict[str, Array]:
        nodes, unit = self.discrete.nodes, self.discrete.problem.material.height_unit
        displacement = nodes.function(unit * u)
        slope = fd.derivative(self._capacitance(displacement, sinking=0), displacement)
        return {"capacitance": unit * nodes.assemble(slope).dat.data_ro}

    @property
    def voltages(self) -> Sequence[float]:
        voltage = self.discrete.problem.voltage
        return () if voltage is None else (voltage,)

    def port(self, u: Array, signals: Sequence[float]) -> Port:
        (signal,), (voltage,) = signals, self.voltages
        pull = voltage * self.result_gradients(u)["capacitance"] / self.discrete.problem.material.energy_unit
        return Port(signal**2 * self.results(u)["capacitance"], signal * pull)

    @property
    def deflection_scale(self) -> float:
        return (max(self._widest_gap, 0) + float(self._layer)) / self.discrete.problem.material.height_unit

    def breakdown(self, state: State) -> Breakdown | None:
        discrete, problem = self.discrete, self.discrete.problem
        if not self._insulator:
            touching = (state.u <= discrete.obstacles.lower) & (state.gradient > 0)
            if count(self.comm, discrete.nodes.on_cells(touching)[self._covered.dat.data_ro > 0.5] > 0):
                return SHORT_CIRCUIT
        can_leave = problem.is_loose and problem.has("voltage") and problem.upper_obstacle is None
        if can_leave and problem.material.height_unit * largest(self.comm, state.u) > discrete.nodes.extent:
            return RELEASE
        return None

    def doubts(self, u: Array) -> Iterator[str]:
        """Compare the gap with the width of the electrode. No field fringes at a mirror line."""
        discrete, nodes, electrode = self.discrete, self.discrete.nodes, self.discrete.problem.electrode
        gap = self._widest_gap + self._insulator
        shown = partial(with_unit, dimension="length", has_units=discrete.problem.has_units)
        if self._rim:
            if gap > MAX_GAP_WITH_FRINGING * self._rim.width:
                yield (
                    f"the gap of {shown(gap)} is too wide for the correction for fringing fields, which holds up to "
                    f"{MAX_GAP_WITH_FRINGING:g} of the electrode's width of {shown(self._rim.width)}."
                )
            return
        covered = np.ones(nodes.size, dtype=bool) if electrode is None else electrode(nodes.points) != 0
        on_real_edge = nodes.scatter_add(nodes.boundary_edges[discrete.edges.kinds != SYMMETRY]) > 0
        beside_electrode = nodes.scatter_add(nodes.cells[nodes.on_cells(covered).any(axis=1)]) > 0
        rim = snapped(discrete.problem.outline.arcs, nodes.points[on_real_edge | (beside_electrode & ~covered)])
        needed = gap / MAX_GAP_TO_WIDTH / (1 + 1e-9)
        width = clear_width(self.comm, nodes.points[covered], rim, needed)
        # A small electrode's area shows its width better than the few nodes on it do.
        if not count(self.comm, covered & (nodes.scatter_add(discrete.edges_of(SYMMETRY)) > 0)):
            width = min(width, np.sqrt(total(self.comm, discrete.coverage("electrode") * nodes.cell_areas)))
        if width < needed:
            yield (
                f"the gap of {shown(gap)} is wide beside the electrode, so fringing fields, which are left out, add "
                f"several percent or more to the capacitance. The limit is {MAX_GAP_TO_WIDTH:g} of its width. "
                "The setting fringing corrects for them."
            )
