"""The fields of a plate on one mesh, in physical units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy, shared_energy
from ..discrete.terms.displacements import Displacements
from ..model.material import Material
from ..runtime.parallel import Array
from ..runtime.petsc_options import SolverOptions
from . import estimator
from .penetration import penetration

_Value = TypeVar("_Value")


def derived(compute: Callable[[Any], _Value]) -> "cached_property[_Value]":
    """Make a property that is computed when it is first read, on the mesh as it was during the solve."""

    @wraps(compute)
    @no_annotations
    def on_unmoved_mesh(fields: "Fields") -> _Value:
        with fields.discretisation.nodes.as_made():
            return compute(fields)

    return cached_property(on_unmoved_mesh)


class Unknowns(NamedTuple):
    """What the solvers found, at the owned dofs and without dimensions.

    ``inner`` is the membrane's own unknown, and ``reactions`` are the forces of the bounds.
    """

    u: Array
    inner: Array
    reactions: Array


@dataclass(eq=False, repr=False)
class Fields:
    """The unknowns on one mesh, and the Functions that follow from them."""

    _discrete: Discretisation
    # The dimensionless displacement, the membrane's own unknown, and the forces of the bounds.
    _u: Array
    _inner: Array
    _reactions: Array
    # The solve's PETSc options, which the modes and the in-plane displacement use later.
    _options: SolverOptions

    @property
    def discretisation(self) -> Discretisation:
        """The problem on this mesh. This and ``unknowns`` serve the rest of the package, and may change."""
        return self._discrete

    @property
    def unknowns(self) -> Unknowns:
        """The arrays that everything else follows from."""
        return Unknowns(self._u, self._inner, self._reactions)

    @property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh that the fields are on."""
        return self._discrete.mesh

    @derived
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

    @derived
    def displacement(self) -> fd.Function:
        """The deflection u from the unloaded shape, in continuous Lagrange elements of the ``degree``."""
        return self._discrete.nodes.function(self._material.height_unit * self._whole_u, "displacement")

    @derived
    def height(self) -> fd.Function:
        """The displacement plus the bow, which is what the obstacles bound."""
        return self._discrete.nodes.function(
            self.displacement.dat.data_ro + (self.bow.dat.data_ro if self.bow is not None else 0), "height"
        )

    @derived
    def stress_function(self) -> fd.Function | None:
        """Airy's v, if that is the model of stretching."""
        return (
            self._discrete.nodes.function(self._material.rigidity * self._inner, "stress_function")
            if self.coupling
            else None
        )

    @derived
    def in_plane_displacement(self) -> fd.Function | None:
        """The movement in the plane, with no mean shift or turn unless the edges fix one."""
        if not self.coupling:
            return Displacements(self._discrete, "").displacement(self._inner)
        with self._options.in_force() as prefix:
            membrane = Displacements(self._discrete, prefix)
            y = membrane.displacement(membrane.at(self._whole_u).inner)
            membrane.destroy()
        return y

    @derived
    def multiplier(self) -> fd.Function:
        """λ. Its coefficients are the obstacles' upward forces at the vertices; they are not pressures."""
        forces = np.where(self._discrete.obstacles.active(self._u, self._reactions), self._reactions, 0)
        return self._discrete.nodes.function(self._material.force_unit * forces, "multiplier")

    @derived
    def obstacle(self) -> fd.Function | None:
        """The lower obstacle's interpolant, if there is one."""
        return self._given("obstacle")

    @derived
    def upper_obstacle(self) -> fd.Function | None:
        """The upper obstacle's interpolant, if there is one."""
        return self._given("upper_obstacle")

    @derived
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

    @derived
    def contact_set(self) -> fd.Function:
        """Coefficients 1 at the vertices that press on the lower obstacle, -1 on the upper, 0 elsewhere."""
        return self._discrete.nodes.function(np.sign(self.multiplier.dat.data_ro), "contact_set")

    @derived
    def rigidity(self) -> float:
        """The bending stiffness D that scales the problem. This serves the rest of the package, and may change."""
        return self._material.rigidity

    @derived
    def error_indicator(self) -> fd.Function:
        """The residual indicator η_T, per cell."""
        return estimator.error_indicator(*self._dimensionless)

    @derived
    def cell_penetration(self) -> fd.Function:
        """How far an obstacle reaches through the plate between the vertices, per cell."""
        return penetration(self._discrete, self.height)

    @property
    def main_fields(self) -> dict[str, fd.Function]:
        """The displacement, the height if there is a bow, and the membrane's unknown, by name."""
        names = ["displacement"]
        if self.bow is not None:
            names.append("height")
        names.append("stress_function" if self.coupling else "in_plane_displacement")
        return {name: getattr(self, name) for name in names}
