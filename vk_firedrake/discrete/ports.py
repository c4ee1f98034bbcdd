"""What a small signal on a plate's electrodes does. It is shared among them as their voltages are."""

import copy
from collections.abc import Sequence

import numpy as np

from ..runtime.parallel import Array, dot
from .energy import PlateEnergy
from .terms.layers import LayeredMembrane
from .terms.plate_term import Port


def _voltages_of(energy: PlateEnergy) -> list[float]:
    """Return the voltages of the effects and then of the layers, or none if a layer lacks its permittivity."""
    driven = [layer for layer in energy.discrete.problem.layers if layer.bias is not None]
    if any(layer.permittivity is None for layer in driven):
        return []
    return [*(each for term in energy.effect_terms for each in term.voltages), *(layer.bias for layer in driven)]


def port_of(energy: PlateEnergy, u: Array) -> Port | None:
    """Return what one volt on the electrode with the largest voltage does or, if all are at zero, one volt on each."""
    if not (voltages := _voltages_of(energy)):
        return None
    largest = max(voltages, key=abs)
    signals = iter([each / largest if largest else 1.0 for each in voltages])
    ports = [term.port(u, [next(signals) for _ in term.voltages]) for term in energy.effect_terms if term.voltages]
    if of_layers := list(signals):
        ports.append(_of_layers(energy, u, of_layers))
    return Port._make(sum(parts) for parts in zip(*ports, strict=True))


def _of_layers(energy: PlateEnergy, u: Array, signals: Sequence[float]) -> Port:
    """At a given deflection the forces are linear in the layers' voltages, so a difference is exact."""
    discrete, membrane, remaining = energy.discrete, energy.membrane, iter(signals)
    assert isinstance(membrane, LayeredMembrane) and energy.built_in is not None
    terms, problem, section = (membrane, energy.built_in), discrete.problem, discrete.section
    by_layer = [0.0 if layer.bias is None else next(remaining) for layer in problem.layers]

    def reactions_with(layers: tuple) -> tuple[Array, Array, Array]:
        changed = copy.copy(problem)
        changed.layers = layers
        for term in terms:
            term.use_data(discrete if layers is problem.layers else discrete.variant(problem=changed))
        shares = [term.at(u) for term in terms]
        return shares[0].gradient + shares[1].gradient, shares[0].inner, membrane.pull_in_plane(u)

    raised = reactions_with(
        tuple(layer.with_signal(signal) for layer, signal in zip(problem.layers, by_layer, strict=True))
    )
    gradient, motion, pull = (
        after - before for after, before in zip(raised, reactions_with(problem.layers), strict=True)
    )
    stack, material = section.stack, problem.material
    per_thickness = np.divide(stack.driven, stack.thicknesses, out=np.zeros_like(stack.driven), where=stack.driven > 0)
    weights = [signal**2 * layer.absolute_permittivity for layer, signal in zip(problem.layers, by_layer, strict=True)]
    capacitance = section.samples.integral(per_thickness[:, 1:] @ weights)
    return Port(capacitance, -gradient, material.energy_unit * dot(energy.comm, motion.ravel(), pull.ravel()))
