"""Whether a problem's settings suit each other, and which model of stretching they call for."""

from collections.abc import Iterator, Sequence

from ..errors import InputError
from ..inputs.units import slips
from ..mesh.boundary import CLAMPED, RESTING, SIMPLY_SUPPORTED, SYMMETRY, Boundary
from ..mesh.nodes import Nodes
from .facts import ProblemFacts
from .layers import LAYER_LOADS, check_stack
from .settings import EDGE_FORCES, EFFECTS
from .supports import check_mirror_lines

# Settings that mean nothing without another.
_NEEDS = (
    *((name, "thickness") for name in ("prestress", "temperature_change", "density")),
    ("temperature_change", "thermal_expansion"),
    ("thermal_expansion", "temperature_change"),
    ("gravity", "density"),
    *(pair for effect in EFFECTS for pair in effect.needs),
)
# Each mode adds vectors to the basis of the search, so this bounds its time and memory.
MAX_MODES = 100
_IN_PLANE_LOADS = (*EDGE_FORCES, "edge_shift", "prestress", "temperature_change")


def check_needs(problem: ProblemFacts) -> None:
    """Raise an InputError if a setting lacks another that it needs."""
    physical_modes = (("modes", "density"),) * (problem.thickness is not None)
    for name, other in _NEEDS + physical_modes:
        if getattr(problem, name) is not None and getattr(problem, other) is None:
            raise InputError(f"{name} needs the {other} too.".replace("_", " "))
    if problem.layers and problem.thickness is None:
        raise InputError("a layer lies on a plate. Give that plate's thickness and material too.")
    check_stack(problem.layers, problem.temperature_change is not None, bool(problem.gravity or problem.modes))
    if problem.modes and problem.modes > MAX_MODES:
        raise InputError(f"at most {MAX_MODES} modes can be computed, not {problem.modes}.")
    if not isinstance(problem.terms, Sequence) or not all(map(callable, problem.terms)):
        raise InputError(f"terms must be a list of functions of the displacement, not {problem.terms!r}.")


def uses_stress_function(problem: ProblemFacts, boundary: Boundary) -> bool:
    """Return whether the stress function is the model of stretching."""
    features = {name.replace("_", " "): problem.has(name) for name in (*_IN_PLANE_LOADS, "bow")}
    if problem.theory == "linear":
        _check_linear(problem)
        return False
    features |= {
        "layers": bool(problem.layers),
        "a thickness that varies": not problem.is_uniform,
        "orthotropy": problem.orthotropic is not None,
        "symmetry edges": (boundary.kinds == SYMMETRY).any(),
        "an edge shift": bool(problem.edge_shift),
        "edges held in part": problem.any_held and not problem.all_held,
        # The paper's dimensionless plate has its own condition around a polygonal hole.
        "holes": boundary.holes > 0
        and bool(problem.thickness or problem.any_held or len(problem.outline.arcs) or problem.support or problem.rest),
    }
    reasons = [name for name, present in features.items() if present]
    if problem.has("source"):
        _check_source(problem, reasons)
    if reasons and problem.membrane == "stress-function":
        raise InputError(f"the stress function does not cover {reasons[0]}. Leave the membrane to be chosen.")
    if (reasons or problem.membrane == "displacement") and problem.coupling != "auto":
        raise InputError("the coupling is the stress function's, and this plate is solved without. Leave it out.")
    return not reasons and problem.membrane != "displacement"


def _check_source(problem: ProblemFacts, other_features: list[str]) -> None:
    if other_features or problem.membrane == "displacement":
        cause = other_features[0] if other_features else "the membrane 'displacement'"
        raise InputError(f"the source belongs to the stress function, which does not cover {cause}. Leave one out.")
    if problem.any_held:
        raise InputError("a source needs edges that slide, since it does not say what strain held ones would feel.")


def _check_linear(problem: ProblemFacts) -> None:
    # In a stack, a prestress or a change of temperature also bends.
    refused = (*EDGE_FORCES, "edge_shift") if problem.layers else _IN_PLANE_LOADS
    if loads := [name.replace("_", " ") for name in (*refused, "source") if problem.has(name)]:
        raise InputError(f"the {loads[0]} acts by stretching, which the linear theory lacks. Leave one of them out.")
    if problem.membrane != "auto" or problem.coupling != "auto":
        raise InputError("the linear theory has no membrane and no coupling. Leave them out.")


def check_formulation(problem: ProblemFacts, boundary: Boundary) -> None:
    """Raise an InputError if the plate is not supported, or if no formulation covers it."""
    check_mirror_lines(boundary, problem.has_units)
    if problem.fluid and problem.fluid.name and not (problem.has_units or _looks_like_si(problem)):
        raise InputError(
            f"the fluid '{problem.fluid.name}' is in SI, and the plate's bare numbers do not look so. Give each value "
            "its unit, or give the fluid as DENSITY,SPEED in the plate's own units."
        )
    if problem.edge_shape is not None and problem.has("edge_stiffness"):
        raise InputError("springs on an edge cannot take the slope of an edge shape. Clamp the edge, or leave one out.")
    if problem.edge_shape is not None and problem.is_loose:
        raise InputError("an edge shape needs clamped or simply supported edges that hold the plate by themselves.")
    carriers = (problem.rigid_surfaces, problem.rest, problem.terms, problem.bow and problem.support, problem.floats)
    if problem.is_loose and not (any(carriers) or problem.is_stopped[0] or (boundary.kinds == RESTING).any()):
        raise InputError(
            "the plate is not supported: it can rise or tilt as a rigid body. Clamp an edge, support edges or "
            "points that do not lie on one line, or give an obstacle for it to lie on."
        )
    if problem.all_held and problem.coupling == "paper":
        raise InputError("the paper's coupling is for edges that slide, and diverges with held ones. Leave it out.")
    supported = (boundary.kinds == CLAMPED) | (boundary.kinds == SIMPLY_SUPPORTED)
    if not boundary.is_one_piece and (
        problem.any_held
        or problem.layers
        or not supported.all()
        or not (problem.has_stress_function or problem.theory == "linear")
    ):
        raise InputError(
            "the mesh has separate pieces, or pieces that meet at a point, which is covered only for the paper's "
            "plate. Solve each piece by itself."
        )


def _looks_like_si(problem: ProblemFacts) -> bool:
    """Solids have hundreds of kg/m³ or more, and no other common unit of density gives numbers so large."""
    return problem.thickness is not None and (problem.density is None or problem.density > 100)


def idle_at_rest(problem: ProblemFacts) -> Iterator[str]:
    """Yield a warning for each setting that acts only on a plate in motion."""
    if problem.density and not (problem.gravity or problem.modes):
        yield "the density has no effect here. It serves gravity, modes, respond and transient."
    for name, use in (("loss factor", "respond and transient"), ("fluid", "respond")):
        if getattr(problem, name.replace(" ", "_")):
            yield f"the {name} has no effect here{', not even on the modes' * bool(problem.modes)}. It serves {use}."


def doubts_about(problem: ProblemFacts, nodes: Nodes, boundary: Boundary) -> Iterator[str]:
    """Yield a warning for each setting that may not do what the user meant."""
    if boundary.holes and problem.has_stress_function:
        yield (
            "the stress function is clamped around each hole, as in the paper. At large deflection a real "
            "plate behaves differently: choose the membrane 'displacement' for that."
        )
    warms_evenly = problem.has("temperature_change") and problem.temperature_change.constant is not None
    if (problem.has("prestress") or warms_evenly) and not (problem.any_held or problem.layers):
        yield "no edge is held in the plane, so a prestress or an even change of temperature relaxes away."
    if problem.theory == "linear" and problem.any_held and problem.has("prestress", "temperature_change", *LAYER_LOADS):
        yield "the linear theory leaves out how the layers' stress stiffens or softens a plate with held edges."
    for effect in problem.effects:
        yield from effect.notes(problem)
    thickness, modulus = problem.material.thickness, problem.material.youngs_modulus
    if thickness and modulus and not problem.has_units:
        yield from slips(nodes.extent, thickness, modulus, problem.density, problem.load.constant)
