"""What a natural curvature adds to the bending energy, which then counts the curvature from it."""

from collections.abc import Sequence
from functools import cached_property

import firedrake as fd

from ... import forms
from ...runtime.parallel import Array, dot
from ...solvers.term import Share
from .plate_term import PlateTerm


class NaturalCurvature(PlateTerm):
    """The work of the moment that would hold the plate flat, and the flat plate's energy."""

    @cached_property
    def _per_curvature(self) -> tuple[Array, float]:
        nodes, arguments = self.discrete.nodes, self.discrete.bending_arguments
        stiffness = arguments.get("stiffness", fd.Constant(self.discrete.problem.material.stiffness))
        moment = forms.hooke(stiffness, fd.Identity(2))
        work = forms.moment_work(moment, nodes.arguments[1], arguments.get("clamped", 1))
        return nodes.assemble(work).dat.data_ro, nodes.assemble(fd.tr(moment) / 2 * fd.dx(domain=nodes.mesh))

    def at(self, u: Array) -> Share:
        curvature, (load, flat) = self.discrete.natural_curvature, self._per_curvature
        return Share(curvature**2 * flat - curvature * dot(self.comm, u, load), -curvature * load)

    def hessian(self, u: Array, share: Share, assembled: bool) -> None:
        return None

    def along(self, u: Array, share: Share, step: Array) -> Sequence[float]:
        return 0, 0, 0
