"""The list of terms that make up a plate's energy."""

from functools import cached_property

from ..solvers.energy import Energy, Metric
from .discretisation import Discretisation
from .terms.base import PlateTerm
from .terms.bending import Bending
from .terms.form import FormTerm
from .terms.loads import Loads
from .terms.stress_function import StressFunction


class PlateEnergy(Energy):
    """The energy of one discretisation. Nothing is assembled until a solver asks for it."""

    def __init__(self, discrete: Discretisation, prefix: str = "") -> None:
        self.discrete, self._prefix, nodes = discrete, prefix, discrete.nodes
        self.bending = Bending(discrete)
        self.membrane = StressFunction(discrete, prefix, lambda: self.metric)
        own = [FormTerm(discrete, energy) for energy in discrete.problem.terms]
        self.terms: list[PlateTerm] = [self.bending, self.membrane, Loads(discrete), *own]
        self.comm, self.free = discrete.comm, ~discrete.fixed
        self.points, self.extent = (nodes.points - nodes.box[0]) / nodes.extent, nodes.extent

    @cached_property
    def metric(self) -> Metric:  # type: ignore[override]
        """The bending matrix."""
        return Metric(self.bending.matrix, self.free, self._prefix)

    def use_data(self, discrete: Discretisation) -> None:
        """Take the data of a scaled copy of the discretisation, and keep the matrices."""
        self.discrete = discrete
        for term in self.terms:
            term.discrete = discrete
