"""Refuse a problem that cannot fit in memory, before refining, and give memory back under MPI."""

import math
import os
import re
import resource
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import InputError

# A cautious limit for 32-bit indices, which the factor would outgrow before the matrix does.
MAX_DOFS = 5_000_000

_GIB = 2**30
# A process takes the first before it solves anything, and the factors take the second for each N log₂ N.
_BASE, _BYTES = 0.4 * _GIB, 370


def estimated_bytes(dofs: float, factors: float = 1) -> float:
    """Return the peak memory of a solve, given that of its factors beside the paper's plate's. They grow as N log N."""
    return _BASE + _BYTES * factors * dofs * math.log2(max(dofs, 2))


def cgroup_limits(groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> Iterator[int]:
    """Yield the limit of this process's control group and of each above it, under either version of cgroups."""
    for line in groups.read_text().splitlines() if os.access(groups, os.R_OK) else ():
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            base, file = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
            for group in (Path(name.lstrip("/")), *Path(name.lstrip("/")).parents):
                path = base / group / file
                if os.access(path, os.R_OK) and path.read_text().strip().isdigit():
                    yield int(path.read_text())


def _own_limit() -> float:
    """Return what ``ulimit -v`` and ``ulimit -d`` leave this process. They count unused parts of libraries too."""
    status = Path("/proc/self/status").read_text() if os.access("/proc/self/status", os.R_OK) else ""
    room = math.inf
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit, used = resource.getrlimit(kind)[0], re.search(rf"{name}:\s*(\d+)", status)
        if limit != resource.RLIM_INFINITY:
            room = min(room, limit - 1024 * int(used[1] if used else 0) + _BASE)
    return room


def available_bytes(comm: MPI.Comm) -> float:
    """Return the memory that the ranks can have, on all their machines."""
    shared = min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *cgroup_limits()])
    machines = dict(comm.allgather((MPI.Get_processor_name(), shared)))
    return min(sum(machines.values()), comm.size * min(comm.allgather(_own_limit())))


def free_garbage(comm: MPI.Comm) -> None:
    """Destroy the PETSc objects that Python has let go of on every rank. Collective.

    Ranks collect their garbage at different times, so under MPI petsc4py only lists such objects until it is told.
    """
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)


def keep_petsc_communicator(comm: MPI.Comm) -> None:
    """Leave one PETSc object alive for good, if this communicator has all the ranks. Collective.

    PETSc frees its copy of the world's communicator with the last object on it. That may happen on some ranks only, and
    the others then wait for them for ever when the program ends.
    """
    if comm.size == MPI.COMM_WORLD.size > 1:
        _lasting_object()


@cache
def _lasting_object() -> PETSc.Vec:
    lasting = PETSc.Vec().create(MPI.COMM_WORLD)
    lasting.incRef()
    return lasting


def most_dofs(comm: MPI.Comm, factors: float = 1) -> float:
    """Return nearly the most dofs per field that :func:`check_size` allows."""
    room = available_bytes(comm) - _BASE
    return min(MAX_DOFS, room / (_BYTES * factors * math.log2(MAX_DOFS)))


def check_size(what: str, dofs: float, comm: MPI.Comm, factors: float = 1) -> None:
    """Raise an InputError with the estimate, if ``dofs`` per field are too many."""
    needed, available = estimated_bytes(dofs, factors), available_bytes(comm)
    if needed > available or dofs > MAX_DOFS:
        raise InputError(
            f"{what} means about {dofs:.2g} dofs per field and an estimated {needed / _GIB:.3g} GiB of memory. "
            f"There are {available / _GIB:.3g} GiB, and the limit is {MAX_DOFS:,} dofs. Ask for a coarser mesh."
        )
