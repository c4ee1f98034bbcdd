"""What a row of ``motion.csv`` holds, and how it is read from a moment."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...analysis.singularities import singular_points
from ...analysis.stresses import Peak, stresses
from ...runtime.parallel import Array, count, dot, largest, smallest, total
from ..following.scaled_input import ScaledInput
from .scheme import Moment, Scheme

# The dimension of each column that a path does not have.
COLUMNS = {
    "time": "time",
    "mean_deflection": "length",
    "rebound": "length",
    "impulse": "impulse",
    **dict.fromkeys(("work", "strain_energy", "kinetic_energy", "energy_lost"), "energy"),
    **dict.fromkeys(("lost_to_damping", "lost_in_impacts", "lost_by_scheme"), "energy"),
}


class Touch(NamedTuple):
    """When the plate first reaches an obstacle, and how fast."""

    time: float
    speed: float


class Gauges:
    """Reads physical results from the moments of a run, whose first is the ``start``."""

    def __init__(self, scheme: Scheme, start: Moment, shown: ScaledInput, probes: Array) -> None:
        self._scheme, self._start, self._shown, self._comm = scheme, start, shown, scheme.comm
        discrete = scheme.plate.discrete
        nodes, problem = discrete.nodes, discrete.problem
        self._nodes, self._material, self._lift = nodes, problem.material, discrete.lift
        self._weights, self._singular_points = nodes.integrals() / nodes.area, singular_points(discrete)
        self._probes = nodes.locate(probes, "probe", problem.outline.arcs, problem.has_units)
        self._sides = {"": "obstacle" in discrete.values, "upper_": "upper_obstacle" in discrete.values}
        self._stresses = ("von_mises_stress", "tensile_stress") if problem.thickness else ("bending_moment",)

    def peaks(self, moment: Moment) -> dict[str, Peak]:
        """Return the peak stresses, the main one first."""
        energy, state = self._scheme.plate.energy, moment.state
        found = stresses(energy, state.u + self._lift, state.shares[energy.membrane].inner, self._singular_points)
        return {name: found.peaks[name] for name in self._stresses}

    def row(self, moment: Moment, last_contact: Array, peaks: dict[str, Peak]) -> dict[str, Any]:
        """Return a row. Its rebound is the gap where the plate last touched, at the node of the ``last_contact``."""
        whole, comm = moment.state.u + self._lift, self._comm
        w = self._material.height_unit * whole
        low, high = smallest(comm, w) + 0.0, largest(comm, w) + 0.0
        row = {"time": moment.time, "scale": moment.factor} | self._shown.column(moment.factor)
        row |= {"deflection": max(low, high, key=abs), "displacement_min": low, "displacement_max": high}
        row |= {"mean_deflection": dot(comm, self._weights, w)} | self._contact(moment, last_contact)
        for term in self._scheme.plate.energy.effect_terms:
            row |= {name: value for name, value in term.results(whole).items() if not isinstance(value, dict)}
        row |= {f"peak_{name}": abs(peak.value) for name, peak in peaks.items()}
        at_probes = self._nodes.at_located(w, self._probes).tolist()
        row |= {f"probe_{number}_displacement": value for number, value in enumerate(at_probes, 1)}
        return row | {name: float(self._material.energy_unit * value) for name, value in self._energies(moment).items()}

    def _contact(self, moment: Moment, last_contact: Array) -> dict[str, Any]:
        if not any(self._sides.values()):
            return {}
        u, obstacles, unit, row = moment.state.u, moment.obstacles, self._material.force_unit, {}
        for side, sign, touches in (("", 1, u <= obstacles.lower), ("upper_", -1, u >= obstacles.upper)):
            if self._sides[side]:
                row[f"{side}contact_force"] = unit * total(self._comm, np.maximum(sign * moment.forces[touches], 0))
                row[f"{side}contact_vertices"] = count(self._comm, touches)
        gaps = np.where(last_contact > 0, u - obstacles.lower, obstacles.upper - u)[last_contact != 0]
        rebound = self._material.height_unit * largest(self._comm, gaps, 0)
        return row | {"rebound": rebound, "impulse": unit * moment.ledger.impulse}

    def _energies(self, moment: Moment) -> dict[str, float]:
        """What neither the damping nor the impacts account for is the scheme's error."""
        ledger, strain = moment.ledger, self._scheme.strain(moment.state)
        lost = ledger.work - (strain - self._scheme.strain(self._start.state)) - moment.kinetic
        return {
            "work": ledger.work,
            "strain_energy": strain,
            "kinetic_energy": moment.kinetic,
            "energy_lost": lost,
            "lost_to_damping": ledger.damping,
            "lost_in_impacts": ledger.impacts,
            "lost_by_scheme": lost - ledger.damping - ledger.impacts,
        }

    def sizes(self, moment: Moment) -> tuple[float, float]:
        """Return the distance from the start in the norm of the mass, and the physical energy of that motion."""
        scheme, moved = self._scheme, moment.state.u - self._start.state.u
        forces = scheme.elastic_forces(moment.state) - scheme.elastic_forces(self._start.state)
        energy = moment.kinetic + abs(dot(self._comm, moved, forces)) / 2
        return math.sqrt(scheme.inertia.squared_norm(moved)), self._material.energy_unit * energy

    def first_touch(self, last: Moment, moment: Moment) -> Touch:
        """Return when, between two moments, the first of the nodes that have landed gets there at its last speed."""
        u, was, now = last.state.u, last.obstacles, moment.obstacles
        landed = moment.touches
        sign = np.where(moment.state.u <= now.lower, 1, -1)[landed]
        before, after = (np.where(sign > 0, box.lower[landed], box.upper[landed]) for box in (was, now))
        gaps = sign * (u[landed] - before)
        speeds = np.maximum(sign * ((after - before) / moment.step - last.rates.velocity[landed]), gaps / moment.step)
        wait, speed = min(self._comm.allgather(min(zip(gaps / speeds, speeds, strict=True), default=(math.inf, 0))))
        return Touch(float(last.time + wait), float(self._material.height_unit * speed))

    def pressed_most(self, moment: Moment) -> Array:
        """Return 1 at the node that presses hardest on the lower obstacle, or -1 if that is on the upper."""
        forces = np.where(moment.touches, np.abs(moment.forces), -1)
        sides = np.where(moment.state.u <= moment.obstacles.lower, 1.0, -1.0)
        return sides * (forces >= largest(self._comm, forces))
