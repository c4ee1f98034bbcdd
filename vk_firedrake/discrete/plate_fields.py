"""What a term's form is written in: the plate's unknowns, and its data."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
from ufl.core.expr import Expr

from ..mesh.boundary import CLAMPED
from ..runtime.parallel import Mask
from .coefficients import Coefficients
from .section_forms import Section


class Held(NamedTuple):
    """Some owned nodes at which one of the unknowns, or a ``component`` of it, has the values of an expression."""

    unknown: int
    nodes: Mask
    values: Expr | None = None
    component: int | None = None


class PlateFields:
    """The physical displacement ``w``, the membrane's own unknowns ``inner``, and the ``data``.

    If there is a ``switch``, the paper's coupling gives way to the conservative one when that is set to 1.
    """

    def __init__(self, unknowns: Sequence[Expr], data: Coefficients, switch: fd.Constant | None = None) -> None:
        self.w, *self.inner = unknowns
        self.data, self.settings, self.switch = data, data.settings, switch

    @cached_property
    def section(self) -> Section:
        """The stiffness of the layers, and what they have built in."""
        return Section(self.data)

    @cached_property
    def bow(self) -> Expr:
        """The unloaded shape."""
        return self.data.at_nodes("bow")

    @cached_property
    def penalty(self) -> Expr:
        """σ."""
        given = self.settings.penalty
        return self.data.number(self.data.discrete.penalty if given is None else given)

    @cached_property
    def edge_heights(self) -> Expr | None:
        """The displacement that supported edges take, and whose slope clamped ones take, if they are given one."""
        data, shape = self.data, self.data.discrete.edge_shape
        if shape is None:
            return None
        if isinstance(self.settings.edge_shape, Expr):
            return data.at_nodes("edge_shape") - self.bow
        # The shape need not be known away from the edges, so it is not sampled again.
        heights = self.settings.material.height_unit * (shape.heights + data.discrete.bow)
        return data.fixed(data.nodes.function(heights)) - self.bow

    @cached_property
    def edge_slope(self) -> Expr | None:
        """The outward slope that the clamped edges are given, which is 0 on the others."""
        if self.edge_heights is None:
            return None
        discrete, nodes = self.data.discrete, self.data.nodes
        heights = self.data.function(self.edge_heights, nodes.space)
        return nodes.edge_indicator(discrete.edges_of(CLAMPED)) * fd.dot(fd.grad(heights), fd.FacetNormal(nodes.mesh))
