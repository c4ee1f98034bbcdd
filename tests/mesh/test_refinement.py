import firedrake as fd
import pytest

from vk_firedrake import domain
from vk_firedrake.inputs.arcs import NO_ARCS
from vk_firedrake.mesh import refinement


def test_hierarchies_share_firedrakes_transfer_kernels():
    """The sharing uses a private name of Firedrake's, and this fails if that changes."""
    refinement._TRANSFER_KERNELS.clear()
    for shape in ("square", "lshape"):
        meshes = refinement.uniform_meshes(domain(shape), 2, NO_ARCS)
        coarse, fine = (
            fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(fd.SpatialCoordinate(mesh) ** 2) for mesh in meshes
        )
        assert fd.prolong(coarse, fd.Function(fine.function_space())).dat.data_ro == pytest.approx(fine.dat.data_ro)
        assert len(refinement._TRANSFER_KERNELS) == 1
