"""Reductions over ranks that may own nothing, and failures that reach every rank."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ..errors import InputError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
T = TypeVar("T")


def total(comm: MPI.Comm, values: NDArray) -> float:
    """Return the sum of every rank's values."""
    return float(comm.allreduce(float(np.sum(values))))


def count(comm: MPI.Comm, mask: Mask) -> int:
    """Return the number of true entries on all ranks."""
    return int(comm.allreduce(int(np.count_nonzero(mask))))


def dot(comm: MPI.Comm, a: Array, b: Array) -> float:
    """Return the Euclidean product of two distributed vectors."""
    return float(comm.allreduce(float(a @ b)))


def largest(comm: MPI.Comm, values: NDArray, initial: float = -np.inf) -> float:
    """Return the maximum over all ranks, which is NaN if any value is."""
    return float(np.max(comm.allgather(float(np.max(values, initial=initial)))))


def smallest(comm: MPI.Comm, values: NDArray) -> float:
    """Return the minimum over all ranks."""
    return -largest(comm, -values)


def same(comm: MPI.Comm, a: NDArray, b: NDArray) -> bool:
    """Return whether two distributed arrays are equal."""
    return bool(comm.allreduce(bool(np.array_equal(a, b)), op=MPI.LAND))


def peak(comm: MPI.Comm, values: NDArray, points: Array) -> tuple[float, tuple[float, float]]:
    """Return the largest value over all ranks and the point where it is taken."""
    local = (-np.inf, (0.0, 0.0))
    if len(values):
        index = int(np.argmax(values))
        local = (float(values[index]), (float(points[index, 0]), float(points[index, 1])))
    return max(comm.allgather(local))


@contextmanager
def shared_failure(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank an input or file error that any rank meets, so that none is left waiting.

    The body must not communicate.
    """
    failure: Exception | None = None
    try:
        yield
    except (InputError, OSError) as error:
        failure = error
    failures = [error for error in comm.allgather(failure) if error is not None]
    if failures:
        raise failure if comm.size == 1 and failure else failures[0]


def on_root(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0, and give every rank its result or its failure."""
    result = None
    with shared_failure(comm):
        if comm.rank == 0:
            result = task()
    return comm.bcast(result)


def independent_rows(comm: MPI.Comm, rows: Array) -> list[int]:
    """Of all ranks' rows, choose the square matrix that is furthest from singular. Return this rank's indices in it."""
    import scipy.linalg  # slow to import

    parts = comm.allgather(rows)
    chosen = scipy.linalg.qr(np.vstack(parts).T, pivoting=True)[2][: rows.shape[1]] - sum(map(len, parts[: comm.rank]))
    return [index for index in chosen if 0 <= index < len(rows)]
