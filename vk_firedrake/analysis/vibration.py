"""Small vibrations about a solution."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..discrete.discretisation import Discretisation
from ..discrete.mass import mass_matrix
from ..errors import InputError
from ..runtime.parallel import Array, count, largest, smallest
from ..solvers.eigenpairs import Pencil, improving_pairs, noise
from ..solvers.linear import multiply
from .tangent import Tangent

# Further vectors speed the search up, and keep a repeated frequency from being cut in two.
_SPARE = 1
# An eigenvalue errs by about its squared residual, which must be below this part of it. Less would cost more steps.
_TOLERANCE = 1e-4
# A search that starts from the last modes gets this much noise, so that it still finds one of another symmetry.
_FRESH = 0.1


class Modes(NamedTuple):
    """The lowest frequencies, and their shapes with a largest value of 1.

    The ``tolerances`` say how exactly this mesh gives the frequencies. Those of a plate that lies on its obstacle all
    over are ``singular``, since they grow without limit as the mesh is refined.
    """

    frequencies: list[float]
    shapes: list[fd.Function]
    tolerances: Sequence[float] = ()
    singular: bool = False


class Vibrations:
    """Finds the modes of states on one mesh, each from those of the one before."""

    def __init__(self, discrete: Discretisation, wanted: int) -> None:
        self._wanted, self._nodes, nodes = wanted, discrete.nodes, discrete.nodes
        section = discrete.section
        per_area = section.samples.integral(section.mass) / nodes.area
        self._mass = mass_matrix(discrete, 1 / per_area / nodes.extent**4)
        self._unit = np.sqrt(discrete.problem.material.rigidity / per_area) / nodes.extent**2 / (2 * np.pi)
        self._last: list[Array] = []

    def with_tangent(self, tangent: Tangent) -> Modes:
        """Return the lowest modes about a state."""
        nodes, comm = self._nodes, self._nodes.comm
        values, shapes = self._lowest(tangent)
        # Those of rigid motions are zero but for rounding.
        values[np.abs(values) < _TOLERANCE] = 0
        doubts = np.array([tangent.doubt(shape, shape) for shape in shapes])
        sizes, highest = (self._unit * np.sqrt(np.abs(values) + doubt) for doubt in (0, doubts))
        peaks = [max(largest(comm, shape), smallest(comm, shape), key=abs) for shape in shapes]
        functions = [
            nodes.function(shape / top, f"mode_{k}")
            for k, (shape, top) in enumerate(zip(shapes, peaks, strict=True), 1)
        ]
        return Modes((np.sign(values) * sizes).tolist(), functions, (highest - sizes).tolist(), tangent.lies_flat)

    def _lowest(self, tangent: Tangent) -> tuple[Array, list[Array]]:
        work, wanted = tangent.work, self._wanted
        if (unknowns := count(work.comm, tangent.movable)) < 5 * (wanted + 4):
            raise InputError(
                f"the mesh has {unknowns} dofs that can move, too few for {wanted} modes. Use more levels."
            )
        starts = [tangent.precondition(noise(work, index) * tangent.movable) for index in range(wanted + _SPARE)]
        for index, last in enumerate(self._last):
            starts[index] = last + _FRESH * work.metric.norm(last) / work.metric.norm(starts[index]) * starts[index]
        pencil = Pencil(tangent.product, partial(multiply, self._mass), np.inf)
        for step, pairs in enumerate(improving_pairs(work, pencil, tangent.held, starts, tangent.precondition), 1):
            values, shapes, errors = pairs
            if step > 2 and (errors**2 <= _TOLERANCE**1.5 * np.maximum(np.abs(values), 1))[:wanted].all():
                break
        if not (errors**2 <= _TOLERANCE * np.maximum(np.abs(values), 1))[:wanted].all():
            raise InputError("the natural modes did not converge. Ask for fewer, or use fewer levels.")
        self._last = list(shapes)
        return values[:wanted].copy(), self._last[:wanted]
