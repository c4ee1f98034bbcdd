"""Our maps and patterns go where Firedrake keeps its own, and these fail if that place or its contents change."""

import firedrake as fd
import numpy as np
import pytest

from vk_firedrake import domain, forms
from vk_firedrake.discrete.assembly import assemble_matrix
from vk_firedrake.mesh.nodes import Nodes


def compare_with_firedrake(mesh):
    space = fd.FunctionSpace(mesh, "CG", 2)
    theirs = fd.assemble(forms.bending(fd.TrialFunction(space), fd.TestFunction(space))).petscmat
    cache = space.topological._shared_data.entity_node_lists
    their_nodes = cache.pop(mesh.interior_facets.set)
    nodes = Nodes(mesh)
    assert not len(their_nodes) or np.array_equal(cache[mesh.interior_facets.set], their_nodes)
    first = assemble_matrix(forms.bending(*nodes.arguments))
    for matrix in (first, assemble_matrix(forms.bending(*nodes.arguments), like=first)):
        for one, other in zip(matrix.getValuesCSR(), theirs.getValuesCSR(), strict=True):
            assert one == pytest.approx(other, abs=1e-9)


@pytest.mark.parametrize("make", [lambda: domain("lshape"), lambda: domain("disc"), fd.UnitTriangleMesh])
def test_the_matrix_is_firedrakes(make):
    compare_with_firedrake(make())


@pytest.mark.parallel(3)
def test_the_matrix_is_firedrakes_on_ranks_with_and_without_cells():
    for side in (1, 7):
        compare_with_firedrake(fd.UnitSquareMesh(side, side))
