"""The error bars of a sweep's rows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..analysis.solution import Solution

# Coarser meshes stop at about so many of a sweep's steps. The rows between those take the bars beside them.
# An adaptive sweep has more meshes to follow its path on, and compares fewer.
_MOST_COMPARED, _MOST_IF_ADAPTIVE = 20, 10

Bars = dict[str, float | None]


def compared_steps(legs: int, steps_per_leg: int, is_adaptive: bool) -> set[int]:
    """Return the indices of the rows that are compared with coarser meshes: the first, each leg's last, and others."""
    stride = math.ceil(legs * steps_per_leg / (_MOST_IF_ADAPTIVE if is_adaptive else _MOST_COMPARED))
    in_leg = range(steps_per_leg - 1, -1, -stride)
    return {0} | {leg * steps_per_leg + step for leg in range(legs) for step in in_leg}


def bars_of(solution: Solution, probes: Sequence) -> Bars:
    """Return the bar of each column of a solution's row that has one."""
    errors, peaks = dict(solution.errors), solution.stresses.peaks
    bars = {"deflection": errors["displacement_min" if _sinks(solution) else "displacement_max"]}
    frequencies = errors.pop("frequencies", None) or [None] * len(solution.frequencies)
    bars |= {f"peak_{name}" if name in peaks else name: error for name, error in errors.items()}
    bars |= {f"frequency_{number}": error for number, error in enumerate(frequencies, 1)}
    for name, column in solution.errors_at(probes).items() if len(probes) else ():
        bars |= {f"probe_{number}_{name}": error for number, error in enumerate(column, 1)}
    return bars


def _sinks(solution: Solution) -> bool:
    return -solution.displacement_min >= solution.displacement_max


def with_bars(rows: Sequence[dict[str, Any]], known: Mapping[int, Bars]) -> list[dict[str, Any]]:
    """Return the rows with a column ``NAME_error`` for each result, given the bars of the first row and others."""
    completed, known = [], _pooled(rows, known)
    for index, row in enumerate(rows):
        before = known[max(other for other in known if other <= index)]
        after = known[min((other for other in known if other >= index), default=max(known))]
        beside = {name: (before[name], after[name]) for name in row if name in before}
        completed.append(row | {f"{name}_error": _larger(*pair) for name, pair in beside.items()})
    return completed


def _pooled(rows: Sequence[dict[str, Any]], known: Mapping[int, Bars]) -> dict[int, Bars]:
    """Return the bars, each raised to the smaller of its two neighbours' if the plate is in contact at all three.

    The error scatters from row to row with the place of the rim, so two meshes may agree at one row by chance. A peak
    stress hardly depends on the rim.
    """
    pooled, indices = dict(known), sorted(known)
    for before, index, after in zip(indices, indices[1:], indices[2:], strict=False):
        if all(rows[each]["contact_force"] + rows[each]["upper_contact_force"] for each in (before, index, after)):
            pooled[index] = known[index] | {
                name: _larger(bar, min(known[before][name] or 0, known[after][name] or 0))
                for name, bar in known[index].items()
                if not name.startswith("peak_")
            }
    return pooled


def _larger(one: float | None, other: float | None) -> float | None:
    return None if one is None or other is None else max(one, other)
