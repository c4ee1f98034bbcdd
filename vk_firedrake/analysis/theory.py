"""Where a physical plate is outside the theory: too thick or too steep."""

from collections.abc import Iterator

import firedrake as fd
import numpy as np

from .. import forms
from ..discrete.discretisation import Discretisation
from ..inputs.arcs import snapped
from ..inputs.units import with_unit
from ..mesh.boundary import CLAMPED, FREE, SIMPLY_SUPPORTED, SYMMETRY
from ..mesh.distances import clear_width, largest_slope
from ..runtime.parallel import count, largest

# Beyond these, transverse shear and the neglected powers of the slope each cost a few percent.
MAX_THICKNESS_TO_SPAN = 0.1
MAX_SLOPE = 0.2
# At this many thicknesses, stretching takes a tenth off the deflection of a clamped disc.
MAX_LINEAR_DEFLECTION = 0.5


def theory_doubts(discrete: Discretisation, height: fd.Function, displacement: fd.Function) -> Iterator[str]:
    """Yield a warning for each way in which a physical plate is outside the theory."""
    if discrete.problem.material.thickness is None:
        return
    yield from _thickness_doubts(discrete, discrete.problem.material.thickness, displacement)
    deflection = largest(discrete.comm, np.abs(displacement.dat.data_ro), 0) / discrete.problem.material.thickness
    if discrete.problem.theory == "linear" and deflection > MAX_LINEAR_DEFLECTION:
        yield (
            f"the deflection is {deflection:.2g} thicknesses. Beyond {MAX_LINEAR_DEFLECTION:g}, stretching stiffens "
            "most plates, and the linear theory leaves it out."
        )
    slope = largest_slope(discrete.nodes, height)
    if slope > MAX_SLOPE:
        yield (
            f"the slopes are too large for von Kármán's theory: they reach {slope:.2g}, and the limit is "
            f"{MAX_SLOPE:g}. Check the units of the load and the obstacle."
        )


def _thickness_doubts(discrete: Discretisation, thickness: float, displacement: fd.Function) -> Iterator[str]:
    """Compare the thickness with the span between the supports, and with the width of a strip that twists."""
    shown = with_unit(thickness, "length", discrete.problem.has_units, digits=6)
    needed = thickness / MAX_THICKNESS_TO_SPAN / (1 + 1e-9)
    if (span := _span(discrete, needed)) < needed:
        yield (
            f"the plate is too thick for thin-plate theory: {shown} is {thickness / span:.2g} of its span, "
            f"and the limit is {MAX_THICKNESS_TO_SPAN:g}. Shear is ignored, so deflections are too small."
        )
    elif (width := _twisted_width(discrete, displacement, needed)) < needed:
        yield (
            f"the plate is too thick for thin-plate theory where it twists: {shown} is {thickness / width:.2g} "
            f"of its width, and the limit is {MAX_THICKNESS_TO_SPAN:g}. Shear is ignored, so it twists too little."
        )


def _span(discrete: Discretisation, enough: float) -> float:
    """Return twice the greatest distance from a support, or infinity if that is more than ``enough``."""
    nodes = discrete.nodes
    on_edges = nodes.scatter_add(discrete.edges_of(CLAMPED, SIMPLY_SUPPORTED)) > 0
    supports = snapped(discrete.problem.outline.arcs, nodes.points[on_edges | discrete.pinned | discrete.resting])
    if count(nodes.comm, on_edges | discrete.pinned | discrete.resting):
        return clear_width(nodes.comm, nodes.points, supports, enough)
    # A plate that lies on an obstacle or on springs may bend over its whole length, mirror image included.
    is_mirrored = count(nodes.comm, discrete.edges.kinds == SYMMETRY) > 0
    return 2 * nodes.extent if is_mirrored else nodes.extent


def _twisted_width(discrete: Discretisation, displacement: fd.Function, enough: float) -> float:
    """Return the width of a strip in pure torsion that has as much twist along its free edges, for its curvature.

    Shear softens a free edge that twists, within about a thickness of it. A beam that only bends has no such twist.
    """
    nodes, free = discrete.nodes, discrete.edges_of(FREE)
    if not count(nodes.comm, discrete.edges.kinds == FREE):
        return np.inf
    if clear_width(nodes.comm, nodes.points, nodes.points_with_halo[free.ravel()], enough) > enough:
        return np.inf
    normal, curvature = fd.FacetNormal(nodes.mesh), forms.hessian(displacement)
    twist = fd.dot(fd.perp(normal), curvature * normal)
    along_edges = nodes.assemble(nodes.edge_indicator(free) * twist**2 * fd.ds(degree=2))
    return nodes.assemble(curvature**2 * fd.dx) / along_edges if along_edges > 0 else np.inf
