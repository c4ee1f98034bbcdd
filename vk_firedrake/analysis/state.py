"""What follows from one state of a plate on one mesh: its contact, forces, stresses and modes."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from ..discrete.energy import shared_energy
from ..errors import InputError
from ..inputs.points import as_points
from ..mesh import element
from ..model.walls import SIDES
from ..runtime.parallel import Array, count, largest, smallest, total
from .bearing import Resting, resting_of
from .contact import Contact, rim_curves
from .fields import Fields, derived
from .reactions import Reaction, reactions, support_forces
from .singularities import singular_points
from .small_changes import SmallChanges, small_changes
from .stresses import Peak, Stresses, layer_field, stresses
from .vibration import Modes


@dataclass(eq=False, repr=False)
class PlateState(Fields):
    """The results on one mesh. It knows of no other mesh, and so has no error bars."""

    energy: float
    stability_margin: float | None
    # The problem and the solver's settings.
    inputs: dict[str, Any]
    # What follows from the tangent, if that was found with the state.
    _small_changes: SmallChanges | None

    @property
    def has_units(self) -> bool:
        """Whether the values are in SI because the problem has units."""
        return self.inputs.get("units") is not None

    @derived
    def effect_results(self) -> dict[str, Any]:
        """The results that the plate's effects add, by name."""
        terms = shared_energy(self._discrete).effect_terms
        return {name: value for term in terms for name, value in term.results(self._whole_u).items()}

    @derived
    def small_changes(self) -> SmallChanges:
        """What follows from the tangent. This serves the rest of the package, and may change."""
        return self._small_changes or small_changes(self._discrete, self._u, self._options)

    @derived
    def modes(self) -> Modes:
        """The ``frequencies`` and the ``mode_shapes``."""
        found = self.small_changes if self._discrete.problem.modes else SmallChanges()
        if found.refusal:
            raise InputError(found.refusal)
        return found.modes

    @property
    def frequencies(self) -> list[float]:
        """The lowest natural frequencies, as many as the problem's ``modes``, in cycles per unit of time."""
        return self.modes.frequencies

    @property
    def mode_shapes(self) -> list[fd.Function]:
        """The shape of each of those modes, with a largest value of 1."""
        return self.modes.shapes

    @derived
    def contact_vertices(self) -> int:
        """The number of vertices that press on the lower obstacle."""
        return count(self.mesh.comm, self.multiplier.dat.data_ro > 0)

    @derived
    def upper_contact_vertices(self) -> int:
        """The number of vertices that press on the upper obstacle."""
        return count(self.mesh.comm, self.multiplier.dat.data_ro < 0)

    @derived
    def contact_force(self) -> float:
        """The total upward force of the lower obstacle."""
        return total(self.mesh.comm, np.maximum(self.multiplier.dat.data_ro, 0))

    @derived
    def upper_contact_force(self) -> float:
        """The total downward force of the upper obstacle."""
        return total(self.mesh.comm, np.maximum(-self.multiplier.dat.data_ro, 0))

    @derived
    def contact_area(self) -> float:
        """The area in contact with the lower obstacle."""
        return self.contacts["obstacle"].area if self.obstacle is not None else 0.0

    @derived
    def upper_contact_area(self) -> float:
        """The area in contact with the upper obstacle."""
        return self.contacts["upper_obstacle"].area if self.upper_obstacle is not None else 0.0

    @derived
    def contact_rim(self) -> list[Array]:
        """The rim of the contact with the lower obstacle, as curves: each is an array with a row (x, y) per point.

        A closed curve ends on its first point, and any other on the plate's edge. Contact without an area has none.
        """
        return self._rim_on("obstacle")

    @derived
    def upper_contact_rim(self) -> list[Array]:
        """The rim of the contact with the upper obstacle, likewise."""
        return self._rim_on("upper_obstacle")

    def _rim_on(self, obstacle: str) -> list[Array]:
        distances = self.contacts[obstacle].distance_from_rim if obstacle in self.contacts else None
        return [] if distances is None else rim_curves(self._discrete.nodes, distances)

    @derived
    def contacts(self) -> dict[str, Contact]:
        """The contact with each obstacle that is given. This serves the package, and may change."""
        return self.contacts_on_this_mesh

    @derived
    def contacts_on_this_mesh(self) -> dict[str, Contact]:
        """The contacts before any comparison with another mesh. This serves the package, and may change."""
        heights, forces = self.height.dat.data_ro, self.multiplier.dat.data_ro
        return {
            name: Contact(self._discrete, name, heights, surface, np.maximum(SIDES[name] * forces, 0))
            for name, surface in self.obstacles_on_cells.items()
        }

    @derived
    def obstacles_on_cells(self) -> dict[str, Array]:
        """Each obstacle's heights on each owned cell's side of any step. This serves the package, and may change."""
        return {name: self._discrete.heights_on_cells(name) for name in SIDES if name in self._discrete.values}

    @derived
    def total_load(self) -> float:
        """The upward force of the pressure, the point loads, the weight, the effects and users' own terms."""
        gradients = [term.forces(self._whole_u, None) for term in shared_energy(self._discrete).terms if term.is_load]
        return -self._material.force_unit * total(self.mesh.comm, np.sum(gradients, axis=0)) + 0.0

    @derived
    def edge_reaction(self) -> float:
        """The upward force of the supports, which balances the load and the contact forces."""
        held, others = self._support_forces
        return self._material.force_unit * total(self.mesh.comm, held + sum(others.values()))

    @derived
    def _support_forces(self) -> tuple[Array, dict[str, Array]]:
        of_obstacles = self._discrete.obstacles.active(self._u, self._reactions)
        return support_forces(*self._dimensionless, np.where(of_obstacles, 0, self._reactions))

    @derived
    def resting(self) -> Resting | None:
        """How the edges and supports that can only push carry the plate, if it has any. This serves the package."""
        discrete = self._discrete
        if not count(discrete.comm, discrete.resting):
            return None
        pushes = discrete.resting & ~discrete.pinned & ~discrete.obstacles.active(self._u, self._reactions)
        forces = self._material.force_unit * pushes * np.maximum(self._reactions, 0)
        return resting_of(discrete, forces, self.height.dat.data_ro)

    @derived
    def supports(self) -> dict[str, Reaction]:
        """The reaction of each named edge and each support. This serves the rest of the package, and may change."""
        return reactions(*self._dimensionless, *self._support_forces)

    @property
    def layers(self) -> list[dict[str, Peak]]:
        """The peak stresses in the plate itself and in each layer on it, by name. It is empty without layers."""
        peaks = self.stresses.peaks
        return [
            {name: peaks[layer_field(index, name)] for name in each} for index, each in enumerate(self.stresses.layers)
        ]

    @derived
    def displacement_min(self) -> float:
        """The lowest value of u over the dofs."""
        return smallest(self.mesh.comm, self.displacement.dat.data_ro) + 0.0

    @derived
    def displacement_max(self) -> float:
        """The highest value of u over the dofs."""
        return largest(self.mesh.comm, self.displacement.dat.data_ro) + 0.0

    @derived
    def stresses(self) -> Stresses:
        """Bending moments, membrane forces and surface stresses, with their peaks."""
        return self.stresses_on_this_mesh

    @derived
    def stresses_on_this_mesh(self) -> Stresses:
        """The stresses before any comparison with coarser meshes. This serves the package, and may change."""
        return stresses(*self._dimensionless, singular_points(self._discrete))

    @derived
    def singular_points(self) -> list[tuple[float, float]]:
        """The corners and point forces at which the theory's stress has no limit."""
        return singular_points(self._discrete)

    @derived
    def estimator(self) -> float:
        """The root of the sum of η_T². It is proportional to the energy error, and several times as large."""
        return float(np.sqrt(total(self.mesh.comm, self.error_indicator.dat.data_ro**2)))

    @derived
    def penetration(self) -> float:
        """The largest value of ``cell_penetration``."""
        return largest(self.mesh.comm, self.cell_penetration.dat.data_ro, 0)

    @no_annotations
    def at(self, points: Any) -> dict[str, Array]:
        """Return the main fields and the stresses at a list of points (x, y), with one row per point."""
        return self._at(as_points(points, self.has_units), "point")

    def at_nearest(self, points: Array) -> dict[str, Array]:
        """Return what :meth:`at` does, from the nearest cell outside the plate. This serves the package."""
        return self._at(points, "")

    def within_plate(self, points: Array) -> dict[str, Array]:
        """Return what :meth:`at` does, with NaN outside the plate. This serves the package, and may change."""
        return self._at(points, "", blank_outside=True)

    def _at(self, points: Array, what: str, blank_outside: bool = False) -> dict[str, Array]:
        nodes = self._discrete.nodes
        mine, cells, barycentric = nodes.locate(points, what, self._discrete.problem.outline.arcs, self.has_units)
        values = {}
        for name, function in (self.main_fields | self.stresses.fields).items():
            coefficients = function.dat.data_ro_with_halos[element.cell_nodes(function.function_space())[cells]]
            local = np.zeros((len(points), *function.ufl_shape))
            weights = element.basis_of(function.function_space(), barycentric)
            local[mine] = np.einsum("pn,pn...->p...", weights, coefficients)
            if blank_outside:
                local[np.flatnonzero(mine)[barycentric.min(axis=1) < -1e-6]] = np.nan
            values[name] = nodes.comm.allreduce(local)
        return values
