"""A ``vinewtonrsls`` that is handed to users, and that keeps its options."""

from firedrake.petsc import PETSc

from ..errors import warn
from ..runtime.petsc_options import SolverOptions, unused_option

# A step that meets a bound leaves spikes, which take many steps to smooth away.
_MAX_STEPS = 200
# The Jacobian among such spikes is not worth solving well, and restarts of GMRES would break down on it.
_MAX_LINEAR_STEPS = 100


class PlainSNES(PETSc.SNES):
    """Takes full steps until the residual is as small as its ``atol``.

    PETSc makes nested solvers during a solve, and they read their options only then. So each solve inserts the options
    again, as Firedrake's solvers do.
    """

    def configure(self, options: SolverOptions, comm: PETSc.Comm) -> None:
        """Create the SNES with its defaults. ``setFromOptions`` is still to be called."""
        self._options, self._unused = options, set(options.parameters)
        self.create(comm)
        self.setOptionsPrefix(options.prefix)
        self.setType(PETSc.Options(options.prefix).getString("snes_type", "vinewtonrsls"))
        self.getLineSearch().setType("none")
        # The first residual is no scale: it is rounding at the solution, and huge at a rough start.
        self.setTolerances(rtol=0, stol=0, max_it=_MAX_STEPS)
        self.setDivergenceTolerance(PETSc.UNLIMITED)
        self.setMaxKSPFailures(_MAX_STEPS)
        self.ksp.setType("gmres")
        self.ksp.setGMRESRestart(_MAX_LINEAR_STEPS)
        self.ksp.setTolerances(max_it=_MAX_LINEAR_STEPS if "pc_type" not in PETSc.Options(options.prefix) else None)
        self.ksp.pc.setType("lu")
        if "pc_type" not in PETSc.Options(options.prefix):
            self.ksp.pc.setFactorSolverType("mumps")

    def note_used_options(self) -> None:
        """Note which of the options in force have been read so far."""
        self._unused = {name for name in self._unused if not PETSc.Options().used(self._options.prefix + name)}

    def solve(self, b: PETSc.Vec | None = None, x: PETSc.Vec | None = None) -> None:
        """Solve with the options in force. After the first step, warn of those that nothing has used."""
        with self._options.inserted():
            super().solve(b, x)
            self.note_used_options()
        while self._unused and self.getIterationNumber():
            warn(unused_option(self._unused.pop()))
