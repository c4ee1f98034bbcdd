"""What can shake a plate in a harmonic response. Nothing here imports Firedrake."""

from enum import StrEnum, auto


class Drive(StrEnum):
    """A uniform pressure, a signal on the electrodes and layers, or an acceleration of the supports."""

    PRESSURE = auto()
    VOLTAGE = auto()
    ACCELERATION = auto()


DRIVES = tuple(map(str, Drive))
