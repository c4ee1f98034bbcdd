"""The energy that one implicit step minimises: the plate's own, plus ½ w |u - ũ|² in the norm of the mass."""

from firedrake.petsc import PETSc

from ...discrete.energy import PlateEnergy
from ...discrete.mass import mass_matrix
from ...runtime.parallel import Array, dot
from ...solvers.energy import Energy, Metric, State
from ...solvers.linear import Operator, eliminate, multiply
from ...solvers.term import Share, Term

_WITHIN = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


class Inertia(Term):
    """The ``weight`` is w, and the ``target`` is ũ, where the plate would go without any force."""

    def __init__(self, plate: PlateEnergy) -> None:
        material, self._plate = plate.discrete.problem.material, plate
        # With this factor the time stays physical, while the deflection and the energy have no dimension.
        self.mass = eliminate(mass_matrix(plate.discrete, material.height_unit**2 / material.energy_unit), ~plate.free)
        self.weight: float = 0.0
        self.target: Array | float = 0.0

    def squared_norm(self, x: Array) -> float:
        """Return x · M x."""
        return dot(self._plate.comm, x, multiply(self.mass, x))

    def at(self, u: Array) -> Share:
        lag = u - self._plate.lift - self.target
        force = self.weight * multiply(self.mass, lag)
        return Share(dot(self._plate.comm, lag, force) / 2, force)

    def hessian(self, u: Array, share: Share) -> Operator:
        return lambda x: self.weight * multiply(self.mass, x)


class StepEnergy(Energy):
    """Its metric is the bending, the inertia and the membrane's tension, and so is definite even for a loose plate."""

    def __init__(self, plate: PlateEnergy, prefix: str) -> None:
        self._plate, self.inertia = plate, Inertia(plate)
        self.terms = [*plate.terms, self.inertia]
        self.comm, self.free, self.lift, self.extent = plate.comm, plate.free, plate.lift, plate.extent
        self.points, self.areas, self.has_dense_bounds = plate.points, plate.areas, plate.has_dense_bounds
        self.least_size = plate.least_size
        self._stiffness = plate.bending.matrix.duplicate(copy=True)
        self.metric = Metric(self._stiffness.duplicate(copy=True), self.free, prefix)

    @property
    def deflection_scale(self) -> float:
        return self._plate.deflection_scale

    def is_lost(self, state: State) -> bool:
        return self._plate.is_lost(state)

    def take_tension(self, state: State) -> None:
        """Let the next metric have the terms' stiffening at a state."""
        self._plate.bending.matrix.copy(self._stiffness, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        for term, share in state.shares.items():
            if (part := term.stiffening(state.u + self.lift, share)) is not None:
                self._stiffness.axpy(1, part, _WITHIN)

    def renew_metric(self) -> None:
        """Give the metric the inertia's present weight."""
        matrix = self._stiffness.copy(self.metric.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        matrix.axpy(self.inertia.weight, self.inertia.mass, _WITHIN)
        eliminate(matrix, ~self.free)

    def destroy(self) -> None:
        """Free what is not the plate's own."""
        self.metric.solve.destroy()
        self._stiffness.destroy()
        self.inertia.mass.destroy()
