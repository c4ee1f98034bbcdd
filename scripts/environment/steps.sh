# The steps that both routes share. Every step can be run again after an interruption.
#
# conda.sh and debian.sh each add:
#   usual_time           how long the route takes
#   check_route          stop, and say why, if this machine cannot take the route
#   prepare_route        the steps that provide Python, MPI and the compilers
#   build_dependencies   the steps that must come before Firedrake's compilation
#   pip_install          `pip install`, with the versions that the route pins
#   install_packages     the same by the fastest means, for packages that need no compiler
#   use_mpi_compilers    the variables for compiling against the route's MPI and HDF5

export OMP_NUM_THREADS=1 PIP_DISABLE_PIP_VERSION_CHECK=1
unset PETSC_DIR PETSC_ARCH PYTHONPATH PYTHONHOME
# The packages go into the environment, whatever the user has told pip about other installations.
export PIP_REQUIRE_VIRTUALENV=0 PIP_USER=0

cores() { env -u OMP_NUM_THREADS nproc; }

# setuptools compiles one extension at a time, unless a file of settings says otherwise.
use_all_cores() {
    export DIST_EXTRA_CONFIG=$PWD/parallel-$BASHPID.cfg
    printf '[build_ext]\nparallel = %s\n' "$(cores)" >"$DIST_EXTRA_CONFIG"
}

# h5py is glue: optimising it would add minutes to the build and nothing to a solve.
build_h5py() {
    use_mpi_compilers
    use_all_cores
    CFLAGS="-O0 -g0" pip_install --no-build-isolation --no-deps --no-binary h5py h5py
}

install_python_packages() {
    install_packages --requirement "$recipe/requirements.txt"
}

# In two steps, because Firedrake must be built without isolation and its dependency cgen with it.
build_firedrake() {
    use_mpi_compilers
    use_all_cores
    CFLAGS="-O1 -g0" pip wheel --no-build-isolation --no-deps --wheel-dir wheels "firedrake==$firedrake_version"
}

install_firedrake() {
    use_mpi_compilers
    install_packages wheels/firedrake-*.whl
}

# A fault of the checkout should not keep the launcher from running anything; the log has it.
compile_kernels() {
    bash "$recipe/kernels.sh" || true
}

check_environment() {
    python -c 'import firedrake, h5py
assert firedrake.PETSc.Sys.hasExternalPackage("mumps"), "PETSc has no MUMPS"
assert h5py.get_config().mpi, "h5py has no MPI"'
}

install_tools() {
    install_packages --requirement "$recipe/tools.txt"
}
