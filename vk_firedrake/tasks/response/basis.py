"""A few real shapes whose sums hold the plate's motion. All arrays are physical, and over the owned dofs."""

from functools import partial

import numpy as np

from ...analysis.tangent import Tangent
from ...discrete.discretisation import Discretisation
from ...discrete.mass import mass_matrix
from ...runtime.parallel import Array, dot
from ...solvers.linear import multiply

# A new shape adds nothing but rounding if the basis holds all but this part of it.
_DEPENDENT = 1e-7


class Basis:
    """The ``shapes`` as rows, with the forces that their ``stiffness`` and their ``mass`` give.

    Row 0 is the rise of the whole device with its supports, which strains nothing. The others are zero wherever the
    plate is held, and orthonormal in the solvers' metric.
    """

    def __init__(self, discrete: Discretisation, tangent: Tangent) -> None:
        nodes, material = discrete.nodes, discrete.problem.material
        self.comm, self._tangent = nodes.comm, tangent
        self.rigidity = material.force_unit / material.height_unit
        self._weigh = partial(multiply, mass_matrix(discrete))
        self.shapes = np.ones((1, nodes.size))
        self.stiffness, self.mass = np.zeros_like(self.shapes), self._weigh(self.shapes[0])[None]
        self._bent = np.zeros_like(self.shapes)

    def __len__(self) -> int:
        return len(self.shapes)

    def projected(self, forces: Array) -> Array:
        """Return the work of some forces, or of each row of them, on each shape."""
        return self.comm.allreduce(forces @ self.shapes.T)

    def correction(self, forces: Array) -> tuple[Array, float]:
        """Return roughly the static deflection under some forces, and their work on it."""
        forces = forces * self._tangent.movable
        shape = self._tangent.precondition(forces) / self.rigidity
        return shape, abs(dot(self.comm, forces, shape))

    def add(self, shape: Array) -> None:
        """Add what is new in a shape."""
        metric = self._tangent.work.metric
        size = metric.norm(shape)
        for _ in range(2):
            shape = shape - self.comm.allreduce(self._bent @ shape) @ self.shapes
        if not metric.norm(shape) > _DEPENDENT * size:
            return
        shape = shape / metric.norm(shape)
        self.shapes, self._bent = np.vstack([self.shapes, shape]), np.vstack([self._bent, metric(shape)])
        self.stiffness = np.vstack([self.stiffness, self.rigidity * self._tangent.product(shape)])
        self.mass = np.vstack([self.mass, self._weigh(shape)])
