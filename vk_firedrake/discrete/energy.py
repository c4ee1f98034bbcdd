"""The list of terms that make up a plate's energy, and the metric that the solvers use with it."""

from functools import cached_property

import numpy as np

from ..runtime.parallel import Array, count, smallest, total
from ..solvers.energy import Energy, Metric
from .discretisation import Discretisation
from .terms.base import PlateTerm
from .terms.bending import Bending
from .terms.displacements import Displacements
from .terms.electrostatics import Electrostatics
from .terms.form import FormTerm
from .terms.loads import Loads
from .terms.natural_curvature import NaturalCurvature
from .terms.stress_function import StressFunction

# Springs under a plate that is free to move are this soft beside it, or as stiff as rounding needs.
_SOFT, _ABOVE_ROUNDING = 1e-2, 1e3 * np.finfo(float).eps


class PlateEnergy(Energy):
    """The energy of one discretisation. Nothing is assembled until a solver asks for it."""

    def __init__(self, discrete: Discretisation, prefix: str = "") -> None:
        self.discrete, self._prefix, problem, nodes = discrete, prefix, discrete.problem, discrete.nodes
        self.bending = Bending(discrete)
        self.membrane: StressFunction | Displacements = (
            StressFunction(discrete, prefix, lambda: self.metric)
            if problem.has_stress_function
            else Displacements(discrete, prefix)
        )
        self.electrostatics = Electrostatics(discrete) if problem.is_electric else None
        terms = [
            self.bending,
            self.membrane,
            Loads(discrete),
            NaturalCurvature(discrete) if problem.natural_curvature is not None else None,
            self.electrostatics if problem.voltage is not None else None,
            *(FormTerm(discrete, energy) for energy in problem.terms),
        ]
        self.terms: list[PlateTerm] = [term for term in terms if term is not None]
        self.comm, self.free, self.extent = discrete.comm, ~discrete.fixed, nodes.extent

    @property
    def points(self) -> Array:  # type: ignore[override]
        """The dofs' positions in the unit box."""
        nodes = self.discrete.nodes
        return (nodes.points - nodes.box[0]) / self.extent

    @cached_property
    def metric(self) -> Metric:  # type: ignore[override]
        """The bending matrix, on three soft springs if it has rigid motions."""
        matrix, discrete = self.bending.matrix, self.discrete
        if not len(discrete.problem.rigid_motions):
            return Metric(matrix, self.free, self._prefix)
        matrix, diagonal = matrix.duplicate(copy=True), matrix.getDiagonal()
        softest = _SOFT * smallest(self.comm, np.asarray(discrete.thickness)) ** 3 / self.extent**2
        self.springs = (
            max(softest, _ABOVE_ROUNDING * total(self.comm, diagonal.array * self.free))
            * discrete.nodes.far_vertices
            * self.free
        )
        diagonal.array[:] += self.springs
        matrix.setDiagonal(diagonal)
        return Metric(matrix, self.free, self._prefix)

    @property
    def least_size(self) -> float:  # type: ignore[override]
        """Where nothing pushes the plate, it may end flat, and residuals then need a scale of their own."""
        problem, box = self.discrete.problem, self.discrete.box
        pushed = problem.has("load", "point_loads", "gravity", "voltage", "natural_curvature")
        return 0.0 if pushed or count(self.comm, (box.lower > 0) | (box.upper < 0)) else 1 / self.extent

    def use_data(self, discrete: Discretisation) -> None:
        """Take the data of a scaled copy of the discretisation, and keep the matrices."""
        self.discrete = discrete
        for term in self.terms:
            term.use_data(discrete)

    def destroy(self) -> None:
        if "metric" in vars(self):
            super().destroy()
            self.bending.matrix.destroy()
        else:
            self.membrane.destroy()
