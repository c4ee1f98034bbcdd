"""A penalty for which the bending form is coercive on the cells at hand."""

import math

import numpy as np
from firedrake.petsc import PETSc

from ..errors import InputError
from ..mesh.boundary import CLAMPED
from ..runtime.parallel import Mask, largest
from ..runtime.petsc_options import temporary_options
from .discretisation import Discretisation
from .energy import PlateEnergy

DEFAULT_PENALTY = 10.0


def sufficient_penalty(discrete: Discretisation) -> float:
    """Return a value above which the forms of u and v are both coercive.

    By Young's inequality it is enough that, on each cell T and for every Hessian H,
    σ |T| M(H) : H exceeds the sum of w |e|² M_nn(H)², with w = 1/2 on interior edges and 1 on the boundary.
    Red refinement does not raise the value.
    """
    problem, nodes = discrete.problem, discrete.nodes
    ratio = problem.material.poisson_ratio
    on_boundary = nodes.marked("on_boundary")[nodes.cells[:, 3:]]
    clamped = np.zeros_like(on_boundary)
    clamped[on_boundary] = discrete.edge_kinds == CLAMPED
    inner_products = nodes.cell_edges @ nodes.cell_edges.transpose(0, 2, 1)
    squares = np.einsum("cii->ci", inner_products)
    cosines_squared = inner_products**2 / (squares[:, :, None] * squares[:, None, :])

    def bound(poisson_ratio: float, boundary_weight: Mask | float) -> float:
        scale = np.sqrt(np.where(on_boundary, boundary_weight, 0.5) * squares / nodes.cell_areas[:, None])
        gram = scale[:, :, None] * ((1 - poisson_ratio) * cosines_squared + poisson_ratio) * scale[:, None, :]
        return largest(nodes.comm, np.linalg.eigvalsh(gram), 0)

    return max(
        bound(0 if problem.all_clamped else ratio, clamped),
        bound(-ratio, 0) if problem.in_plane == "held" else bound(0, 1),
    )


def comfortable_penalty(sufficient: float) -> float:
    """Return 10 if that is safe, and otherwise a round value with room to spare."""
    return DEFAULT_PENALTY if sufficient < DEFAULT_PENALTY else 5.0 * math.ceil(1.5 * sufficient / 5)


def check_coercive(discrete: Discretisation, safe: float) -> None:
    """Raise an InputError if a bending matrix is not positive definite."""
    energy = PlateEnergy(discrete)
    for matrix in (energy.bending.matrix, energy.membrane.matrix()):
        if not _is_positive_definite(matrix):
            raise InputError(
                f"the penalty {discrete.penalty:g} is too small for the shape of this mesh's cells: the scheme is "
                f"not coercive, and its answer would be wrong. A penalty of {safe:g} "
                "works; leave the penalty out to get it."
            )


def _is_positive_definite(matrix: PETSc.Mat) -> bool:
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    factor = PETSc.PC().create(matrix.comm)
    factor.setOptionsPrefix("vk_inertia_")
    factor.setOperators(matrix)
    factor.setType("cholesky")
    factor.setFactorSolverType("mumps")
    # MUMPS counts negative pivots only if ScaLAPACK is kept off the root front (ICNTL 13).
    with temporary_options({"icntl_7": 2, "icntl_13": 1, "icntl_14": 100, "icntl_24": 1}, "vk_inertia_mat_mumps_"):
        factor.setUp()
    negative, zero, _ = factor.getFactorMatrix().getInertia()
    factor.destroy()
    return negative + zero == 0
