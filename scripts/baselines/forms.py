"""What the faster evaluation of each term gains over Firedrake's solver on the terms' own forms."""

from __future__ import annotations

import time
from typing import Any

_PANE: dict[str, Any] = {
    "thickness": 1,
    "youngs_modulus": 200e3,
    "poisson_ratio": 0.3,
    "obstacle": "-0.8 - 3*(r/100)^2",
    "load": -0.4,
}
# Between them, these have every term that a solve does not evaluate as its form.
CASES: dict[str, dict[str, Any]] = {
    "linear": {"theory": "linear", "natural_curvature": 1e-4, "edges": "simply-supported"},
    "stress function": {"coupling": "conservative"},
    "displacement": {"membrane": "displacement"},
    "layers": {"layers": ["thickness=0.2; youngs-modulus=79e3; poisson-ratio=0.42; prestress=20"]},
}


def forms(case: str, levels: int) -> dict[str, Any]:
    """Return the seconds and the energy of Firedrake's solver, which starts from the level before, and of ``solve``."""
    import firedrake as fd

    import vk_firedrake as vk

    problem = vk.ObstacleProblem(vk.domain("square", 100), **_PANE | CASES[case])
    plain, bounds = vk.variational_problem(problem, levels, initial_guess=vk.solve(problem, levels - 1))
    start = time.process_time()
    fd.NonlinearVariationalSolver(plain, solver_parameters=plain.solver_parameters).solve(bounds=bounds)
    middle = time.process_time()
    solution = vk.solve(problem, levels, stability=False)
    ours = {"seconds": time.process_time() - middle, "energy": solution.energy, "dofs": solution.dofs}
    return {"seconds": middle - start, "energy": fd.assemble(plain.energy), "ours": ours}
