"""The effects that a plate may have beside bending, stretching and plain loads. Each is listed here, and only here."""

from .electrostatics import Electrostatics
from .sealed_gas import SealedGas

EFFECTS = (Electrostatics(), SealedGas())
