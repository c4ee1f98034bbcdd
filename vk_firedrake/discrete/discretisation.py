"""A problem on one mesh, in dimensionless form: its fixed dofs, bounds and data."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl import Form
from ufl.core.expr import Expr

from .. import forms
from ..errors import InputError
from ..inputs.arcs import moves_onto
from ..inputs.fields import Field
from ..inputs.lines import Curve
from ..mesh import element
from ..mesh.boundary import CLAMPED, RESTING, SIMPLY_SUPPORTED, TURNLESS
from ..mesh.cell_samples import CellSamples
from ..mesh.lines import Line, line_of
from ..mesh.nodes import Nodes, inner_lattice
from ..model.frozen import FrozenProblem, multiplied
from ..model.settings import APPLIED_LOADS, EDGE_FORCES, REGIONS
from ..model.supports import EdgeConditions, support_nodes
from ..model.walls import SIDES, Wall
from ..runtime.kernels import Constant
from ..runtime.parallel import Array, Mask, count, largest, total
from ..solvers.box import Box
from .balance import RigidMotions
from .edge_forces import sampled_edge_forces
from .edge_shape import EdgeShape, edge_shape
from .loads import LoadVectors, PointLoad, located_point_loads
from .obstacles import check_gap, check_supports, check_wall
from .sections import SampledSection, Sections, Steps, sections_near_nodes
from .sides import Sides
from .stack import Stack
from .surfaces import Surface
from .user_forms import user_term

# The energy is quartic in the data, and must neither underflow nor overflow.
_SMALLEST, _LARGEST = 1e-50, 1e15
_AT_NODES = ("bow", "temperature_change")


class Discretisation:
    """The finite-dimensional problem. Arrays are over the nodes that this rank owns."""

    def __init__(self, problem: FrozenProblem, nodes: Nodes, penalty: float, coupling: str | None) -> None:
        self.problem, self.nodes, self.penalty, self.coupling = problem, nodes, penalty, coupling
        self.mesh, self.comm = nodes.mesh, nodes.comm
        self.edges = EdgeConditions.of(nodes, problem.outline, problem)
        pins, rests = (
            support_nodes(nodes, problem.outline, problem.curves, given) for given in (problem.support, problem.rest)
        )
        self.supports = rests | pins
        self.pinned, on_rests = (nodes.mask(each.values()) for each in (pins, rests))
        self.bounds: str = problem.bounds or ("vertices" if nodes.degree == 2 else "nodes")
        self.bounded: Mask = nodes.is_vertex | (self.bounds == "nodes")
        self.resting = (on_rests & self.bounded) | self._resting_on_edges()
        self.fixed: Mask = nodes.scatter_add(np.append(self._nodes_along(SIMPLY_SUPPORTED), self.edges_of(CLAMPED))) > 0
        self.fixed |= self.pinned & (problem.bow is None)
        self.dofs = count(self.comm, ~self.fixed)
        # Scaled copies share what is sampled, and only multiply it.
        self.shared: dict[str, Any] = {}

    def edges_of(self, *kinds: str) -> NDArray:
        """Return the nodes of the boundary edges of these kinds."""
        return self.nodes.boundary_edges[np.isin(self.edges.kinds, kinds)]

    def _resting_on_edges(self) -> Mask:
        held = self.edges_of(RESTING)[:, element.ENDS] if self.bounds == "vertices" else self._nodes_along(RESTING)
        return self.nodes.scatter_add(held) > 0

    def _nodes_along(self, kind: str) -> NDArray:
        """Return the nodes of the edges of a kind. Of straight edges that stand for a curve, only those on it."""
        follows = self.nodes.follows(self.problem.curves)[self.edges.kinds == kind]
        bent, edges = self.edges_of(kind)[follows], self.edges_of(kind)[~follows]
        is_between = np.zeros(edges.shape, dtype=bool)
        is_between[:, element.BETWEEN] = True
        found, moves = moves_onto(self.problem.curves, self.nodes.points_with_halo[edges.ravel()])
        is_off_curve = (np.linalg.norm(moves, axis=1) > 1e-9 * self.nodes.extent) | is_between.ravel()[found]
        return np.append(np.delete(edges.ravel(), found[is_off_curve]), bent)

    def variant(self, **changes: Any) -> Discretisation:
        """Return a copy with some attributes changed, which shares the data that were evaluated."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def scaled(self, names: Sequence[str], factor: float) -> Discretisation:
        """Return a copy with these settings multiplied by a factor."""

        def times(name: str, values: Array) -> Array:
            return factor * values if name in names else values

        surfaces = {name: each.times(factor) if name in names else each for name, each in self.surfaces.items()}
        moved = {} if SIDES.keys().isdisjoint(names) else Sides(self.nodes, surfaces, self.walls).nearest()
        return self.variant(
            problem=multiplied(self.problem, names, factor),
            edges=self.edges._replace(
                moments=times("edge_moments", self.edges.moments), shifts=times("edge_shift", self.edges.shifts)
            ),
            edge_forces={name: times(name, values) for name, values in self.edge_forces.items()},
            surfaces=surfaces,
            values={name: times(name, values) for name, values in self.values.items()} | moved,
            loads=self.loads.scaled(names, factor),
            thickness=self.thickness,
            user_terms=self.user_terms,
        )

    def resampled(self, problem: FrozenProblem, names: Sequence[str]) -> Discretisation:
        """Return a copy for a problem in which these settings, of those that a path can scale, have other values."""
        other = self.variant(problem=problem, edges=EdgeConditions.of(self.nodes, problem.outline, problem))
        other.surfaces = self.surfaces | other._sampled_surfaces(names)
        other.values = self.values | other._sampled(names)
        for sampled, settings in (("loads", APPLIED_LOADS), ("edge_forces", EDGE_FORCES)):
            if not set(names).isdisjoint(settings):
                vars(other).pop(sampled, None)
        # The solvers must know if nothing pushes the plate, which an expression shows only by its values.
        samples = other.values | {"load": np.ravel(other.loads.pressure_means or 1)}
        zero = [name for name in names if name in samples and not count(self.comm, samples[name] != 0)]
        other.problem = multiplied(problem, zero, 0)
        return other

    def check_obstacles(self) -> None:
        """Raise an InputError unless the obstacles leave room for the plate."""
        for wall, surface in self.walls:
            at_rest = self.nodes.on_cells(self.problem.material.height_unit * (self.bow + self.lift))
            check_wall(self.nodes, wall, surface.on_cells(self.nodes), at_rest)
        check_supports(self.nodes, self.edges_of(CLAMPED, SIMPLY_SUPPORTED), self.pinned, self.problem)
        check_gap(self.nodes, self.values, self.resting, self.problem.has_units)

    def check_data(self) -> None:
        """Raise an InputError unless the data are finite, and the obstacles leave room for the plate."""
        self.check_obstacles()
        self.problem.load(self.nodes.points)
        sizes = {
            "load": total(self.comm, np.abs(self.load)) * self.nodes.extent**2,
            "obstacle": largest(self.comm, np.maximum(self.obstacles.lower, -self.obstacles.upper), 0),
        }
        for name, size in sizes.items():
            if size and not _SMALLEST <= size <= _LARGEST:
                raise InputError(
                    f"the {name} has the dimensionless size {size:.1e}, outside the range from {_SMALLEST:.0e} to "
                    f"{_LARGEST:.0e} that can be solved. Check its units."
                )

    @property
    def rigid(self) -> RigidMotions:
        """The rigid motions that only bounds can stop, and what follows from them."""
        return RigidMotions(self.problem, self.nodes, self.fixed, self.coverage)

    def check_carried(self) -> None:
        """Raise a Refusal if the plate would fall or tip off what it lies on."""
        if self.problem.is_loose:
            self.rigid.check_carried(self.box, self.load)

    @property
    def holding_loads(self) -> list[str]:
        """The settings, such as a voltage, without which the other loads would lift the plate off what it lies on."""
        return self.rigid.holding_loads(self.box, self.load) if self.can_be_held else []

    @property
    def can_be_held(self) -> bool:
        """Whether an effect helps to keep a loose plate on its obstacle, so that a rising load may tear it off."""
        return bool(self.rigid.holding_effects)

    @property
    def rigid_motions(self) -> Array:
        """A column of values at the nodes for each rigid motion that only bounds can stop."""
        return self.rigid.columns

    @cached_property
    def values(self) -> dict[str, Array]:
        """The physical values at the nodes of the obstacles, the bow and the temperature change, if given.

        An obstacle includes the walls on its side, and a node on a step of it has the nearer height. A natural
        curvature that varies may jump too, so its values are those at the ``curvature_samples``. The source's are
        those at the ``source_samples``.
        """
        return self._sampled((*_AT_NODES, "natural_curvature", "source"))

    def _sampled(self, names: Sequence[str]) -> dict[str, Array]:
        given = {name: getattr(self.problem, name) for name in _AT_NODES if name in names}
        values = Sides(self.nodes, self.surfaces, self.walls).nearest()
        values |= {name: data(self.nodes.points) for name, data in given.items() if data is not None}
        if "natural_curvature" in names and isinstance(self.problem.natural_curvature, Field):
            values["natural_curvature"] = self.problem.natural_curvature(self.curvature_samples.points)
        if "source" in names and self.problem.source is not None:
            values["source"] = self.problem.source(self.source_samples.points)
        return values

    @cached_property
    def surfaces(self) -> dict[str, Surface]:
        """The obstacles that are given."""
        return self._sampled_surfaces(tuple(SIDES))

    def _sampled_surfaces(self, names: Sequence[str]) -> dict[str, Surface]:
        given = {name: getattr(self.problem, name) for name in SIDES if name in names}
        return {name: Surface.of(data, self.problem, self.nodes) for name, data in given.items() if data is not None}

    def surface(self, height: Field) -> Surface:
        """Return some heights that no path changes."""
        if height.name not in self.shared:
            self.shared[height.name] = Surface.of(height, self.problem, self.nodes)
        return self.shared[height.name]

    @property
    def walls(self) -> list[tuple[Wall, Surface]]:
        """Each wall with its heights. It fills every cell that its region reaches."""
        if "walls" not in self.shared:
            found, everywhere = [], np.ones(len(self.nodes.cells))
            for wall in self.problem.walls:
                covered = everywhere * self.coverage(wall.region) > 0
                found.append((wall, self.surface(wall.height).within(covered, wall.sign, self.nodes)))
            self.shared["walls"] = found
        return self.shared["walls"]

    def is_open(self, name: str) -> Mask:
        """Return the owned nodes that nothing bounds on the side of an obstacle."""
        if name in self.surfaces or name not in self.values:
            return np.full(self.nodes.size, name not in self.values)
        return self.values[name] == -SIDES[name] * self.nodes.extent

    def heights_on_cells(self, name: str) -> Array:
        """Return a row for each owned cell, with an obstacle's physical heights on that cell's side of any step."""
        return Sides(self.nodes, self.surfaces, self.walls).on_cells(name)

    @property
    def curvature_samples(self) -> CellSamples:
        """Where the natural curvature is sampled."""
        return CellSamples(self.nodes, self.nodes.degree if isinstance(self.problem.natural_curvature, Field) else 0)

    @property
    def source_samples(self) -> CellSamples:
        """Where the source is sampled. With a degree more than the plate's, that lowers no order of convergence."""
        return CellSamples(self.nodes, self.nodes.degree + 1)

    @property
    def bow(self) -> Array:
        """The unloaded shape."""
        return self.values.get("bow", np.zeros(self.nodes.size)) / self.problem.material.height_unit

    @cached_property
    def edge_forces(self) -> dict[str, Array]:
        """The physical forces on the edges, at the points of each boundary edge's Gauss rule."""
        return sampled_edge_forces(self.nodes, self.problem, self.edges)

    @property
    def edge_shape(self) -> EdgeShape | None:
        """What follows from edges with a given height and slope, if there are any."""
        if self.problem.edge_shape is None:
            return None
        key = f"edge shape with the penalty {self.penalty}"
        if key not in self.shared:
            masks = self.fixed, self.fixed & ~self.pinned
            self.shared[key] = edge_shape(
                self.nodes, self.problem, *masks, self.edges_of(CLAMPED), self.bending_arguments, self.bending_form
            )
        return self.shared[key]

    @property
    def lift(self) -> Array | float:
        """What the displacement has besides the solvers' unknown u, which is zero at the fixed dofs."""
        return self.edge_shape.lift if self.edge_shape else 0.0

    @property
    def edge_slope(self) -> dict[str, Any]:
        """The argument ``slope`` of those forms that take one, if the edges are given one."""
        return {"slope": self.edge_shape.slope} if self.edge_shape else {}

    @cached_property
    def thickness(self) -> Array | float:
        """The thickness at each owned cell's centre, over the material's."""
        if self.problem.is_uniform:
            return 1.0
        return self.stack.thicknesses.sum(axis=1) / (self.problem.material.thickness or 1)

    @property
    def stack(self) -> Stack:
        """The layers at each owned cell's centre, of which the plate itself is the first."""
        if not self.section.samples.degree:
            return self.section.stack
        if "stack" not in self.shared:
            self.shared["stack"] = Stack(self.problem, *Sections.at(self.problem, self.nodes.centres))
        return self.shared["stack"]

    @property
    def section(self) -> SampledSection:
        """The layers as the forms have them."""
        if "section" not in self.shared:
            self.shared["section"] = SampledSection(self.problem, self.nodes)
        return self.shared["section"]

    @property
    def sections_near_nodes(self) -> Sections:
        """The layers just inside each owned cell, at each of its ``stress_nodes``."""
        if "sections" not in self.shared:
            self.shared["sections"] = sections_near_nodes(self.problem, self.nodes, self.stack.thicknesses)
        return self.shared["sections"]

    @property
    def steps(self) -> dict[str, Steps]:
        """Where each of the data that jump does so inside cells, by its name."""
        if "steps" not in self.shared:
            stepped = (data for data in self.problem.patterns if data.name in self.problem.stepped)
            self.shared["steps"] = {data.name: Steps.of(data, self.nodes) for data in stepped}
        return self.shared["steps"]

    def coverage(self, region: Field | None) -> Array | float:
        """Return the part of each owned cell in which a region's data are not zero; all of it if there are none."""
        if region is None:
            return 1.0
        if region.name not in self.shared:
            is_followed = region.name in self.steps and not count(self.comm, self.steps[region.name].is_cut)
            weights = inner_lattice(1 if is_followed else 15 if self.dofs < 40_000 else 5)
            covered = region(self.nodes.cell_points(weights)) != 0
            self.shared[region.name] = covered.reshape(-1, len(weights)).mean(axis=1)
        return self.shared[region.name]

    @cached_property
    def user_terms(self) -> list[tuple[fd.Function, Form]]:
        """For each of users' own terms, a dimensionless displacement and the energy as a form in it."""
        return [user_term(term, self.problem, self.nodes) for term in self.problem.terms]

    def sample_everything(self) -> list[Array | float]:
        """Evaluate all data on this mesh now, since a user's callable may give other values later, and return them."""
        coverages = [self.coverage(region) for name in REGIONS if (region := getattr(self.problem, name))]
        return [
            self.load,
            self.thickness,
            *(() if self.problem.is_uniform else self.sections_near_nodes),
            *([self.section.stack.thicknesses] if self.section.samples.degree else ()),
            *(steps.corners for steps in self.steps.values()),
            self.lift,
            *coverages,
            *(surface.on_cells(self.nodes) for _, surface in self.walls),
            *self.values.values(),
            *self.edge_forces.values(),
        ]

    @property
    def bending_arguments(self) -> dict[str, Any]:
        """The arguments of :func:`forms.bending` for u."""
        problem, arguments = self.problem, {"penalty": Constant(self.penalty)}
        is_plain = problem.is_uniform and problem.orthotropic is None
        if not is_plain:
            arguments["stiffness"] = self.bending_stiffness
        # The Poisson ratio drops out of a plain clamped plate's equation. It stays in the energy of edges that are
        # given a shape, unless that energy is the paper's.
        is_papers = problem.thickness is None and not problem.unscaled.has("natural_curvature")
        if not (is_plain and problem.all_clamped and (is_papers or problem.edge_shape is None)):
            arguments["poisson_ratio"] = Constant(problem.material.poisson_ratio)
            arguments["clamped"] = self.nodes.edge_indicator(self.edges_of(*TURNLESS))
        return arguments

    @property
    def bending_stiffness(self) -> Expr:
        """The matrix that gives the moment of a curvature."""
        if self.problem.layers:
            return self.section.samples.function(self.section.stack.bending)
        return self.section.samples.function(self.section.thickness**3) * Constant(self.problem.material.stiffness)

    def bending_form(self, p: Expr, q: Expr) -> Form:
        """Return a(p, q) for this plate and its edges."""
        form = forms.bending(p, q, **self.bending_arguments)
        return form + forms.edge_springs(p, q, self.edge_springs) if self.problem.has("edge_stiffness") else form

    @property
    def edge_springs(self) -> Expr | float:
        """The stiffness of the springs on the boundary."""
        return self._on_boundary("edge_stiffness", self.edges.stiffness / self.problem.material.rigidity)

    @property
    def edge_moment(self) -> Expr | float:
        """The bending moment that is applied to the boundary."""
        return self._on_boundary("edge_moments", self.edges.moments / self.problem.material.force_unit)

    def _on_boundary(self, name: str, values: Array) -> Expr | float:
        return self.nodes.edge_constants(values) if self.problem.has(name) else 0.0

    def line(self, curve: Curve) -> Line:
        """Return the edges on a curve."""
        return line_of(self.nodes, self.problem.outline, self.problem.curves, curve)

    @property
    def natural_curvature(self) -> Array | float:
        """The curvature that the plate takes by itself, at the ``curvature_samples``."""
        given = self.values.get("natural_curvature", self.problem.natural_curvature or 0.0)
        return given / self.problem.material.height_unit

    @property
    def largest_natural_curvature(self) -> float:
        """The greatest magnitude of that curvature. Collective."""
        return largest(self.comm, np.abs(self.natural_curvature), 0)

    @property
    def obstacles(self) -> Box:
        """The bounds that the obstacles set, which are finite at the free nodes among ``bounded``."""
        bounded, unit = self.bounded & ~self.fixed & ~self.pinned, self.problem.material.height_unit
        sides = (("obstacle", -np.inf), ("upper_obstacle", np.inf))
        at_rest = self.bow + self.lift
        lower, upper = (
            np.where(bounded & ~self.is_open(name), self.values.get(name, far) / unit - at_rest, far)
            for name, far in sides
        )
        # A support takes the place of an obstacle that is no higher.
        return Box(np.where(self.resting & (lower <= -at_rest), -np.inf, lower), upper)

    @property
    def box(self) -> Box:
        """The bounds of the obstacles and the supports."""
        obstacles, floor, pinned = self.obstacles, -self.bow - self.lift, self.pinned & ~self.fixed
        lower = np.where((self.resting & ~self.fixed) | pinned, np.maximum(obstacles.lower, floor), obstacles.lower)
        return Box(lower, np.where(pinned, floor, obstacles.upper))

    @property
    def physical_bounds(self) -> tuple[Array, Array]:
        """The least and the greatest displacement of each node, which are PETSc's infinities where there is none."""
        unit, box = self.problem.material.height_unit, self.box
        lower, upper = (
            np.clip(unit * (side + self.lift), PETSc.NINFINITY, PETSc.INFINITY) for side in (box.lower, box.upper)
        )
        return lower, upper

    @property
    def point_loads(self) -> list[PointLoad]:
        """This rank's point loads."""
        return located_point_loads(self.nodes, self.problem, self.problem.point_loads)

    @property
    def weight(self) -> Expr | float:
        """The physical pressure of the plate's own weight."""
        return self.section.samples.function(-self.problem.gravity * self.section.mass) if self.problem.gravity else 0.0

    @cached_property
    def loads(self) -> LoadVectors:
        """The physical load vectors."""
        return LoadVectors.of(self.nodes, self.problem, self.edge_moment, self.weight)

    @property
    def load(self) -> Array:
        """The load vector, with the entries of fixed dofs."""
        return (self.loads.applied + self.loads.weight) / self.problem.material.force_unit
