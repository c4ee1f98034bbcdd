"""A user's Function of any kind on the mesh of a solve, and the transpose of that map."""

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.discrete.transfer import Transfer
from vk_firedrake.discrete.user_forms import live_term
from vk_firedrake.inputs.snapshots import copied_parts
from vk_firedrake.mesh.nodes import Nodes
from vk_firedrake.model.problem import frozen_copy

KINDS = {
    "scalar": lambda mesh: fd.Function(fd.FunctionSpace(mesh, "CG", 2)),
    "vector": lambda mesh: fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1)),
    "tensor": lambda mesh: fd.Function(fd.TensorFunctionSpace(mesh, "CG", 1)),
    "component": lambda mesh: fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).sub(1),
    "number": lambda mesh: fd.Function(fd.FunctionSpace(mesh, "R", 0)),
    "mixed": lambda mesh: fd.Function(
        fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "DG", 0) * fd.FunctionSpace(mesh, "R", 0)
    ),
    "part": lambda mesh: fd.Function(fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "DG", 0)).sub(1),
}


def filled(function):
    for values in function.dat:
        values.data_wo[...] = np.random.default_rng(1).uniform(1, 2, values.data_ro.shape)
    return function


def meshes():
    mesh = fd.UnitSquareMesh(2, 2)
    return mesh, frozen_copy(vk.ObstacleProblem(mesh)), Nodes(fd.UnitSquareMesh(4, 4))


def pairing(cofunction, function):
    return sum(one.inner(other) for one, other in zip(cofunction.dat, function.dat, strict=True))


@pytest.mark.parametrize(
    "kind", [kind if kind == "mixed" else pytest.param(kind, marks=pytest.mark.exhaustive) for kind in KINDS]
)
def test_nested_meshes_lose_nothing_and_the_transpose_is_one(kind):
    mesh, problem, nodes = meshes()
    function = filled(KINDS[kind](mesh))
    transfer = Transfer(function, problem, nodes)
    moved = transfer(function)
    assert moved.ufl_shape == function.ufl_shape
    # In parallel, Firedrake cannot integrate a component.
    plain = copied_parts(function)[0] if kind == "component" else function
    square = fd.assemble(fd.inner(plain, plain) * fd.dx)
    assert fd.assemble(fd.inner(moved, moved) * fd.dx) == pytest.approx(square, rel=1e-12)
    weights = fd.assemble(fd.inner(moved, fd.TestFunction(transfer.space)) * fd.dx)
    assert pairing(transfer.transposed(weights), plain) == pytest.approx(square, rel=1e-12)


@pytest.mark.exhaustive
@pytest.mark.parallel(2)
def test_on_two_ranks():
    for kind in KINDS:
        test_nested_meshes_lose_nothing_and_the_transpose_is_one(kind)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["scalar", "number"])
def test_a_live_term_has_a_gradient_and_a_hessian_through_the_transfer(kind):
    mesh, problem, nodes = meshes()
    control, factor, w = filled(KINDS[kind](mesh)), fd.Constant(1), filled(fd.Function(nodes.space))
    transfer = Transfer(control, problem, nodes)
    target = fd.Function(transfer.space)
    form = live_term(lambda w: factor * control**4 * w * fd.dx, w, problem, nodes, lambda _: target)
    with adjoint.set_working_tape():
        adjoint.continue_annotation()
        try:
            transfer.into(target, control)
            value = fd.assemble(form)
        finally:
            adjoint.pause_annotation()
        reduced = adjoint.ReducedFunctional(value, adjoint.Control(control))
        rates = adjoint.taylor_to_dict(reduced, control, control.copy(deepcopy=True))
    assert min(rates["R1"]["Rate"]) > 1.9
    assert min(rates["R2"]["Rate"]) > 2.9
    factor.assign(2)
    assert fd.assemble(form) == pytest.approx(2 * float(value), rel=1e-12)
