"""Plots of a motion in time."""

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..inputs.values import suggestion
from ..model.settings import EFFECT_RESULTS
from ..studies.motions import Motion
from .display import Column, Display, described, label_of
from .drawing import LOWER, PLATE, UPPER, axes_or_new, label_axis

_ENERGIES = {"work": "0.2", "strain_energy": PLATE, "kinetic_energy": LOWER, "energy_lost": UPPER}


def plot_motion(motion: Motion, axes: Axes | None = None, *, quantity: str = "mean_deflection") -> Axes:
    """Plot a column of ``motion.csv`` against the time, with its error bars as a band.

    The quantity ``"deflection"`` is drawn as the least and the greatest displacement, and ``"energy"`` as the balance.
    """
    known = ["energy", *(name for name in motion.rows[0] if name != "time" and not name.endswith("_error"))]
    if quantity not in known:
        raise InputError(f"this motion has no '{quantity}'.{suggestion(quantity, known)} It has {', '.join(known)}.")
    view, display = axes_or_new(axes), Display.of(motion.solution)
    extremes = {"displacement_min": PLATE, "displacement_max": LOWER}
    curves = {"energy": _ENERGIES, "deflection": extremes}.get(quantity, {quantity: PLATE})
    times, *columns = (np.array([row[name] for row in motion.rows], dtype=float) for name in ("time", *curves))
    for values, (name, colour) in zip(columns, curves.items(), strict=True):
        view.plot(times, values, color=colour, linewidth=1.3, label=label_of(name))
    # The band is wide at an impact, and should not set the scale.
    view.set_ylim(view.get_ylim())
    for values, (name, colour) in zip(columns, curves.items(), strict=True):
        bars = np.array([row.get(f"{name}_error") for row in motion.rows], dtype=float)
        view.fill_between(times, values - bars, values + bars, color=colour, alpha=0.2, linewidth=0, rasterized=True)
    if motion.first_touch:
        view.axvline(motion.first_touch, color="0.4", linestyle=":", linewidth=1)
    if len(curves) > 1:
        view.legend(fontsize="small")
    label_axis(view.xaxis, display, Column("time", "time"), times.tolist())
    label_axis(view.yaxis, display, described(quantity), np.ravel(columns).tolist())
    view.grid(color="0.9")
    return view


def shown_columns(motion: Motion) -> list[str]:
    """Return the columns that are worth a panel."""
    scaled = motion.scaled_input.setting if motion.scaled_input and motion.scaled_input.value else "scale"
    wanted = [scaled, "deflection", "contact_force", "upper_contact_force", *EFFECT_RESULTS, "probe_1_displacement"]
    wanted += ["peak_von_mises_stress", "peak_bending_moment"]
    return [*(name for name in wanted if any(row.get(name) for row in motion.rows)), "energy"]
