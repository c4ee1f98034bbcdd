"""Random plates of several kinds. Lengths are in mm and stresses in MPa, but a plate with a voltage is in SI."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

# A plate is about this wide, and its thickness is 1.
_WIDTH = 100
_STEEL = {"thickness": 1.0, "youngs_modulus": 200e3, "poisson_ratio": 0.3}
# Under this pressure a clamped plate of that width sinks by about its thickness.
_PRESSURE = 0.15


@dataclass
class Draw:
    """A plate, the command that it is given to, and that command's own arguments."""

    kind: str
    domain: str
    settings: dict[str, Any]
    command: str = "solve"
    arguments: dict[str, Any] = field(default_factory=dict)
    probes: list[tuple[float, float]] = field(default_factory=list)
    # A run has either an accuracy, or a degree and about so many dofs on a uniform level.
    accuracy: float | None = None
    dofs: int = 0


class _Drawer:
    def __init__(self, seed: int, index: int, folder: Path) -> None:
        self.random, self._file = np.random.default_rng([seed, index]), folder / f"samples-{seed}-{index}.npy"

    def between(self, low: float, high: float) -> float:
        return round(float(self.random.uniform(low, high)), 4)

    def one_of(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def rectangle(self) -> str:
        return f"rectangle:{self.between(1, 1.8) * _WIDTH:.2f},{_WIDTH}"

    def loaded(self, strength: float = 1) -> dict[str, Any]:
        return _STEEL | {"load": -strength * _PRESSURE * 10 ** self.between(-1, 0.5)}

    def supported(self) -> dict[str, Any]:
        """Return a loaded plate whose edges are all alike."""
        if self.one_of(True, False):
            return self.loaded() | {"in_plane": self.one_of("free", "held")}
        return self.loaded(0.3) | {"edges": "simply-supported"}

    def corners(self) -> Draw:
        x, y = self.between(10, 35), self.between(10, 35)
        notched = f"-50,-50;50,-50;50,{y};{x},{y};{x},50;-50,50"
        skewed = f"{-50 - x},-50;50,-50;{50 + y},50;-50,50"
        pointed = f"-70,-45;{70 + x},-45;{-y},80"
        return Draw("corners", f"polygon:{self.one_of(notched, notched, skewed, pointed)}", self.supported())

    def holes(self) -> Draw:
        edges = {"outer": self.one_of("clamped", "simply-supported"), "inner": self.one_of("free", "free", "clamped")}
        domain = f"annulus:{1.4 * _WIDTH},{self.between(10, 35)}"
        return Draw("holes", domain, self.loaded(0.2) | {"edges": edges})

    def mixed_edges(self) -> Draw:
        kinds = ("clamped", "simply-supported", "free")
        edges = {"left": "clamped", "right": self.one_of(*kinds[:2])}
        edges |= {side: self.one_of(*kinds) for side in ("top", "bottom")}
        modes = self.one_of({}, {"modes": 2, "density": 7.8e-9})
        return Draw("mixed edges", self.rectangle(), self.loaded(0.1) | {"edges": edges} | modes)

    def tapers(self) -> Draw:
        thickness = f"1 + {self.between(-0.4, 0.4)}*x/{_WIDTH} + {self.between(0, 1.5)}*(y/{_WIDTH})^2"
        return Draw("tapers", self.rectangle(), self.supported() | {"thickness": thickness})

    def sampled_data(self) -> Draw:
        """Return a plate whose load or floor is a smooth random surface, known on a grid."""
        x, y = (each.ravel() for each in np.meshgrid(*[np.linspace(-_WIDTH, _WIDTH, 41)] * 2))
        waves = self.random.normal(size=(4, 3)) * [3 / _WIDTH, 3 / _WIDTH, 3]
        surface = 1 + 0.2 * np.cos(waves @ [x, y, np.ones(len(x))]).sum(axis=0)
        settings, name = self.supported(), self.one_of("load", "load", "obstacle")
        height = settings["load"] if name == "load" else 2 * max(settings["load"], -_PRESSURE)
        np.save(self._file, np.column_stack([x, y, height * surface]))
        return Draw("sampled data", self.rectangle(), settings | {name: str(self._file)})

    def layers(self) -> Draw:
        layer = {"thickness": self.between(0.05, 0.4), "youngs_modulus": 80e3, "poisson_ratio": 0.4}
        layer |= {"prestress": self.between(-30, 60)} | self.one_of({}, {"region": f"x < {self.between(-20, 30)}"})
        return Draw("layers", self.rectangle(), self.loaded() | {"layers": [layer], "in_plane": "held"})

    def transducer(self, voltage: float) -> dict[str, Any]:
        """Return a plate that is 40 µm across, and that pulls in at about 63 V."""
        silicon = {"thickness": 1e-6, "youngs_modulus": 150e9, "poisson_ratio": 0.17, "in_plane": "held"}
        return silicon | {"obstacle": -0.2e-6, "insulator": (self.between(0.15, 0.25) * 1e-6, 4), "voltage": voltage}

    def voltages(self) -> Draw:
        voltage = self.one_of(self.between(20, 55), self.between(20, 55), self.between(70, 100))
        modes = self.one_of({}, {"modes": 1, "density": 2330})
        return Draw("voltages", "disc", self.transducer(voltage) | modes, arguments={"size": 40e-6})

    def contact(self) -> Draw:
        x, y = self.between(-15, 15), self.between(-15, 15)
        if self.one_of(True, False):
            bump = f"{self.between(0.2, 0.8)} - ((x - {x})^2 + (y - {y})^2)/{self.between(800, 1400)}"
            return Draw(
                "contact", self.rectangle(), _STEEL | {"obstacle": bump, "in_plane": self.one_of("free", "held")}
            )
        floor = {"obstacle": -self.between(0.1, 0.4), "load": -_PRESSURE * self.between(1, 6)}
        return Draw("contact", self.one_of("disc", self.rectangle()), _STEEL | floor, arguments={"size": _WIDTH})

    def sweeps(self) -> Draw:
        floor = _STEEL | {"obstacle": -self.between(0.2, 0.6), "load": -_PRESSURE * self.between(1.5, 4)}
        dome = _STEEL | {"bow": f"{self.between(2.3, 2.8)}*(1 - (r/100)^2)", "load": -0.06}
        domain, size, settings, scale, through = self.one_of(
            ("disc", _WIDTH, floor, "load", [1]),
            (self.rectangle(), 1, floor, "load", [1]),
            ("disc", 40e-6, self.transducer(self.between(70, 80)), "voltage", [1, 0.3]),
            ("disc", 200, dome, "load", [1]),
        )
        arguments = {"size": size, "scale": scale, "through": through, "steps": 3}
        return Draw("sweeps", domain, settings | {"in_plane": "held"}, "sweep", arguments)

    def buckling(self) -> Draw:
        edges = {side: self.one_of("clamped", "simply-supported") for side in ("left,right", "top", "bottom")}
        pushed = {"edge_force": {"left,right": -1}, "edges": edges | self.one_of({}, {"top": "free"})}
        stressed = {"prestress": (-1, self.between(-1, 0.3), self.between(0, 0.5)), "in_plane": "held", "edges": edges}
        settings = _STEEL | self.one_of(pushed, stressed)
        return Draw("buckling", self.rectangle(), settings, "buckle", {"modes": 2})

    def fits(self) -> Draw:
        settings = self.supported()
        target = {"deflection": 4 * max(settings["load"], -_PRESSURE) * self.between(0.8, 1.5)}
        return Draw("fits", self.rectangle(), settings, "fit", {"find": "thickness", "target": target})


_KINDS: tuple[Callable[[_Drawer], Draw], ...] = (
    _Drawer.corners,
    _Drawer.holes,
    _Drawer.mixed_edges,
    _Drawer.tapers,
    _Drawer.sampled_data,
    _Drawer.layers,
    _Drawer.voltages,
    _Drawer.contact,
    _Drawer.sweeps,
    _Drawer.buckling,
    _Drawer.fits,
)


def draw(seed: int, index: int, folder: Path) -> Draw:
    """Return one plate of a population, whose kinds take turns. Its samples, if it has any, go into a folder."""
    drawer = _Drawer(seed, index, folder)
    plate = _KINDS[index % len(_KINDS)](drawer)
    if plate.domain != "disc":
        plate.arguments.pop("size", None)
    unit = plate.arguments.get("size", _WIDTH) / _WIDTH
    plate.probes = [(unit * drawer.between(-30, -19), unit * drawer.between(-25, -5))]
    # A reference for a path or a collapse that is already known to 1% would take up to an hour.
    is_costly = plate.command == "sweep" or plate.settings.get("voltage", 0) > 63
    accuracies = (0.05, 0.05, 0.03) if is_costly else (0.03, 0.03, 0.01)
    plate.accuracy, plate.dofs = drawer.one_of(*((each, 0) for each in accuracies), (None, 1500))
    return plate
