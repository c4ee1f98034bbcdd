"""A solution's error bars: what coarser meshes say, and what no mesh shows."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..discrete.energy import shared_energy
from ..discrete.terms.loads import Loads
from ..errors import InputError
from ..inputs.arcs import NO_ARCS
from ..mesh.boundary import CLAMPED
from ..runtime.parallel import Array, total
from .error_bars import error_bar, error_bars, rim_bars
from .steps import CutCells, cut_cells, error_at_step

if TYPE_CHECKING:
    from .solution import Solution


class Uncertainty:
    """The estimated absolute errors of one solution."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._discrete, self._degree = solution, solution.discretisation, solution.degree

    def of_results(self) -> dict[str, Any]:
        """Return the bars of the main results and of all peaks."""
        solution, peaks = self._solution, self._solution.stresses.peaks
        rows = [_results(solution)]
        # A very coarse mesh may have too few dofs for the modes, or miss an effect's region.
        with suppress(InputError):
            for coarser in reversed(solution.coarser):
                rows.insert(0, _results(coarser))
        bars = error_bars(rows, self._degree)
        if len(rows) > 1:
            bars |= self._with_contact(rows, bars)
            bars |= self._with_local_meshes(bars)
            bars |= self._with_hidden_errors(rows[-1], bars)
        return bars | {name: None for name, top in peaks.items() if top.singular}

    def at(self, points: Array) -> dict[str, list]:
        """Return the bars of the scalar fields at some points."""
        solution = self._solution

        def bars_from(coarser: Sequence[Solution], points: Array) -> dict[str, Any]:
            rows = [each.at(points) for each in (*coarser, solution)]
            scalars = [{name: column.tolist() for name, column in row.items() if column.ndim == 1} for row in rows]
            return error_bars(scalars, self._degree)

        bars = bars_from(solution.coarser, points)
        for index, point in enumerate(points):
            if coarser := self._coarser_at(point):
                for name, (bar,) in bars_from(coarser, point[None]).items():
                    bars[name][index] = max(bars[name][index], bar)
        if not (solution.coarser and self._discrete.steps):
            return bars
        share, values = total(self._discrete.comm, self._cut_cells.shares), solution.at(points)
        return {name: np.maximum(column, share * np.abs(values[name])).tolist() for name, column in bars.items()}

    def of_reactions(self) -> dict[str, dict[str, Any]]:
        """Return each support's reaction, with the bars of its force and its moment."""
        levels, found = [each.reactions_on_this_mesh for each in (*self._solution.coarser, self._solution)], {}
        for name, last in levels[-1].items():
            rows = [{key: level.get(name, {}).get(key) for key in ("force", "moment")} for level in levels]
            bars = error_bars(rows, self._degree)
            found[name] = last | {
                "errors": {key: bar and max(bar, self._hidden * abs(last[key])) for key, bar in bars.items()}
            }
        return found

    def _with_contact(self, rows: list[dict[str, Any]], bars: dict[str, Any]) -> dict[str, Any]:
        """Return the bars that depend on the rim of a contact."""
        solution, changed = self._solution, {}
        contacts = {name: contact for name, contact in solution.contacts.items() if contact.exists}
        if self._degree > 2 and contacts and not solution.singular_points:
            names = [name for name in bars if name not in (*solution.stresses.peaks, "frequencies")]
            changed = rim_bars(rows, names, solution.coarser[0].dofs)
        if contacts and (doubts := solution.modes.doubts) and bars["frequencies"] is not None:
            # The rim is within half of the way to the next ring of nodes, unless the contact has only a few.
            unknown = max(
                contact.least_error / (contact.area or contact.least_error or 1) for contact in contacts.values()
            )
            by_spacing = min(0.45 + 40 * unknown**2, 2 if self._degree > 2 else 0.5) * np.array(doubts)
            # Above degree 2 the coarser meshes are so coarse that they may miss the contact's shape altogether.
            changed["frequencies"] = np.maximum(by_spacing, bars["frequencies"] if self._degree == 2 else 0).tolist()
        for obstacle, contact in contacts.items():
            if self._degree > 2:
                # A small contact sits on the same node of every mesh, so the meshes agree although all are wrong.
                for name, least in self._changes_by(contact.dimple, obstacle).items():
                    changed[name] = max(changed.get(name, bars[name]), least)
            name = obstacle.replace("obstacle", "contact_area")
            changed[name] = max(changed.get(name, bars[name]), contact.least_error)
        return changed

    def _changes_by(self, height: float, obstacle: str) -> dict[str, float]:
        """Return how much the effects' results and the contact force change if the plate rises by a physical height."""
        solution, discrete, nodes = self._solution, self._discrete, self._discrete.nodes
        away = height / discrete.problem.material.height_unit * (1 if obstacle == "obstacle" else -1)
        raised = solution.unknowns.u + discrete.lift + away * solution.contacts[obstacle].is_near
        changes = {
            name: abs(value - solution.effect_results[name])
            for term in shared_energy(discrete).effect_terms
            for name, value in term.results(raised).items()
        }
        # That is the stiffness of a clamped disc of the plate's area, under a force at its centre.
        stiffness = 16 * np.pi**2 * solution.rigidity / nodes.area
        return changes | {obstacle.replace("obstacle", "contact_force"): stiffness * height}

    def _with_local_meshes(self, bars: dict[str, Any]) -> dict[str, Any]:
        """Return the bars of the peaks whose own cells were larger on other meshes than the ``coarser`` ones."""
        changed = {}
        for name, top in self._solution.stresses.peaks.items():
            if coarser := self._coarser_at((top.x, top.y)):
                values = [each.stresses_on_this_mesh.peaks[name].value for each in coarser]
                changed[name] = max(bars[name], error_bar([*values, top.value], self._degree) or 0)
        return changed

    def _coarser_at(self, point: tuple[float, float]) -> list[Solution]:
        """Return up to two earlier solutions whose cells at a point are ever larger, unless ``coarser`` are those.

        Refinement along a rim may leave the cells at a point as they are, and the stress there then seems settled.
        """
        if self._degree == 2:
            return []
        earlier: list[Solution] = []
        last = self._solution
        while last.coarser:
            earlier += last.coarser[-1:] if last.coarser[-1].coarser else reversed(last.coarser)
            last = last.coarser[-1]
        chosen: list[Solution] = []
        area = self._discrete.nodes.cell_area_at(point)
        for solution in earlier:
            if len(chosen) < 2 and (larger := solution.discretisation.nodes.cell_area_at(point)) > 3 * area:
                chosen, area = [solution, *chosen], larger
        return [] if chosen == list(self._solution.coarser) else chosen

    def _with_hidden_errors(self, values: dict[str, Any], bars: dict[str, Any]) -> dict[str, Any]:
        """Return the bars, raised to what no mesh shows: curves beyond their chords, and steps and loads in cells."""
        discrete, stresses, hidden = self._discrete, self._solution.stresses, self._hidden
        moment = discrete.problem.material.force_unit * Loads(discrete).largest_hidden_force() / 5
        changed: dict[str, Any] = {}
        for name, value in values.items():
            if bars[name] is not None and np.ndim(value) == 0:
                at_peak = 0.0
                if name in stresses.peaks:
                    at_peak = moment / (abs(stresses.peaks["bending_moment"].value) or np.inf)
                    at_peak += error_at_step(discrete, self._cut_cells, stresses.fields[name], value)
                changed[name] = max(bars[name], abs(value) * (hidden + at_peak))
            elif bars[name] is not None and discrete.steps:
                changed[name] = [
                    bar and max(bar, abs(each) * hidden) for bar, each in zip(bars[name], value, strict=True)
                ]
        return changed

    @cached_property
    def _hidden(self) -> float:
        """The relative error from what lies between a curve and its chords, and from steps and layers inside cells."""
        nodes = self._discrete.nodes
        cut_off = 4 * total(nodes.comm, np.abs(nodes.along_arcs(self._discrete.problem.outline.arcs)[1]))
        missed = cut_off + self._area_of_thin_layer()
        return missed / nodes.area + total(nodes.comm, self._cut_cells.shares)

    def _area_of_thin_layer(self) -> float:
        """Return the area of the layer in which a taut plate bends at its clamps, as far as the nodes miss it.

        Coarse meshes of a high degree all treat such an edge much as a hinge, and so agree with each other.
        """
        solution, nodes = self._solution, self._discrete.nodes
        tension = solution.stresses.peaks["membrane_force"]
        if self._degree == 2 or tension.value <= 0 or tension.singular:
            return 0.0
        width, is_clamped = np.sqrt(solution.rigidity / tension.value), self._discrete.edges.kinds == CLAMPED
        lengths = nodes.along_arcs(NO_ARCS)[0]
        spacings = nodes.cell_areas[np.nonzero(nodes.is_boundary_edge)[0]] / lengths / self._degree
        return total(nodes.comm, is_clamped * lengths * width * np.maximum(1 - width / spacings, 0))

    @cached_property
    def _cut_cells(self) -> CutCells:
        return cut_cells(self._discrete, self._solution.unknowns.u + self._discrete.lift)


def _results(solution: Solution) -> dict[str, Any]:
    return solution.main_results | {name: top.value for name, top in solution.stresses.peaks.items()}
