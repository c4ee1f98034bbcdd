"""Time one contender in a process of its own: ``python -m baselines.timing JOB``, where JOB is JSON."""

from __future__ import annotations

import gc
import json
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .forms import forms  # noqa: F401
from .gradients import gradient  # noqa: F401
from .motion import time_loop  # noqa: F401
from .processes import Facts, report_facts
from .response import in_water  # noqa: F401


def ours(case: str, levels: int, scale: float = 1, **settings: Any) -> Facts:
    """Solve with vk-firedrake."""
    import vk_firedrake as vk

    start = time.perf_counter()
    solution = vk.solve(vk.example(case, scale=scale), levels, **settings)
    seconds = time.perf_counter() - start
    facts = {name: getattr(solution, name) for name in ("energy", "dofs", "contact_vertices", "rounding_error")}
    # The sum of the positions tells two contact sets of one size apart.
    points = solution.discretisation.nodes.points[solution.multiplier.dat.data_ro > 0]
    fingerprint = solution.mesh.comm.allreduce(float(((points + (1, 2)) ** 2).prod(axis=1).sum()))
    return facts | {"seconds": seconds, "contact_fingerprint": fingerprint}


def real_plate(case: str, levels: int, steps: int = 0) -> Facts:
    """Solve a real plate, at once or in a sweep of its load, and compare it with its true result."""
    import vk_firedrake as vk

    from .real_plates import PLATES

    shape, size, _, settings, expected = PLATES[case]
    problem = vk.ObstacleProblem(vk.domain(shape, size), **settings)
    solution = vk.sweep(problem, "load", steps=steps, levels=levels).solution if steps else vk.solve(problem, levels)
    error = abs(getattr(solution, expected[0]) / expected[1] - 1) if expected else 0
    return {"energy": solution.energy, "dofs": solution.dofs, "error": error}


def at_degree(case: str, degree: int, levels: int) -> Facts:
    """Solve the sensor or the pane at a degree, and give the error of its capacitance or of its deflection."""
    import vk_firedrake as vk

    from .calculix import TRUE
    from .real_plates import GLASS, PLATES, SENSOR_CAPACITANCES

    if case == "sensor":
        shape, size, _, settings, _ = PLATES[case]
        solution = vk.solve(
            vk.ObstacleProblem(vk.domain(shape, size), insulator=(1e-7, 3.9), degree=degree, **settings), levels
        )
        ratio = (solution.capacitance or 0) / SENSOR_CAPACITANCES[-1]
    else:
        solution = vk.solve(vk.ObstacleProblem(vk.domain("square", 2000), degree=degree, **GLASS), levels)
        ratio = -solution.displacement_min / TRUE[case]
    # The true values have five digits.
    return {"dofs": solution.dofs, "steps": solution.steps[-1], "error": max(abs(ratio - 1), 1e-5)}


def on_points(side: int, levels: int) -> Facts:
    """Solve a free pane on a grid of side² points, none of which is a vertex of its mesh, and read its results."""
    import numpy as np

    import vk_firedrake as vk

    from .real_plates import GLASS

    along, start = np.linspace(-900, 910, side), time.perf_counter()
    points = [(x, y) for x in along for y in along]
    free: dict[str, Any] = GLASS | {"edges": "free"}
    problem = vk.ObstacleProblem(vk.domain("square", 2000), support=points, **free)
    placing_seconds = time.perf_counter() - start
    solution = vk.solve(problem, levels)
    if abs(sum(each["force"] for each in solution.reactions.values()) / solution.total_load + 1) > 1e-6:
        raise RuntimeError("the supports do not carry the load")
    return {"dofs": solution.dofs, "placing_seconds": placing_seconds, "solve_seconds": solution.seconds}


def fit_rows(rows: int, levels: int) -> Facts:
    """Fit the modulus of a linear window to so many rows of its closed form."""
    import numpy as np

    import vk_firedrake as vk

    plate: dict[str, Any] = {"thickness": 1e-3, "poisson_ratio": 0.22, "theory": "linear", "degree": 3}
    loads = np.linspace(0, 5e4, rows + 1)[1:]
    data = {"load": loads, "deflection": loads * 0.025**4 * 12 * (1 - 0.22**2) / (64 * 70e9 * 1e-9)}
    window = vk.ObstacleProblem(vk.domain("disc", 0.05), youngs_modulus=60e9, **plate)
    if abs(vk.fit(window, "youngs_modulus", data=data, levels=levels).found["youngs_modulus"] / 70e9 - 1) > 0.01:
        raise RuntimeError("the fit misses the window's modulus")
    return {}


def uniform_estimator(case: str, levels: int) -> Facts:
    """Return the estimator of a uniform level."""
    import vk_firedrake as vk

    return {"estimator": vk.solve(vk.example(case), levels, stability=False).estimator}


def adaptive(case: str, levels: int, tolerance: float) -> Facts:
    """Refine adaptively to a tolerance."""
    import vk_firedrake as vk

    solution = vk.adapt(vk.example(case), tolerance=tolerance, max_dofs=12 * 4 ** (levels - 1)).solution
    return {name: getattr(solution, name) for name in ("energy", "dofs", "estimator")}


def plain(case: str, levels: int) -> Facts:
    """Solve with the plain Firedrake script."""
    from .plain_firedrake import solve

    return dict(zip(("energy", "contact_vertices"), solve(case, levels), strict=True))


def ngsolve(case: str, levels: int) -> Facts:
    """Solve with NGSolve."""
    from .ngsolve_active_set import solve

    return dict(zip(("energy", "contact_vertices"), solve(case, levels), strict=True))


def floor(case: str, levels: int, package: str) -> Facts:
    """Solve the linear plate once."""
    from .floor import seconds

    return {"seconds": seconds(case, levels, package)}


def samples(levels: int, side: int, kind: str) -> Facts:
    """Read a CSV file of side² samples, which are gridded, scattered or a matrix."""
    import numpy as np

    from vk_firedrake.inputs.samples import read_samples

    axis = np.linspace(-1, 1, side)
    points = np.column_stack([grid.ravel() for grid in np.meshgrid(axis, axis)])
    if kind == "scattered":
        points += np.random.default_rng(0).uniform(-1, 1, points.shape) / side
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "surface.csv"
        table = np.column_stack([points, 1 - (points**2).sum(axis=1)])
        header = "x,y,z"
        if kind == "matrix":
            table, header = table[:, 2].reshape(side, side), "# Width: 2 m\n# Height: 2 m"
        np.savetxt(path, table, fmt="%.9g", delimiter=",", header=header, comments="")
        start = time.perf_counter()
        read_samples(path)(*np.meshgrid(*[np.linspace(-0.5, 0.5, 33)] * 2))
        return {"seconds": time.perf_counter() - start}


def _timed(contender: Callable[..., Facts], arguments: Facts) -> Facts:
    gc.collect()
    start = time.perf_counter()
    facts = contender(**arguments)
    return {"seconds": time.perf_counter() - start} | facts


def main() -> None:
    """Run the job: once on a small mesh to warm the kernels, and then in full."""
    warnings.simplefilter("ignore")
    job = json.loads(sys.argv.pop(1))
    name, warm_up = job.pop("contender"), job.pop("warm_up")
    if name not in ("ngsolve", "samples"):
        import firedrake  # noqa: F401
    first = _timed(globals()[name], job | {"levels": min(job["levels"], warm_up)})
    facts = _timed(globals()[name], job) | {
        "first_seconds": first["seconds"],
        "gibibytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }
    report_facts(facts)


if __name__ == "__main__":
    main()
