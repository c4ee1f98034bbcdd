"""A fit, as a figure and as tables."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..inputs.units import with_prefix
from ..studies.fitting import Fit
from ..studies.numbers import is_event
from .display import Column, Display, described, label_of
from .drawing import LOWER, PLATE, axes_or_new, label_axis
from .folder import Folder


def _fitted_results(study: Fit) -> list[str]:
    """Return the names of the results that were matched."""
    if study.trials:
        return [row["result"] for row in study.rows]
    return [name.removesuffix("_fitted") for name in study.rows[0] if name.endswith("_fitted")]


def _inputs(study: Fit) -> list[str]:
    """Return the columns of the data that were varied."""
    return [name for name in study.rows[0] if name.removesuffix("_fitted") not in _fitted_results(study)]


def plot_fit(study: Fit, axes: Axes | None = None, *, quantity: str | None = None, misfit: bool = False) -> Axes:
    """Plot a measured result with the fitted curve, or its ``misfit``; or a target with the trials that led to it."""
    known = _fitted_results(study)
    if quantity is not None and quantity not in known:
        raise InputError(f"this fit did not match '{quantity}'. It matched {', '.join(known)}.")
    view, quantity = axes_or_new(axes), quantity or known[0]
    if study.trials:
        _plot_trials(study, view, quantity)
    else:
        _plot_curve(study, view, quantity, misfit)
    view.grid(color="0.9")
    if not misfit:
        view.legend(frameon=False, title="\n".join(_found_lines(study)), alignment="left", title_fontsize="small")
    return view


def draw_fit(folder: Folder, study: Fit) -> None:
    """Draw the figure of a fit, with a row for each of its first few results."""
    names, kinds = _fitted_results(study)[:4], [False] if study.trials else [False, True]
    with folder.figure("fit", rows=len(names), columns=len(kinds)) as panels:
        for (name, misfit), axes in zip(itertools.product(names, kinds), panels, strict=True):
            plot_fit(study, axes, quantity=name, misfit=misfit)


def _plot_curve(study: Fit, view: Axes, quantity: str, misfit: bool) -> None:
    display, rows = Display.of(study.solution), [row for row in study.rows if row[quantity] is not None]
    inputs = _inputs(study)
    along = max(inputs, key=lambda name: len({row[name] for row in rows}))
    x, measured, fitted = (np.array([row[name] for row in rows]) for name in (along, quantity, f"{quantity}_fitted"))
    if misfit:
        view.axhline(0, color=PLATE)
        view.plot(x, measured - fitted, "o", markersize=4, color=LOWER)
        label, dimension = described(quantity)
        label_axis(
            view.yaxis, display, Column(f"measured less fitted {label}", dimension), (measured - fitted).tolist()
        )
    else:
        others = [tuple(row[name] for name in inputs if name != along) for row in rows]
        for number, key in enumerate(dict.fromkeys(others)):
            chosen = np.flatnonzero([each == key for each in others])
            # A curve that goes up and down is drawn in the order of the measurement, which shows its loop.
            turns = np.count_nonzero(np.diff(np.sign(np.diff(x[chosen]))))
            chosen = chosen if turns <= 4 else chosen[np.argsort(x[chosen])]
            view.plot(x[chosen], fitted[chosen], ".-", markersize=3, color=PLATE, label=None if number else "fitted")
        view.plot(x, measured, "o", markersize=6, fillstyle="none", color=LOWER, label="measured")
        label_axis(view.yaxis, display, described(quantity), measured.tolist())
    label_axis(view.xaxis, display, described(along), x.tolist())


def _plot_trials(study: Fit, view: Axes, quantity: str) -> None:
    display, (along, found) = Display.of(study.solution), next(iter(study.found.items()))
    finest = study.trials[-1]["dofs"]
    for is_last, colour, label in ((False, "0.7", "on coarser meshes"), (True, PLATE, "on the last mesh")):
        if points := [(row[along], row[quantity]) for row in study.trials if (row["dofs"] == finest) == is_last]:
            view.plot(*np.transpose(points), "o", markersize=5, color=colour, label=f"trials {label}")
    view.axhline(next(row["target"] for row in study.rows if row["result"] == quantity), color=LOWER, label="target")
    error = study.errors[along] or 0
    view.axvspan(found - error, found + error, color=PLATE, alpha=0.2)
    label_axis(view.xaxis, display, described(along), [found])
    column = Column(f"scale at the {described(quantity).label}", "none") if is_event(quantity) else described(quantity)
    label_axis(view.yaxis, display, column, [row[quantity] for row in study.trials])


def _with_error(study: Fit, name: str) -> str:
    value, error = study.found[name], study.errors[name]
    size, unit = with_prefix(value, study.dimension_of(name)) if Display.of(study.solution).has_units else (1.0, "")
    if error is None:
        return f"{value / size:.4g} {unit}".rstrip() + ", uncertainty unknown"
    return f"{Display(rounds=True).with_error('none', value / size, error / size)} {unit}".rstrip()


def _found_lines(study: Fit) -> list[str]:
    """Return each value that was found, with its uncertainty."""
    return [f"{label_of(name)} = {_with_error(study, name)}" for name in study.found]


def fit_tables(study: Fit) -> Iterator[tuple[str, list[dict[str, Any]], list[str]]]:
    """Yield the tables of a fit, each with its title and the lines that follow it."""

    def share(error: float | None, value: float) -> str:
        return "" if error is None or not value else f"{100 * error / abs(value):.2g}%"

    found = [
        {
            "setting": label_of(name),
            "value": _with_error(study, name),
            "from the mesh": share(study.mesh_errors[name], value),
        }
        | ({} if study.trials else {"from the scatter": share(study.scatter_errors[name], value)})
        for name, value in study.found.items()
    ]
    yield "Found", found, []
    yield "Targets" if study.trials else "Data", _targets(study) if study.trials else _data(study), []


def _targets(study: Fit) -> list[dict[str, Any]]:
    display = Display.of(study.solution)

    def shown(result: str, value: float) -> str:
        if is_event(result):
            return display.factor(study.scaled_input, value, digits=6)
        return display.text(described(result).dimension, value)

    return [
        {"result": described(row["result"]).label}
        | {key: shown(row["result"], row[key]) for key in ("target", "fitted")}
        for row in study.rows
    ]


def _data(study: Fit) -> list[dict[str, Any]]:
    """Return the measurements, with each fitted value beside its own and in the same unit."""
    display, results = Display.of(study.solution), _fitted_results(study)
    rows = display.columns(study.rows, _inputs(study))
    for name in results:
        both = [{name: row[column]} for column in (name, f"{name}_fitted") for row in study.rows]
        cells = display.columns(both, [name], digits=5)
        for row, measured, fitted in zip(rows, cells[: len(rows)], cells[len(rows) :], strict=True):
            row |= measured | {f"fitted {heading}": value for heading, value in fitted.items()}
    return rows
