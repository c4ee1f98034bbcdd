"""Firedrake's DirichletBC, for any set of nodes."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from pyadjoint import no_annotations
from pyadjoint.block_variable import BlockVariable

from ..mesh.nodes import Nodes
from ..runtime.parallel import Mask


def condition_at(nodes: Nodes, held: Mask, space: fd.FunctionSpace, values: fd.Function | float) -> fd.DirichletBC:
    """Return the condition that a field has some values at the ``held`` ones of the owned nodes."""
    marker = nodes.function(held)

    # Field splits, multigrid and pyadjoint make a condition anew from its class, so it is the class that has the nodes.
    class NodalCondition(fd.DirichletBC):
        @cached_property
        def nodes(self) -> NDArray:
            on_level = _on_level(marker, self.function_space().mesh())
            return np.flatnonzero(on_level.dat.data_ro_with_halos > 0.5).astype(PETSc.IntType)

        def _ad_restore_at_checkpoint(self, recorded: BlockVariable | None) -> fd.DirichletBC:
            # Firedrake replays a solve with the first conditions, so those must take the replay's values.
            if recorded is not None:
                self.function_arg.dat.data_wo[...] = recorded.saved_output.dat.data_ro.copy()
            return super()._ad_restore_at_checkpoint(recorded)

    return NodalCondition(space, values, "on_boundary")


@no_annotations
def _on_level(function: fd.Function, mesh: fd.MeshGeometry) -> fd.Function:
    """Return a function on its own mesh, or on another level of that mesh's hierarchy."""
    own, mesh = function.function_space().mesh(), mesh.unique()
    if mesh is own:
        return function
    other = fd.Function(fd.FunctionSpace(mesh, function.ufl_element()))
    (fd.inject if get_level(mesh)[1] < get_level(own)[1] else fd.prolong)(function, other)
    return other
