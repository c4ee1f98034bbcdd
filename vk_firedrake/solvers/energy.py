"""The energy j(u) with the stress function eliminated, and its derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.assemble import FormAssembler, get_assembler
from firedrake.petsc import PETSc
from numpy.polynomial import Polynomial
from ufl import Form

from .. import forms
from ..discretisation import CouplingOutgrown, Discretisation
from ..parallel import Array, dot, largest
from .linear import DirectSolver, Operator, eliminate, multiply


@dataclass(frozen=True)
class State:
    """A point, and an objective's value and gradient there.

    Attributes
    ----------
    bent : ndarray
        The product of the bending matrix and u.
    v : ndarray
        The stress function G(u); empty if the objective is not the plate's energy.
    """

    u: Array
    bent: Array
    gradient: Array
    energy: float
    v: Array


def assemble_matrix(form: Form) -> PETSc.Mat:
    """Return a bilinear form's matrix, without boundary conditions."""
    return fd.assemble(form, mat_type="aij").petscmat


class PlateEnergy:
    """The operators of one mesh. The bending matrices are assembled once and factored once."""

    def __init__(self, discrete: Discretisation, prefix: str) -> None:
        self.comm = discrete.comm
        self.free = ~discrete.fixed
        self.stress_free = ~discrete.stress_fixed
        self.use_data(discrete)

        trial, test = fd.TrialFunction(discrete.space), fd.TestFunction(discrete.space)
        bending = assemble_matrix(forms.bending(trial, test, **discrete.displacement_terms))
        self.matrix = eliminate(bending, discrete.fixed)
        self.solve_bending = self.solve_stress = DirectSolver(self.matrix, prefix + "plate_")
        if not discrete.is_papers_plate:
            stretching = assemble_matrix(forms.bending(trial, test, **discrete.stress_terms))
            self.solve_stress = DirectSolver(eliminate(stretching, discrete.stress_fixed), prefix + "plate_")

        self._first, self._second = fd.Function(discrete.space), fd.Function(discrete.space)
        self._result = fd.Cofunction(discrete.space.dual())
        self._stretch = get_assembler(discrete.coupling(self._first, self._second, test))
        self._pull = get_assembler(discrete.coupling(self._first, test, self._second))

    def use_data(self, discrete: Discretisation) -> None:
        """Take the load of a discretisation that has the same mesh and forms."""
        self.discrete, self.load = discrete, discrete.load * self.free

    def _assembled(self, assembler: FormAssembler, first: Array, second: Array) -> Array:
        self._first.dat.data_wo[:], self._second.dat.data_wo[:] = first, second
        return assembler.assemble(tensor=self._result).dat.data_ro

    def stretch(self, p: Array, q: Array) -> Array:
        """Return the vector b(p, q, ·)."""
        return self._assembled(self._stretch, p, q) * self.stress_free

    def pull(self, p: Array, w: Array) -> Array:
        """Return the vector b(p, ·, w)."""
        return self._assembled(self._pull, p, w) * self.free

    def bend(self, u: Array) -> Array:
        """Return the vector a(u, ·)."""
        return multiply(self.matrix, u)

    def norm(self, u: Array) -> float:
        """Return the square root of a(u, u)."""
        return float(np.sqrt(abs(dot(self.comm, u, self.bend(u)))))

    def __call__(self, u: Array) -> State:
        """Return the energy, its gradient and the stress function at u."""
        stretch = self.stretch(u, u)
        v, bent = self.solve_stress(stretch), self.bend(u)
        energy = dot(self.comm, u, bent / 2 - self.load) + dot(self.comm, v, stretch) / 2
        return State(u.copy(), bent, bent + 2 * self.pull(u, v) - self.load, energy, v)

    def hessian(self, state: State) -> Operator:
        """Return the Hessian of j without assembling anything, which suits a few products."""

        def product(x: Array) -> Array:
            change = self.solve_stress(2 * self.stretch(state.u, x))
            return self.bend(x) + 2 * self.pull(x, state.v) + 2 * self.pull(state.u, change)

        return product

    def assembled_hessian(self, state: State) -> Operator:
        """Return the Hessian of j for many products. It holds until the next call."""
        stretch, tension = self.linearise(state.u, state.v)

        def product(x: Array) -> Array:
            change = self.solve_stress(multiply(stretch, x) * self.stress_free) * self.stress_free
            coupled = 2 * multiply(tension, x) + 4 * multiply(stretch, change, transpose=True)
            return self.bend(x) + coupled * self.free

        return product

    def linearise(self, u: Array, v: Array) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Return the matrices of b(u, trial, test) and b(trial, test, v), without boundary conditions."""
        # Crumpling takes long, so an iterate far beyond the limit ends the solve at once.
        if self.discrete.problem.coupling == "auto" and self.discrete.outgrows_coupling(v, 3):
            raise CouplingOutgrown
        self._first.dat.data_wo[:], self._second.dat.data_wo[:] = u, v
        stretch, tension = (assembler.assemble(tensor=tensor).petscmat for assembler, tensor in self._matrices)
        return stretch, tension

    @cached_property
    def _matrices(self) -> list[tuple]:
        trial, test = fd.TrialFunction(self.discrete.space), fd.TestFunction(self.discrete.space)
        pair = (
            self.discrete.coupling(self._first, trial, test),
            self.discrete.coupling(trial, test, self._second),
        )
        assemblers = [get_assembler(form, mat_type="aij") for form in pair]
        return [(assembler, assembler.allocate()) for assembler in assemblers]

    def along(self, state: State, step: Array) -> Polynomial:
        """Return the quartic j(u + t step) - j(u), whose coefficients are free of cancellation."""
        linear, quadratic = 2 * self.stretch(state.u, step), self.stretch(step, step)
        v1, v2 = self.solve_stress(linear), self.solve_stress(quadratic)
        terms = [
            state.gradient @ step,
            (step @ self.bend(step) + v1 @ linear) / 2 + state.v @ quadratic,
            v1 @ quadratic,
            v2 @ quadratic / 2,
        ]
        return Polynomial([0, *self.comm.allreduce(np.array(terms))])

    @cached_property
    def _noise_weights(self) -> Array:
        ones = self.free.astype(float)
        response = self.solve_bending(ones)
        compliance = largest(self.comm, np.abs(response), 0) ** 2 / max(dot(self.comm, response, ones), 1e-300)
        return np.finfo(float).eps * np.sqrt(compliance) * self.matrix.getDiagonal().array * self.free

    def residual_noise(self, u: Array) -> float:
        """Return the dual norm that rounding alone gives the gradient at u."""
        noise = self._noise_weights * u
        return float(np.sqrt(dot(self.comm, noise, noise)))

    def destroy(self) -> None:
        """Free the factorisations."""
        for solver in (self.solve_bending, self.solve_stress):
            solver.destroy()
