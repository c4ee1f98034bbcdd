"""When a refusal stands. A coarse mesh may find a short circuit, a release or a fall that the plate does not have."""

from ..errors import Refusal
from .estimate import OF_FINER

# Two meshes that are both coarser than this may agree on an error.
_LEAST_DOFS = 3000
# A mesh that is not coarser than this needs no other, which would take minutes.
COARSE_DOFS = 20_000


def is_confirmed(refusal: Refusal, before: Refusal | None, dofs: int) -> bool:
    """Return whether a refusal on a mesh of so many dofs confirms that on the mesh ``before``, if there was one.

    If both say how far the loads got, that must be short of the whole by more than its error bar.
    """
    if before is None or dofs < _LEAST_DOFS:
        return False
    if refusal.reached is None or before.reached is None:
        return True
    return refusal.reached + OF_FINER * abs(refusal.reached - before.reached) < 1


def last_word(refusal: Refusal, before: Refusal | None, dofs: int) -> Refusal:
    """Return the refusal on the last mesh as the user gets it."""
    if dofs >= COARSE_DOFS or is_confirmed(refusal, before, dofs):
        return Refusal(str(refusal), refusal.reached, is_confirmed=True)
    return Refusal(f"{refusal} This was found on {dofs} dofs, and a finer mesh may differ.", refusal.reached)
