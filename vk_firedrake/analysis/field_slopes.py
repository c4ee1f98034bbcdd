"""The derivative of the energy by the values of a field, at a fixed displacement and a fixed membrane."""

from dataclasses import replace

import firedrake as fd
import numpy as np

from .. import forms
from ..discrete.discretisation import Discretisation
from ..discrete.energy import PlateEnergy, shared_energy
from ..discrete.terms.displacements import Displacements
from ..errors import InputError
from ..model.walls import SIDES
from ..runtime.kernels import Constant
from ..runtime.parallel import Array

# The settings that a solve can be differentiated by, point by point.
FIELDS = ("load", "obstacle", "upper_obstacle", "thickness", "bow", "temperature_change")


def check_field(discrete: Discretisation, name: str) -> None:
    """Raise an InputError unless a solution has a derivative by a setting's value at each point."""
    if name not in FIELDS:
        raise InputError(f"a control in the {name} must be a number. A field can be one in: {', '.join(FIELDS)}.")
    if name in ("thickness", "temperature_change", "bow") and discrete.problem.layers:
        raise InputError(f"with layers, a control in the {name.replace('_', ' ')} must be a number.")
    if name in SIDES and discrete.problem.walls:
        wall = discrete.problem.walls[0].height.name
        raise InputError(f"beside the {wall}, a control in the {name.replace('_', ' ')} must be a number.")
    is_felt = name == "obstacle" and any(term.follows_gap for term in shared_energy(discrete).effect_terms)
    if is_felt and discrete.surfaces[name].sides is not None:
        raise InputError("with an electrode on an obstacle that has steps, a control in the obstacle must be a number.")
    if name == "bow" and discrete.edge_shape:
        raise InputError("with an edge shape, a control in the bow must be a number.")


def pressure_weights(discrete: Discretisation, u: Array) -> tuple[Array, Array]:
    """Return the points at which the pressure is sampled, and the work that a unit of it there does on u."""
    nodes, points = discrete.nodes, []

    def record(at: Array) -> Array:
        points.append(at.copy())
        return np.zeros(len(at))

    values, measure = nodes.sampled(replace(discrete.problem.load, evaluate=record, constant=None, on_mesh=True))
    work = nodes.function(u) * fd.TestFunction(values.function_space()) * measure
    return points[0], nodes.assemble(work).dat.data_ro / discrete.problem.material.force_unit


def energy_slope(energy: PlateEnergy, name: str, u: Array, inner: Array) -> Array:
    """Return the derivative by the thickness at the section's points, or by another field at each owned node."""
    if name == "thickness":
        return _by_thickness(energy, u, inner)
    discrete, nodes = energy.discrete, energy.discrete.nodes
    unit, slope, membrane = discrete.problem.material.height_unit, np.zeros(len(u)), energy.membrane
    if name in ("bow", "obstacle"):
        following = [term for term in energy.terms if term.follows_gap or (name == "bow" and term.follows_height)]
        pull = sum(term.forces(u, inner) for term in following)
        slope += pull / unit if name == "bow" else -pull / unit
    if name in ("bow", "temperature_change") and isinstance(membrane, Displacements):
        force, test = membrane.force(u, inner), nodes.arguments[1]
        if name == "bow":
            work = fd.inner(force, fd.outer(fd.grad(test), fd.grad(membrane._stretching(nodes.function(u)))))
            slope += nodes.assemble(work * membrane._dx).dat.data_ro / unit
        else:
            slope -= nodes.assemble(fd.inner(force, membrane._expansion) * test * membrane._dx).dat.data_ro
    return slope


def _by_thickness(energy: PlateEnergy, u: Array, inner: Array) -> Array:
    """Bending goes as the cube of a sample's thickness, and stretching and the weight as the thickness itself."""
    discrete, nodes, membrane = energy.discrete, energy.discrete.nodes, energy.membrane
    problem, samples, ratio = discrete.problem, discrete.section.samples, discrete.section.thickness
    material, w, test = problem.material, nodes.function(u), fd.TestFunction(samples.space())

    def at_samples(form: fd.Form) -> Array:
        return nodes.assemble(form).dat.data_ro[samples.dofs]

    cubes = samples.function(ratio**3)
    stiffness = cubes * Constant(material.stiffness)
    arguments, slope = discrete.bending_arguments | {"stiffness": stiffness}, discrete.edge_slope.get("slope")
    bending = energy.bending.energy_with(w, arguments, slope)
    if energy.built_in:
        bending += energy.built_in.energy_with(w, stiffness, energy.built_in.curvature, slope)
    by_ratio = 3 * ratio**2 * at_samples(fd.derivative(bending, cubes))

    if isinstance(membrane, Displacements):
        membrane.force(u, inner)
        force = forms.hooke(Constant(membrane._unit_stiffness), membrane._strain)
        by_ratio += at_samples(fd.inner(force, membrane._strain) / 2 * test * membrane._dx)
    if problem.gravity:
        weight = problem.gravity * problem.density * material.thickness / material.force_unit
        by_ratio += weight * at_samples(w * test * fd.dx)
    return by_ratio / (material.thickness or 1)
