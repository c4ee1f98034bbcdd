"""The strain and the curvature that a plate has built in, as tensors that follow the data of a path."""

import firedrake as fd
from ufl.core.expr import Expr

from .discretisation import Discretisation

ISOTROPIC = fd.as_vector([1, 1, 0])


def as_tensor(strain: Expr) -> Expr:
    """Return the tensor of a strain or a curvature (xx, yy, 2 xy)."""
    return fd.as_matrix([[strain[0], strain[2] / 2], [strain[2] / 2, strain[1]]])


class BuiltIn:
    """The dimensionless ``strain`` or ``curvature`` of a stack. A single layer has only its natural curvature."""

    def __init__(self, discrete: Discretisation, name: str) -> None:
        samples = discrete.section.samples
        self._name, self._dofs, self._natural_dofs = name, samples.dofs, discrete.curvature_samples.dofs
        self._natural = fd.Function(discrete.curvature_samples.space())
        vector = self._natural * ISOTROPIC
        if discrete.problem.layers:
            stack = discrete.section.stack
            per_degree = samples.function(getattr(stack.per_degree, name))
            self._own, self._warming = fd.Function(per_degree.function_space()), fd.Function(discrete.nodes.space)
            if name == "strain":
                vector = samples.function(stack.offset) * vector
            vector += self._own + self._warming * per_degree
        self.tensor = as_tensor(vector)

    def use_data(self, discrete: Discretisation) -> None:
        """Take the data of a scaled copy of the discretisation."""
        self._natural.dat.data_wo[self._natural_dofs] = discrete.natural_curvature
        if discrete.problem.layers:
            own = discrete.section.stack.built_in(discrete.problem)
            self._own.dat.data_wo[self._dofs] = getattr(own, self._name)
            self._warming.dat.data_wo[:] = discrete.values.get("temperature_change", 0.0)
