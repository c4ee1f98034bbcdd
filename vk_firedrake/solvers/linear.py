"""PETSc matrices and factorisations that act on arrays of owned dofs."""

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ..errors import InputError
from ..runtime.parallel import Array, Mask, dot, largest
from ..runtime.petsc_options import given_options

Operator = Callable[[Array], Array]

# PETSc's error codes for a zero pivot in LU and in Cholesky's factorisation.
_ZERO_PIVOT = (71, 81)


def multiply(matrix: PETSc.Mat, x: Array, transpose: bool = False) -> Array:
    """Return the product of a matrix, or of its transpose, and a distributed array."""
    rows, columns = matrix.getSizes()[:: -1 if transpose else 1]
    return _call(matrix.multTranspose if transpose else matrix.mult, x, columns, rows, matrix.comm)


def _call(method: Callable, x: Array, source_size: tuple, target_size: tuple, comm: PETSc.Comm) -> Array:
    result = np.zeros(target_size[0])
    source = PETSc.Vec().createWithArray(np.require(x, float, ["C", "W"]), source_size, comm=comm)
    target = PETSc.Vec().createWithArray(result, target_size, comm=comm)
    method(source, target)
    source.destroy()
    target.destroy()
    return result


def global_rows(matrix: PETSc.Mat, mask: Mask) -> NDArray:
    """Return the global numbers of the owned rows in a mask."""
    return (matrix.getOwnershipRange()[0] + np.flatnonzero(mask)).astype(PETSc.IntType)


def eliminate(matrix: PETSc.Mat, mask: Mask) -> PETSc.Mat:
    """Replace rows and columns with those of the identity, in place, keeping the sparsity pattern."""
    matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    matrix.zeroRowsColumns(global_rows(matrix, mask), 1.0)
    return matrix


def grown(matrix: PETSc.Mat, mask: Mask, rings: int) -> Mask:
    """Return a set of dofs with so many rings of its neighbours in a matrix's graph."""
    for _ in range(rings):
        mask = mask | (multiply(matrix, mask.astype(float)) != 0)
    return mask


class Shell:
    """The Python context of a PETSc matrix or preconditioner that calls a symmetric function of arrays."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    def mult(self, _: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.operator(x.array_r)

    apply = applyTranspose = multTranspose = mult

    def matrix_like(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Return this operator as a matrix with the layout of another."""
        return PETSc.Mat().createPython(matrix.getSizes(), self, comm=matrix.comm).setUp()


@cache
def _openmp() -> ctypes.CDLL | None:
    """Return the OpenMP runtime, if it is loaded and the user has asked for one thread."""
    try:
        runtime = ctypes.CDLL("libgomp.so.1", mode=os.RTLD_NOLOAD)
    except OSError:
        return None
    return runtime if runtime.omp_get_max_threads() == 1 else None


@contextmanager
def _openmp_threads_as_asked() -> Iterator[None]:
    """CHOLMOD starts four threads whatever OMP_NUM_THREADS says, which can double its time."""
    runtime = _openmp()
    if runtime is None:
        yield
        return
    levels = runtime.omp_get_max_active_levels()
    runtime.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        runtime.omp_set_max_active_levels(levels)


class DirectSolver:
    """A factorisation that is made at the first solve, and again after the matrix's values change.

    The matrix is taken to be positive definite unless ``definite`` is false. Off ``free`` it is the identity.
    With ``dissect``, CHOLMOD orders by nested dissection, which takes longer once and makes each factor cheaper.
    """

    def __init__(
        self, matrix: PETSc.Mat, prefix: str, definite: bool = True, free: Mask | bool = True, dissect: bool = False
    ) -> None:
        self.matrix, self._free, self._comm = matrix, free, matrix.comm.tompi4py()
        self._prefix, self._definite, self._dissect = prefix, definite, dissect
        self.ksp = self._new_ksp()
        for option in ("ksp_diagonal_scale", "pc_factor_in_place", "ksp_reuse_preconditioner"):
            if PETSc.Options(prefix).getBool(option, False):
                raise InputError(f"-{prefix}{option} would spoil what the optimality check relies on. Leave it out.")

    def _new_ksp(self) -> PETSc.KSP:
        comm = self.matrix.comm
        ksp = PETSc.KSP().create(comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(self.matrix)
        ksp.setType("preonly")
        ksp.pc.setType("cholesky" if self._definite else "lu")
        # CHOLMOD is serial, and its triangular solves take half as long as MUMPS's.
        serial = self._definite and comm.size == 1 and PETSc.Sys.hasExternalPackage("cholmod")
        options = PETSc.Options(self._prefix)
        chosen = "pc_type" in options or "pc_factor_mat_solver_type" in options
        if not chosen or comm.size > 1:
            ksp.pc.setFactorSolverType("cholmod" if serial else "mumps")
        if self._dissect and serial and not chosen and PETSc.Sys.hasExternalPackage("metis"):
            ksp.pc.setFactorOrdering("metisnd")
        ksp.setFromOptions()
        ksp.setErrorIfNotConverged(False)
        return ksp

    def __call__(self, right_side: Array) -> Array:
        """Return the solution, which is not finite if the matrix proved singular."""
        if self._definite:
            # PETSc forgets this whenever the values change, and MUMPS would then pivot.
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        sizes = self.matrix.getSizes()[0]
        with _openmp_threads_as_asked():
            if self._is_factored():
                return _call(self.ksp.solve, right_side, sizes, sizes, self.matrix.comm)
        # Neither MUMPS nor CHOLMOD can use a failed factor again, even for other values.
        self.ksp.destroy()
        self.ksp = self._new_ksp()
        return np.full(len(right_side), np.inf)

    def _is_factored(self) -> bool:
        """Factor the matrix if it has changed. At a zero pivot MUMPS only sets a reason, but CHOLMOD raises."""
        try:
            self.ksp.setUp()
        except PETSc.Error as error:
            if error.ierr not in _ZERO_PIVOT:
                raise
            return False
        if self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            self._raise_unless_singular()
            return False
        return True

    def _raise_unless_singular(self) -> None:
        reasons, prefix = PETSc.PC.FailedReason, self._prefix
        reason = max(self._comm.allgather(self.ksp.pc.getFailedReason()))
        if reason not in (reasons.FACTOR_NUMERIC_ZEROPIVOT, reasons.FACTOR_STRUCT_ZEROPIVOT):
            cause = (
                "it ran out of working memory" if reason == reasons.FACTOR_OUTMEMORY else f"PETSc's reason is {reason}"
            )
            given = given_options(prefix.removesuffix("plate_").removesuffix("coupled_"))
            advice = "Coarsen the mesh"
            if own := [name for name in given if name.startswith(f"-{prefix}")]:
                advice += f", or check {', '.join(own)}"
            if reason == reasons.FACTOR_OUTMEMORY:
                advice += f". The option -{prefix}mat_mumps_icntl_14 100 gives MUMPS more room"
            raise InputError(f"the factorisation of a matrix failed: {cause}. {advice}.")

    @cached_property
    def defect(self) -> float:
        """The error in solving for a vector of ones, if it shows that this is no inverse at all; otherwise 0."""
        ones = np.ones(self.matrix.getLocalSize()[0])
        error = largest(self._comm, np.abs(self(multiply(self.matrix, ones)) - 1), 0)
        # Frequencies and critical loads are not corrected for rounding, so they would have about this error too.
        return 0 if error < 1e-2 else error

    @cached_property
    def _noise_weights(self) -> Array:
        ones = np.ones(self.matrix.getLocalSize()[0]) * self._free
        response = self(ones)
        compliance = largest(self._comm, np.abs(response), 0) ** 2 / max(dot(self._comm, response, ones), 1e-300)
        return np.finfo(float).eps * np.sqrt(compliance) * self.matrix.getDiagonal().array * ones

    def forget_values(self) -> None:
        """Drop what was derived from the matrix's values, which have changed. PETSc notices that by itself."""
        vars(self).pop("_noise_weights", None)

    def noise(self, x: Array) -> float:
        """Return the dual norm that rounding alone gives the matrix's product with x."""
        noise = self._noise_weights * x
        return float(np.sqrt(dot(self._comm, noise, noise)))

    def destroy(self) -> None:
        """Free the factor and the matrix now; under MPI, the garbage collector does so late."""
        self.ksp.destroy()
        self.matrix.destroy()
