"""The plot of a sweep: the way up and the way down, the error bars as bands, and the events."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis.quantities import quantity_in
from ..errors import InputError
from ..inputs.values import suggestion
from ..runtime.parallel import Array
from ..studies.events import named_events
from ..studies.sweeps import Sweep
from .display import Column, Display, described, label_of
from .drawing import LOWER, PLATE, axes_or_new, label_axis

Points = list[dict[str, Any]]

_UP = {"color": PLATE, "linestyle": "-", "linewidth": 1.8}
_DOWN = {"color": LOWER, "linestyle": (0, (4, 3)), "linewidth": 1.8}
_EVENT_LINES = ("--", ":", "-.", (0, (6, 2, 1, 2, 1, 2)))
# Two stretches are on one branch if their deflections differ by less than this part of the largest.
_SAME_BRANCH = 0.03


def plot_path(study: Sweep, axes: Axes | None = None, *, quantity: str = "deflection") -> Axes:
    """Plot a column of a sweep against the input that it scales, with its error bars as a band, and the events."""
    if quantity not in study.rows[0]:
        known = [name for name in study.rows[0] if not name.endswith("_error")]
        raise InputError(f"a sweep has no '{quantity}'.{suggestion(quantity, known)} It has {', '.join(known)}.")
    view, display = axes_or_new(axes), Display.of(study.solution)
    trace = study.trace if study.trace and quantity in study.trace[0] else study.rows
    # A physical plate's path is drawn against the input itself, if that is one number.
    scaled = study.scaled_input if display.rounds and study.scaled_input and study.scaled_input.value else None
    along = scaled.setting if scaled else "scale"
    x_column = described(along) if scaled else Column(f"scale of the {label_of(study.scaled)}", "none")
    per_scale, events = study.rows[0][along] / study.rows[0]["scale"], named_events(study)
    jumps = [event.before for event in events if event.before is not None and trace is study.trace]
    if (found := quantity_in(quantity)) and found[0].is_slope:
        trace = _blank_at_events(trace, study.rows, jumps, quantity)

    stretches = _stretches(trace, jumps)
    goes_back = not all(map(_goes_up, stretches))
    labels = {True: "way up", False: "way down"} if goes_back else {}
    for stretch in stretches:
        branch = _with_same_branch(stretch, stretches, trace)
        x, y = _columns(branch, along, quantity)
        style = _UP if _goes_up(stretch) else _DOWN
        view.plot(x, y, label=labels.pop(_goes_up(stretch), None), **style)
        _draw_band(view, branch, study.rows, along, quantity, "0.5" if goes_back else PLATE)
        if goes_back:
            _draw_arrow(view, x, y, style["color"], trace, (along, quantity))
    for index in jumps:
        start, end = np.transpose(_columns(trace[index : index + 2], along, quantity))
        if np.isfinite(start).all():
            view.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": "0.3", "shrinkA": 0, "shrinkB": 0})
    view.plot(*_columns(study.rows, along, quantity), "o", markersize=2.5, color="0.2")
    for event, line in zip((event for event in events if event.scale), itertools.cycle(_EVENT_LINES)):
        where = display.with_error(
            x_column.dimension, event.scale * per_scale, event.error and event.error * abs(per_scale), True
        )
        view.axvline(
            event.scale * per_scale, linestyle=line, color="0.45", linewidth=0.9, label=f"{event.name}, {where}"
        )

    view.update_datalim([(0, 0)])
    view.autoscale_view()
    view.ticklabel_format(scilimits=(-3, 5), useMathText=True, useOffset=False)
    view.grid(color="0.9")
    if view.get_legend_handles_labels()[0]:
        view.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    label_axis(view.xaxis, display, x_column, [row[along] for row in trace])
    label_axis(view.yaxis, display, described(quantity), [row[quantity] for row in trace])
    if per_scale * study.rows[0]["scale"] < 0 and along != "scale":
        view.xaxis.set_inverted(True)
    return view


def _columns(points: Points, *names: str) -> list[Array]:
    return [np.array([point[name] for point in points], dtype=float) for name in names]


def _blank_at_events(trace: Points, rows: Points, jumps: list[int], quantity: str) -> Points:
    """Leave a gap in a slope's line at each event. It jumps at a touch, and has no limit just before a snap."""
    in_rows, regular = {(row["scale"], row["energy"]) for row in rows}, {0, *(index + 1 for index in jumps)}
    return [
        point if index in regular or (point["scale"], point["energy"]) in in_rows else point | {quantity: np.nan}
        for index, point in enumerate(trace)
    ]


def _stretches(trace: Points, jumps: list[int]) -> list[Points]:
    """Cut a trace at its jumps, and where it turns round."""
    stretches = [[trace[0]]]
    for index, (point, following) in enumerate(itertools.pairwise(trace)):
        so_far = point["scale"] - stretches[-1][0]["scale"]
        if index in jumps:
            stretches.append([])
        elif so_far * (following["scale"] - point["scale"]) < 0:
            stretches.append([point])
        stretches[-1].append(following)
    return stretches


def _goes_up(stretch: Points) -> bool:
    """Return whether a stretch leads away from zero or, if it passes zero, to larger scales."""
    first, last = stretch[0]["scale"], stretch[-1]["scale"]
    return last >= first if first * last < 0 else abs(last) >= abs(first)


def _with_same_branch(stretch: Points, stretches: list[Points], trace: Points) -> Points:
    """Return a stretch with the points that others have on the same branch.

    Otherwise the ways up and down would cut a bend by different chords, which looks like a loop.
    """
    scales, deflections = _columns(sorted(stretch, key=lambda point: point["scale"]), "scale", "deflection")
    allowed, points = _SAME_BRANCH * np.abs(_columns(trace, "deflection")[0]).max(), list(stretch)
    for other in stretches:
        within = [point for point in other if scales[0] < point["scale"] < scales[-1]]
        if other is not stretch and within:
            at, values = _columns(within, "scale", "deflection")
            if np.median(np.abs(np.interp(at, scales, deflections) - values)) <= allowed:
                points += within
    return sorted(points, key=lambda point: point["scale"], reverse=stretch[-1]["scale"] < stretch[0]["scale"])


def _draw_band(view: Axes, stretch: Points, rows: Points, along: str, quantity: str, colour: Any) -> None:
    """Shade the error bars of a stretch's rows, along its line."""
    on_stretch = {(point["scale"], point["energy"]) for point in stretch}
    barred = [row for row in rows if (row["scale"], row["energy"]) in on_stretch and row.get(f"{quantity}_error")]
    if barred:
        scales, errors = _columns(sorted(barred, key=lambda row: row["scale"]), "scale", f"{quantity}_error")
        at, x, y = _columns(stretch, "scale", along, quantity)
        error = np.interp(at, scales, errors)
        view.fill_between(x, y - error, y + error, color=colour, alpha=0.18, linewidth=0)


def _draw_arrow(view: Axes, x: Array, y: Array, colour: Any, trace: Points, names: tuple[str, str]) -> None:
    """Put an arrowhead on a line, before its middle, so that those of the ways up and down keep apart."""
    width, height = (np.ptp(np.append(column, 0)) or 1 for column in _columns(trace, *names))
    lengths = np.append(0, np.cumsum(np.hypot(np.diff(x) / width, np.diff(y) / height)))
    if lengths[-1] > 0.05:
        tail, head = ([np.interp(part * lengths[-1], lengths, each) for each in (x, y)] for part in (0.28, 0.3))
        shape = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 16, "shrinkA": 0, "shrinkB": 0}
        view.annotate("", tuple(head), tuple(tail), arrowprops=shape)
