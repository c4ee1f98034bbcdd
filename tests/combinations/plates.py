"""Random plates that are well posed, drawn from all settings. A new setting is added here.

A plate is written down for a frame, which gives its units and says whether it is mirrored in the line y = x.
"""

from dataclasses import dataclass

import firedrake as fd
import numpy as np

EPSILON = 8.8541878188e-12
MIRRORED = {"left": "bottom", "bottom": "left", "right": "top", "top": "right"}
# Each domain is about 1 across. These levels give a few hundred dofs, and these points lie on every one of them.
LEVELS = {"square": 4, "disc": 2, "lshape": 3, "rectangle": 3, "annulus": 2}
TRIPOD = [(-0.3, -0.25), (0.33, -0.2), (-0.2, 0.35)]
PROBE = (-0.28, -0.12)

# The size in SI of each unit, and its name. The last system is bare, but consistent.
SYSTEMS = {
    "SI": {
        **{"length": (1, "m"), "pressure": (1, "Pa"), "force": (1, "N"), "line": (1, "N/m")},
        **{"density": (1, "kg/m^3"), "acceleration": (1, "m/s^2"), "curvature": (1, "/m"), "volume": (1, "m^3")},
        **{"voltage": (1, "V"), "temperature": (1, "K"), "expansion": (1, "/K")},
        **{"bed": (1, "Pa/m"), "charge": (1, "C/m^2"), "drive": (1, "V"), "source": (1, "/m^2")},
        **{"speed": (1, "m/s"), "time": (1, "s")},
    },
    "small": {
        **{"length": (1e-6, "um"), "pressure": (1e5, "bar"), "force": (1e-3, "mN"), "line": (1e3, "N/mm")},
        **{"density": (1e3, "g/cm^3"), "acceleration": (1e-3, "mm/s^2"), "curvature": (1e3, "/mm")},
        **{"volume": (1e-9, "mm^3"), "voltage": (1e3, "kV"), "temperature": (1, "K"), "expansion": (1, "/K")},
        **{"bed": (1e9, "N/mm^3"), "charge": (1e-2, "uC/cm^2"), "drive": (1e-3, "mV"), "source": (1e6, "/mm^2")},
        **{"speed": (1e3, "km/s"), "time": (1e-6, "us")},
    },
    "bare millimetres": {
        **{"length": (1e-3, ""), "pressure": (1e6, ""), "force": (1, ""), "line": (1e3, "")},
        **{"density": (1e12, ""), "acceleration": (1e-3, ""), "curvature": (1e3, ""), "volume": (1e-9, "")},
        **{"temperature": (1, ""), "expansion": (1, ""), "bed": (1e9, ""), "charge": (1e3, ""), "drive": (1, "")},
        **{"source": (1e6, ""), "speed": (1e-3, ""), "time": (1, "")},
    },
}


@dataclass(frozen=True)
class Frame:
    system: str = "SI"
    mirrored: bool = False

    @property
    def length(self):
        """The unit of length of the results, in metres."""
        return 1e-3 if self.system == "bare millimetres" else 1

    def text(self, value, dimension):
        size, name = SYSTEMS[self.system][dimension]
        return f"{float(value / size)!r}{name}"

    def pair(self, x, y):
        return (y, x) if self.mirrored else (x, y)

    def edge(self, name):
        return MIRRORED.get(name, name) if self.mirrored else name


class Plate:
    """One draw. The same seed gives the same plate in every frame."""

    def __init__(self, seed, frame=Frame()):
        self.frame, self.random = frame, np.random.default_rng(seed)
        self.settings, self.terms = {}, []
        # One in six is the paper's dimensionless plate, whose rigidity, width and unit of height are all 1.
        self.is_physical = not self.chance(1 / 6)
        self.strength = 10 ** (self.random.uniform(-6, 0) if self.chance(0.4) else self.random.uniform(-0.5, 1.3))
        self.draw_domain()
        self.draw_material()
        self.draw_supports()
        self.draw_shape_and_obstacles()
        self.draw_loads()
        self.draw_built_in_strain()
        self.draw_electrode()
        self.draw_scheme()
        self.draw_gas()
        self.draw_degree()
        self.draw_edge_data()
        self.draw_layers()
        self.draw_lines()
        self.draw_elastic_supports()
        if "natural_curvature" in self.settings and self.chance(0.3):
            self.scale = "natural-curvature"
        self.draw_uneven_strain()
        self.draw_steps()
        self.draw_counter_electrodes()
        self.draw_source()
        self.adaptive = {"marked_fraction": self.choose(0.3, 0.5, 0.8), "keep_solutions": self.chance(0.3)}
        self.draw_dynamics()
        stepped = ("electrode", "layers", "obstacle", "upper_obstacle", "counter_electrodes")
        regions = any("<" in str(self.settings.get(name)) for name in stepped)
        self.has_curves = regions or any(
            ":" in str(self.settings.get(name)) for name in ("line_loads", "support", "rest")
        )
        if self.has_curves and self.shape != "lshape":
            # The mesh that follows the curves has more cells.
            self.levels = max(self.levels - 1, 2)

    def chance(self, probability):
        return self.random.random() < probability

    def choose(self, *options):
        return options[self.random.integers(len(options))]

    def text(self, value, dimension):
        return self.frame.text(value, dimension) if self.is_physical else repr(float(value))

    def point(self, x, y):
        return ",".join(self.text(self.width * part, "length") for part in self.frame.pair(x, y))

    def formula(self, size, dimension, shape):
        """Return a size times a shape in X and Y, which are the coordinates over the width."""
        for name, coordinate in zip("XY", self.frame.pair("x", "y"), strict=True):
            shape = shape.replace(name, f"({coordinate}/({self.text(self.width, 'length')}))")
        return shape if dimension == "none" else f"{self.text(size, dimension)}*({shape})"

    def draw_domain(self):
        self.shape = self.choose(*LEVELS)
        self.levels = LEVELS[self.shape]
        self.width = 10 ** self.random.uniform(-4, 0) if self.is_physical else 1
        sides = ",".join(self.frame.pair("1.5", "1"))
        self.domain = {"rectangle": f"rectangle:{sides}", "annulus": "annulus:1,0.3"}.get(self.shape, self.shape)
        self.size = self.text(self.width, "length")
        self.sides = ["outer", "inner"] if self.shape == "annulus" else ["left", "right", "bottom", "top"]

    def draw_material(self):
        ratio = self.random.uniform(0, 0.45)
        self.settings["poisson_ratio"] = repr(ratio)
        self.thickness, self.rigidity = 3.0, 1.0
        if not self.is_physical:
            return
        self.thickness, modulus = self.width * 10 ** self.random.uniform(-3, -2), 10 ** self.random.uniform(9, 11.5)
        self.modulus, self.rigidity = modulus, modulus * self.thickness**3 / 12
        self.settings["thickness"] = self.text(self.thickness, "length")
        self.settings["youngs_modulus"] = self.text(modulus, "pressure")
        if self.chance(0.15):
            self.settings["thickness"] = self.formula(self.thickness, "length", "1 + 0.5*X - 0.2*Y")
        if self.chance(0.15):
            del self.settings["youngs_modulus"], self.settings["poisson_ratio"]
            first, second, shear = (self.text(part * modulus, "pressure") for part in (2, 0.6, 0.3))
            angle = self.random.uniform(0, 180)
            self.settings["orthotropic"] = (
                f"{first},{second},{ratio},{shear},{90 - angle if self.frame.mirrored else angle}"
            )

    def draw_supports(self):
        self.carrier = self.choose(*["edges"] * 6, "resting", "support", "rest", "obstacle", "springs")
        kinds = dict.fromkeys(self.sides, "free")
        if self.carrier == "edges":
            kinds = self.supported_edges()
        elif self.carrier == "resting":
            kinds = dict.fromkeys(self.sides, "resting")
        elif self.carrier in ("support", "rest"):
            self.settings[self.carrier] = [self.point(*point) for point in TRIPOD]
            # The mesh is refined around each point already.
            self.levels = 2
        self.kinds, rest = kinds, kinds[self.sides[0]]
        self.settings["edges"] = [rest, *(f"{self.frame.edge(side)}={kind}" for side, kind in kinds.items())]
        self.held = []
        if self.chance(0.5):
            some = self.chance(0.3)
            self.held = [side for side, kind in kinds.items() if kind in ("clamped", "simply-supported")]
            if len(self.held) == len(kinds) and not some:
                self.settings["in_plane"] = ["held"]
            elif self.held:
                self.held = self.held[: 2 if some else None]
                self.settings["in_plane"] = [f"{self.frame.edge(side)}=held" for side in self.held]
        self.is_loose = self.carrier in ("resting", "rest", "obstacle")
        # A plate with free edges is far softer than a clamped one.
        self.firmness = 1 if set(kinds.values()) <= {"clamped", "simply-supported"} else 0.05
        self.pressure = 500 * self.firmness * self.rigidity * self.thickness / self.width**4

    def supported_edges(self):
        if self.chance(0.5):
            return dict.fromkeys(self.sides, self.choose("clamped", "simply-supported"))
        others = ["clamped", "simply-supported", "free", "resting"]
        if self.shape in ("square", "rectangle"):
            others.append("symmetry")
        return {side: self.choose(*others) for side in self.sides} | {self.sides[0]: "clamped"}

    def draw_shape_and_obstacles(self):
        self.rise = 0
        if self.chance(0.2):
            self.rise = self.thickness * self.random.uniform(0.1, 1.5)
            shape = self.choose("X^2 + Y^2", "X^2 - 0.5*Y^2", "0.3*X*Y - X^2 - Y^2")
            self.settings["bow"] = self.formula(self.rise, "length", shape)
        self.gap = self.rise + self.thickness * self.random.uniform(0.2, 1.5)
        if self.carrier == "obstacle" or self.chance(0.55):
            shapes = ["-1", "-1 - X^2 - 2*Y^2", "-1.3 + 0.3*X"]
            if self.carrier == "edges" and self.shape == "square" and not self.rise:
                # As in the paper, this one pushes the plate up.
                shapes.append("0.5 - 6*(X^2 + Y^2)")
            self.surface = self.choose(*shapes)
            self.settings["obstacle"] = self.formula(self.gap, "length", self.surface)
        if self.chance(0.2):
            self.settings["upper_obstacle"] = self.formula(self.gap, "length", "1.1 + Y^2")

    def draw_loads(self):
        sign = -1 if self.is_loose or self.chance(0.7) else 1
        size = sign * self.strength * self.pressure
        # The loads on a loose plate press on it within its supports.
        self.settings["load"] = self.choose(
            self.text(size, "pressure"), self.formula(size, "pressure", "1 - 0.4*X - Y^2")
        )
        if self.chance(0.2):
            force = self.text(0.1 * size * self.width**2, "force")
            self.settings["point_loads"] = [f"{self.point(-0.22, -0.1)},{force}"]
        if self.carrier == "springs" or self.chance(0.08):
            self.add_springs(self.pressure / self.thickness * 10 ** self.random.uniform(-1, 1))
        if not self.is_physical:
            return
        if self.chance(0.2):
            self.settings["density"] = self.text(2500, "density")
            self.settings["gravity"] = self.text(0.3 * abs(size) / (2500 * self.thickness), "acceleration")

    def add_springs(self, stiffness):
        is_bare = self.is_physical and self.frame.length != 1
        constant = fd.Constant(stiffness * (1e-9 if is_bare else 1))
        self.terms.append(lambda w: constant / 2 * w**2 * fd.dx)

    def draw_built_in_strain(self):
        # Under about this membrane force a clamped plate buckles.
        critical = 50 * self.firmness * self.rigidity / self.width**2
        weak = min(self.strength, 1)
        if self.chance(0.12):
            curvature = self.random.uniform(-4, 4) * weak * self.thickness / self.width**2
            self.settings["natural_curvature"] = self.text(curvature, "curvature")
        if not self.held and "symmetry" not in self.kinds.values() and self.chance(0.2):
            # Compression would tip a plate over that is not supported.
            factor = self.random.uniform(-0.1 if self.carrier == "edges" else 0, 2)
            self.settings["edge_force"] = [self.text(factor * weak * critical, "line")]
        if not self.is_physical:
            return
        if self.chance(0.4 if self.held else 0.05):
            stress = (
                critical
                / self.thickness
                * self.choose(self.random.uniform(-1.5, 0), 10 ** self.random.uniform(-1, 1.5))
            )
            parts = self.choose([1], [*self.frame.pair(1, 0.5), 0.2])
            self.settings["prestress"] = ",".join(self.text(part * stress, "pressure") for part in parts)
        if self.chance(0.15):
            warming = self.random.uniform(-2, 1) * weak * critical / (self.modulus * self.thickness * 1e-5)
            self.settings["thermal_expansion"] = self.text(1e-5, "expansion")
            self.settings["temperature_change"] = self.formula(
                warming, "temperature", self.choose("1", "1 - 2*X^2 + Y")
            )

    def draw_electrode(self):
        self.is_electric = self.is_physical and "obstacle" in self.settings and self.surface.startswith("-1")
        self.is_electric = self.is_electric and self.chance(0.45)
        if not self.is_electric:
            return
        voltage = self.gap * np.sqrt(0.5 * min(self.strength, 2) * self.pressure / EPSILON)
        self.settings["voltage"] = self.text(voltage, "voltage")
        self.settings["insulator"] = f"{self.text(self.random.uniform(1, 3) * self.gap, 'length')},4"
        if self.chance(0.3):
            x = self.frame.pair("x", "y")[0]
            self.settings["electrode"] = f"{x} < {self.text(0.137 * self.width, 'length')}"

    def step(self):
        """Return a factor that takes a part of a surface further from the plate."""
        where = self.choose("X < 0.137", "X^2 + Y^2 < 0.1", "abs(Y) < 0.21")
        return self.formula(1, "none", f"*if({where}, {self.choose('1, 1.7', '1.4, 1', '1, 30')})")

    def draw_steps(self):
        if "obstacle" in self.settings and self.surface.startswith("-1") and self.chance(0.3):
            self.settings["obstacle"] += self.step()
        if "upper_obstacle" in self.settings and self.chance(0.4):
            self.settings["upper_obstacle"] += self.step()

    def draw_source(self):
        if self.settings.get("membrane") == "stress-function" and self.chance(0.6):
            # A deflection of about a thickness would have this Gaussian curvature.
            size = (
                self.random.uniform(-30, 30) * min(self.strength, 1) * self.firmness * self.thickness**2 / self.width**4
            )
            self.settings["source"] = self.formula(size, "source", self.choose("1", "1 + 2*X - Y^2"))

    def draw_counter_electrodes(self):
        if not (self.is_physical and self.solver == "auto" and self.chance(0.25)):
            return
        # One above would lift a loose plate, and one below would overlap the electrode on the obstacle.
        sides = [1] * (self.carrier == "edges" and self.chance(0.6))
        sides += [-1] * (not self.is_electric and (not sides or self.chance(0.6)))
        electrodes = []
        for side in sides:
            left = self.formula(1, "none", "X < 0.137")
            for region in self.choose(["none"], [left], [left, left.replace("<", ">")]):
                height = self.text(side * self.random.uniform(1, 1.6) * self.gap, "length")
                voltage = self.gap * np.sqrt(
                    self.random.uniform(0, 0.5) * min(self.strength, 2) * self.pressure / EPSILON
                )
                keys = {"height": height + (self.step() if self.chance(0.3) else ""), "region": region}
                keys["voltage"] = self.text(self.choose(1, -1) * voltage, "voltage")
                keys["insulator"] = f"{self.text(self.random.uniform(1, 3) * self.gap, 'length')},4"
                electrodes.append("; ".join(f"{key}={value}" for key, value in keys.items()))
        if electrodes:
            self.settings["counter_electrodes"], self.is_electric = electrodes, True
            self.scale = "voltage" if self.chance(0.5) else self.scale
            if self.chance(0.2):
                self.settings["fringing"] = True

    def draw_gas(self):
        if self.carrier == "edges" and self.solver == "auto" and self.chance(0.2):
            pressure = self.pressure * 10 ** self.random.uniform(-1, 1)
            volume = self.width**2 * self.thickness * 10 ** self.random.uniform(-0.5, 1)
            self.settings["sealed_gas"] = f"{self.text(pressure, 'pressure')},{self.text(volume, 'volume')}"

    def draw_edge_data(self):
        if "edge_force" in self.settings and self.carrier == "edges" and self.chance(0.5):
            shear = 0.05 * min(self.strength, 1) * 50 * self.firmness * self.rigidity / self.width**2
            self.settings["edge_shear"] = [self.text(shear, "line")]
        is_flat = "obstacle" not in self.settings or self.surface.startswith("-1")
        if self.carrier == "edges" and is_flat and self.solver != "active-set" and self.chance(0.15):
            self.settings["edge_shape"] = self.formula(0.2 * self.gap, "length", "X*Y + 0.5*X^2 - 0.3*Y")
            if self.scale == "obstacle":
                self.scale = "load"
        stretching = {"edge_force", "prestress", "temperature_change", "membrane"} & self.settings.keys()
        if not stretching and self.strength < 1 and self.chance(0.15):
            self.settings["theory"] = "linear"

    def draw_uneven_strain(self):
        settings = self.settings
        if "natural_curvature" in settings and self.chance(0.4):
            settings["natural_curvature"] += self.formula(1, "none", "*(1 + X - 2*Y^2)")
        if "thermal_expansion" in settings and self.chance(0.4):
            # The axes of an orthotropic material are mirrored with it.
            pair = (1e-5, 0.3e-5) if "orthotropic" in settings else self.frame.pair(1e-5, 0.3e-5)
            settings["thermal_expansion"] = ",".join(self.text(part, "expansion") for part in pair)
        can_slide = self.carrier == "edges" and not (self.held or "edge_force" in settings)
        has_displacements = settings.get("membrane") != "stress-function" and "theory" not in settings
        if can_slide and has_displacements and self.chance(0.3):
            strain = (
                self.random.uniform(-0.5, 2) * min(self.strength, 1) * self.firmness * self.thickness**2 / self.width**2
            )
            shift = self.text(strain * self.width, "length")
            on_one_side = [self.text(0, "length"), f"{self.frame.edge('left')}={shift}"]
            settings["edge_shift"] = on_one_side if self.shape in ("square", "rectangle") else [shift]
            self.scale = "edge-shift" if self.chance(0.5) else self.scale

    def draw_layers(self):
        if not (self.is_physical and self.chance(0.25)) or self.settings.get("membrane") == "stress-function":
            return
        # About this membrane force, on the plate's face, bends it by half a thickness.
        force = 10 * min(self.strength, 1) * self.firmness * self.rigidity / self.width**2
        self.settings["layers"] = []
        for _ in range(self.choose(1, 1, 2)):
            thickness = self.thickness * 10 ** self.random.uniform(-2, -0.3)
            region = self.formula(1, "none", self.choose("X < 0.137", "X^2 + Y^2 < 0.1", "abs(Y) < 0.21"))
            keys = {"thickness": self.text(thickness, "length"), "poisson-ratio": self.random.uniform(0, 0.45)}
            keys["youngs-modulus"] = self.text(self.modulus * 10 ** self.random.uniform(-1, 0.3), "pressure")
            keys["prestress"] = self.text(self.random.uniform(-1, 2) * force / thickness, "pressure")
            if "density" in self.settings:
                keys["density"] = self.text(4000, "density")
            if "temperature_change" in self.settings:
                keys["thermal-expansion"] = self.text(0.6e-5, "expansion")
            if self.chance(0.3):
                keys |= {"e31": self.text(-force, "charge"), "voltage": self.text(1, "drive"), "electrode": region}
                # This leaves the coupling coefficient well below 1, where it shows an error best.
                keys["permittivity"] = 10 + force**2 / (self.modulus * EPSILON)
                self.scale = "voltage" if self.chance(0.5) else self.scale
            elif self.chance(0.5):
                keys["region"] = region
            self.settings["layers"].append("; ".join(f"{key}={value}" for key, value in keys.items()))

    def draw_lines(self):
        if self.chance(0.15):
            force = -0.1 * self.strength * self.pressure * self.width
            circle = f"circle:{self.text(0.6 * self.width, 'length')}"
            curve = self.choose(circle, f"line:{self.point(-0.3, -0.25)},{self.point(0.1, -0.25)}")
            self.settings["line_loads"] = [f"{curve}={self.text(force, 'line')}"]
        # A line that flattens a bow does so with forces beside which a tiny load is lost in rounding.
        if self.carrier in ("support", "rest") and self.chance(0.5) and (self.strength > 0.01 or not self.rise):
            ends = [(-0.6, -0.33), (0.6, -0.33), (-0.6, 0.3), (0.6, 0.3)]
            bars = [f"line:{self.point(*ends[first])},{self.point(*ends[first + 1])}" for first in (0, 2)]
            self.settings[self.carrier] = self.choose(bars, [f"circle:{self.text(0.74 * self.width, 'length')}"])
            if self.settings[self.carrier] == bars and "line_loads" in self.settings and curve == circle:
                # The circle would be tangent to a bar, and no mesh follows both.
                smaller = f"circle:{self.text(0.5 * self.width, 'length')}"
                self.settings["line_loads"] = [f"{smaller}={self.text(force, 'line')}"]
        if self.is_electric and self.chance(0.3):
            self.settings["fringing"] = True

    def draw_elastic_supports(self):
        if self.solver == "active-set":
            return
        side = self.sides[-1]
        if self.carrier == "edges" and self.kinds[side] in ("free", "resting") and self.chance(0.4):
            self.kinds[side] = "guided"
            self.settings["edges"].append(f"{self.frame.edge(side)}=guided")
        if self.carrier == "edges" and self.chance(0.15):
            stiffness = self.rigidity / self.width * 10 ** self.random.uniform(1, 3)
            # The two are refused together.
            self.settings.pop("edge_shape", None)
            self.settings["edge_stiffness"] = [self.text(stiffness, "force")]
        if self.carrier == "edges" and self.kinds[side] in ("simply-supported", "free") and self.chance(0.3):
            moment = 0.01 * self.strength * self.pressure * self.width**2
            self.settings["edge_moments"] = [f"{self.frame.edge(side)}={self.text(moment, 'force')}"]
        if self.chance(0.5 if self.carrier == "springs" else 0.08):
            modulus = self.text(self.pressure / self.thickness * 10 ** self.random.uniform(-1, 1), "bed")
            self.settings["foundation"] = modulus + self.choose("", ",compression-only")

    def draw_dynamics(self):
        # A plate that lies on an obstacle may do so all over, and then has no motion.
        if self.solver == "active-set" or self.carrier == "obstacle" or not self.chance(0.25):
            return
        if self.command != "sweep" and self.chance(0.9):
            self.command = self.choose("respond", "transient")
        self.drive, mass = self.choose(None, None, "pressure", "acceleration"), 1
        if self.is_physical:
            self.settings["density"], mass = self.text(2500, "density"), 2500 * self.thickness
            for index, layer in enumerate(self.settings.get("layers", ())):
                self.settings["layers"][index] += f"; density={self.text(4000, 'density')}" * ("density" not in layer)
        if self.chance(0.6):
            self.settings["loss_factor"] = repr(10 ** self.random.uniform(-4, -1.5))
        if self.command == "transient":
            self.draw_motion(period=0.2 * self.width**2 * np.sqrt(mass / self.rigidity / self.firmness))
        elif self.chance(0.6) and "symmetry" not in self.kinds.values():
            # The added mass is about the plate's own, and the lowest mode's sound is a few plates long.
            density = mass / self.width * 10 ** self.random.uniform(-1, 1)
            speed = np.sqrt(self.rigidity / mass) / self.width * self.random.uniform(30, 100)
            self.settings["fluid"] = f"{self.text(density, 'density')},{self.text(speed, 'speed')}"

    @property
    def listen(self):
        return self.text(2 * self.width, "length") if "fluid" in self.settings else None

    def draw_motion(self, period):
        is_fixed = self.chance(0.7)
        until = self.text(period if is_fixed else period / 5, "time")
        # A loose plate needs its load to rest, and an obstacle cannot jump.
        start = self.choose(0, 1) if self.carrier == "edges" and self.scale != "obstacle" else 1
        signals = [f"{start} + {0.5 - start}*min(3*t/({until}), 1)", f"{start} + 0.2*sin(9*t/({until}))"]
        signals += [f"if(t < 0.4*({until}), 0.6, 0.9)"] * (self.scale != "obstacle")
        self.motion = {"until": until, "scale": self.scale, "signal": self.choose(*signals), "start_at": start}
        if is_fixed:
            self.motion["time_step"] = self.text(period / 40, "time")

    def draw_degree(self):
        if self.chance(0.3) and self.solver != "active-set":
            self.settings["degree"] = self.choose("3", "3", "4")
            self.levels = max(self.levels - 1, 2)
            if "penalty" in self.settings:
                self.settings["penalty"] = "240"
        if self.chance(0.1):
            self.settings["bounds"] = "vertices" if "degree" in self.settings else "nodes"

    def draw_scheme(self):
        if self.chance(0.15):
            self.settings["penalty"] = "60"
        if self.chance(0.15):
            self.settings["modes"] = "2"
            if self.is_physical:
                self.settings["density"] = self.text(2500, "density")
        general = {"bow", "edge_force", "prestress", "temperature_change", "orthotropic"} & self.settings.keys()
        is_plain = not general and "*" not in self.settings.get("thickness", "") and self.shape != "annulus"
        is_plain = is_plain and not self.held and "symmetry" not in self.kinds.values()
        self.solver = "auto"
        if self.chance(0.15):
            self.settings["membrane"] = "displacement"
        elif is_plain and self.chance(0.4):
            self.settings["membrane"] = "stress-function"
            self.settings["coupling"] = "paper" if self.strength < 0.1 else "conservative"
            if self.strength < 1 and self.carrier == "edges" and not (self.terms or self.is_electric):
                self.solver = self.choose("vi", "active-set")
        self.command = self.choose("solve", "solve", "converge", "adapt", "sweep", "sweep", "vary")
        if self.command == "sweep" and self.solver == "active-set":
            self.solver = "vi"
        scales = ["load"] + [
            name for name in ("voltage", "prestress", "temperature_change", "edge_force") if name in self.settings
        ]
        # An obstacle that grows from height 0 must not start inside the plate, or as a capacitor without a gap.
        can_grow = self.carrier == "edges" and not (self.rise or self.is_electric or "upper_obstacle" in self.settings)
        if "obstacle" in self.settings and can_grow:
            scales.append("obstacle")
        self.scale = self.choose(*scales).replace("_", "-")
