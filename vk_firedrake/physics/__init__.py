"""The effects that a plate may have beside bending, stretching and plain loads. Each is listed here, and only here."""

from ..model.effect import REGISTRY
from .electrostatics import Electrostatics
from .foundation import Foundation
from .sealed_gas import SealedGas

EFFECTS = (Electrostatics(), SealedGas(), Foundation())
REGISTRY.register(*EFFECTS)
