"""Making the ends of a drawing's curves meet, where rounding has left them apart."""

from collections import Counter

import numpy as np

from ..geometry import Array, Indices, place, point_tree
from .dxf_curves import Curve
from .raw import Fault, listed

# Relative to the drawing's width: any ends that are this close are one point,
SAME_POINT = 1e-5
# an end that meets no other is moved up to this far,
_WIDEST_GAP = 1e-3
# and a gap below this is not worth a note.
_UNNOTICED = 1e-6


def close_gaps(curves: list[Curve], notes: list[str]) -> list[Curve]:
    """Return the curves that have a length, with exactly the same coordinates at the ends that meet."""
    # Where two ends meet, the earlier stays. Lines come last, as moving an end does not change their kind of shape.
    order = np.argsort([len(curve.points) == 2 for curve in curves], kind="stable")
    curves = [curves[index] for index in order]
    ends = np.array([curve.points[[0, -1]] for curve in curves]).reshape(-1, 3)
    width = np.ptp(np.vstack([curve.points for curve in curves]), axis=0).max()
    targets = np.array([min(near) for near in point_tree(ends).query_ball_point(ends, SAME_POINT * width)])
    _follow(targets)
    _join_loose_ends(ends, targets, _WIDEST_GAP * width)

    moves = ends[targets] - ends
    distances = np.linalg.norm(moves, axis=1)
    has_length = targets[::2] != targets[1::2]
    gaps = np.where(np.repeat(has_length, 2), distances, 0)
    if count := np.count_nonzero(gaps > _UNNOTICED * width):
        notes.append(
            f"has {count} gap(s) between its curves, as rounding leaves them, which are closed. "
            f"The widest is {gaps.max():.3g}, at {place(ends[gaps.argmax(), :2])}."
        )
    if not has_length.all():
        _account_for_points(curves, targets, has_length, width, notes)

    closed = []
    for index in np.argsort(order):
        if has_length[index]:
            curve, both = curves[index], slice(2 * index, 2 * index + 2)
            # The move is spread along the curve, so that it gets no kink.
            points = curve.points + np.linspace(moves[2 * index], moves[2 * index + 1], len(curve.points))
            points[[0, -1]] = ends[targets[both]]
            closed.append(curve._replace(points=points))
    return closed


def _follow(targets: Indices) -> None:
    """Let each end go where its target goes."""
    while (targets != targets[targets]).any():
        targets[:] = targets[targets]


def _join_loose_ends(ends: Array, targets: Indices, reach: float) -> None:
    """Give each end that meets no other a target within reach: another loose end if there is one."""
    pairs = [(start, end) for start, end in targets.reshape(-1, 2).tolist() if start != end]
    counts = Counter(point for pair in pairs for point in pair)
    far_end = {point: other for pair in pairs for point, other in (pair, pair[::-1])}
    loose = {point for point, count in counts.items() if count == 1}
    tree, candidates = point_tree(ends), []
    for point in loose:
        length = np.linalg.norm(ends[far_end[point]] - ends[point])
        for other in tree.query_ball_point(ends[point], reach):
            distance = np.linalg.norm(ends[other] - ends[point])
            # Along a finely divided curve, the nearest ends that are not loose are the curve's own.
            if other in counts and other not in (point, far_end[point]) and (other in loose or distance < length / 2):
                candidates.append((other not in loose, distance, point, other))
    for _, _, point, other in sorted(candidates):
        if point in loose:
            stays, goes = sorted((point, other)) if other in loose else (other, point)
            targets[goes] = stays
            loose -= {point, other}
    _follow(targets)


def _account_for_points(
    curves: list[Curve], targets: Indices, has_length: np.ndarray, width: float, notes: list[str]
) -> None:
    """Tell of the curves whose two ends are one point, and refuse one that may be a hole."""
    on_outline = set(targets[np.repeat(has_length, 2)].tolist())
    short = np.flatnonzero(~has_length)
    for index in short:
        curve = curves[index]
        is_loop = np.ptp(curve.points, axis=0).max() > 2 * _WIDEST_GAP * width
        if is_loop or (curve.whole_turn and targets[2 * index] not in on_outline):
            raise Fault(
                f"has a curve on the layer '{curve.layer}' that ends where it starts, at {place(curve.points[0, :2])}, "
                "and may be a whole loop or nothing. Draw it as a circle or as two arcs, or remove it."
            )
    layers = dict.fromkeys(curves[index].layer for index in short)
    notes.append(
        f"has {len(short)} curve(s) on the layer {listed(layers)} that are too short to be edges, and are ignored; "
        f"the first is at {place(curves[short[0]].points[0, :2])}."
    )
