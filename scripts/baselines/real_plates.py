"""Real plates for the benchmark: a domain, its size, a level, the settings, and a result with its true value."""

from typing import Any

_STEEL = {"youngs_modulus": 200e3, "poisson_ratio": 0.3}
_SILICON = {"thickness": 2e-6, "youngs_modulus": 170e9, "poisson_ratio": 0.22, "in_plane": "held"}
_NITRIDE = {"thickness": 200e-9, "youngs_modulus": 222e9, "poisson_ratio": 0.28, "in_plane": "held"}
_WAFER = {"thickness": 0.775, "youngs_modulus": 130e3, "poisson_ratio": 0.28, "edges": "free"}

SENSOR_FORCE = 3.8378e-3
# Every 5 kPa from 20 to 100 kPa, by an independent axisymmetric solver.
SENSOR_CAPACITANCES = [
    *(2.4367e-12, 3.3276e-12, 4.1857e-12, 4.9728e-12, 5.6867e-12, 6.3360e-12, 6.9303e-12, 7.4746e-12, 7.9743e-12),
    *(8.4389e-12, 8.8707e-12, 9.2760e-12, 9.6523e-12, 10.0079e-12, 10.3432e-12, 10.6601e-12, 10.9615e-12),
]
GLASS: dict[str, Any] = {
    "thickness": 5.56,
    "youngs_modulus": 71700,
    "poisson_ratio": 0.22,
    "edges": "simply-supported",
    "load": -0.003,
}

PLATES: dict[str, tuple[str, float, int, dict[str, Any], tuple[str, float] | None]] = {
    "held square": ("square", 1, 7, {"load": 1e9, "in_plane": "held"}, None),
    "foil": (
        "disc",
        20,
        6,
        _STEEL | {"thickness": 0.01, "in_plane": "held", "obstacle": -0.5, "load": -0.1},
        ("displacement_min", -0.5),
    ),
    "sensor": ("disc", 400e-6, 6, _SILICON | {"obstacle": -2e-6, "load": -1e5}, ("contact_force", SENSOR_FORCE)),
    "film": ("disc", 1e-3, 6, _NITRIDE | {"prestress": 135e6, "load": 50e3}, ("displacement_max", 25.137e-6)),
    "annulus": (
        "annulus:200,50",
        1,
        4,
        _STEEL | {"thickness": 1, "load": 0.1, "edges": {"inner": "free"}},
        ("displacement_max", 3.1136),
    ),
    "wafer": (
        "disc",
        300,
        6,
        _WAFER | {"obstacle": 0, "load": -1e-4, "bow": "0.2*(r/150)^2"},
        ("displacement_min", 0.0156 - 0.2),
    ),
}
# No level of the annulus has 60,000 dofs, so one is taken on either side.
PLATES["finer annulus"] = (*PLATES["annulus"][:2], 5, *PLATES["annulus"][3:])
