"""Refuse a problem that cannot fit in memory, before refining."""

import math
import os
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError

# A cautious limit for 32-bit indices, which the factor would outgrow before the matrix does.
MAX_DOFS = 5_000_000

_GIB = 2**30
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def estimated_bytes(dofs: float) -> float:
    """Return the peak memory of a solve; the factor of a plane problem grows as N log N."""
    return 0.4 * _GIB + 370 * dofs * math.log2(max(dofs, 2))


def available_bytes(comm: MPI.Comm) -> float:
    """Return the memory of all the machines that the ranks run on."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in map(Path, _CGROUP_LIMITS):
        if os.access(path, os.R_OK) and path.read_text().strip().isdigit():
            limits.append(int(path.read_text()))
    return sum(dict(comm.allgather((MPI.Get_processor_name(), min(limits)))).values())


def check_size(what: str, dofs: float, comm: MPI.Comm) -> None:
    """Raise an InputError with the estimate, if ``dofs`` per field are too many."""
    needed, available = estimated_bytes(dofs), available_bytes(comm)
    if needed > available or dofs > MAX_DOFS:
        raise InputError(
            f"{what} means about {dofs:.2g} dofs per field and an estimated {needed / _GIB:.3g} GiB of memory. "
            f"There are {available / _GIB:.3g} GiB, and the limit is {MAX_DOFS:,} dofs. Ask for a coarser mesh."
        )


def check_levels(cells: int, levels: int, comm: MPI.Comm) -> None:
    """Raise an InputError if refining a mesh of so many cells to this level is too much."""
    check_size(f"level {levels}", 2.0 * cells * 4.0 ** min(levels - 1, 400), comm)
