"""What a term of a plate's energy can be asked, beyond what the solvers need. Nothing here imports Firedrake."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ...solvers.term import Term

if TYPE_CHECKING:
    import firedrake as fd
    from ufl import Form
    from ufl.core.expr import Expr

    from ...runtime.parallel import Array
    from ...solvers.energy import State
    from ..discretisation import Discretisation
    from ..plate_fields import PlateFields


class Breakdown(NamedTuple):
    """A way in which a plate leaves the range of the model. A sweep ends there, and a solve is refused.

    Summaries record the ``name``. Messages give the ``event``, and the ``remedy`` that a user has.
    """

    name: str
    event: str
    remedy: str
    is_a_touch: bool = False


class Port(NamedTuple):
    """What a small signal on some electrodes does while the deflection is held.

    The ``held_charge`` is the sum of each electrode's charge times its signal. The ``forces`` on the nodes are upwards,
    and without dimensions. A piezoelectric layer also moves in its plane, which adds ``by_stretching`` to that sum.
    """

    held_charge: float
    forces: Array
    by_stretching: float = 0.0


class PlateTerm(Term):
    """A term on one mesh. Making one is cheap: matrices are assembled when they are first needed."""

    # Whether the term pushes on the plate from outside, and so counts towards the total load.
    is_load = False
    # The name of the term among the reactions, if it is a support.
    support_name: str | None = None
    # Whether the term sees the bow and the lower obstacle, and only through the plate's gaps from rigid surfaces.
    follows_gap = False
    # Whether it sees the bow alone, and only through the height: displacement + bow.
    follows_height = False

    def __init__(self, discrete: Discretisation) -> None:
        self.discrete, self.comm = discrete, discrete.comm

    def use_data(self, discrete: Discretisation) -> None:
        """Take the data of a scaled copy of the discretisation."""
        self.discrete = discrete

    def form(self, plate: PlateFields) -> Form | None:
        """Return the term's definition: its physical energy in UFL. A term that is not local has none.

        A membrane's form is stationary in its own unknowns, and has the energy as its value there.
        """
        return None

    def pressure(self, u: fd.Function, inner: Any) -> Expr | float:
        """Return the pressure that the term puts on the plate inside the cells, for the estimator."""
        return 0.0

    def squared_indicator(self, u: fd.Function, inner: Any) -> Array | float:
        """Return the rest of the term's share of η_T², per owned cell."""
        return 0.0

    def forces(self, u: Array, inner: Any) -> Array:
        """Return the gradient, given the inner unknown, without a matrix. At the supports it is their reaction."""
        return self.at(u).gradient

    def results(self, u: Array) -> dict[str, Any]:
        """Return the physical results that the term adds to a solution: numbers, or a number for each name."""
        return {}

    def result_gradients(self, u: Array) -> dict[Any, Array]:
        """Return the derivative by u of each of the :meth:`results`. One with names has a key (result, name) each."""
        return {}

    @property
    def voltages(self) -> Sequence[float]:
        """The voltage of each of the term's electrodes that is given one."""
        return ()

    def port(self, u: Array, signals: Sequence[float]) -> Port:
        """Return what happens as each of the :attr:`voltages` rises by its signal."""
        raise NotImplementedError

    def doubts(self, u: Array) -> Iterable[str]:
        """Return a warning for each way in which the term's model is doubtful at a solution."""
        return ()

    def breakdown(self, state: State) -> Breakdown | None:
        """Return the way in which a state is outside the term's model, if it is."""
        return None

    @property
    def opposed_force(self) -> float:
        """About how much dimensionless force the term's parts put on the plate against each other."""
        return 0.0

    @property
    def deflection_scale(self) -> float:
        """The dimensionless deflection over which the term's force changes much. A path's steps are shorter."""
        return math.inf
