"""A penalty for which the bending form is coercive on the cells at hand."""

import math
from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from ..errors import InputError
from ..mesh import element
from ..mesh.boundary import TURNLESS
from ..model.material import Material
from ..runtime.parallel import Array, Mask, largest
from ..runtime.petsc_options import temporary_options
from .discretisation import Discretisation
from .energy import PlateEnergy
from .terms.stress_function import StressFunction


def default_penalty(degree: int) -> float:
    """Return the penalty for well-shaped cells. For degree 2 it is the paper's 10."""
    # A needlessly large penalty makes coarse meshes too stiff, and no load calls for a larger one.
    return 2.5 * degree**2


def sufficient_penalty(discrete: Discretisation) -> float:
    """Return a value above which the forms of u and v are both coercive.

    By Young's inequality it is enough that, on each cell T and for every Hessian H,
    σ |T| M(H) : H exceeds the sum of w |e|² M_nn(H)², with w = 1/2 on interior edges and 1 on the boundary.
    Above degree 2 the Hessian varies over the cell, and both sides are means, weighted by the rigidity.
    Red refinement does not raise the value.
    """
    problem, nodes = discrete.problem, discrete.nodes
    ratio = problem.material.poisson_ratio
    on_boundary = nodes.is_boundary_edge
    clamped = np.zeros_like(on_boundary)
    clamped[on_boundary] = np.isin(discrete.edges.kinds, TURNLESS)
    squares = (nodes.cell_edges**2).sum(axis=2)
    x, y = np.moveaxis(nodes.cell_edges, 2, 0)
    across = np.stack([y * y, x * x, -2 * x * y], axis=2)

    def bound(stiffness: Array, boundary_weight: Mask | float, products: Array) -> float:
        gram = across @ stiffness @ across.transpose(0, 2, 1)
        # The penalty follows each edge's own rigidity.
        scale = np.sqrt(
            np.where(on_boundary, boundary_weight, 0.5)
            * squares
            / nodes.cell_areas[:, None]
            / np.einsum("cii->ci", gram)
        )
        per_point = np.kron(scale[:, :, None] * gram * scale[:, None, :], np.ones((nodes.degree - 1,) * 2))
        return largest(nodes.comm, np.linalg.eigvalsh(per_point * products), 0)

    plain = Material(poisson_ratio=0).stiffness
    own = discrete.stack.bending if problem.layers else problem.material.stiffness
    bending = bound(
        own if "poisson_ratio" in discrete.bending_arguments else plain, clamped, _tapered_products(discrete)
    )
    if not problem.has_stress_function:
        return bending
    stiffness, weight = (Material(poisson_ratio=-ratio).stiffness, 0) if problem.all_held else (plain, 1)
    return max(bending, bound(stiffness, weight, _edge_products(nodes.degree - 2)))


def _tapered_products(discrete: Discretisation) -> Array:
    """Return the :func:`_edge_products` of each owned cell for its own rigidity, if that varies within the cells."""
    samples, degree = discrete.section.samples, discrete.nodes.degree - 2
    if not samples.degree:
        return _edge_products(degree)
    rigidities = np.trace(discrete.section.stack.bending, axis1=1, axis2=2).reshape(-1, len(samples.places))
    return _edge_products(degree, lambda places: rigidities @ samples.basis(places).T)


def _edge_products(degree: int, rigidity: Callable[[Array], Array] = lambda places: np.ones(len(places))) -> Array:
    """Return T Tᵀ, where T takes a cell's orthonormal polynomials to weighted values at its edges' Gauss points."""
    if degree == 0:
        return np.ones((3, 3))
    basis, (points, weights) = element.lagrange(degree).basis, element.triangle_rule(3 * degree + 2)
    roots, edge_weights = np.polynomial.legendre.leggauss(degree + 1)
    on_edges = (np.column_stack([1 - roots, 1 + roots]) / 2 @ np.eye(3)[element.EDGE_ENDS]).reshape(-1, 3)
    traces = np.sqrt(np.tile(edge_weights / 2, 3) * rigidity(on_edges))[..., None] * basis(on_edges)
    masses = np.einsum("...q,qi,qj->...ij", weights * rigidity(points), basis(points), basis(points))
    return traces @ np.linalg.solve(masses, np.swapaxes(traces, -1, -2))


def comfortable_penalty(sufficient: float, usual: float) -> float:
    """Return the usual penalty if that is safe, and otherwise a round value with room to spare."""
    return usual if sufficient < usual else 5.0 * math.ceil(1.5 * sufficient / 5)


def check_coercive(discrete: Discretisation, safe: float) -> None:
    """Raise an InputError if a bending matrix is not positive definite."""
    energy = PlateEnergy(discrete)
    stretching = [energy.membrane.matrix()] if isinstance(energy.membrane, StressFunction) else []
    for matrix in (energy.metric.matrix, *stretching):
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
