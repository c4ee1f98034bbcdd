"""The plate's mass."""

import firedrake as fd
from firedrake.petsc import PETSc

from ..errors import InputError
from ..model.frozen import FrozenProblem
from .assembly import assemble_matrix
from .discretisation import Discretisation


def mass_matrix(discrete: Discretisation, factor: float = 1.0) -> PETSc.Mat:
    """Return a factor times the matrix of the physical mass, without boundary conditions."""
    section, (trial, test) = discrete.section, discrete.nodes.arguments
    return assemble_matrix(section.samples.function(factor * section.mass) * trial * test * fd.dx)


def check_density(problem: FrozenProblem, what: str) -> None:
    """Raise an InputError unless a physical plate and each of its layers has a density, which ``what`` needs."""
    for index, layer in enumerate(problem.stack if problem.thickness else ()):
        if layer.density is None:
            raise InputError(f"{what} needs the density of {f'layer {index}' if index else 'the plate'}.")
