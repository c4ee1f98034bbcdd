"""Small vibrations about a solution, with the vertices in contact held still."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import firedrake as fd
import numpy as np

from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..discrete.terms.base import assemble_matrix
from ..errors import InputError
from ..runtime.parallel import Array, Mask, count, largest, smallest, total
from ..runtime.petsc_options import SolverOptions
from ..solvers.eigenpairs import Pencil, improving_pairs, noise
from ..solvers.energy import Energy, State
from ..solvers.linear import multiply
from ..solvers.workspace import Workspace

# Further vectors speed the search up, and keep a repeated frequency from being cut in two.
_SPARE = 1
_TOLERANCE = 1e-4
# A search that starts from the last modes gets this much noise, so that it still finds one of another symmetry.
_FRESH = 0.1


def natural_modes(
    discrete: Discretisation, u: Array, wanted: int, options: SolverOptions
) -> tuple[list[float], list[fd.Function]]:
    """Return the lowest frequencies, and their shapes with a largest value of 1."""
    with options.in_force() as prefix, closing_work(PlateEnergy(discrete, prefix), prefix) as work:
        return Vibrations(work, discrete, wanted).about(work.energy(u), discrete)


class Vibrations:
    """Finds the modes of states on one mesh with the operators that are at hand, each from those of the one before."""

    def __init__(self, work: Workspace, discrete: Discretisation, wanted: int) -> None:
        self._work, self._wanted, nodes = work, wanted, discrete.nodes
        trial, test = nodes.arguments
        self._per_area = total(work.comm, discrete.mass * nodes.cell_areas) / total(work.comm, nodes.cell_areas)
        density = nodes.cell_function(discrete.mass / self._per_area / nodes.extent**4)
        self._mass = assemble_matrix(density * trial * test * fd.dx)
        self._last: list[Array] = []

    def about(self, state: State, discrete: Discretisation) -> tuple[list[float], list[fd.Function]]:
        """Return the lowest frequencies, and their shapes with a largest value of 1."""
        nodes, comm = discrete.nodes, discrete.comm
        values, shapes = self._lowest(state, discrete.box.active(state.u, state.gradient) | discrete.pinned)
        # Those of rigid motions are zero but for rounding.
        values[np.abs(values) < _TOLERANCE] = 0
        stiffness = discrete.problem.material.rigidity / self._per_area
        circular = np.sign(values) * np.sqrt(np.abs(values) * stiffness) / nodes.extent**2
        peaks = [max(largest(comm, shape), smallest(comm, shape), key=abs) for shape in shapes]
        functions = [
            nodes.function(shape / top, f"mode_{k}")
            for k, (shape, top) in enumerate(zip(shapes, peaks, strict=True), 1)
        ]
        return (circular / (2 * np.pi)).tolist(), functions

    def _lowest(self, state: State, held: Mask) -> tuple[Array, list[Array]]:
        work, wanted = self._work, self._wanted
        movable = work.energy.free & ~held
        if (unknowns := count(work.comm, movable)) < 5 * (wanted + 4):
            raise InputError(
                f"the mesh has {unknowns} dofs that can move, too few for {wanted} modes. Use more levels."
            )
        starts = [work.precondition(held, noise(work, index) * movable) for index in range(wanted + _SPARE)]
        for index, last in enumerate(self._last):
            starts[index] = last + _FRESH * work.metric.norm(last) / work.metric.norm(starts[index]) * starts[index]
        pencil = Pencil(work.energy.hessian(state, springs=0), partial(multiply, self._mass), np.inf)
        for step, pairs in enumerate(improving_pairs(work, pencil, held, starts), 1):
            values, shapes, errors = pairs
            if step > 2 and (errors**2 <= _TOLERANCE**1.5 * np.maximum(np.abs(values), 1))[:wanted].all():
                break
        if not (errors**2 <= _TOLERANCE * np.maximum(np.abs(values), 1))[:wanted].all():
            raise InputError("the natural modes did not converge. Ask for fewer, or use fewer levels.")
        self._last = list(shapes)
        return values[:wanted].copy(), self._last[:wanted]


@contextmanager
def closing_work(energy: Energy, prefix: str) -> Iterator[Workspace]:
    """Yield an energy's operators, and free them afterwards."""
    work = Workspace(energy, prefix)
    try:
        yield work
    finally:
        work.destroy()
