"""Bending moments, membrane forces and surface stresses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .. import forms
from ..discrete.energy import PlateEnergy
from ..runtime.parallel import Array, Mask, largest, peak
from .layer_stresses import face_stresses
from .moments import bending_moment, moments_at_nodes
from .singularities import is_near

STRESS_FIELDS = (
    "bending_moment",
    "membrane_force",
    "top_stress",
    "bottom_stress",
    "von_mises_stress",
    "tensile_stress",
)
LAYER_FIELDS = STRESS_FIELDS[2:]
FACE_FIELDS, _MEASURES = STRESS_FIELDS[2:4], STRESS_FIELDS[4:]
# A stress below this part of the terms that cancel in it is what rounding and the solver's tolerance leave.
_ROUNDING = 1e-7
# Mirror images of a peak differ by less than this part of it.
_SAME_PEAK = 1e-6


def layer_field(index: int | str, name: str) -> str:
    """Return the name of a layer's field of stress. Layer 0 is the plate itself."""
    return f"layer_{index}_{name}"


@dataclass(frozen=True)
class Peak:
    """The value of largest magnitude, and where it is.

    It is ``singular`` if the theory says that it grows without limit under refinement, or if it has kept growing
    from mesh to mesh. The von Mises and the tensile stress have the ``face`` that they are on, ``"top"`` or
    ``"bottom"``, and in a stack the number of their ``layer``.
    """

    value: float
    x: float
    y: float
    singular: bool = False
    face: str | None = None
    layer: int | None = None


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
    layers : tuple of dict
        Those last four by name, for the plate itself and each layer on it. They are 0 where the layer is absent. The
        four above are then those of the stack's outer faces, and the largest in any layer.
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
    layers: tuple[dict[str, fd.Function], ...] = ()

    @classmethod
    def of(cls, fields: Mapping[str, fd.Function], singular: tuple[str, ...], points: Array) -> "Stresses":
        """Return the stresses that are among some named fields."""
        layers: list[dict[str, fd.Function]] = []
        while layer_field(len(layers), LAYER_FIELDS[0]) in fields:
            layers.append({name: fields[layer_field(len(layers), name)] for name in LAYER_FIELDS})
        whole = {name: fields[name] for name in STRESS_FIELDS if name in fields}
        return cls(**whole, _singular=singular, _points=points, layers=tuple(layers))

    @property
    def fields(self) -> dict[str, fd.Function]:
        """The fields that exist, by name."""
        whole = {name: getattr(self, name) for name in STRESS_FIELDS if getattr(self, name) is not None}
        return whole | {
            layer_field(index, name): field for index, layer in enumerate(self.layers) for name, field in layer.items()
        }

    @cached_property
    def peaks(self) -> dict[str, Peak]:
        """Each field's peak; of a tensor, the principal value of largest magnitude. Collective."""
        peaks = {
            name: replace(_peak(field, self._points), singular=name in self._singular)
            for name, field in self.fields.items()
        }
        if self.top_stress is None:
            return peaks
        comm = self.bending_moment.function_space().mesh().comm
        for name, measure in zip(_MEASURES, (_von_mises, _tension), strict=True):
            in_layers = [layer_field(index, name) for index in range(len(self.layers))]
            for key, fields in zip(in_layers or [name], self.layers or [self.fields], strict=True):
                top, bottom = (largest(comm, measure(fields[face].dat.data_ro)) for face in FACE_FIELDS)
                peaks[key] = replace(peaks[key], face="top" if top >= (1 - 1e-9) * bottom else "bottom")
            if in_layers:
                index = int(np.argmax([peaks[key].value for key in in_layers]))
                peaks[name] = replace(peaks[name], face=peaks[in_layers[index]].face, layer=index)
        return peaks

    def place_of(self, name: str) -> tuple[float, float]:
        """Return where a field peaks. Of mirror images it is always the same one, whatever the rounding. Collective."""
        field = self.fields[name]
        mesh = field.function_space().mesh()
        points = mesh.coordinates.dat.data_ro if self._points is None else self._points
        is_peak = np.abs(principal_value(field)) >= (1 - _SAME_PEAK) * abs(self.peaks[name].value)
        return peak(mesh.comm, np.where(is_peak, points @ [1, np.pi], -np.inf), points)[1]


def principal_value(field: fd.Function | Array) -> Array:
    """Return a scalar's values, or a tensor's principal values of largest magnitude, at its owned dofs or points."""
    data = field if isinstance(field, np.ndarray) else field.dat.data_ro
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
    space, at_rest = (
        fd.TensorFunctionSpace(discrete.mesh, "CG", nodes.stress_degree),
        energy.curvature_at_rest(u, inner),
    )
    moment, force = moments_at_nodes(energy, u, at_rest), energy.membrane.membrane_force(u, inner)
    least_moment, least_force = _rounding_levels(energy, u, inner)
    moment, force = _unless_below(least_moment, moment, nodes.comm), _unless_below(least_force, force, nodes.comm)
    values = {"bending_moment": material.force_unit * moment, "membrane_force": material.rigidity * force}
    if material.thickness is not None and discrete.problem.is_uniform:
        membrane, bending = (
            values["membrane_force"] / material.thickness,
            6 * values["bending_moment"] / material.thickness**2,
        )
        values |= _of_faces(membrane + bending, membrane - bending)
        # A plate that is only compressed has no tension.
        least = _ROUNDING * largest(nodes.comm, values["von_mises_stress"], 0)
        values["tensile_stress"] = _unless_below(least, values["tensile_stress"], nodes.comm)
    elif material.thickness is not None:
        in_cells = energy.membrane.force(u, inner), bending_moment(energy, forms.hessian(nodes.function(u)), at_rest)
        in_layers = _of_layers(list(face_stresses(discrete, force, moment, in_cells)))
        least = (material.rigidity * least_force + material.force_unit * least_moment / material.thickness) / (
            material.thickness
        )
        values |= {name: _unless_below(least, data, nodes.comm) for name, data in in_layers.items()}

    fields = {}
    for name, data in values.items():
        fields[name] = fd.Function(
            space if data.ndim > 1 else fd.FunctionSpace(discrete.mesh, "CG", nodes.stress_degree), name=name
        )
        fields[name].dat.data_wo[:] = data
    points = nodes.points[nodes.stress_nodes]
    tops = {name: _peak(field, points) for name, field in fields.items()}
    singular = (name for name, top in tops.items() if top.value and is_near(nodes, (top.x, top.y), singular_points))
    return Stresses.of(fields, tuple(singular), points)


def _rounding_levels(energy: PlateEnergy, u: Array, inner: Array) -> tuple[float, float]:
    """Return the dimensionless moment and membrane force below which a plate only moves, and is free of stress."""
    discrete, extent = energy.discrete, energy.extent
    slope = largest(discrete.comm, np.abs(u), 0) / extent
    strain = 0.0 if discrete.coupling else largest(discrete.comm, np.abs(inner), 0) / extent
    return _ROUNDING * max(slope / extent, discrete.largest_natural_curvature), _ROUNDING * max(slope**2, strain)


def _unless_below(least: float, values: Array, comm: MPI.Comm) -> Array:
    return values if largest(comm, np.abs(values), 0) > least else np.zeros_like(values)


def _of_faces(top: Array, bottom: Array) -> dict[str, Array]:
    return {
        "top_stress": top,
        "bottom_stress": bottom,
        "von_mises_stress": np.maximum(_von_mises(top), _von_mises(bottom)),
        "tensile_stress": np.maximum(_tension(top), _tension(bottom)),
    }


def _of_layers(sides: list[tuple[Array, Mask]]) -> dict[str, Array]:
    """Return the stresses of the whole stack and of each layer. At a step, each is the larger of the two sides."""
    by_side = []
    for faces, present in sides:
        faces = faces * present[:, :, None, None, None]
        layers = [_of_faces(faces[:, index, 1], faces[:, index, 0]) for index in range(present.shape[1])]
        uppermost = present.shape[1] - 1 - np.argmax(present[:, ::-1], axis=1)
        whole = {"top_stress": faces[np.arange(len(faces)), uppermost, 1], "bottom_stress": faces[:, 0, 0]}
        whole |= {name: np.max([layer[name] for layer in layers], axis=0) for name in _MEASURES}
        for index, layer in enumerate(layers if len(layers) > 1 else ()):
            whole |= {layer_field(index, name): values for name, values in layer.items()}
        by_side.append(whole)
    first, last = by_side[0], by_side[-1]
    return {
        name: np.where((_von_mises(values) >= _von_mises(last[name]))[:, None, None], values, last[name])
        if values.ndim > 1
        else np.maximum(values, last[name])
        for name, values in first.items()
    }


def _tension(stress: Array) -> Array:
    xx, yy, xy = stress[:, 0, 0], stress[:, 1, 1], stress[:, 0, 1]
    return np.maximum((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy), 0)


def _von_mises(stress: Array) -> Array:
    xx, yy, xy = stress[:, 0, 0], stress[:, 1, 1], stress[:, 0, 1]
    return np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)
