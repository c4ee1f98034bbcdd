"""Stretching by way of the in-plane displacement y: the least, over y, of ½ ∫ e : N less the edge forces' work."""

from collections.abc import Callable
from functools import cached_property, partial

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from ... import forms
from ...mesh.distances import largest_slope
from ...model.settings import EDGE_FORCES
from ...runtime.kernels import Constant
from ...runtime.parallel import Array, dot, total
from ...solvers.energy import State
from ...solvers.linear import Operator
from ...solvers.term import Share
from ..assembly import Assembler, assemble_matrix
from ..discretisation import Discretisation
from ..edge_forces import edge_load
from ..in_plane import InPlaneSolver
from ..plate_fields import Held, PlateFields
from ..recovery import edge_means_of, means_of, polynomials_of
from .base import Membrane
from .displacement_forms import held_along_axes, oblique_springs, stretching_energy
from .plate_term import Breakdown

COLLAPSE = Breakdown(
    "collapse",
    "the plate collapses under the edge force: it buckles, and nothing stops it within von Kármán's theory",
    "Lower the force, or sweep it to find the critical one.",
)


def check_in_plane(discrete: Discretisation) -> None:
    """Raise an InputError if the edge forces would move the plate as a whole, or a shift would tear it."""
    if discrete.problem.has(*EDGE_FORCES, "edge_shift"):
        Displacements(discrete, "").check_edges()


class Displacements(Membrane):
    """The membrane of any plate: with holes, edges held in part, built-in strain, a bow and any material."""

    mild_means_stable = False
    # These are made when they are first needed, and serve every later state.
    _projection: Callable[[], fd.Function] | None = None
    _means: tuple[Callable[[], Array], Callable[[Array], Array]] | None = None

    def __init__(self, discrete: Discretisation, prefix: str) -> None:
        super().__init__(discrete)
        nodes, material = discrete.nodes, discrete.problem.material
        self._space = fd.VectorFunctionSpace(discrete.mesh, "CG", nodes.degree)
        # This rule sees only the part of the strain that y can balance, so the plate locks less.
        self._dx = fd.dx(degree=2 * nodes.degree - 2)
        self._u, self._p, self._warming = (fd.Function(nodes.space) for _ in range(3))
        self._y, self._z = (fd.Function(self._space) for _ in range(2))
        self._bow, self._shrinkage = nodes.function(discrete.bow), Constant(np.zeros((2, 2)))
        self._unit_stiffness = material.stiffness / (1 - material.poisson_ratio**2)
        xx, yy, shear = np.array(discrete.problem.stack[0].thermal_strain) / material.height_unit**2
        self._expansion = Constant([[xx, shear / 2], [shear / 2, yy]])
        self._solve = InPlaneSolver(discrete, self._stiffness_matrix, prefix)
        self.use_data(discrete)

    def form(self, plate: PlateFields) -> Form:
        return stretching_energy(plate, self._dx) + oblique_springs(plate, self._solve)

    @property
    def spaces(self) -> list[fd.FunctionSpace]:
        return [self._space]

    def unknowns(self, u: Array) -> list[Array]:
        return [self.discrete.problem.material.height_unit**2 * self.at(u).inner]

    def held(self, plate: PlateFields) -> list[Held]:
        return held_along_axes(plate, self._solve)

    def use_data(self, discrete: Discretisation) -> None:
        self.discrete, problem, nodes = discrete, discrete.problem, discrete.nodes
        material = problem.material
        stress = np.array(problem.prestress or [0.0])
        stress = stress * [1, 1, 0] if len(stress) == 1 else stress
        xx, yy, shear = np.linalg.solve(self._unit_stiffness, stress * (material.thickness or 1) / material.rigidity)
        self._shrinkage.assign(np.array([[xx, shear / 2], [shear / 2, yy]]))
        self._warming.dat.data_wo[:] = discrete.values.get("temperature_change", 0.0)
        shifts = discrete.edges.shifts / material.height_unit**2
        self._shift = self._solve.shifted(shifts) if problem.edge_shift else np.zeros(2 * nodes.size)
        self._edge_load = edge_load(nodes, discrete.edge_forces) / material.rigidity if discrete.edge_forces else 0.0

    @cached_property
    def _stiffness(self) -> Expr:
        section = self.discrete.section
        return section.samples.function(section.thickness) * Constant(self._unit_stiffness)

    @property
    def _built_in(self) -> Expr:
        """The strain at which there is no force."""
        return self._warming * self._expansion - self._shrinkage

    @property
    def _strain_change(self) -> Expr:
        """The change of the strain as u changes by p and y by z, to first order."""
        return self._change(self._p) + fd.sym(fd.grad(self._z))

    def _stretching(self, p: Expr) -> Expr:
        """Return the part of a deflection whose slopes stretch the plate."""
        return p

    def _membrane_force(self, strain: Expr) -> Expr:
        return forms.hooke(self._stiffness, strain)

    @cached_property
    def _strain(self) -> Expr:
        return forms.membrane_strain(self._stretching(self._u), self._y, self._bow) - self._built_in

    def _mean_traction(self) -> Expr:
        """Return the force on the boundary, with its mean size on each edge."""
        discrete, nodes, n = self.discrete, self.discrete.nodes, fd.FacetNormal(self.discrete.mesh)
        means = (
            discrete.edge_forces[name].mean(axis=1) if name in discrete.edge_forces else 0.0 for name in EDGE_FORCES
        )
        normal, shear = (nodes.edge_constants(mean / discrete.problem.material.rigidity) for mean in means)
        return normal * n + shear * fd.as_vector([n[1], n[0]])

    def _stiffness_matrix(self) -> PETSc.Mat:
        trial, test = (fd.sym(fd.grad(argument(self._space))) for argument in (fd.TrialFunction, fd.TestFunction))
        return assemble_matrix(fd.inner(self._membrane_force(trial), test) * self._dx)

    def _tension(self, p: Expr, q: Expr) -> Form:
        return (
            fd.inner(self._membrane_force(self._strain), fd.outer(fd.grad(self._stretching(p)), fd.grad(q))) * self._dx
        )

    def _change(self, p: Expr) -> Expr:
        """Return the change of the strain as u changes by p, to first order."""
        return fd.sym(fd.outer(fd.grad(self._u + self._bow), fd.grad(self._stretching(p))))

    @cached_property
    def _first_order(self) -> list[Assembler]:
        """The energy of the strain, and its derivatives by y and by u."""
        force, test = self._membrane_force(self._strain), fd.TestFunction(self._space)
        parts = (
            fd.inner(force, self._strain) / 2 * self._dx,
            fd.inner(force, fd.grad(test)) * self._dx,
            self._tension(self._u + self._bow, self.discrete.nodes.arguments[1]),
        )
        return [Assembler(form, self._u, self._y, is_hot=True) for form in parts]

    @cached_property
    def _second_order(self) -> list[Assembler]:
        """The changes of those two derivatives, as u changes by p and y by z."""
        force, test = self._membrane_force(self._strain_change), self.discrete.nodes.arguments[1]
        parts = (
            fd.inner(force, fd.grad(fd.TestFunction(self._space))) * self._dx,
            fd.inner(force, self._change(test)) * self._dx + self._tension(self._p, test),
        )
        return [Assembler(form, self._u, self._y, self._p, self._z, is_hot=True) for form in parts]

    def at(self, u: Array) -> Share:
        energy, by_y, by_u = self._first_order
        y = self._shift - self._solve(by_y(u, self._shift) - self._edge_load)
        return Share(energy(u, y) - total(self.comm, self._edge_load * y), by_u(u, y), y)

    def hessian(self, u: Array, share: Share) -> Operator:
        return partial(self._hessian_times, u, share.inner)

    def _hessian_times(self, u: Array, y: Array, p: Array) -> Array:
        by_y, by_u = self._second_order
        return by_u(u, y, p, -self._solve(by_y(u, y, p, 0 * y)))

    def incompatibility(self, u: Array, share: Share) -> tuple[float, float, float]:
        misfit, source = (self._first_order[1](u, y) - self._edge_load for y in (share.inner, self._shift))
        error, size = (
            abs(dot(self.comm, *pair)) for pair in ((misfit, self._solve(misfit)), (source, share.inner - self._shift))
        )
        # A prestress between held edges needs no y at all, but its forces are what the misfit is left over from.
        built_in = 2 * self._first_order[0](u, self._shift)
        return np.sqrt(error), 0.0, np.sqrt(max(size, built_in))

    def breakdown(self, state: State) -> Breakdown | None:
        # Under a force that follows it inwards, only locking stops a strip from folding up.
        discrete, problem = self.discrete, self.discrete.problem
        if not (problem.has_edge_forces and problem.thickness):
            return None
        height = discrete.nodes.function(problem.material.height_unit * (state.u + discrete.bow))
        return COLLAPSE if largest_slope(discrete.nodes, height) > 1 else None

    def check_edges(self) -> None:
        """Make the checks of :func:`check_in_plane`."""
        self._solve.check_whole(self.discrete.edges.shifts)
        self._solve.check_balance(self._edge_load + np.zeros(2 * self.discrete.nodes.size))

    def force(self, u: Array, inner: Array) -> Expr:
        self._u.dat.data_wo[:], self._y.dat.data_wo[:] = u, inner.reshape(-1, 2)
        return self._membrane_force(self._strain)

    def forces(self, u: Array, inner: Array) -> Array:
        return self._first_order[2](u, inner)

    def displacement(self, inner: Array) -> fd.Function:
        """Return the physical in-plane displacement."""
        y = fd.Function(self._space, name="in_plane_displacement")
        y.dat.data_wo[:] = self.discrete.problem.material.height_unit**2 * self._solve.without_rigid_motion(inner)
        return y

    def _cell_force(self, u: Array, inner: Array) -> fd.Function:
        """Return the part of the membrane force that y can balance, which is one degree lower than y."""
        force = self.force(u, inner)
        if self._projection is None:
            self._projection = polynomials_of(self.discrete.nodes, force, self.discrete.nodes.degree - 1)
        return self._projection()

    def pressure(self, u: fd.Function, inner: Array) -> Expr:
        # A form lists its functions by age. The copy has the same place among them, whichever result was read first.
        force = self._cell_force(u.dat.data_ro, inner).copy(deepcopy=True)
        return fd.inner(force, forms.hessian(self._stretching(u + self._bow)))

    def squared_indicator(self, u: fd.Function, inner: Array) -> Array:
        discrete, nodes, force = self.discrete, self.discrete.nodes, self._cell_force(u.dat.data_ro, inner)
        n = fd.FacetNormal(nodes.mesh)
        stopped, sliding = (
            nodes.edge_indicator(edges)
            for edges in (
                nodes.boundary_edges[~discrete.edges.can_take("edge_force")],
                nodes.boundary_edges[~discrete.edges.held],
            )
        )
        unbalanced = force * n - self._mean_traction()
        misfit = sliding * (unbalanced - stopped * fd.dot(n, unbalanced) * n)
        return (
            nodes.assemble(forms.squared_membrane_indicator(force, misfit, nodes.cell_test)).dat.data_ro
            / discrete.thickness
        )

    def membrane_force(self, u: Array, inner: Array) -> Array:
        """Return the membrane force at the ``stress_nodes``, as the mean over their cells or boundary edges."""
        force, nodes = self._cell_force(u, inner), self.discrete.nodes
        if self._means is None:
            self._means = means_of(nodes, force), edge_means_of(nodes, force, nodes.boundary_edges)
        inside, with_edges = self._means
        return with_edges(inside())

    def destroy(self) -> None:
        self._solve.destroy()
