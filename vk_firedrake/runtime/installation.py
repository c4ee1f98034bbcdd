"""Whether Firedrake is installed. Nothing here imports it."""

import re
from importlib.util import find_spec

_OLDEST_FIREDRAKE = (2026, 10)


def require_firedrake() -> None:
    """Raise an ImportError that says what to do, unless this Python has a Firedrake that is new enough."""
    if find_spec("firedrake") is None:
        raise ModuleNotFoundError(
            "vk-firedrake needs Firedrake, which this Python does not have. Activate a Firedrake environment "
            "(https://www.firedrakeproject.org/install.html), or put scripts/with-firedrake from a checkout of "
            "vk-firedrake before your command, which builds one.",
            name="firedrake",
        )
    from importlib import metadata  # slow to import, and --help does not need it

    try:
        installed = metadata.version("firedrake")
    except metadata.PackageNotFoundError:
        # A Firedrake that is only on the path has no version to read.
        return
    if tuple(map(int, re.findall(r"\d+", installed)[:2])) < _OLDEST_FIREDRAKE:
        raise ImportError(
            f"vk-firedrake needs Firedrake {'.'.join(map(str, _OLDEST_FIREDRAKE))} or later, but this Python has "
            f"{installed}. Upgrade Firedrake, or leave this environment and put scripts/with-firedrake from a "
            "checkout of vk-firedrake before your command.",
            name="firedrake",
        )
