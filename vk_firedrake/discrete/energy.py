"""The list of terms that make up a plate's energy, and the metric that the solvers use with it."""

from functools import cached_property

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from ..errors import InputError
from ..mesh.curved_cells import with_quadrature
from ..model.settings import APPLIED_LOADS, EFFECT_LOADS
from ..runtime.kernels import Constant
from ..runtime.parallel import Array, count, dot, largest
from ..solvers.energy import Energy, Metric, State
from ..solvers.linear import Operator
from .discretisation import Discretisation
from .effect import plate_effects
from .plate_fields import PlateFields
from .terms.bending import Bending
from .terms.displacements import Displacements
from .terms.layers import LayeredMembrane
from .terms.loads import Loads
from .terms.natural_curvature import NaturalCurvature
from .terms.no_stretching import NoStretching
from .terms.plate_term import Breakdown, PlateTerm
from .terms.stress_function import StressFunction
from .terms.users import UsersTerm

# The thickness of a plate is about this many units of the dimensionless deflection.
_THICKNESS = 3.0
# A deflection below this part of what a built-in curvature would cause by itself counts as zero.
_BESIDE_BUILT_IN = 1e-2
# The same for one of two forces that oppose each other, whose own bending is about a hundredth of it times the width.
_BESIDE_OPPOSED = 1e-2 * _BESIDE_BUILT_IN


class PlateEnergy(Energy):
    """The energy of one discretisation. Nothing is assembled until a solver asks for it."""

    def __init__(self, discrete: Discretisation, prefix: str = "") -> None:
        self.discrete, self._prefix, problem, nodes = discrete, prefix, discrete.problem, discrete.nodes
        self.bending = Bending(discrete)
        self.membrane: StressFunction | Displacements | NoStretching
        if problem.layers:
            self.membrane = LayeredMembrane(discrete, prefix)
        elif problem.theory == "linear":
            self.membrane = NoStretching(discrete)
        elif problem.has_stress_function:
            self.membrane = StressFunction(discrete, prefix, lambda: self.metric)
        else:
            self.membrane = Displacements(discrete, prefix)
        self.effect_terms = [effect.term(discrete) for effect in plate_effects(problem)]
        self.terms: list[PlateTerm] = [self.bending, self.membrane, Loads(discrete)]
        is_curved = problem.layers or problem.natural_curvature is not None
        self.built_in = NaturalCurvature(discrete) if is_curved else None
        if self.built_in:
            self.terms.append(self.built_in)
        for effect, term in zip(problem.effects, self.effect_terms, strict=True):
            if effect.acts(problem.unscaled):
                self.terms.append(term)
        self.users_terms = [UsersTerm(discrete, u, form) for u, form in discrete.user_terms]
        self.terms += self.users_terms
        self.comm, self.free, self.extent = discrete.comm, ~discrete.fixed, nodes.extent
        self.lift = discrete.lift
        self.has_dense_bounds = discrete.bounds == "nodes" and bool(problem.rigid_surfaces)

    def form(self, plate: PlateFields) -> Form:
        """Return the physical energy in UFL, or raise an InputError if a term is not local."""
        energy = sum((plate.data.term(term, plate.w) for term in plate.settings.terms), Form([]))
        for term in (each for each in self.terms if each not in self.users_terms):
            if (form := term.form(plate)) is None:
                name = next(iter(self.discrete.problem.effects[self.effect_terms.index(term)].settings))
                raise InputError(
                    f"the {name.replace('_', ' ')} ties every point of the plate to every other, which no form can "
                    "state. Leave it out, or take the SNES of equations(solution), which covers any plate."
                )
            energy += form
        return with_quadrature(energy)

    @property
    def points(self) -> Array:  # type: ignore[override]
        """The dofs' positions in the unit box."""
        nodes = self.discrete.nodes
        return (nodes.points - nodes.box[0]) / self.extent

    @property
    def areas(self) -> Array:  # type: ignore[override]
        """The area that each dof stands for."""
        return self.discrete.nodes.vertex_areas

    def deformation(self, u: Array) -> Array:
        return self.bending.deformation(u)

    def hessian(self, state: State, springs: float = 1e-3) -> Operator:
        if springs and self.discrete.problem.floats:
            # No force moves such a plate as a whole. With the whole springs, its margin is that of its deformations.
            springs = 1
        elif self.discrete.problem.is_loose:
            # The trace must also be small beside the forces that move the plate, however weak those are.
            work = max(abs(dot(self.comm, state.u, share.gradient)) for share in state.shares.values())
            springs *= min(1, work / self.metric.norm(state.u) ** 2) if work else 1
        return super().hessian(state, springs)

    def is_lost(self, state: State) -> bool:
        return any(term.breakdown(state) for term in self.effect_terms)

    def breakdown(self, state: State) -> Breakdown | None:
        """Return the way in which a state is outside the range of the model, if it is."""
        for term in (*self.effect_terms, self.membrane):
            if breakdown := term.breakdown(state):
                return breakdown
        return None

    @property
    def deflection_scale(self) -> float:
        """The least deflection over which a force changes much. For stretching, that is about a thickness."""
        return min([_THICKNESS, *(term.deflection_scale for term in (*self.effect_terms, *self.users_terms))])

    @cached_property
    def metric(self) -> Metric:  # type: ignore[override]
        """The bending matrix, on three soft springs if it has rigid motions."""
        matrix, discrete = self.bending.matrix, self.discrete
        if not discrete.problem.is_loose:
            return Metric(matrix, self.free, self._prefix)
        matrix, diagonal = matrix.duplicate(copy=True), matrix.getDiagonal()
        self.springs = discrete.rigid.springs(diagonal.array, discrete.thickness)
        diagonal.array[:] += self.springs
        matrix.setDiagonal(diagonal)
        return Metric(matrix, self.free, self._prefix)

    @property
    def least_size(self) -> float:  # type: ignore[override]
        """Where nothing pushes the plate, it may end flat, and residuals then need a scale of their own."""
        if self.discrete.edge_shape:
            return largest(self.comm, np.abs(self.lift), 0) / self.extent or 1 / self.extent
        if self.built_in and self.built_in.size:
            # Clamps may take up all of the built-in moment, and leave only its rounding.
            return min(_BESIDE_BUILT_IN * self.built_in.size, 1 / self.extent)
        if opposed := self.opposed_force:
            # A plate between equal pulls stays flat, and only their rounding is left.
            return min(_BESIDE_OPPOSED * opposed * self.extent, self.deflection_scale / _THICKNESS / self.extent)
        box = self.discrete.box
        if self.is_pushed or count(self.comm, (box.lower > 0) | (box.upper < 0)):
            return 0.0
        return min([1, *(term.deflection_scale / _THICKNESS for term in self.users_terms)]) / self.extent

    @property
    def opposed_force(self) -> float:
        """About how much force cancels within the effects' terms."""
        return sum(term.opposed_force for term in self.effect_terms)

    @property
    def is_pushed(self) -> bool:
        """Whether a load acts across the plate's plane."""
        return self.discrete.problem.has(*APPLIED_LOADS, "gravity", "natural_curvature", *EFFECT_LOADS)

    def curvature_at_rest(self, u: Array, inner: Array) -> Expr:
        """Return the curvature at which the plate would have no bending moment."""
        own = self.built_in.curvature if self.built_in else Constant(0) * fd.Identity(2)
        return own + self.membrane.curvature(u, inner) if isinstance(self.membrane, LayeredMembrane) else own

    def use_data(self, discrete: Discretisation) -> None:
        """Take the data of a scaled copy of the discretisation, and keep the matrices."""
        self.discrete = discrete
        for term in dict.fromkeys([*self.terms, *self.effect_terms]):
            term.use_data(discrete)

    def destroy(self) -> None:
        if "metric" in vars(self):
            super().destroy()
            self.bending.matrix.destroy()
        else:
            self.membrane.destroy()


def shared_energy(discrete: Discretisation) -> PlateEnergy:
    """Return the energy that results are derived from. It holds until the next call.

    The steps of a sweep share one, and so its forms. It must not be asked for matrices, which nothing would free.
    """
    energy: PlateEnergy | None = discrete.shared.get("energy")
    is_same_plate = energy and energy.discrete.problem.unscaled is discrete.problem.unscaled
    if energy is None or not is_same_plate or energy.discrete.penalty != discrete.penalty:
        energy = discrete.shared["energy"] = PlateEnergy(discrete)
    elif energy.discrete is not discrete:
        energy.use_data(discrete)
    return energy
