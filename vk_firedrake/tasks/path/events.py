"""The events of a path as quantities, and what a user should be told about them."""

from collections.abc import Callable, Iterator

from ...analysis.quantities import Measured, Quantity, Role, declare
from ..following.load_path import RESOLUTION, Events


def _located(factor: float | None) -> Measured | None:
    """An event is somewhere within the last step, however fine the mesh."""
    return None if factor is None else Measured(factor, tolerance=RESOLUTION / 2 * abs(factor))


def _event(column: str, label: str, value: Callable, name: str = "", role: Role = Role.HEADLINE) -> Quantity:
    return Quantity(column, label, "none", Events, value, role, name=name, is_listed=bool(name), is_event=True)


declare(
    _event("first_touch", "first touch", lambda events: _located(events.first_touch)),
    _event("stability_loss", "loss of stability", lambda events: _located(events.stability_loss), role=Role.MAIN),
    _event("jump_{}", "jump {}", lambda events: list(map(_located, events.jumps)), name="jumps"),
    _event("end", "end", lambda events: _located(events.end)),
)


def remarks_on(events: Events, solver: str) -> Iterator[str]:
    """Yield what a table of the events does not tell."""
    loss = events.stability_loss
    if events.near_loss is not None:
        yield (
            f"Near the scale {events.near_loss:.3g} the margin almost vanishes, and the plate turns to another "
            "shape without a jump. A plate with exact symmetry, on a mesh that has it too, would buckle there."
        )
    if solver == "auto" and loss is not None and loss not in events.jumps and loss != events.end:
        yield (
            f"At the scale {loss:.4g} the plate leaves its shape without a jump, as it does when it buckles and breaks "
            "a symmetry. If the new shape has mirror images, an imperfection would choose between them."
        )
    if events.ended_by:
        yield f"The sweep ends at the scale {events.end:.4g}, where {events.ended_by.event}."
