"""How far a result may be from its limit, judged by the same result on coarser meshes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

# The coarser meshes are solved only so well.
_FLOOR = 1e-4
_SAFETY = 1.8


def error_bar(values: Sequence[float], degree: int = 2) -> float | None:
    """Return a bound on the error of the last value, given those on meshes with about 1/16 and 1/4 of its dofs.

    Richardson's estimate is taken with an order between 0.6 and 1.6, as observed, and a factor of safety. A
    change that is much smaller than the one before may be chance, and is not believed. Above degree 2, the order
    may be 2, and a change may be smaller by 8 times in place of 4.
    """
    if len(values) < 2:
        return None
    *earlier, last = np.diff(values[-3:])
    most_believed, highest_ratio = (4, 3) if degree == 2 else (8, 4)
    change = max(abs(last), abs(earlier[0]) / most_believed if earlier else 0)
    ratio = np.clip(earlier[0] / last, 1.5, highest_ratio) if earlier and earlier[0] * last > 0 else 2
    return float(max(_SAFETY * change / (ratio - 1), _FLOOR * abs(values[-1])))


def scatter_bar(values: Sequence[float]) -> float | None:
    """Return a bar for a value that scatters about its limit, as the rim of a contact does from mesh to mesh."""
    changes = np.abs(np.diff(values[-3:]))[::-1]
    return float(1.5 * max(changes / [1, 2][: len(changes)])) if len(changes) else None


def rim_bars(rows: Sequence[Mapping[str, Any]], names: Sequence[str], coarsest_dofs: int) -> dict[str, float]:
    """Return bars for results whose error is that of the rim of a contact, with bounds at the nodes of a high degree.

    That error scatters with the rim's place among the nodes, so the signs of the changes say nothing. Its size falls
    at second order or faster. An area is extrapolated, and falls more slowly.
    """
    # A change that is much smaller than the one before is chance, unless the first mesh was too coarse to count.
    bars, most_believed = {}, 5 if coarsest_dofs >= 400 else 8
    for name in names if len(rows) > 2 else ():
        earlier, last = np.abs(np.diff([row[name] for row in rows[-3:]]))
        if name.endswith("area"):
            bars[name] = float(max(last, earlier / 6))
        else:
            ratio = np.clip(earlier / last, 3, 4) if last else 4
            bars[name] = float(
                max(_SAFETY * max(last, earlier / most_believed) / (ratio - 1), _FLOOR * abs(rows[-1][name]))
            )
    return bars


def error_bars(rows: Sequence[Mapping[str, Any]], degree: int = 2) -> dict[str, Any]:
    """Return a bar for each entry of the last row. A list gets one per item, if its length is the same on each mesh."""

    def bar(values: list) -> Any:
        while values and (values[0] is None or np.shape(values[0]) != np.shape(values[-1]) or None in values[1:]):
            values = values[1:]
        return (
            [error_bar(each, degree) for each in zip(*values, strict=True)]
            if values and np.ndim(values[-1])
            else error_bar(values, degree)
        )

    columns: dict[str, list] = {name: [row.get(name) for row in rows] for name in rows[-1]}
    return {name: scatter_bar(values) if name.endswith("area") else bar(values) for name, values in columns.items()}
