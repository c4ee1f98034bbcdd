"""Small vibrations about a solution, with the vertices in contact held still."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import firedrake as fd
import numpy as np
from scipy.sparse.linalg import lobpcg

from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.terms.base import assemble_matrix
from ..errors import InputError
from ..runtime.parallel import Array, Mask, count, largest, smallest, total
from ..runtime.petsc_options import SolverOptions
from ..solvers.energy import Energy
from ..solvers.linear import Operator, multiply
from ..solvers.workspace import Workspace

# Further vectors speed the search up, and keep a repeated frequency from being cut in two.
_SPARE = 4
_TOLERANCE = 1e-4


def natural_modes(
    discrete: Discretisation, u: Array, wanted: int, options: SolverOptions
) -> tuple[list[float], list[fd.Function]]:
    """Return the lowest frequencies, and their shapes with a largest value of 1."""
    nodes, problem, comm = discrete.nodes, discrete.problem, discrete.comm
    with options.in_force() as prefix, closing_work(PlateEnergy(discrete, prefix), prefix) as work:
        state = work.energy(u)
        held = discrete.box.active(u, state.gradient) | discrete.pinned
        movable = work.energy.free & ~held
        if (unknowns := count(comm, movable)) < 5 * (wanted + _SPARE):
            raise InputError(
                f"the mesh has {unknowns} dofs that can move, too few for {wanted} modes. Use more levels."
            )
        trial, test = nodes.arguments
        per_area = total(comm, discrete.mass * nodes.cell_areas) / total(comm, nodes.cell_areas)
        mass = assemble_matrix(nodes.cell_function(discrete.mass / per_area / nodes.extent**4) * trial * test * fd.dx)
        values, shapes = _lowest(work, work.energy.hessian(state, springs=0), partial(multiply, mass), held, wanted)
    # Those of rigid motions are zero but for rounding.
    values[np.abs(values) < _TOLERANCE] = 0
    circular = np.sign(values) * np.sqrt(np.abs(values) * problem.material.rigidity / per_area) / nodes.extent**2
    peaks = [max(largest(comm, shape), smallest(comm, shape), key=abs) for shape in shapes]
    functions = [
        nodes.function(shape / top, f"mode_{k}") for k, (shape, top) in enumerate(zip(shapes, peaks, strict=True), 1)
    ]
    return (circular / (2 * np.pi)).tolist(), functions


@contextmanager
def closing_work(energy: Energy, prefix: str) -> Iterator[Workspace]:
    """Yield an energy's operators, and free them afterwards."""
    work = Workspace(energy, prefix)
    try:
        yield work
    finally:
        work.destroy()


def _lowest(work: Workspace, hessian: Operator, mass: Operator, held: Mask, wanted: int) -> tuple[Array, list[Array]]:
    """Solve the eigenproblem. SciPy's method is serial, so every rank runs it on whole vectors."""
    comm, movable = work.comm, work.energy.free & ~held
    sizes = comm.allgather(int(movable.sum()))
    mine = slice(sum(sizes[: comm.rank]), sum(sizes[: comm.rank + 1]))

    def spread(whole: Array) -> Array:
        local = np.zeros(len(movable))
        local[movable] = whole[mine]
        return local

    def on_blocks(operator: Operator, factor: float = 1) -> Operator:
        return lambda block: (
            factor
            * np.vstack(comm.allgather(np.column_stack([operator(spread(column))[movable] for column in block.T])))
        )

    # These factors make all three operators free of units.
    area = work.energy.extent**2
    stiffness, inertia, inverse = (
        on_blocks(hessian, area),
        on_blocks(mass, area),
        on_blocks(partial(work.precondition, held), 1 / area),
    )
    block = np.random.default_rng(0).normal(size=(sum(sizes), wanted + _SPARE))
    block = np.linalg.qr(inverse(block))[0]
    for _ in range(40):
        with warnings.catch_warnings(action="ignore"):
            values, block = lobpcg(stiffness, block, inertia, inverse, tol=1e-30, maxiter=15, largest=False)
        values, block = np.sort(values), block[:, np.argsort(values)]
        residuals = (stiffness(block) - inertia(block) * values)[:, :wanted]
        if ((residuals * inverse(residuals)).sum(axis=0) <= _TOLERANCE * np.maximum(np.abs(values[:wanted]), 1)).all():
            return values[:wanted], [spread(column) for column in block.T[:wanted]]
    raise InputError("the natural modes did not converge. Ask for fewer, or use fewer levels.")
