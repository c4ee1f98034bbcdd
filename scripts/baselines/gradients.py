"""What a gradient by a whole field costs, beside the solve that it belongs to."""

from __future__ import annotations

import time
from typing import Any

_STEEL = {"youngs_modulus": 200e3, "poisson_ratio": 0.3, "in_plane": "held"}
# For each control: the family and the degree of its elements, its value, and the plate's other settings.
CASES: dict[str, tuple[str, int, float, dict[str, Any]]] = {
    "load": ("CG", 1, -100, {"obstacle": "1 - 5*r^2 + r^4"}),
    "obstacle": ("CG", 2, -1, {"load": -2000}),
    "thickness": ("DG", 0, 0.01, _STEEL | {"obstacle": "-0.008 - 0.03*r^2", "load": -0.4}),
}


def gradient(case: str, levels: int) -> dict[str, Any]:
    """Return the seconds of a gradient of the contact force and of an integral, and those of the solve."""
    import firedrake as fd
    import firedrake.adjoint as adjoint

    import vk_firedrake as vk

    family, degree, value, settings = CASES[case]
    mesh = fd.MeshHierarchy(vk.domain("square"), levels - 1)[-1]
    control = fd.Function(fd.FunctionSpace(mesh, family, degree)).assign(value)
    problem = vk.ObstacleProblem("square", **settings | {case: control})

    adjoint.get_working_tape().clear_tape()
    adjoint.continue_annotation()
    start = time.process_time()
    solution = vk.solve(problem, levels)
    solved = time.process_time()
    cost = solution.contact_force + fd.assemble(solution.displacement**2 * fd.dx)
    adjoint.pause_annotation()
    adjoint.ReducedFunctional(cost, adjoint.Control(control)).derivative()
    return {"seconds": time.process_time() - solved, "solve_seconds": solved - start, "dofs": solution.dofs}
