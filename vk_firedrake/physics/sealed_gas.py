"""A gas that is sealed in below the plate, and keeps its temperature.

It has the pressure p₀ and the volume V₀ under the unloaded plate. At the volume V = V₀ + ∫ w it has the pressure
p₀ V₀ / V, and it adds p₀ (V - V₀) - p₀ V₀ ln(V / V₀) to the energy.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

from ..discrete.effect import PlateEffect
from ..discrete.terms.plate_term import PlateTerm
from ..errors import InputError
from ..inputs.settings import numbers
from ..model.effect import setting
from ..solvers.term import Share

if TYPE_CHECKING:
    import firedrake as fd

    from ..discrete.discretisation import Discretisation
    from ..model.frozen import FrozenProblem
    from ..runtime.parallel import Array
    from ..solvers.linear import Operator

# A solver's trial step may leave no volume at all. So below this part of V₀ the energy goes on as a parabola.
_LEAST_VOLUME = 1e-3
# Beyond this many times its first pressure, a real gas is hardly an ideal one.
_MOST_COMPRESSION = 100


class SealedGas(PlateEffect):
    """The setting ``sealed_gas``, and the result ``gas_pressure``."""

    settings: ClassVar = {
        "sealed_gas": setting(
            "a sealed gas",
            "P,V",
            numbers("P,V"),
            "pressure,volume",
            "the absolute pressure and the volume of a gas below the unloaded plate",
        )
    }
    results: ClassVar = {"gas_pressure": "pressure"}

    def check(self, problem: FrozenProblem) -> None:
        if min(problem.sealed_gas) <= 0:
            raise InputError("the sealed gas needs an absolute pressure and a volume that are both above zero.")
        if problem.is_loose:
            raise InputError("a plate that can lift off as a whole seals no gas in. Clamp its edges, or support them.")

    def notes(self, problem: FrozenProblem) -> Iterator[str]:
        if {"free", "resting"} & set(problem.edges.values()):
            yield "the sealed gas is taken to stay sealed in, although the plate has edges that can lift."

    def term(self, discrete: Discretisation) -> PlateTerm:
        return GasTerm(discrete)


class GasTerm(PlateTerm):
    """The energy of the gas. It depends on u through one number, the relative change of volume x = V / V₀ - 1."""

    is_load = True

    def __init__(self, discrete: Discretisation) -> None:
        super().__init__(discrete)
        material = discrete.problem.material
        self._first_pressure, first_volume = discrete.problem.sealed_gas
        self._change_per_dof = discrete.nodes.integrals() * material.height_unit / first_volume
        self._energy_scale = self._first_pressure * first_volume / material.energy_unit

    def _change(self, u: Array) -> float:
        return float(self.comm.allreduce(self._change_per_dof @ u))

    def at(self, u: Array) -> Share:
        value, slope, _ = _energy_and_derivatives(self._change(u))
        return Share(self._energy_scale * value, self._energy_scale * slope * self._change_per_dof)

    def hessian(self, u: Array, share: Share) -> Operator:
        # The Hessian has rank one and would be dense, so it is applied without a matrix.
        stiffness = self._energy_scale * _energy_and_derivatives(self._change(u))[2]
        return lambda step: stiffness * self._change(step) * self._change_per_dof

    def _excess_pressure(self, u: Array) -> float:
        """Return the physical pressure of the gas above its first one."""
        return -self._first_pressure * _energy_and_derivatives(self._change(u))[1]

    def pressure(self, u: fd.Function, inner: Any) -> fd.Function:
        excess = self._excess_pressure(u.dat.data_ro) / self.discrete.problem.material.force_unit
        return self.discrete.nodes.cell_function(excess)

    def results(self, u: Array) -> dict[str, float]:
        return {"gas_pressure": self._first_pressure + self._excess_pressure(u)}

    def result_gradients(self, u: Array) -> dict[str, Array]:
        stiffness = self._first_pressure * _energy_and_derivatives(self._change(u))[2]
        return {"gas_pressure": -stiffness * self._change_per_dof}

    def doubts(self, u: Array) -> Iterator[str]:
        if 1 + self._change(u) < 1 / _MOST_COMPRESSION:
            yield (
                f"the sealed gas is compressed more than {_MOST_COMPRESSION} times, where it is no ideal gas. Check "
                "its volume, and give the cavity's floor as the obstacle."
            )


def _energy_and_derivatives(change: float) -> tuple[float, float, float]:
    """Return x - ln(1 + x), which is the energy over p₀ V₀, with its first and second derivatives."""
    x = max(change, _LEAST_VOLUME - 1)
    # For a small x the difference would be lost to rounding, but its series is not.
    value = x - math.log1p(x) if abs(x) > 1e-4 else x * x * (1 / 2 - x / 3 + x * x / 4)
    slope, curvature = x / (1 + x), 1 / ((1 + x) * (1 + x))
    beyond = change - x
    return value + slope * beyond + curvature * beyond * beyond / 2, slope + curvature * beyond, curvature
