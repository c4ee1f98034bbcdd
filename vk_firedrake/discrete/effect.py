"""What an effect is asked on one mesh. Nothing here imports Firedrake, because ``--help`` reads the effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from ..model.effect import Effect

if TYPE_CHECKING:
    from ..model.frozen import FrozenProblem
    from .discretisation import Discretisation
    from .terms.plate_term import PlateTerm


class PlateEffect(Effect["FrozenProblem"]):
    """An effect with a term in the energy. Each effect in ``physics`` is one."""

    def term(self, discrete: Discretisation) -> PlateTerm:
        """Return the effect's term of the energy on one mesh."""
        raise NotImplementedError


def plate_effects(problem: FrozenProblem) -> list[PlateEffect]:
    """Return a problem's effects, which the model knows only by the part that needs no mesh."""
    return cast(list[PlateEffect], problem.effects)
