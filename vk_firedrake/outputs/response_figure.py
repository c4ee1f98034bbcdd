"""Plots of a harmonic response."""

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..studies.responses import Response
from .display import Column, Display
from .drawing import PLATE, UPPER, axes_or_new, label_axis, plot_shape
from .response_tables import column_of

# A curve gets a logarithmic axis if it spans more than this factor.
_WIDE = 30


def plot_response(response: Response, axes: Axes | None = None, *, quantity: str = "mean_deflection") -> Axes:
    """Plot a column of ``response.csv`` against the frequency, with its error bars as a band."""
    known = [name for name in response.rows[0] if name != "frequency" and not name.endswith("_error")]
    if quantity not in known:
        raise InputError(f"this response has no '{quantity}'. It has {', '.join(known)}.")
    view, display = axes_or_new(axes), Display.of(response.solution)
    frequencies, values, bars = (
        np.array([row[name] for row in response.rows], dtype=float)
        for name in ("frequency", quantity, f"{quantity}_error")
    )
    drawn = values.copy()
    if quantity.endswith("phase"):
        # A line would join the two ends of the scale.
        drawn[1:][np.abs(np.diff(values)) > 270] = np.nan
    view.plot(frequencies, drawn, color=PLATE, marker="o" if len(values) < 30 else "", markersize=4)
    if frequencies[-1] > _WIDE * frequencies[0]:
        view.set_xscale("log")
    if not quantity.endswith("phase") and 0 < _WIDE * values.min() < values.max():
        view.set_yscale("log")
    # The band is wide on the flanks of a sharp peak, and should not set the scale.
    view.set_ylim(view.get_ylim())
    view.fill_between(frequencies, drawn - bars, drawn + bars, color=PLATE, alpha=0.25, linewidth=0)
    for resonance in response.resonances:
        if frequencies[0] <= resonance <= frequencies[-1]:
            view.axvline(resonance, color=UPPER, linestyle=":", linewidth=1)
    label_axis(view.xaxis, display, Column("frequency", "frequency"), frequencies.tolist())
    label_axis(view.yaxis, display, column_of(response, quantity), values.tolist())
    view.grid(color="0.9")
    return view


def plot_resonance(response: Response, axes: Axes | None = None, *, number: int = 1) -> Axes | None:
    """Colour the shape at a resonance; the first has the number 1. Collective, and only rank 0 draws."""
    if number not in range(1, len(response.shapes) + 1):
        raise InputError(f"there are {len(response.shapes)} resonances. A higher frequency may reach more.")
    reading = response.readings[f"resonance_{number}"]
    where = Display.of(response.solution).with_error("frequency", reading.value, reading.error, rounds=True, digits=4)
    return plot_shape(response.solution, response.shapes[number - 1], axes, f"resonance {number}, at {where}")
