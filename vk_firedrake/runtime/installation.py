"""Whether Firedrake and other packages are installed, and new enough. Nothing here imports them."""

import re
from functools import cache
from importlib.util import find_spec

_OLDEST_FIREDRAKE = (2026, 10)
# An older Pint fails as it is imported or at its first conversion, in words that name no version.
_OLDEST_PINT = (0, 24, 4)
# The packages that pip knows by another name than their module's.
_PACKAGES = {"vtkmodules": "vtk", "PIL": "pillow"}


def require_firedrake() -> None:
    """Raise an ImportError that says what to do, unless this Python has a Firedrake that is new enough."""
    if find_spec("firedrake") is None:
        raise ModuleNotFoundError(
            "vk-firedrake needs Firedrake, which this Python does not have. Activate a Firedrake environment "
            "(https://www.firedrakeproject.org/install.html), or put scripts/with-firedrake from a checkout of "
            "vk-firedrake before your command, which builds one.",
            name="firedrake",
        )
    if installed := _version_below("firedrake", _OLDEST_FIREDRAKE):
        raise ImportError(
            f"vk-firedrake needs Firedrake {'.'.join(map(str, _OLDEST_FIREDRAKE))} or later, but this Python has "
            f"{installed}. Upgrade Firedrake, or leave this environment and put scripts/with-firedrake from a "
            "checkout of vk-firedrake before your command.",
            name="firedrake",
        )


@cache
def require_pint() -> None:
    """Raise an ImportError that says what to do, if Pint is too old."""
    if installed := _version_below("pint", _OLDEST_PINT):
        raise ImportError(
            f"units need Pint {'.'.join(map(str, _OLDEST_PINT))} or later, but this Python has {installed}. "
            "Run: pip install --upgrade pint",
            name="pint",
        )


def _version_below(package: str, oldest: tuple[int, ...]) -> str | None:
    """Return the installed version of a package, if it is too old."""
    from importlib import metadata  # slow to import, and --help does not need it

    try:
        installed = metadata.version(package)
    except metadata.PackageNotFoundError:
        # A package that is only on the path has no version to read.
        return None
    return installed if tuple(map(int, re.findall(r"\d+", installed)[: len(oldest)])) < oldest else None


def failed_import(error: ImportError) -> str:
    """Return which package an import needed, and how to get it. One that lacks a part is too old."""
    module = (error.name or "").partition(".")[0]
    if not module:
        return f"a package that cannot be imported ({error}). Install it again"
    package = _PACKAGES.get(module, module)
    return f"the package {package}, which is missing or too old ({error}). Run: pip install --upgrade {package}"
