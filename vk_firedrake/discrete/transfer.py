"""Moving a user's Function to the mesh of a solve, as a linear map that pyadjoint can record."""

from typing import Any

import firedrake as fd
from pyadjoint import Block, annotate_tape, get_working_tape, no_annotations
from ufl.domain import extract_unique_domain

from ..errors import warn
from ..inputs.mesh_data import MeshData, shaped_space
from ..inputs.snapshots import copied_parts, is_component, is_number, joined
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem

COMPONENT_IS_FIXED = (
    "Firedrake does not record that c.sub(i) is a component of a vector c, so it counts as fixed, and has no gradient. "
    "Write c[i] instead."
)


class Transfer:
    """Interpolates from the space of a ``function`` into one ``space`` of the same shape on the mesh of the nodes.

    The function's own mesh must cover the plate. Nothing is lost if the two meshes are nested. Collective.
    """

    @no_annotations
    def __init__(
        self, function: fd.Function, problem: FrozenProblem, nodes: Nodes, name: str = "Function in a term"
    ) -> None:
        self._source, self._parts, shape = function.function_space(), copied_parts(function), function.ufl_shape
        if is_number(function):
            self.space, self._sampling = shaped_space(nodes.mesh, "R", 0, shape), None
            return
        elements = [part.ufl_element() for part in self._parts]
        # The nodes of a discontinuous element lie inside the cells, where the function has one value.
        is_continuous = all(element.family() in ("Lagrange", "Real") for element in elements)
        degree = max(element.embedded_superdegree for element in elements)
        family = "CG" if is_continuous and degree else "DG"
        self.space = shaped_space(nodes.mesh, family, degree, shape)
        points = fd.Function(shaped_space(nodes.mesh, family, degree, (2,)))
        points.interpolate(fd.SpatialCoordinate(nodes.mesh))
        data = MeshData(name, joined(self._parts, shape), extract_unique_domain(function))
        data.use_units(problem.has_units)
        data.allow_curves(problem.outline.arcs)
        self._sampling = data.at(points.dat.data_ro)

    @no_annotations
    def __call__(self, function: fd.Function) -> fd.Function:
        """Return a new Function in ``space``. Nothing is recorded."""
        for part, given in zip(self._parts, function.dat, strict=True):
            part.dat.data_wo[...] = given.data_ro
        moved = fd.Function(self.space)
        values = self._sampling.values() if self._sampling else function.dat.data_ro
        moved.dat.data_wo[...] = values.reshape(moved.dat.data_ro.shape)
        return moved

    @no_annotations
    def transposed(self, cofunction: fd.Cofunction) -> fd.Cofunction:
        """Return a derivative by the user's Function, given that by the moved one."""
        weights, slope = cofunction.dat.data_ro, fd.Cofunction(self._source.dual())
        for part, values in zip(self._parts, slope.dat, strict=True):
            values.data_wo[...] = self._sampling.slope(weights, part) if self._sampling else weights
        return slope

    def into(self, target: fd.Function, function: fd.Function) -> fd.Function:
        """Write the moved function into one in ``space``, and return that. It is recorded while annotating."""
        target.dat.data_wo[...] = self(function).dat.data_ro
        if annotate_tape() and is_component(function):
            warn(COMPONENT_IS_FIXED)
        elif annotate_tape():
            block = TransferBlock(self, function)
            get_working_tape().add_block(block)
            block.add_output(target.create_block_variable())
        return target


class TransferBlock(Block):
    """A transfer on the tape. It is linear, so its derivatives are itself and its transpose."""

    def __init__(self, transfer: Transfer, function: fd.Function) -> None:
        super().__init__()
        self._transfer = transfer
        self.add_dependency(function)

    def __str__(self) -> str:
        return "vk_firedrake.transfer"

    def recompute_component(self, inputs: list, *_: Any) -> fd.Function:
        return self._transfer(inputs[0])

    def evaluate_tlm_component(self, inputs: list, tlm_inputs: list, *_: Any) -> fd.Function:
        return self._transfer(tlm_inputs[0])

    def evaluate_adj_component(self, inputs: list, adj_inputs: list, *_: Any) -> fd.Cofunction:
        return self._transfer.transposed(adj_inputs[0])

    def evaluate_hessian_component(self, inputs: list, hessian_inputs: list, *_: Any) -> fd.Cofunction:
        return self._transfer.transposed(hessian_inputs[0])
