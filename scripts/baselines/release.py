"""The releases that the benchmark compares with, taken from the repository's history."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# The step of the set-up that compiles kernels, in a checkout or a release.
KERNELS = "scripts/environment/kernels.sh"


@contextmanager
def released_package(commit: str) -> Iterator[Path | None]:
    """Yield a directory that holds a release's package, or None if this checkout has no such history."""
    archive = subprocess.run(
        ["git", "archive", commit, "vk_firedrake", "scripts/environment"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        yield None
        return
    with tempfile.TemporaryDirectory() as directory:
        subprocess.run(["tar", "-x", "-C", directory], input=archive.stdout, check=True)
        yield Path(directory)
