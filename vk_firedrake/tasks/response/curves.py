"""The results against the frequency, per unit of the drive, and their error bars."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.drives import Drive
from ...runtime.parallel import Array
from .model import Model

# The label and the dimension of each column of ``response.csv``, but for those of the probes.
COLUMNS = {
    "frequency": ("frequency", "frequency"),
    "mean_deflection": ("mean deflection", "length"),
    "phase": ("phase", "angle"),
    "conductance": ("conductance", "conductance"),
    "susceptance": ("susceptance", "conductance"),
    "sound_pressure": ("sound pressure", "pressure"),
    "charge": ("charge", "charge"),
    "open_circuit_voltage": ("open-circuit voltage", "voltage"),
}


class Amplitudes(NamedTuple):
    """Complex amplitudes at some frequencies: those whose modulus is a column, and the admittance if there is one."""

    by_column: dict[str, NDArray]
    admittance: NDArray | None
    # The part of the admittance that is due to the deflection, and the root of the deflection's mean square.
    motional: NDArray | None
    typical_deflection: Array


def amplitudes(model: Model, frequencies: Array) -> Amplitudes:
    """Return the results at some frequencies."""
    omegas = 2 * np.pi * frequencies
    driven, per_volt = model.motions(omegas)
    relative, admittance, motional = driven[:, 1:], None, None
    found = {"mean_deflection": model.mean_deflections(driven)}
    if model.sound is not None:
        found["sound_pressure"] = model.sound_pressures(omegas, driven)
    if model.charges is not None and per_volt is not None:
        motional = 1j * omegas * (per_volt[:, 1:] @ model.charges[1:])
        admittance = 1j * omegas * model.held_charge + motional
        if model.drive != Drive.VOLTAGE:
            found["charge"] = relative @ model.charges[1:]
            found["open_circuit_voltage"] = -1j * omegas * found["charge"] / admittance
    found |= {f"probe_{number}_deflection": relative @ row[1:] for number, row in enumerate(model.probes, 1)}
    squares = np.abs(((relative @ model.mass[1:, 1:]) * relative.conj()).sum(axis=1)) / model.mass[0, 0]
    return Amplitudes(found, admittance, motional, np.sqrt(squares))


def columns(found: Amplitudes) -> dict[str, Array]:
    """Return the columns of the table."""
    table = {}
    for name, values in found.by_column.items():
        table[name] = np.abs(values)
        if name.endswith("deflection"):
            # A loss makes the motion lag, so a real amplitude that is negative is half a turn behind.
            table[_phase_of(name)] = np.degrees(np.arctan2(np.where(values.imag, values.imag, -0.0), values.real)) + 0.0
        if name == "mean_deflection" and found.admittance is not None:
            table |= {"conductance": found.admittance.real + 0.0, "susceptance": found.admittance.imag}
    return table


def changes(found: Amplitudes, other: Amplitudes) -> dict[str, Array]:
    """Return by how much each column differs in another model.

    A modulus or a real part may agree by chance, so the change is that of the whole complex amplitude.
    """
    table = {}
    for name, values in found.by_column.items():
        table[name] = np.abs(values - other.by_column[name])
        if name.endswith("deflection"):
            table[_phase_of(name)] = np.degrees(_ratio(table[name], np.abs(values)))
    if found.admittance is not None and found.motional is not None:
        change = found.admittance - other.admittance
        part = _ratio(np.abs(found.motional - other.motional), np.abs(found.motional))
        table["conductance"] = np.maximum(np.abs(change.real), part * np.abs(found.admittance.real))
        table["susceptance"] = np.abs(change)
    return table


def stiffened(model: Model, part: float) -> Model:
    """Return the model with more stiffness, by a part of it."""
    return replace(model, stiffness=(1 + part) * model.stiffness)


def _phase_of(name: str) -> str:
    return name.removeprefix("mean_").replace("deflection", "phase")


def _ratio(values: Array, sizes: Array) -> Array:
    return np.divide(values, sizes, out=np.zeros(len(values)), where=sizes > 0)
