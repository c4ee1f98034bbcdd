"""The result of a solve."""

import html
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..errors import InputError
from ..mesh.nodes import cell_nodes, p2_basis
from ..runtime.parallel import Array, count, largest, smallest, total
from ..solvers.optimality import Residuals
from . import contact, estimator
from .stresses import Stresses, stresses


@dataclass(eq=False, repr=False)
class Solution:
    """The fields on the finest mesh, and what follows from them.

    Values are physical if the problem has a material. Under MPI every property is collective, and numbers
    are the same on all ranks.

    Attributes
    ----------
    displacement, stress_function : Function
        u and v, in continuous P2.
    multiplier : Function
        λ. Its coefficients are the forces on the plate at the vertices: positive from the lower obstacle
        and negative from the upper one. They are forces, not pressures.
    obstacle, upper_obstacle : Function or None
        The obstacles' interpolants.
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
    displacement: fd.Function
    stress_function: fd.Function
    multiplier: fd.Function
    energy: float
    converged: bool
    residuals: Residuals
    stability_margin: float | None
    stable: bool | None
    descended: bool
    rounding_error: float | None
    steps: tuple[int, ...]
    seconds: float
    obstacle: fd.Function | None = None
    upper_obstacle: fd.Function | None = None
    notes: tuple[str, ...] = ()
    inputs: dict[str, Any] = field(default_factory=dict)

    @property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh that the fields are on."""
        return self._discrete.mesh

    @property
    def dofs(self) -> int:
        """The number of free dofs of u."""
        return self._discrete.dofs

    @property
    def penalty(self) -> float:
        """The σ that was used."""
        return self._discrete.penalty

    @property
    def coupling(self) -> str:
        """The form b that was used: ``"paper"`` or ``"conservative"``."""
        return self._discrete.coupling

    @property
    def _dimensionless(self) -> tuple[PlateEnergy, Array, Array]:
        material = self._discrete.problem.material
        u, v = self.displacement.dat.data_ro, self.stress_function.dat.data_ro
        return PlateEnergy(self._discrete), u / material.height_unit, v / material.rigidity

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
        """The area in contact with the lower obstacle, to within a cell along its rim."""
        return self._area_on(self.obstacle, 1)

    @cached_property
    def upper_contact_area(self) -> float:
        """The area in contact with the upper obstacle."""
        return self._area_on(self.upper_obstacle, -1)

    def _area_on(self, obstacle: fd.Function | None, sign: int) -> float:
        if obstacle is None:
            return 0.0
        gap = sign * (self.displacement.dat.data_ro - obstacle.dat.data_ro)
        return contact.contact_area(self._discrete.nodes, sign * self.multiplier.dat.data_ro > 0, gap)

    @cached_property
    def total_load(self) -> float:
        """The upward force of the pressure and the point loads."""
        return self._discrete.problem.material.force_unit * total(self.mesh.comm, self._discrete.load)

    @cached_property
    def edge_reaction(self) -> float:
        """The upward force of the supports, which balances the load and the contact forces."""
        energy, *fields = self._dimensionless
        forces = sum(term.forces(*fields) for term in energy.terms)
        return self._discrete.problem.material.force_unit * total(self.mesh.comm, forces * self._discrete.fixed)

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
        return stresses(*self._dimensionless)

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
        return contact.penetration(self._discrete, self.displacement)

    @cached_property
    def penetration(self) -> float:
        """The largest value of ``cell_penetration``."""
        return largest(self.mesh.comm, self.cell_penetration.dat.data_ro, 0)

    def at(self, points: Any) -> dict[str, Array]:
        """Return u, v and the stress fields at a list of points (x, y), with one row per point."""
        nodes = self._discrete.nodes
        try:
            points = np.array(points, dtype=float).reshape(-1, np.shape(points)[-1])
        except (TypeError, ValueError, IndexError):
            points = np.empty((0, 0))
        if points.shape[1] != 2 or not np.isfinite(points).all():
            raise InputError("points must be a list of pairs (x, y) of finite numbers.")
        mine, cells, barycentric = nodes.locate(points, "point", self._discrete.problem.outline.arcs)
        fields = {"displacement": self.displacement, "stress_function": self.stress_function}
        values = {}
        for name, function in (fields | self.stresses.fields).items():
            coefficients = function.dat.data_ro_with_halos[cell_nodes(function.function_space())[cells]]
            local = np.zeros((len(points), *function.ufl_shape))
            weights = p2_basis(barycentric) if name in fields else barycentric
            local[mine] = np.einsum("pn,pn...->p...", weights, coefficients)
            values[name] = nodes.comm.allreduce(local)
        return values

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Solution: {state}, energy {self.energy:.9g}, {self.dofs} dofs>"

    def _repr_html_(self) -> str:
        names = ["converged", "dofs", "energy", "displacement_min", "displacement_max", "contact_vertices"]
        names += ["contact_force", "contact_area", "stable", "stability_margin", "seconds"]
        values = {name: getattr(self, name) for name in names}
        rows = [(name, f"{value:.6g}" if isinstance(value, float) else value) for name, value in values.items()]
        rows += [("note", html.escape(note)) for note in self.notes]
        return "<table>" + "".join(f"<tr><th>{name}</th><td>{text}</td></tr>" for name, text in rows) + "</table>"
