"""A sweep's events, each once, under the name that an engineer would give it."""

from typing import Any, NamedTuple

from .sweeps import Sweep


class Event(NamedTuple):
    """One event. ``also`` is what else happens at its scale, and a jump has its place ``before`` in the trace."""

    name: str
    scale: float
    error: float | None
    also: tuple[str, ...] = ()
    before: int | None = None


def named_events(sweep: Sweep) -> list[Event]:
    """Return the first touch, the loss of stability, the jumps and any early end, with those that coincide as one."""
    lesser = {
        "first touch": (sweep.first_touch, sweep.errors.get("first_touch")),
        "loss of stability": (sweep.stability_loss, sweep.errors.get("stability_loss")),
    }

    def coinciding(scale: float) -> tuple[str, ...]:
        names = tuple(name for name, (at, _) in lesser.items() if at == scale)
        for name in names:
            del lesser[name]
        return names

    events, start = [], 0
    for scale, error in zip(sweep.jumps, sweep.errors.get("jumps") or [None] * len(sweep.jumps), strict=True):
        if scale != sweep.end:
            before = _place_in_trace(sweep.trace, scale, start)
            name = "jump" if before is None else _name_of_jump(sweep, *sweep.trace[before : before + 2])
            events.append(Event(name, scale, error, ("jump",) * (name != "jump") + coinciding(scale), before))
            start = start if before is None else before + 1
    if sweep.ended_by and sweep.end is not None:
        also = ("jump",) * (sweep.end in sweep.jumps) + coinciding(sweep.end)
        events.append(Event(sweep.ended_by, sweep.end, sweep.errors.get("end"), also))
    return [Event(name, at, error) for name, (at, error) in lesser.items() if at is not None] + events


def _place_in_trace(trace: list[dict[str, Any]], scale: float, start: int) -> int | None:
    """Return the index of the point just before a jump. The trace has one close on either side."""
    near = 5e-3 * max((abs(point["scale"]) for point in trace), default=0)
    for index in range(start, len(trace) - 1):
        low, high = sorted(point["scale"] for point in trace[index : index + 2])
        if low <= scale <= high and high - low <= near:
            return index
    return None


def _name_of_jump(sweep: Sweep, before: dict[str, Any], after: dict[str, Any]) -> str:
    touched, touches = (point["contact_force"] + point["upper_contact_force"] > 0 for point in (before, after))
    if touched and not touches:
        return "release"
    effects = sweep.solution.discretisation.problem.unscaled.acting_effects
    if touches and not touched and (names := [effect.snap_name for effect in effects if effect.snap_name]):
        return names[0]
    return "jump" if touched else "snap-through"
