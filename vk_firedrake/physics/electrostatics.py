"""Electrodes that face the plate: their settings, and what follows from them before there is a mesh."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

from ..discrete.effect import PlateEffect
from ..discrete.holding import Coverage, HoldingEffect
from ..errors import InputError
from ..inputs.settings import data, measure, numbers, switch
from ..inputs.values import in_column
from ..model.effect import setting
from .electrodes import ON_OBSTACLE, Electrode, check_insulator, electrodes_of, sign_of

if TYPE_CHECKING:
    from ..discrete.discretisation import Discretisation
    from ..discrete.terms.plate_term import PlateTerm
    from ..mesh.nodes import Nodes
    from ..model.frozen import FrozenProblem
    from ..model.walls import Wall
    from ..runtime.parallel import Array

_GROUP = "electrostatics"
# No solid that is made into plates is as soft as this many pascals, and none is as stiff in megapascals.
_LEAST_MODULUS = 1.3e6


class Electrostatics(PlateEffect, HoldingEffect):
    """An electrode on the lower obstacle, any counter-electrodes, and their capacitances."""

    settings: ClassVar = {
        "voltage": setting(_GROUP, "V", measure, "voltage", "between the plate and an electrode under the obstacle"),
        "insulator": setting(
            _GROUP,
            "T,EPS_R",
            numbers("T,EPS_R"),
            "length,none",
            "its thickness and relative permittivity; gives the capacitance",
        ),
        "electrode": setting(_GROUP, "DATA", data, "none", "not zero where the electrode is (default: everywhere)"),
        "counter_electrodes": setting(
            _GROUP,
            "'KEY=VALUE; ...'",
            Electrode.read,
            "",
            "a rigid electrode below or above the plate, with the keys height, voltage, insulator, region and name",
            (),
            "counter-electrode",
            keyed=Electrode,
        ),
        "fringing": setting(_GROUP, None, switch, "", "adds the field round the electrodes' edges"),
    }
    loads = ("voltage",)
    snap_name = "pull-in"
    results: ClassVar = {"capacitance": "capacitance"}
    results_by_name: ClassVar = {"capacitances": "capacitance"}
    sensed = "capacitance"
    needs = (("voltage", "thickness"), ("insulator", "thickness"))

    def is_present(self, problem: FrozenProblem) -> bool:
        return bool(problem.fringing or problem.counter_electrodes) or any(
            each is not None for each in (problem.voltage, problem.insulator, problem.electrode)
        )

    def check(self, problem: FrozenProblem) -> None:
        lacks_own = problem.voltage is None and problem.insulator is None
        if lacks_own and (problem.electrode or not problem.counter_electrodes):
            what = "an electrode" if problem.electrode else "fringing"
            way_out = " For a counter-electrode, give the key region." * bool(problem.counter_electrodes)
            raise InputError(f"{what} needs a voltage or an insulator too.{way_out}")
        if not lacks_own and problem.obstacle is None:
            name = "insulator" if problem.voltage is None else "voltage"
            raise InputError(
                f"{name} needs the obstacle too, since it belongs to an electrode on the lower obstacle. For an "
                f"electrode anywhere else, give a counter-electrode with the key {name}."
            )
        if problem.thickness is None:
            raise InputError("a counter-electrode needs a physical plate. Give the thickness and the material too.")
        check_insulator(problem.insulator, "the insulator")
        taken = {ON_OBSTACLE: "the electrode on the obstacle"}
        for number, each in enumerate(problem.counter_electrodes, 1):
            column, owner = in_column(each.name or str(number)), f"counter-electrode {number}"
            if column in taken:
                raise InputError(f"{owner} has the name '{column}' in tables, as {taken[column]} has. Give it another.")
            if column.rpartition("_")[2] in ("", "error", "fitted"):
                raise InputError(
                    f"the name '{each.name}' of {owner} cannot head a column of a table. It needs a letter or a digit, "
                    "and must not end in the word error or fitted."
                )
            taken[column] = owner

    def walls(self, problem: FrozenProblem, points: Array) -> list[Wall]:
        from ..inputs.geometry import place  # these need NumPy or Firedrake
        from ..model.walls import Wall
        from ..runtime.parallel import peak

        electrodes = electrodes_of(problem)
        walls = {
            each.name: Wall.beside(problem.bow, each.height, each.region, points)
            for each in electrodes
            if not each.is_on_obstacle
        }
        for pair in itertools.combinations(electrodes, 2):
            one, other = (walls[each.name].sign if each.name in walls else 1 for each in pair)
            shared = points
            for region in (each.region for each in pair if each.region):
                shared = shared[region(shared) != 0]
            found, point = peak(problem.mesh.comm, 0 * shared[:, 0], shared)
            if one == other and found == 0:
                first = "electrode that the voltage or the insulator puts on the obstacle"
                raise InputError(
                    f"the {first if pair[0].is_on_obstacle else pair[0].label} and the {pair[1].label} overlap "
                    f"{'below' if one > 0 else 'above'} the plate, at {place(point, problem.has_units)}. Give each a "
                    "region of its own."
                )
        return list(walls.values())

    def notes(self, problem: FrozenProblem) -> Iterator[str]:
        if bare := [f"the {each.label}" for each in electrodes_of(problem) if each.is_bare]:
            yield f"there is no insulator, so touching {' or '.join(bare)} would be a short circuit."
        modulus = problem.material.youngs_modulus
        if modulus and modulus < _LEAST_MODULUS and not problem.has_units:
            yield f"electrostatics takes bare numbers as SI, but a modulus of {modulus:g} does not look like Pa."

    def acts(self, problem: FrozenProblem) -> bool:
        return problem.has(*self.loads, *Electrode.loads)

    def may_snap(self, problem: FrozenProblem) -> bool:
        return self.acts(problem)

    def strongest_hold(self, problem: FrozenProblem, nodes: Nodes, coverage: Coverage) -> Array:
        from .gaps import pull_in_contact  # it needs Firedrake

        return sum(
            -sign_of(each, problem) * pull_in_contact(each, problem, nodes) * nodes.integrals(coverage(each.region))
            for each in electrodes_of(problem)
        )  # type: ignore[return-value]

    def term(self, discrete: Discretisation) -> PlateTerm:
        from .capacitor import Capacitor  # it needs Firedrake

        return Capacitor(discrete)
