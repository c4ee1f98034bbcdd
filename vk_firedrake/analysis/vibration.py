"""Small vibrations about a solution, with the region in contact held still."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..discrete.assembly import assemble_matrix
from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy
from ..errors import InputError
from ..runtime.parallel import Array, Mask, count, largest, smallest
from ..runtime.petsc_options import SolverOptions
from ..solvers.eigenpairs import Pencil, improving_pairs, noise
from ..solvers.energy import Energy, State
from ..solvers.linear import Operator, multiply
from ..solvers.workspace import Workspace
from .contact import Contact

# Further vectors speed the search up, and keep a repeated frequency from being cut in two.
_SPARE = 1
_TOLERANCE = 1e-4
# A search that starts from the last modes gets this much noise, so that it still finds one of another symmetry.
_FRESH = 0.1
# In units of the distance between the nodes.
_WELL_WITHIN = 0.4


class Modes(NamedTuple):
    """The lowest frequencies, and their shapes with a largest value of 1."""

    frequencies: list[float]
    shapes: list[fd.Function]


def natural_modes(discrete: Discretisation, u: Array, wanted: int, options: SolverOptions) -> Modes:
    """Return the lowest modes about a solution."""
    with options.in_force() as prefix, closing_work(PlateEnergy(discrete, prefix), prefix) as work:
        return Vibrations(work, discrete, wanted).about(work.energy(u), discrete)


class Vibrations:
    """Finds the modes of states on one mesh with the operators that are at hand, each from those of the one before."""

    def __init__(self, work: Workspace, discrete: Discretisation, wanted: int) -> None:
        self._work, self._wanted, nodes = work, wanted, discrete.nodes
        trial, test = nodes.arguments
        section = discrete.section
        self._per_area = section.samples.integral(section.mass) / nodes.area
        density = section.samples.function(section.mass / self._per_area / nodes.extent**4)
        self._mass = assemble_matrix(density * trial * test * fd.dx)
        self._last: list[Array] = []
        self._least_movable = 5 * (wanted + 4)

    def about(self, state: State, discrete: Discretisation) -> Modes:
        """Return the lowest modes about a state."""
        nodes, comm = discrete.nodes, discrete.comm
        touching = _region_in_contact(state, discrete)
        held = discrete.box.active(state.u, state.gradient) | discrete.pinned
        # A plate that lies almost wholly on its obstacle would have nothing left to move.
        if count(comm, self._work.energy.free & ~(held | touching)) >= self._least_movable:
            held = held | touching
        hessian = self._work.energy.hessian(state, springs=0)
        values, shapes = self._lowest(hessian, held)
        # Those of rigid motions are zero but for rounding.
        values[np.abs(values) < _TOLERANCE] = 0
        stiffness = discrete.problem.material.rigidity / self._per_area
        circular = np.sign(values) * np.sqrt(np.abs(values) * stiffness) / nodes.extent**2
        peaks = [max(largest(comm, shape), smallest(comm, shape), key=abs) for shape in shapes]
        functions = [
            nodes.function(shape / top, f"mode_{k}")
            for k, (shape, top) in enumerate(zip(shapes, peaks, strict=True), 1)
        ]
        return Modes((circular / (2 * np.pi)).tolist(), functions)

    def _lowest(self, hessian: Operator, held: Mask) -> tuple[Array, list[Array]]:
        work, wanted = self._work, self._wanted
        movable = work.energy.free & ~held
        if (unknowns := count(work.comm, movable)) < self._least_movable:
            raise InputError(
                f"the mesh has {unknowns} dofs that can move, too few for {wanted} modes. Use more levels."
            )
        starts = [work.precondition(held, noise(work, index) * movable) for index in range(wanted + _SPARE)]
        for index, last in enumerate(self._last):
            starts[index] = last + _FRESH * work.metric.norm(last) / work.metric.norm(starts[index]) * starts[index]
        pencil = Pencil(hessian, partial(multiply, self._mass), np.inf)
        for step, pairs in enumerate(improving_pairs(work, pencil, held, starts), 1):
            values, shapes, errors = pairs
            if step > 2 and (errors**2 <= _TOLERANCE**1.5 * np.maximum(np.abs(values), 1))[:wanted].all():
                break
        if not (errors**2 <= _TOLERANCE * np.maximum(np.abs(values), 1))[:wanted].all():
            raise InputError("the natural modes did not converge. Ask for fewer, or use fewer levels.")
        self._last = list(shapes)
        return values[:wanted].copy(), self._last[:wanted]


def _region_in_contact(state: State, discrete: Discretisation) -> Mask:
    """Return the nodes that an obstacle keeps still."""
    touching = discrete.obstacles.active(state.u, state.gradient)
    for name, sign in (("obstacle", 1), ("upper_obstacle", -1)):
        if name in discrete.values:
            height = (state.u + discrete.lift + discrete.bow) * discrete.problem.material.height_unit
            forces = np.maximum(sign * state.gradient, 0) * touching
            contact = Contact(discrete, name, height, discrete.heights_on_cells(name), forces)
            if contact.exists and discrete.bounds == "nodes" and contact.distance_from_rim is not None:
                # That is the distance between the nodes of well-shaped cells.
                spacing = np.sqrt(2 * contact.area_per_node)
                # The ripples lift some nodes well within the rim, which the true plate does not.
                touching = touching | (contact.distance_from_rim < -_WELL_WITHIN * spacing)
    return touching & ~discrete.fixed


@contextmanager
def closing_work(energy: Energy, prefix: str) -> Iterator[Workspace]:
    """Yield an energy's operators, and free them afterwards."""
    work = Workspace(energy, prefix)
    try:
        yield work
    finally:
        work.destroy()
