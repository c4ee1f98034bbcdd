"""Plots of studies. Each takes Matplotlib axes, or makes them, and returns them."""

from fractions import Fraction
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from pyadjoint import no_annotations

from ..errors import InputError
from ..inputs.values import choice
from ..studies.adaptivity import Adaptation
from ..studies.buckling import Buckling
from ..studies.convergence import Convergence
from ..studies.variants import Variants
from .display import Column, Display, described
from .drawing import LOWER, PLATE, UPPER, axes_or_new, label_axis, plot_shape

_NORMS = {"own-energy": "each level's own norm", "energy": "the energy norm", "max": "the max norm"}


def plot_convergence(study: Convergence, axes: Axes | None = None, *, norm: str = "energy") -> Axes:
    """Plot the errors of u and v against h, with a reference slope.

    The ``norm`` is ``"own-energy"`` for each level's own, ``"energy"`` for the paper's, or ``"max"``.
    """
    norm, view = choice("the norm", norm, _NORMS), axes_or_new(axes)
    curves, is_exact, column = [], study.has_exact, norm.replace("-", "_")
    lines = [(f"{column}_u", PLATE, "o", "$u$"), (f"{column}_v", LOWER, "s", "$v$")]
    if is_exact and norm == "max":
        lines = [("h1_u", UPPER, "^", "$H^1$"), ("max_u", PLATE, "o", "max"), ("l2_u", LOWER, "s", "$L^2$")]
    for name, colour, marker, label in lines:
        points = [(row["h"], row[name]) for row in study.rows if row.get(name, 0) > 0]
        if points:
            curves.append(np.transpose(points))
            view.loglog(*curves[-1], marker=marker, color=colour, label=label)
    if curves:
        degree = study.solutions[-1].degree
        order = degree - 1 if norm != "max" else min(degree + 1, 2 * degree - 2)
        h, errors = curves[-1]
        _reference_slope(view, h, errors[-1] / 2, order, "$h$" if order == 1 else f"$h^{order}$")
    view.tick_params(axis="x", which="minor", labelbottom=False)
    view.set_xticks(spacings := [row["h"] for row in study.rows], [f"{h:.3g}" for h in spacings])
    return _finished(view, "$h$", "error of $u$" if is_exact and norm == "max" else f"error in {_NORMS[norm]}")


@no_annotations
def plot_history(study: Adaptation, axes: Axes | None = None, *, uniform: Convergence | None = None) -> Axes:
    """Plot the estimator against dofs, beside that of a uniform study if one is given. Collective."""
    view = axes_or_new(axes)
    even = [(solution.dofs, solution.estimator) for solution in uniform.solutions] if uniform else []
    adaptive = [(row["dofs"], row["estimator"]) for row in study.rows]
    for pairs, colour, marker, label in (
        (even, LOWER, "s", r"$\eta$, uniform"),
        (adaptive, PLATE, "o", r"$\eta$, adaptive"),
    ):
        if points := [pair for pair in pairs if min(pair) > 0]:
            dofs, estimators = np.transpose(points)
            view.loglog(dofs, estimators, marker=marker, markersize=4, color=colour, label=label)
    if errors := [(row["dofs"], row["estimator"] / row["effectivity"]) for row in study.rows if row.get("effectivity")]:
        view.loglog(*np.transpose(errors), marker="^", markersize=4, color=UPPER, label="error, adaptive")
    if points:
        rate = Fraction(study.solution.degree - 1, 2)
        _reference_slope(view, dofs, 0.7 * estimators[-1], -float(rate), f"$N^{{-{rate}}}$")
    return _finished(view, "dofs $N$", r"estimator $\eta$" + ", and error" * bool(errors))


def plot_buckling(study: Buckling, axes: Axes | None = None, *, number: int = 1) -> Axes | None:
    """Colour a shape in which the plate buckles; the first has the number 1. Collective, and only rank 0 draws."""
    if number not in range(1, len(study.shapes) + 1):
        raise InputError(f"there are {len(study.shapes)} shapes. Ask buckle for more with modes.")
    row = study.rows[number - 1]
    where = Display.of(study.solution).factor(study.scaled_input, row["scale"], row["scale_error"])
    return plot_shape(study.solution, study.shapes[number - 1], axes, f"shape {number}, at {where}")


def plot_variants(variants: Variants, axes: Axes, quantity: str) -> Axes:
    """Plot each variant's path, or else a result against the first setting, with a line for each of the others."""
    first, *others = variants.names
    display, column = Display(variants.has_units), described(quantity)
    is_path = any(quantity in point for trace in variants.traces for point in trace[:1])
    inputs = [each.scaled_input for each in variants.outcomes if each.readings]
    # Factors are drawn in the input's own units, if every variant has it as one number.
    scaled = (
        inputs[0]
        if all(each and each.value and inputs[0] and each.setting == inputs[0].setting for each in inputs)
        else None
    )
    lines: dict[str, list[tuple]] = {}
    for row, outcome in zip(variants.rows, variants.outcomes, strict=True):
        label = ", ".join(_setting(name, row[name], display) for name in (variants.names if is_path else others))
        points, reading = lines.setdefault(label.replace("$", r"\$"), []), outcome.readings.get(quantity)
        per_scale = (outcome.scaled_input.value or 1) if scaled and outcome.scaled_input else 1
        if is_path:
            points += [(point["scale"] * per_scale, point[quantity], 0) for point in outcome.trace if quantity in point]
        elif reading:
            times = per_scale if reading.quantity.is_event else 1
            points.append((row[first], reading.value * times, (reading.error or 0) * abs(times)))
            if scaled and reading.quantity.is_event:
                column = Column(f"{reading.label}: {described(scaled.setting).label}", scaled.dimension)
    is_numeric = all(isinstance(x, int | float) for points in lines.values() for x, _, _ in points)
    for label, points in lines.items():
        if points:
            x, y, errors = zip(*(sorted(points) if is_numeric and not is_path else points), strict=True)
            names = x if is_numeric else [str(value).replace("$", r"\$") for value in x]
            shown = label if len(lines) <= 12 else None
            axes.errorbar(names, y, None if is_path else errors, fmt="-" if is_path else "o-", capsize=3, label=shown)
    along = (scaled.setting if scaled else "scale") if is_path else first
    _finished(axes, along, "")
    if is_numeric:
        label_axis(axes.xaxis, display, described(along), [x for points in lines.values() for x, _, _ in points])
    label_axis(axes.yaxis, display, column, [y for points in lines.values() for _, y, _ in points])
    return axes


def plot_errors_of_variants(variants: Variants, axes: Axes, column: str) -> Axes:
    """Plot one error of each variant against the dofs."""
    display = Display(variants.has_units)
    for row, outcome, marker in zip(variants.rows, variants.outcomes, cycle("os^vD"), strict=False):
        if points := [(each["dofs"], each[column]) for each in outcome.errors if each.get(column)]:
            label = ", ".join(_setting(name, row[name], display) for name in variants.names)
            axes.loglog(
                *np.transpose(points),
                marker=marker,
                mfc="none",
                label=label.replace("$", r"\$") if len(variants.rows) <= 12 else None,
            )
    return _finished(axes, "dofs $N$", f"error of ${column[-1]}$ in each mesh's own norm")


def _setting(name: str, value: object, display: Display) -> str:
    column = described(name)
    return f"{column.label} {display.text(column.dimension, value) if isinstance(value, float) else value}"


def _reference_slope(axes: Axes, x: np.ndarray, last: float, order: float, label: str) -> None:
    axes.loglog(x, last * (x / x[-1]) ** order, linestyle="--", color="0.4", linewidth=1, label=label)


def _finished(axes: Axes, xlabel: str, ylabel: str) -> Axes:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.grid(color="0.9")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False)
    return axes
