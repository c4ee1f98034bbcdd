"""Data on a mesh of their own that hold a marked Constant, for any factor on it."""

from collections import deque

import firedrake as fd
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..runtime.parallel import Array, same
from .factors import with_factor
from .mesh_data import MeshData, Sampling

# A plate's mesh asks for data at a few sets of points: its nodes, its quadrature points, and some on its edges.
_KEPT_SETS = 4


class FactoredData:
    """Searches the mesh once for a set of points, and then only evaluates the expression there."""

    def __init__(self, name: str, expression: Expr, has_units: bool, arcs: Array) -> None:
        mesh, self._factor = extract_domains(expression)[0], fd.Constant(1)
        self._data, self._comm = MeshData(name, with_factor(expression, self._factor), mesh), mesh.comm
        self._data.use_units(has_units)
        self._data.allow_curves(arcs)
        self._found: deque[tuple[Array, Sampling]] = deque(maxlen=_KEPT_SETS)

    def __call__(self, factor: float, points: Array) -> Array:
        """Return the values at this rank's points. Collective."""
        sampling = next((sampling for known, sampling in self._found if same(self._comm, known, points)), None)
        if sampling is None:
            sampling = self._data.at(points)
            self._found.append((points.copy(), sampling))
        self._factor.dat.data[:] = factor
        return sampling.values()
