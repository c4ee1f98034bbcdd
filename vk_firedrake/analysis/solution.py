"""The result of a solve."""

import html
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.terms.displacements import Displacements
from ..discrete.terms.electrostatics import Electrostatics
from ..discrete.terms.form import FormTerm
from ..discrete.terms.loads import Loads
from ..errors import InputError
from ..inputs.points import as_points
from ..mesh.nodes import cell_nodes, p2_basis
from ..model.material import Material
from ..runtime.parallel import Array, count, largest, smallest, total
from ..runtime.petsc_options import solver_options
from ..solvers.optimality import Residuals
from . import contact, estimator
from .error_bars import error_bars
from .singularities import singular_points
from .stresses import Stresses, stresses
from .vibration import natural_modes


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

    @property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh that the fields are on."""
        return self._discrete.mesh

    @cached_property
    def dofs(self) -> int:
        """The number of free dofs of u."""
        return self._discrete.dofs

    @property
    def penalty(self) -> float:
        """The σ that was used."""
        return self._discrete.penalty

    @property
    def coupling(self) -> str | None:
        """The form b that was used: ``"paper"``, ``"conservative"``, or None without a stress function."""
        return self._discrete.coupling

    @cached_property
    def displacement(self) -> fd.Function:
        """The deflection u from the unloaded shape, in continuous P2."""
        return self._discrete.nodes.function(self._material.height_unit * self._u, "displacement")

    @cached_property
    def height(self) -> fd.Function:
        """The displacement plus the bow, which is what the obstacles bound."""
        return self._discrete.nodes.function(
            self.displacement.dat.data_ro + (self.bow.dat.data_ro if self.bow is not None else 0), "height"
        )

    @cached_property
    def stress_function(self) -> fd.Function | None:
        """Airy's v, if that is the model of stretching."""
        return (
            self._discrete.nodes.function(self._material.rigidity * self._inner, "stress_function")
            if self.coupling
            else None
        )

    @cached_property
    def in_plane_displacement(self) -> fd.Function | None:
        """The movement in the plane, with no mean shift or turn unless the edges fix one."""
        if not self.coupling:
            return Displacements(self._discrete, "").displacement(self._inner)
        with solver_options(None, None) as prefix:
            membrane = Displacements(self._discrete, prefix)
            y = membrane.displacement(membrane.at(self._u).inner)
            membrane.destroy()
        return y

    @cached_property
    def multiplier(self) -> fd.Function:
        """λ. Its coefficients are the obstacles' upward forces at the vertices; they are not pressures."""
        forces = np.where(self._discrete.obstacles.active(self._u, self._reactions), self._reactions, 0)
        return self._discrete.nodes.function(self._material.force_unit * forces, "multiplier")

    @cached_property
    def obstacle(self) -> fd.Function | None:
        """The lower obstacle's interpolant, if there is one."""
        return self._given("obstacle")

    @cached_property
    def upper_obstacle(self) -> fd.Function | None:
        """The upper obstacle's interpolant, if there is one."""
        return self._given("upper_obstacle")

    @cached_property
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
        return PlateEnergy(self._discrete), self._u, self._inner

    @cached_property
    def capacitance(self) -> float | None:
        """That between the plate and the electrode, if there is one."""
        return (
            Electrostatics(self._discrete).capacitance(self.displacement)
            if self._discrete.problem.is_electric
            else None
        )

    @cached_property
    def _modes(self) -> tuple[list[float], list[fd.Function]]:
        wanted = self._discrete.problem.modes
        return natural_modes(self._discrete, self._u, wanted) if wanted else ([], [])

    @property
    def frequencies(self) -> list[float]:
        """The lowest natural frequencies, as many as the problem's ``modes``, in cycles per unit of time."""
        return self._modes[0]

    @property
    def mode_shapes(self) -> list[fd.Function]:
        """The shape of each of those modes, with a largest value of 1."""
        return self._modes[1]

    @cached_property
    def contact_set(self) -> fd.Function:
        """Coefficients 1 at the vertices that press on the lower obstacle, -1 on the upper, 0 elsewhere."""
        return self._discrete.nodes.function(np.sign(self.multiplier.dat.data_ro), "contact_set")

    @cached_property
    def contact_vertices(self) -> int:
        """The number of vertices that press on the lower obstacle."""
        return count(self.mesh.comm, self.multiplier.dat.data_ro > 0)

    @cached_property
    def upper_contact_vertices(self) -> int:
        """The number of vertices that press on the upper obstacle."""
        return count(self.mesh.comm, self.multiplier.dat.data_ro < 0)

    @cached_property
    def contact_force(self) -> float:
        """The total upward force of the lower obstacle."""
        return total(self.mesh.comm, np.maximum(self.multiplier.dat.data_ro, 0))

    @cached_property
    def upper_contact_force(self) -> float:
        """The total downward force of the upper obstacle."""
        return total(self.mesh.comm, np.maximum(-self.multiplier.dat.data_ro, 0))

    @cached_property
    def contact_area(self) -> float:
        """The area in contact with the lower obstacle."""
        return self._area_on(self.obstacle, 1)

    @cached_property
    def upper_contact_area(self) -> float:
        """The area in contact with the upper obstacle."""
        return self._area_on(self.upper_obstacle, -1)

    def _area_on(self, obstacle: fd.Function | None, sign: int) -> float:
        if obstacle is None:
            return 0.0
        gap = sign * (self.height.dat.data_ro - obstacle.dat.data_ro)
        return contact.contact_area(self._discrete.nodes, sign * self.multiplier.dat.data_ro > 0, gap)

    @cached_property
    def total_load(self) -> float:
        """The upward force of the pressure, the point loads, the weight, the electrode and users' own terms."""
        others = sum(
            term.forces(self._u, None) for term in PlateEnergy(self._discrete).terms if isinstance(term, FormTerm)
        )
        return self._material.force_unit * total(self.mesh.comm, self._discrete.load - others)

    @cached_property
    def edge_reaction(self) -> float:
        """The upward force of the supports, which balances the load and the contact forces."""
        energy, *fields = self._dimensionless
        forces = sum(term.forces(*fields) for term in energy.terms)
        bounds = self._material.force_unit * self._reactions - self.multiplier.dat.data_ro
        return total(self.mesh.comm, self._material.force_unit * forces * self._discrete.fixed + bounds)

    @cached_property
    def displacement_min(self) -> float:
        """The lowest value of u over the dofs."""
        return smallest(self.mesh.comm, self.displacement.dat.data_ro) + 0.0

    @cached_property
    def displacement_max(self) -> float:
        """The highest value of u over the dofs."""
        return largest(self.mesh.comm, self.displacement.dat.data_ro) + 0.0

    @cached_property
    def stresses(self) -> Stresses:
        """Bending moments, membrane forces and surface stresses, with their peaks."""
        return stresses(*self._dimensionless, self.singular_points)

    @cached_property
    def singular_points(self) -> list[tuple[float, float]]:
        """The corners and point forces at which the theory's stress has no limit."""
        return singular_points(self._discrete)

    @cached_property
    def main_results(self) -> dict[str, Any]:
        """The results that have error bars, by name. A stress field's name stands for its peak."""
        sides = [side for side in ("", "upper_") if getattr(self, f"{side}obstacle") is not None]
        contact = (f"{side}contact_{what}" for side in sides for what in ("force", "area"))
        names = ["displacement_min", "displacement_max", *contact, "edge_reaction"]
        names += ["capacitance"] * (self.capacitance is not None) + ["frequencies"] * bool(self.frequencies)
        return {name: getattr(self, name) for name in names} | {
            name: top.value for name, top in self.stresses.peaks.items()
        }

    @cached_property
    def errors(self) -> dict[str, Any]:
        """The estimated absolute error of each main result: None if it is singular, or no coarser mesh was solved."""
        rows = [self.main_results]
        # A very coarse mesh may have too few dofs for the modes, or miss the electrode.
        with suppress(InputError):
            for solution in reversed(self._coarser):
                rows.insert(0, solution.main_results)
        bars, peaks, nodes = error_bars(rows), self.stresses.peaks, self._discrete.nodes
        # No mesh shows what lies between a curve and its chords, or how a load is spread within a cell.
        cut_off = 4 * total(nodes.comm, np.abs(nodes.along_arcs(self._discrete.problem.outline.arcs)[1]))
        moment = self._material.force_unit * Loads(self._discrete).largest_hidden_force() / 5
        for name, value in rows[-1].items():
            if bars[name] is not None and np.ndim(value) == 0:
                hidden = moment / (abs(peaks["bending_moment"].value) or np.inf) if name in peaks else 0
                bars[name] = max(bars[name], abs(value) * (cut_off / total(nodes.comm, nodes.cell_areas) + hidden))
        return bars | {name: None for name, top in peaks.items() if top.singular}

    def errors_at(self, points: Any) -> dict[str, list[float | None]]:
        """Return the estimated absolute error of each scalar field of :meth:`at`; None for a loaded solution."""
        points = as_points(points, self.inputs.get("units") is not None)
        rows = [solution.at(points) for solution in (*self._coarser, self)]
        return error_bars([{name: column.tolist() for name, column in row.items() if column.ndim == 1} for row in rows])

    @cached_property
    def error_indicator(self) -> fd.Function:
        """The residual indicator η_T, per cell."""
        return estimator.error_indicator(*self._dimensionless)

    @cached_property
    def estimator(self) -> float:
        """The root of the sum of η_T². It is proportional to the energy error, and several times as large."""
        return float(np.sqrt(total(self.mesh.comm, self.error_indicator.dat.data_ro**2)))

    @cached_property
    def cell_penetration(self) -> fd.Function:
        """How far an obstacle reaches through the plate between the vertices, per cell."""
        return contact.penetration(self._discrete, self.height)

    @cached_property
    def penetration(self) -> float:
        """The largest value of ``cell_penetration``."""
        return largest(self.mesh.comm, self.cell_penetration.dat.data_ro, 0)

    def at(self, points: Any) -> dict[str, Array]:
        """Return the main fields and the stresses at a list of points (x, y), with one row per point."""
        nodes = self._discrete.nodes
        points = as_points(points, self.inputs.get("units") is not None)
        mine, cells, barycentric = nodes.locate(points, "point", self._discrete.problem.outline.arcs)
        fields = self._main_fields
        values = {}
        for name, function in (fields | self.stresses.fields).items():
            coefficients = function.dat.data_ro_with_halos[cell_nodes(function.function_space())[cells]]
            local = np.zeros((len(points), *function.ufl_shape))
            weights = p2_basis(barycentric) if name in fields else barycentric
            local[mine] = np.einsum("pn,pn...->p...", weights, coefficients)
            values[name] = nodes.comm.allreduce(local)
        return values

    @property
    def _main_fields(self) -> dict[str, fd.Function]:
        names = [
            "displacement",
            *["height"] * (self.bow is not None),
            "stress_function" if self.coupling else "in_plane_displacement",
        ]
        return {name: getattr(self, name) for name in names}

    def details(self, probes: Any = ()) -> dict[str, float]:
        """Return the columns that tables add: peak stresses, capacitance, frequencies and the values at probes."""
        row = {f"peak_{name}": peak.value for name, peak in self.stresses.peaks.items()}
        row |= {} if self.capacitance is None else {"capacitance": self.capacitance}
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
