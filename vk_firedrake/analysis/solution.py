"""The result of a solve: a state, its error bars, and how the solver got there."""

import copy
import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ..discrete.discretisation import Discretisation
from ..discrete.user_forms import on_mesh_of
from ..errors import InputError
from ..inputs.points import as_points
from ..runtime.petsc_options import SolverOptions
from ..solvers.optimality import Residuals
from .contact import Contact
from .fields import Unknowns, derived
from .quantities import (
    Readings,
    Role,
    by_column,
    errors_by_name,
    quantities_of,
    read,
    readings_of,
    value_columns,
    values_by_name,
)
from .results import Probes, Supports
from .singularities import singular_points
from .small_changes import SmallChanges
from .state import PlateState
from .stresses import Stresses

_AREAS = {"obstacle": "contact_area", "upper_obstacle": "upper_contact_area"}


class Growth(NamedTuple):
    """The corners at which a stress keeps growing from mesh to mesh, and the names of the peaks that do."""

    corners: Sequence[tuple[float, float]] = ()
    peaks: Sequence[str] = ()


class Estimate:
    """What other meshes tell about a state. This one knows of none; the package ``refinement`` has one that does."""

    # The states on earlier meshes, from coarse to fine.
    earlier: Sequence["Solution"] = ()

    def readings(self, state: PlateState, subject_of: Callable[[PlateState], Any]) -> Readings:
        """Return a state's readings with their bars. ``subject_of`` gives what to read them from, on any mesh."""
        return read(subject_of(state))

    def compared_state(self) -> PlateState | None:
        """Return the same state on the mesh that it is compared with."""
        return None

    def growth(self, state: PlateState) -> Growth:
        """Return where the state's stress has kept growing."""
        return Growth()


@dataclass(eq=False, repr=False)
class Solution(PlateState):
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
    remarks : tuple of str
        Those of the notes that are no warnings.
    inputs : dict
        The problem and the solver's settings.
    """

    converged: bool
    residuals: Residuals
    stable: bool | None
    descended: bool
    rounding_error: float | None
    steps: tuple[int, ...]
    seconds: float
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    _estimate: Estimate = field(default_factory=Estimate)
    # One that was read from a file has its fields, but not the problem that they solve.
    was_loaded = False

    @classmethod
    def from_stored(
        cls, discrete: Discretisation, unknowns: Unknowns, values: Mapping[str, Any], derived: Mapping[str, Any]
    ) -> "Solution":
        """Return a solution whose problem is gone. ``derived`` holds the properties that would have needed it."""
        solution = cls(discrete, *unknowns, SolverOptions(), _small_changes=SmallChanges(), **values)
        vars(solution).update(derived, was_loaded=True)
        return solution

    def with_estimate(self, estimate: Estimate) -> "Solution":
        """Return this solution with error bars. It serves the rest of the package, and may change."""
        other = copy.copy(self)
        # What follows from this mesh alone is kept.
        for name, member in vars(Solution).items():
            if isinstance(member, cached_property):
                vars(other).pop(name, None)
        other._forget_areas()
        other._estimate = estimate
        return other

    def with_readings(self, readings: Readings) -> "Solution":
        """Return this solution with bars that are known, as a row's are. It serves the package, and may change."""
        other = self.with_areas_of(readings)
        vars(other).update(readings=readings, errors=errors_by_name(readings))
        return other

    def with_areas_of(self, readings: Readings) -> "Solution":
        """Return this solution with its contacts as some readings have them. It serves the package, and may change."""
        other = copy.copy(self)
        areas = {name: readings[area] for name, area in _AREAS.items() if area in readings}
        if any(area.value or area.profile for area in areas.values()):
            other._forget_areas()
            vars(other).update({_AREAS[name]: area.value for name, area in areas.items()})
            vars(other)["contacts"] = {
                name: contact.with_profile(
                    areas[name].profile or (contact.profile and contact.profile.nearest_to(areas[name].value))
                )
                for name, contact in self.contacts_on_this_mesh.items()
            }
        return other

    def _forget_areas(self) -> None:
        for name in (*_AREAS.values(), "contact_rim", "upper_contact_rim"):
            vars(self).pop(name, None)

    def __getattr__(self, name: str) -> Any:
        """Give a declared result, such as ``capacitance``. It is None if the plate has no such result."""
        if isinstance(member := getattr(Solution, name, None), cached_property):
            # Python comes here after an AttributeError inside a property, and would hide it.
            return member.func(self)
        for quantity in quantities_of(PlateState):
            if quantity.name == name and not quantity.is_peak:
                return values_by_name(by_column(readings_of(quantity, self))).get(
                    name, {} if quantity.is_named else None
                )
        raise AttributeError(f"'Solution' object has no attribute '{name}'")

    @property
    def coarser(self) -> Sequence["Solution"]:
        """The solutions on up to two earlier meshes."""
        return self._estimate.earlier[-2:]

    @derived
    def contacts(self) -> dict[str, Contact]:
        """The contact with each obstacle, in which the gap's error decides. This serves the package, and may change."""
        contacts = dict(self.contacts_on_this_mesh)
        for name, contact in contacts.items():
            other = self._estimate.compared_state() if contact.exists else None
            if contact.profile and other and (theirs := other.contacts_on_this_mesh[name].profile):
                contacts[name] = contact.with_profile(contact.profile.beside(theirs))
        return contacts

    @derived
    def _growth(self) -> Growth:
        return self._estimate.growth(self)

    @property
    def growing_points(self) -> list[tuple[float, float]]:
        """Where the stress has kept growing from mesh to mesh. This serves the package, and may change."""
        return [*self._growth.corners, *map(self.stresses_on_this_mesh.place_of, self._growth.peaks)]

    @derived
    def stresses(self) -> Stresses:
        """Bending moments, membrane forces and surface stresses, with their peaks."""
        plain = self.stresses_on_this_mesh
        return replace(plain, _singular=(*plain._singular, *self._growth.peaks)) if self._growth.peaks else plain

    @derived
    def singular_points(self) -> list[tuple[float, float]]:
        """The corners and point forces at which the stress has no limit, by the theory or by its growth."""
        return sorted({*singular_points(self._discrete), *self._growth.corners})

    @derived
    def readings(self) -> Readings:
        """Every quantity of the state, with its bar. This serves the rest of the package, and may change."""
        return self._estimate.readings(self, lambda state: state)

    @derived
    def main_results(self) -> dict[str, Any]:
        """The results that have error bars, by name. A stress field's name stands for its peak."""
        readings = vars(self).get("readings") or read(self)
        present = (each for each in readings.values() if each.quantity.has_bar and each.role > Role.ABSENT)
        return values_by_name(by_column(present))

    @derived
    def errors(self) -> dict[str, Any]:
        """The estimated absolute error of each main result: None if it is singular, or no other mesh was solved."""
        return errors_by_name(self.readings)

    @no_annotations
    def readings_at(self, points: Any) -> Readings:
        """Return the scalar fields at some points, with their bars. This serves the package, and may change."""
        points = as_points(points, self.has_units)
        return self._estimate.readings(self, lambda state: Probes(state, points))

    def errors_at(self, points: Any) -> dict[str, list[float | None]]:
        """Return the estimated absolute error of each scalar field of :meth:`at`; None for a loaded solution."""
        return errors_by_name(self.readings_at(points))

    def on_mesh(self, expression: Expr) -> Expr:
        """Return a Function or an expression of your own mesh on ``mesh``, to be integrated with the solution's fields.

        Functions are interpolated, which loses nothing if the meshes are nested, and pyadjoint's tape records that.
        """
        if not isinstance(expression, Expr):
            raise InputError(f"on_mesh takes a Function or a UFL expression, not a {type(expression).__name__}.")
        return on_mesh_of(self._discrete.nodes, self._discrete.problem, expression)

    @derived
    def reactions(self) -> dict[str, dict[str, Any]]:
        """For each named edge and each support: its ``force``, ``moment`` and ``resultant_moment``, and ``errors``.

        The force is upwards, and ``singular`` if it has no limit. The moment is the bending moment with which an edge
        keeps the plate from turning, summed along it. The resultant is that of both, about the axes x and y.
        """
        found: dict[str, dict[str, Any]] = {
            name: {"resultant_moment": each.resultant_moment, "singular": False, "errors": {}}
            for name, each in self.supports.items()
        }
        for reading in self._estimate.readings(self, Supports).values():
            entry = found[reading.member[0]]
            entry[reading.name], entry["errors"][reading.name] = reading.value, reading.error
            entry["singular"] |= reading.singular
        return found

    @no_annotations
    def details(self, probes: Any = ()) -> dict[str, float]:
        """Return the results and the values at some probes, as a row of a table."""
        return value_columns(read(self) | read(Probes(self, as_points(probes, self.has_units))))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Solution: {state}, energy {self.energy:.9g}, {self.dofs} dofs>"

    def _repr_html_(self) -> str:
        shown = [each for each in self.readings.values() if each.role >= Role.SOLVER] if self.converged else []
        rows: list[tuple] = [
            (each.column, each.value, f"± {each.error:.2g}" if each.error else "singular" * each.singular)
            for each in sorted(shown, key=lambda each: each.role == Role.SOLVER)
        ]
        rows += [(name, getattr(self, name)) for name in ("converged", "stable", "dofs", "seconds")]
        return html_table(rows + [("note", note) for note in self.notes], by_rows=True)


def html_table(rows: Sequence[Iterable], by_rows: bool = False) -> str:
    """Return a table for a notebook, whose headings are its first row or, ``by_rows``, its first column."""

    def cell(value: Any, is_heading: bool) -> str:
        text = html.escape(f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value))
        return f"<th>{text}</th>" if is_heading else f"<td>{text}</td>"

    lines = (
        "".join(cell(value, (j if by_rows else i) == 0) for j, value in enumerate(row)) for i, row in enumerate(rows)
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
