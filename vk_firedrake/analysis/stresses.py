"""Bending moments, membrane forces and surface stresses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import firedrake as fd
import numpy as np

from .. import forms
from ..discrete.energy import PlateEnergy
from ..discrete.recovery import recovered
from ..mesh.boundary import CLAMPED
from ..runtime.parallel import Array, largest, peak
from .singularities import is_near

STRESS_FIELDS = (
    "bending_moment",
    "membrane_force",
    "top_stress",
    "bottom_stress",
    "von_mises_stress",
    "tensile_stress",
)


@dataclass(frozen=True)
class Peak:
    """The value of largest magnitude, and where it is.

    It is ``singular`` if the theory says that it grows without limit under refinement, or if it has kept growing on
    the last three meshes. The von Mises and the tensile stress have the ``face`` that they are on, ``"top"`` or
    ``"bottom"``.
    """

    value: float
    x: float
    y: float
    singular: bool = False
    face: str | None = None


@dataclass(frozen=True)
class Stresses:
    """Continuous fields: linear at degree 2, and otherwise of the degree. The last four need a material, or are None.

    Attributes
    ----------
    bending_moment : Function
        -D M(w), per unit length; positive where it stretches the top face.
    membrane_force : Function
        The cofactor of the stress function's Hessian, per unit length; positive in tension.
    top_stress, bottom_stress : Function or None
        The stress tensors on the two faces.
    von_mises_stress : Function or None
        The larger of the two faces' von Mises stresses.
    tensile_stress : Function or None
        The largest principal stress on either face, or 0.
    """

    bending_moment: fd.Function
    membrane_force: fd.Function
    top_stress: fd.Function | None = None
    bottom_stress: fd.Function | None = None
    von_mises_stress: fd.Function | None = None
    tensile_stress: fd.Function | None = None
    _singular: tuple[str, ...] = ()
    # The positions of the fields' owned dofs, as they were in the solve.
    _points: Array | None = None

    @property
    def fields(self) -> dict[str, fd.Function]:
        """The fields that exist, by name."""
        return {name: getattr(self, name) for name in STRESS_FIELDS if getattr(self, name) is not None}

    @cached_property
    def peaks(self) -> dict[str, Peak]:
        """Each field's peak; of a tensor, the principal value of largest magnitude. Collective."""
        peaks = {
            name: replace(_peak(field, self._points), singular=name in self._singular)
            for name, field in self.fields.items()
        }
        for name, measure in (("von_mises_stress", _von_mises), ("tensile_stress", _tension)):
            if name in peaks:
                mesh = self.bending_moment.function_space().mesh()
                top, bottom = (
                    largest(mesh.comm, measure(self.fields[face].dat.data_ro))
                    for face in ("top_stress", "bottom_stress")
                )
                peaks[name] = replace(peaks[name], face="top" if top >= (1 - 1e-9) * bottom else "bottom")
        return peaks


def principal_value(field: fd.Function) -> Array:
    """Return a scalar's values, or a tensor's principal values of largest magnitude, at its owned dofs."""
    data = field.dat.data_ro
    if data.ndim == 1:
        return data
    mean = (data[:, 0, 0] + data[:, 1, 1]) / 2
    return mean + np.copysign(np.hypot((data[:, 0, 0] - data[:, 1, 1]) / 2, data[:, 0, 1]), mean)


def _peak(field: fd.Function, points: Array | None) -> Peak:
    mesh, values = field.function_space().mesh(), principal_value(field)
    points = mesh.coordinates.dat.data_ro if points is None else points
    extremes = [(sign, *peak(mesh.comm, sign * values, points)) for sign in (1, -1)]
    sign, size, point = max(extremes, key=lambda extreme: extreme[1])
    return Peak(sign * size, *point)


def stresses(energy: PlateEnergy, u: Array, inner: Array, singular_points: Sequence) -> Stresses:
    """Return the physical stress fields of dimensionless ones."""
    discrete, nodes, material = energy.discrete, energy.discrete.nodes, energy.discrete.problem.material
    space = fd.TensorFunctionSpace(discrete.mesh, "CG", nodes.stress_degree)
    stiffness = nodes.cell_function(discrete.thickness**3) * fd.Constant(-material.force_unit * material.stiffness)
    natural = fd.Constant(discrete.natural_curvature) * fd.Identity(2)
    moment = recovered(
        nodes,
        lambda curvature: forms.hooke(stiffness, curvature - natural),
        nodes.function(u),
        discrete.bending_arguments | discrete.edge_slope,
        discrete.edges_of(CLAMPED),
    )
    force = material.rigidity * energy.membrane.membrane_force(u, inner)
    values = {"bending_moment": moment, "membrane_force": force}
    if material.thickness is not None:
        thickness = np.reshape(discrete.vertex_thickness, (-1, 1, 1))
        membrane, bending = force / thickness, 6 * moment / thickness**2
        top, bottom = membrane + bending, membrane - bending
        values |= {"top_stress": top, "bottom_stress": bottom}
        values["von_mises_stress"] = np.maximum(_von_mises(top), _von_mises(bottom))
        values["tensile_stress"] = np.maximum(_tension(top), _tension(bottom))

    fields = {}
    for name, data in values.items():
        fields[name] = fd.Function(
            space if data.ndim > 1 else fd.FunctionSpace(discrete.mesh, "CG", nodes.stress_degree), name=name
        )
        fields[name].dat.data_wo[:] = data
    points = nodes.points[nodes.stress_nodes]
    tops = {name: _peak(field, points) for name, field in fields.items()}
    singular = (name for name, top in tops.items() if top.value and is_near(nodes, (top.x, top.y), singular_points))
    return Stresses(**fields, _singular=tuple(singular), _points=points)


def _tension(stress: Array) -> Array:
    xx, yy, xy = stress[:, 0, 0], stress[:, 1, 1], stress[:, 0, 1]
    return np.maximum((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy), 0)


def _von_mises(stress: Array) -> Array:
    xx, yy, xy = stress[:, 0, 0], stress[:, 1, 1], stress[:, 0, 1]
    return np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)
