"""The result of a solve."""

import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy, shared_energy
from ..discrete.terms.displacements import Displacements
from ..inputs.points import as_points
from ..mesh import element
from ..model.material import Material
from ..model.settings import EFFECT_RESULTS
from ..runtime.parallel import Array, count, largest, smallest, total
from ..runtime.petsc_options import SolverOptions
from ..solvers.optimality import Residuals
from . import estimator
from .contact import Contact, rim_curves
from .growth import growing_corners, growing_peaks
from .penetration import penetration
from .reactions import reactions, support_forces
from .singularities import singular_points
from .stresses import STRESS_FIELDS, Peak, Stresses, layer_field, stresses
from .uncertainty import Uncertainty
from .vibration import Modes, natural_modes

_Value = TypeVar("_Value")


def _derived(compute: Callable[["Solution"], _Value]) -> "cached_property[_Value]":
    """Make a property that is computed when it is first read, on the mesh as it was during the solve."""

    @wraps(compute)
    @no_annotations
    def on_unmoved_mesh(solution: "Solution") -> _Value:
        with solution.discretisation.nodes.as_made():
            return compute(solution)

    return cached_property(on_unmoved_mesh)


class Unknowns(NamedTuple):
    """What the solvers found, at the owned dofs and without dimensions.

    ``inner`` is the membrane's own unknown, and ``reactions`` are the forces of the bounds.
    """

    u: Array
    inner: Array
    reactions: Array


@dataclass(eq=False, repr=False)
class Solution:
    """The fields on the finest mesh, and what follows from them.

    Values are physical if the problem has a material. Under MPI every property is collective, and numbers
    are the same on all ranks.

    Attributes
    ----------
    energy : float
        j(u).
    converged : bool
        Whether the optimality check passed.
    residuals : Residuals
        The optimality check.
    stability_margin : float or None
        The lowest eigenvalue μ of the energy's Hessian, relative to bending alone, off the contact set.
    stable : bool or None
        False for a saddle, where μ < 0. Both are None if stability was not computed.
    descended : bool
        Whether the solver fell back on descending the energy, on any mesh.
    rounding_error : float or None
        The error that rounding leaves in u, relative to the largest deflection; measured on fine meshes only.
    steps : tuple of int
        The solver's steps on each mesh.
    seconds : float
        From the mesh to the checked solution, over all meshes.
    notes : tuple of str
        What the solver did that is worth knowing, and its warnings.
    inputs : dict
        The problem and the solver's settings.
    """

    _discrete: Discretisation
    # The dimensionless displacement, the membrane's own unknown, and the forces of the bounds.
    _u: Array
    _inner: Array
    _reactions: Array
    energy: float
    converged: bool
    residuals: Residuals
    stability_margin: float | None
    stable: bool | None
    descended: bool
    rounding_error: float | None
    steps: tuple[int, ...]
    seconds: float
    notes: tuple[str, ...] = ()
    inputs: dict[str, Any] = field(default_factory=dict)
    # Rough solutions on meshes with about 1/16 and 1/4 of the dofs, for the error bars.
    _coarser: Sequence["Solution"] = ()
    # The solve's PETSc options, which the modes and the in-plane displacement use later.
    _options: SolverOptions = field(default_factory=SolverOptions)
    # The modes, if they were found with the solution.
    _modes: Modes | None = None
    # One that was read from a file has its fields, but not the problem that they solve.
    was_loaded = False

    @classmethod
    def from_stored(
        cls, discrete: Discretisation, unknowns: Unknowns, values: Mapping[str, Any], derived: Mapping[str, Any]
    ) -> "Solution":
        """Return a solution whose problem is gone. ``derived`` holds the properties that would have needed it."""
        solution = cls(discrete, *unknowns, **values)
        vars(solution).update(derived, was_loaded=True)
        return solution

    def __getattr__(self, name: str) -> float | None:
        """Give a result of an effect, such as ``capacitance``; it is None if the plate has no such effect."""
        if name not in EFFECT_RESULTS:
            if isinstance(derived := getattr(Solution, name, None), cached_property):
                # Python comes here after an AttributeError inside a property, and would hide it.
                return derived.func(self)
            raise AttributeError(f"'Solution' object has no attribute '{name}'")
        return self.effect_results.get(name)

    @property
    def discretisation(self) -> Discretisation:
        """The problem on this mesh. This and ``unknowns`` serve the rest of the package, and may change."""
        return self._discrete

    @property
    def unknowns(self) -> Unknowns:
        """The arrays that everything else follows from."""
        return Unknowns(self._u, self._inner, self._reactions)

    @property
    def coarser(self) -> Sequence["Solution"]:
        """The solutions that the error bars come from. This serves the rest of the package, and may change."""
        return self._coarser

    def compared_with(self, coarser: Sequence["Solution"]) -> "Solution":
        """Return this solution with error bars from coarser ones. It serves the rest of the package, and may change."""
        return replace(self, _coarser=coarser[-2:])

    @property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh that the fields are on."""
        return self._discrete.mesh

    @_derived
    def dofs(self) -> int:
        """The number of free dofs of u."""
        return self._discrete.dofs

    @property
    def degree(self) -> int:
        """The degree of the deflection."""
        return self._discrete.nodes.degree

    @property
    def bounds(self) -> str:
        """Where the obstacles hold: ``"vertices"``, or ``"nodes"`` for all. Those count as vertices in contact."""
        return self._discrete.bounds

    @property
    def penalty(self) -> float:
        """The σ that was used."""
        return self._discrete.penalty

    @property
    def coupling(self) -> str | None:
        """The form b that was used: ``"paper"``, ``"conservative"``, or None without a stress function."""
        return self._discrete.coupling

    @_derived
    def displacement(self) -> fd.Function:
        """The deflection u from the unloaded shape, in continuous Lagrange elements of the ``degree``."""
        return self._discrete.nodes.function(self._material.height_unit * self._whole_u, "displacement")

    @_derived
    def height(self) -> fd.Function:
        """The displacement plus the bow, which is what the obstacles bound."""
        return self._discrete.nodes.function(
            self.displacement.dat.data_ro + (self.bow.dat.data_ro if self.bow is not None else 0), "height"
        )

    @_derived
    def stress_function(self) -> fd.Function | None:
        """Airy's v, if that is the model of stretching."""
        return (
            self._discrete.nodes.function(self._material.rigidity * self._inner, "stress_function")
            if self.coupling
            else None
        )

    @_derived
    def in_plane_displacement(self) -> fd.Function | None:
        """The movement in the plane, with no mean shift or turn unless the edges fix one."""
        if not self.coupling:
            return Displacements(self._discrete, "").displacement(self._inner)
        with self._options.in_force() as prefix:
            membrane = Displacements(self._discrete, prefix)
            y = membrane.displacement(membrane.at(self._whole_u).inner)
            membrane.destroy()
        return y

    @_derived
    def multiplier(self) -> fd.Function:
        """λ. Its coefficients are the obstacles' upward forces at the vertices; they are not pressures."""
        forces = np.where(self._discrete.obstacles.active(self._u, self._reactions), self._reactions, 0)
        return self._discrete.nodes.function(self._material.force_unit * forces, "multiplier")

    @_derived
    def obstacle(self) -> fd.Function | None:
        """The lower obstacle's interpolant, if there is one."""
        return self._given("obstacle")

    @_derived
    def upper_obstacle(self) -> fd.Function | None:
        """The upper obstacle's interpolant, if there is one."""
        return self._given("upper_obstacle")

    @_derived
    def bow(self) -> fd.Function | None:
        """The unloaded shape's interpolant, if there is one."""
        return self._given("bow")

    def _given(self, name: str) -> fd.Function | None:
        values = self._discrete.values
        return self._discrete.nodes.function(values[name], name) if name in values else None

    @property
    def _material(self) -> Material:
        return self._discrete.problem.material

    @property
    def _dimensionless(self) -> tuple[PlateEnergy, Array, Array]:
        return shared_energy(self._discrete), self._whole_u, self._inner

    @property
    def _whole_u(self) -> Array:
        """The dimensionless displacement, with what given edges add to the solvers' unknown."""
        return self._u + self._discrete.lift

    @_derived
    def effect_results(self) -> dict[str, float]:
        """The results that the plate's effects add, by name."""
        terms = shared_energy(self._discrete).effect_terms
        return {name: value for term in terms for name, value in term.results(self._whole_u).items()}

    @_derived
    def modes(self) -> Modes:
        """The ``frequencies`` and the ``mode_shapes``."""
        wanted = self._discrete.problem.modes
        return self._modes or (
            natural_modes(self._discrete, self._u, wanted, self._options) if wanted else Modes([], [])
        )

    @property
    def frequencies(self) -> list[float]:
        """The lowest natural frequencies, as many as the problem's ``modes``, in cycles per unit of time."""
        return self.modes.frequencies

    @property
    def mode_shapes(self) -> list[fd.Function]:
        """The shape of each of those modes, with a largest value of 1."""
        return self.modes.shapes

    @_derived
    def contact_set(self) -> fd.Function:
        """Coefficients 1 at the vertices that press on the lower obstacle, -1 on the upper, 0 elsewhere."""
        return self._discrete.nodes.function(np.sign(self.multiplier.dat.data_ro), "contact_set")

    @_derived
    def contact_vertices(self) -> int:
        """The number of vertices that press on the lower obstacle."""
        return count(self.mesh.comm, self.multiplier.dat.data_ro > 0)

    @_derived
    def upper_contact_vertices(self) -> int:
        """The number of vertices that press on the upper obstacle."""
        return count(self.mesh.comm, self.multiplier.dat.data_ro < 0)

    @_derived
    def contact_force(self) -> float:
        """The total upward force of the lower obstacle."""
        return total(self.mesh.comm, np.maximum(self.multiplier.dat.data_ro, 0))

    @_derived
    def upper_contact_force(self) -> float:
        """The total downward force of the upper obstacle."""
        return total(self.mesh.comm, np.maximum(-self.multiplier.dat.data_ro, 0))

    @_derived
    def contact_area(self) -> float:
        """The area in contact with the lower obstacle."""
        return self.contacts["obstacle"].area if self.obstacle is not None else 0.0

    @_derived
    def upper_contact_area(self) -> float:
        """The area in contact with the upper obstacle."""
        return self.contacts["upper_obstacle"].area if self.upper_obstacle is not None else 0.0

    @_derived
    def contact_rim(self) -> list[Array]:
        """The rim of the contact with the lower obstacle, as curves: each is an array with a row (x, y) per point.

        A closed curve ends on its first point, and any other on the plate's edge. Contact without an area has none.
        """
        return self._rim_on("obstacle")

    @_derived
    def upper_contact_rim(self) -> list[Array]:
        """The rim of the contact with the upper obstacle, likewise."""
        return self._rim_on("upper_obstacle")

    def _rim_on(self, obstacle: str) -> list[Array]:
        distances = self.contacts[obstacle].distance_from_rim if obstacle in self.contacts else None
        return [] if distances is None else rim_curves(self._discrete.nodes, distances)

    @_derived
    def contacts(self) -> dict[str, Contact]:
        """The region in contact with each obstacle that is given. This serves the package, and may change."""
        found = {}
        for name, sign in (("obstacle", 1), ("upper_obstacle", -1)):
            if (obstacle := getattr(self, name)) is not None:
                gap = sign * (self.height.dat.data_ro - obstacle.dat.data_ro)
                forces = np.maximum(sign * self.multiplier.dat.data_ro, 0)
                found[name] = Contact(self._discrete, gap, forces / self.rigidity)
        return found

    @_derived
    def rigidity(self) -> float:
        """The bending stiffness D that scales the problem. This serves the rest of the package, and may change."""
        return self._material.rigidity

    @_derived
    def total_load(self) -> float:
        """The upward force of the pressure, the point loads, the weight, the effects and users' own terms."""
        gradients = [term.forces(self._whole_u, None) for term in shared_energy(self._discrete).terms if term.is_load]
        return -self._material.force_unit * total(self.mesh.comm, np.sum(gradients, axis=0)) + 0.0

    @_derived
    def edge_reaction(self) -> float:
        """The upward force of the supports, which balances the load and the contact forces."""
        held, others = self._support_forces
        return self._material.force_unit * total(self.mesh.comm, held + sum(others.values()))

    @_derived
    def _support_forces(self) -> tuple[Array, dict[str, Array]]:
        of_obstacles = self._discrete.obstacles.active(self._u, self._reactions)
        return support_forces(*self._dimensionless, np.where(of_obstacles, 0, self._reactions))

    @_derived
    def reactions(self) -> dict[str, dict[str, Any]]:
        """For each named edge and each support: its ``force``, ``moment`` and ``resultant_moment``, and ``errors``.

        The force is upwards. The moment is the bending moment with which an edge keeps the plate from turning, summed
        along it. The resultant is that of both, about the axes x and y.
        """
        return Uncertainty(self).of_reactions()

    @_derived
    def reactions_on_this_mesh(self) -> dict[str, dict[str, Any]]:
        """The reactions without their bars. This serves the rest of the package, and may change."""
        return reactions(*self._dimensionless, *self._support_forces)

    @property
    def layers(self) -> list[dict[str, Peak]]:
        """The peak stresses in the plate itself and in each layer on it, by name. It is empty without layers."""
        peaks = self.stresses.peaks
        return [
            {name: peaks[layer_field(index, name)] for name in each} for index, each in enumerate(self.stresses.layers)
        ]

    @_derived
    def displacement_min(self) -> float:
        """The lowest value of u over the dofs."""
        return smallest(self.mesh.comm, self.displacement.dat.data_ro) + 0.0

    @_derived
    def displacement_max(self) -> float:
        """The highest value of u over the dofs."""
        return largest(self.mesh.comm, self.displacement.dat.data_ro) + 0.0

    @_derived
    def stresses(self) -> Stresses:
        """Bending moments, membrane forces and surface stresses, with their peaks."""
        plain = self.stresses_on_this_mesh
        if len(self._coarser) < 2:
            return plain
        return replace(plain, _singular=(*plain._singular, *growing_peaks(self._three_meshes, self.singular_points)))

    @_derived
    def stresses_on_this_mesh(self) -> Stresses:
        """The stresses before any comparison with coarser meshes. This serves the package, and may change."""
        return stresses(*self._dimensionless, singular_points(self._discrete))

    @property
    def _three_meshes(self) -> list[tuple[Discretisation, Stresses]]:
        return [(each.discretisation, each.stresses_on_this_mesh) for each in (*self._coarser, self)]

    @_derived
    def singular_points(self) -> list[tuple[float, float]]:
        """The corners and point forces at which the stress has no limit, by the theory or by its growth."""
        seen = growing_corners(self._three_meshes) if len(self._coarser) == 2 else []
        return sorted({*singular_points(self._discrete), *seen})

    @_derived
    def main_results(self) -> dict[str, Any]:
        """The results that have error bars, by name. A stress field's name stands for its peak."""
        sides = [side for side in ("", "upper_") if getattr(self, f"{side}obstacle") is not None]
        contact = (f"{side}contact_{what}" for side in sides for what in ("force", "area"))
        names = ["displacement_min", "displacement_max", *contact, "edge_reaction"]
        names += self.effect_results
        if self.frequencies:
            names.append("frequencies")
        peaks = [*STRESS_FIELDS, *(layer_field(index, "von_mises_stress") for index in range(len(self.layers)))]
        return {name: getattr(self, name) for name in names} | {
            name: top.value for name, top in self.stresses.peaks.items() if name in peaks
        }

    @_derived
    def errors(self) -> dict[str, Any]:
        """The estimated absolute error of each main result: None if it is singular, or no coarser mesh was solved."""
        return Uncertainty(self).of_results()

    @no_annotations
    def errors_at(self, points: Any) -> dict[str, list[float | None]]:
        """Return the estimated absolute error of each scalar field of :meth:`at`; None for a loaded solution."""
        return Uncertainty(self).at(as_points(points, self.inputs.get("units") is not None))

    @_derived
    def error_indicator(self) -> fd.Function:
        """The residual indicator η_T, per cell."""
        return estimator.error_indicator(*self._dimensionless)

    @_derived
    def estimator(self) -> float:
        """The root of the sum of η_T². It is proportional to the energy error, and several times as large."""
        return float(np.sqrt(total(self.mesh.comm, self.error_indicator.dat.data_ro**2)))

    @_derived
    def cell_penetration(self) -> fd.Function:
        """How far an obstacle reaches through the plate between the vertices, per cell."""
        return penetration(self._discrete, self.height)

    @_derived
    def penetration(self) -> float:
        """The largest value of ``cell_penetration``."""
        return largest(self.mesh.comm, self.cell_penetration.dat.data_ro, 0)

    @no_annotations
    def at(self, points: Any) -> dict[str, Array]:
        """Return the main fields and the stresses at a list of points (x, y), with one row per point."""
        nodes = self._discrete.nodes
        points = as_points(points, self.inputs.get("units") is not None)
        mine, cells, barycentric = nodes.locate(points, "point", self._discrete.problem.outline.arcs)
        values = {}
        for name, function in (self.main_fields | self.stresses.fields).items():
            coefficients = function.dat.data_ro_with_halos[element.cell_nodes(function.function_space())[cells]]
            local = np.zeros((len(points), *function.ufl_shape))
            weights = element.basis_of(function.function_space(), barycentric)
            local[mine] = np.einsum("pn,pn...->p...", weights, coefficients)
            values[name] = nodes.comm.allreduce(local)
        return values

    @property
    def main_fields(self) -> dict[str, fd.Function]:
        """The displacement, the height if there is a bow, and the membrane's unknown, by name."""
        names = ["displacement"]
        if self.bow is not None:
            names.append("height")
        names.append("stress_function" if self.coupling else "in_plane_displacement")
        return {name: getattr(self, name) for name in names}

    @no_annotations
    def details(self, probes: Any = ()) -> dict[str, float]:
        """Return the columns that tables add: peak stresses, effects' results, frequencies and probes."""
        row = {f"peak_{name}": peak.value for name, peak in self.stresses.peaks.items()}
        row |= self.effect_results
        row |= {f"frequency_{number}": value for number, value in enumerate(self.frequencies, 1)}
        scalars = {name: column for name, column in self.at(probes).items() if column.ndim == 1} if len(probes) else {}
        return row | {
            f"probe_{index + 1}_{name}": float(column[index])
            for index in range(len(probes))
            for name, column in scalars.items()
        }

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Solution: {state}, energy {self.energy:.9g}, {self.dofs} dofs>"

    def _repr_html_(self) -> str:
        names = ["converged", "dofs", "energy", "displacement_min", "displacement_max", "contact_vertices"]
        names += ["contact_force", "contact_area", "stable", "stability_margin", "seconds"]
        rows = [(name, getattr(self, name)) for name in names] + [("note", note) for note in self.notes]
        return html_table(rows, by_rows=True)


def html_table(rows: Sequence[Iterable], by_rows: bool = False) -> str:
    """Return a table for a notebook, whose headings are its first row or, ``by_rows``, its first column."""

    def cell(value: Any, is_heading: bool) -> str:
        text = html.escape(f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value))
        return f"<th>{text}</th>" if is_heading else f"<td>{text}</td>"

    lines = (
        "".join(cell(value, (j if by_rows else i) == 0) for j, value in enumerate(row)) for i, row in enumerate(rows)
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
