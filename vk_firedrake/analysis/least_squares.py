"""How well a least-squares fit determines its unknowns. Nothing here knows what they stand for."""

import numpy as np
from numpy.typing import NDArray

from ..runtime.parallel import Array

# The intervals have the level that is customary for measurements.
_CONFIDENCE = 0.95
# Noise alone gives a warning of a trend about so rarely.
_CHANCE = 0.005
# The Jacobian comes from differences, and so a singular value below this part of the largest may as well be zero.
_SINGULAR = 3e-3
# An unknown has no effect if changing it by its own size changes the residuals by less than this.
_NO_EFFECT = 1e-5


def usual_noise(values: Array) -> Array:
    """Return weights for values whose noise may be the same for each, or in proportion to each."""
    return np.sqrt((values**2 + np.nanmean(values**2)) / 2)


def without_effect(jacobian: Array) -> list[int]:
    """Return the unknowns on which no residual depends."""
    return np.flatnonzero(np.abs(jacobian).max(axis=0) < _NO_EFFECT).tolist()


def inseparable(jacobian: Array) -> list[int]:
    """Return the unknowns of which a change in one can be made up for by the others."""
    columns, kept = _normalised(jacobian)
    _, values, directions = np.linalg.svd(columns[:, kept], full_matrices=False)
    idle = directions[values < _SINGULAR * values.max(initial=0)]
    return kept[np.linalg.norm(idle, axis=0) > 0.1].tolist()


def response(jacobian: Array) -> Array:
    """Return how each unknown follows each residual, in the directions that the residuals determine."""
    columns, kept = _normalised(jacobian)
    inverse = np.zeros(jacobian.shape[::-1])
    inverse[kept] = np.linalg.pinv(columns[:, kept], _SINGULAR) / np.linalg.norm(jacobian[:, kept], axis=0)[:, None]
    return inverse


def _normalised(jacobian: Array) -> tuple[Array, NDArray[np.intp]]:
    kept = np.setdiff1d(np.arange(jacobian.shape[1]), without_effect(jacobian))
    return jacobian / np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300), kept


def scatter_errors(jacobian: Array, residuals: Array, shapes: list[Array], stated: Array | None = None) -> Array:
    """Return the half-width of each unknown's 95% interval.

    The residuals tell the size of the noise, but a few of them cannot tell how it is shared among them. So each of the
    ``shapes`` is tried, and the widest interval is taken. Noise that is ``stated`` is the least that there is.
    """
    from scipy.stats import norm, t  # slow to import

    follows, level = response(jacobian), (1 + _CONFIDENCE) / 2
    widths = [np.zeros(len(follows)) if stated is None else norm.ppf(level) * np.linalg.norm(follows * stated, axis=1)]
    leverages = np.einsum("ij,ji->i", jacobian, follows)
    freedom = round(len(residuals) - leverages.sum())
    for shape in shapes if freedom else ():
        variance = residuals @ residuals / ((1 - leverages) @ shape**2)
        widths.append(t.ppf(level, freedom) * np.sqrt(variance) * np.linalg.norm(follows * shape, axis=1))
    return np.max(widths, axis=0)


def shifts_with(jacobian: Array, residuals: Array, column: Array) -> Array:
    """Return how far the unknowns would move with one more, whose derivative is a column.

    They stay where they are unless that improves the fit by more than chance would, by the F test.
    """
    from scipy.stats import f  # slow to import

    wider = np.column_stack([jacobian, column / np.linalg.norm(column)])
    freedom, moves = len(residuals) - wider.shape[1], np.linalg.lstsq(wider, -residuals)[0]
    before, after = residuals @ residuals, np.sum((residuals + wider @ moves) ** 2)
    is_clear = freedom > 0 and freedom * (before - after) > f.isf(_CHANCE, 1, freedom) * after
    return moves[:-1] * is_clear


def are_correlated(residuals: Array) -> bool:
    """Return whether neighbouring residuals are more alike than chance would make them."""
    from scipy.stats import norm  # slow to import

    return bool(residuals[1:] @ residuals[:-1] > norm.isf(_CHANCE) / np.sqrt(len(residuals)) * residuals @ residuals)
