"""What a harmonic response costs beside the static solve with its modes, and how that grows with the mesh."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .processes import Facts

if TYPE_CHECKING:
    from experiment import Row

    from .bench import Bench

_TRANSDUCER: dict[str, Any] = {"thickness": 1e-6, "youngs_modulus": 150e9, "poisson_ratio": 0.17, "density": 2330}
_TRANSDUCER |= {"obstacle": -0.2e-6, "insulator": (0.2e-6, 4), "voltage": 50, "in_plane": "held"}


def in_water(levels: int, is_static: bool = False) -> Facts:
    """Take the transducer through 500 frequencies, or find its static state and its modes up to twice as high."""
    import vk_firedrake as vk

    mesh = vk.domain("disc", 40e-6)
    if is_static:
        solution = vk.solve(vk.ObstacleProblem(mesh, modes=3, **_TRANSDUCER), levels)
        return {"dofs": solution.dofs, "bar": solution.errors["frequencies"][0]}
    problem = vk.ObstacleProblem(mesh, fluid="water", **_TRANSDUCER)
    found = vk.respond(problem, "voltage", "1e6:10e6:500", listen=1e-3, levels=levels)
    if levels > 3 and abs(found.resonances[0] / 3.198e6 - 1) > 0.01:
        raise RuntimeError(f"the transducer resonates at {found.resonances[0]} Hz, and not at 3.198 MHz")
    return {"dofs": found.solution.dofs}


def response(bench: Bench) -> Iterator[Row]:
    """Compare a response in water with the static solve, and with itself on 16 times the dofs."""
    from .bench import cost, row

    level = min(bench.levels, 7)
    runs = {each: bench.time("in_water", each, warm_up=3) for each in range(max(level - 2, 2), level + 1)}
    for each in list(runs)[-3:-1]:
        static = bench.time("in_water", each, is_static=True, warm_up=3)
        measure = f"500 frequencies in water, {static['dofs']} dofs: times the static solve with its modes"
        yield cost(measure, "<= 2", runs[each], static)
    small, large = runs[min(runs)], runs[level]
    # The growth is given for ten times the dofs, at the same power of them.
    for what, name in (("time", "seconds"), ("memory", "gibibytes")):
        power = 1 / math.log10(large["dofs"] / small["dofs"]) if large is not small else 0
        yield row(f"a response on ten times the dofs: times the {what}", (large[name] / small[name]) ** power, "<= 15")
