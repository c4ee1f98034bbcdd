"""An electrode under the obstacle: its settings, and what follows from them before there is a mesh."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

from ..discrete.effect import PlateEffect
from ..discrete.holding import Coverage, HoldingEffect
from ..errors import InputError
from ..inputs.settings import data, measure, numbers, switch
from ..model.effect import setting

if TYPE_CHECKING:
    from ..discrete.discretisation import Discretisation
    from ..discrete.terms.plate_term import PlateTerm
    from ..mesh.nodes import Nodes
    from ..model.frozen import FrozenProblem
    from ..runtime.parallel import Array

_GROUP = "electrostatics"
# No solid that is made into plates is as soft as this many pascals, and none is as stiff in megapascals.
_LEAST_MODULUS = 1.3e6


class Electrostatics(PlateEffect, HoldingEffect):
    """The settings ``voltage``, ``insulator``, ``electrode`` and ``fringing``, and the result ``capacitance``."""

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
        "fringing": setting(_GROUP, None, switch, "", "adds the field round the electrode's edges"),
    }
    loads = ("voltage",)
    snap_name = "pull-in"
    results: ClassVar = {"capacitance": "capacitance"}
    needs = (("voltage", "thickness"), ("insulator", "thickness"), ("voltage", "obstacle"), ("insulator", "obstacle"))

    def is_present(self, problem: FrozenProblem) -> bool:
        return bool(problem.fringing) or any(
            each is not None for each in (problem.voltage, problem.insulator, problem.electrode)
        )

    def check(self, problem: FrozenProblem) -> None:
        if problem.voltage is None and problem.insulator is None:
            raise InputError(
                f"{'fringing' if problem.fringing else 'an electrode'} needs a voltage or an insulator too."
            )
        if problem.insulator and not (problem.insulator[0] >= 0 and problem.insulator[1] >= 1):
            raise InputError(
                "the insulator needs a thickness of at least 0, and a relative permittivity of at least 1."
            )

    def notes(self, problem: FrozenProblem) -> Iterator[str]:
        if not (problem.insulator and problem.insulator[0]):
            yield "there is no insulator, so touching the electrode would be a short circuit."
        modulus = problem.material.youngs_modulus
        if modulus and modulus < _LEAST_MODULUS and not problem.has_units:
            yield f"electrostatics takes bare numbers as SI, but a modulus of {modulus:g} does not look like Pa."

    def acts(self, problem: FrozenProblem) -> bool:
        return problem.has("voltage")

    def may_snap(self, problem: FrozenProblem) -> bool:
        return problem.has("voltage")

    def strongest_hold(self, problem: FrozenProblem, nodes: Nodes, coverage: Coverage) -> Array:
        from .capacitor import pull_in_contact  # it needs Firedrake

        return pull_in_contact(problem, nodes, coverage("electrode"))

    def term(self, discrete: Discretisation) -> PlateTerm:
        from .capacitor import Capacitor  # it needs Firedrake

        return Capacitor(discrete)
