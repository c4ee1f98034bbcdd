# What each step of build.sh does. Every step can be run again after an interruption.

system_packages="build-essential gfortran pkg-config flex bison ninja-build git python3 python3-dev python3-venv
    libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-openmpi-dev libmumps-dev libmumps-ptscotch-dev
    libptscotch-dev libmetis-dev libscalapack-openmpi-dev libsuitesparse-dev libhwloc-dev zlib1g-dev
    libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1"

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1
export PIP_DISABLE_PIP_VERSION_CHECK=1
unset PETSC_DIR PETSC_ARCH PYTHONPATH PYTHONHOME

cores() { env -u OMP_NUM_THREADS nproc; }

pip_install() { pip install --constraint "$recipe/constraints.txt" "$@"; }

# Compile against our PETSc and the system's MPI; pip's cache may hold wheels linked to others.
use_mpi_compilers() {
    export PETSC_DIR=$prefix/petsc CC=mpicc CXX=mpicxx HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi
    export PIP_NO_CACHE_DIR=1
}

list_missing_packages() {
    local package missing=()
    for package in $system_packages; do
        # There is a line for each architecture that the package is known in.
        dpkg-query -W -f '${db:Status-Status} ${Architecture}\n' "$package" 2>/dev/null |
            grep -Ex "installed (all|$(dpkg --print-architecture))" >/dev/null || missing+=("$package")
    done
    echo "${missing[*]}"
}

install_system_packages() {
    $as_root apt-get update
    $as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get -o DPkg::Lock::Timeout=600 install -y --no-install-recommends $missing_packages
}

pythons="/usr/bin/python3 python3 python3.13 python3.12 python3.11"

# Succeeds if there is a Python that is new enough, or none at all, so that the system's is yet to be installed.
python_will_do() {
    local python
    [ -x /usr/bin/python3 ] || return 0
    for python in $pythons; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && return 0
    done
    return 1
}

create_venv() {
    local python
    # The system's first: conda's brings libraries of its own, which clash with the system's MPI and HDF5.
    for python in $pythons; do
        if "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            "$python" -m venv --clear "$prefix/venv"
            return
        fi
    done
    echo "Firedrake needs Python 3.11 or later with venv, and there is none on the PATH."
    return 1
}

install_build_tools() {
    pip_install setuptools wheel
    CC=mpicc CXX=mpicxx pip_install Cython pkgconfig pybind11 'setuptools>=77.0.3' mpi4py numpy petsctools \
        rtree firedrake-rtree libsupermesh
}

# PETSc's default load limit would leave make one job while h5py compiles.
configure_petsc() {
    rm -rf "petsc-$petsc_version"
    pip download --no-deps --no-build-isolation "petsc==$petsc_version"
    tar xf "petsc-$petsc_version.tar.gz"
    cd "petsc-$petsc_version"
    ./configure PETSC_ARCH=build --prefix="$prefix/petsc" \
        --with-c2html=0 --with-debugging=0 --with-fortran-bindings=0 --with-shared-libraries=1 --with-x=0 \
        --with-make-np="$(cores)" --with-make-load=1000 \
        --COPTFLAGS=-O1 --CXXOPTFLAGS=-O1 --FOPTFLAGS=-O1 --with-zlib --with-metis \
        --with-hdf5-include="$(pkg-config --cflags-only-I hdf5-openmpi | grep -o '/[^ ]*hdf5[^ ]*' | head -n 1)" \
        --with-hdf5-lib="$(pkg-config --libs hdf5-openmpi | sed 's/-lhdf5/-lhdf5_hl -lhdf5/')" \
        --with-mumps-include="$(directory_of dmumps_c.h libmumps-headers-dev libmumps-dev)" \
        --with-mumps-lib="$(printf -- '-l%s_ptscotch ' dmumps zmumps smumps cmumps mumps_common pord)" \
        --with-ptscotch-include="$(directory_of scotch/ptscotch.h libptscotch-dev)" \
        --with-ptscotch-lib="-lptesmumps -lptscotch -lptscotcherr -lesmumps -lscotch -lscotcherr" \
        --with-scalapack-lib=-lscalapack-openmpi \
        --with-suitesparse-include="$(directory_of cholmod.h libsuitesparse-dev)" \
        --with-suitesparse-lib="$(printf -- '-l%s ' spqr umfpack klu cholmod btf ccolamd colamd camd amd suitesparseconfig)"
}

# directory_of HEADER PACKAGE...
directory_of() {
    dirname "$(dpkg -L "${@:2}" 2>/dev/null | grep "/$1\$" | head -n 1)"
}

compile_petsc() {
    cd "petsc-$petsc_version"
    MAKEFILES=$recipe/optimisation.mk make PETSC_DIR="$PWD" PETSC_ARCH=build all
    make PETSC_DIR="$PWD" PETSC_ARCH=build install
}

# h5py and petsc4py are glue: optimising them would add minutes to the build and nothing to a solve.
build_h5py() {
    use_mpi_compilers
    CFLAGS="-O0 -g0" pip_install --no-build-isolation --no-deps --no-binary h5py h5py
}

build_petsc4py() {
    use_mpi_compilers
    CFLAGS="-O0 -g0" pip_install --no-build-isolation --no-deps "petsc4py==$petsc_version"
}

install_python_packages() {
    pip_install --requirement "$recipe/requirements.txt"
}

# In two steps, because Firedrake must be built without isolation and its dependency cgen with it.
build_firedrake() {
    use_mpi_compilers
    printf '[build_ext]\nparallel = %s\n' "$(cores)" >parallel.cfg
    DIST_EXTRA_CONFIG=$PWD/parallel.cfg CFLAGS="-O1 -g0" \
        pip wheel --no-build-isolation --no-deps --wheel-dir wheels "firedrake==$firedrake_version"
}

install_firedrake() {
    use_mpi_compilers
    pip_install --find-links wheels --only-binary firedrake "firedrake==$firedrake_version"
}

# A fault of the checkout should not keep the launcher from running anything; the log has it.
compile_kernels() {
    PETSC_DIR=$prefix/petsc VIRTUAL_ENV=$prefix/venv bash "$recipe/kernels.sh" || true
}

check_environment() {
    PETSC_DIR=$prefix/petsc python -c 'import firedrake, h5py
assert firedrake.PETSc.Sys.hasExternalPackage("mumps"), "PETSc has no MUMPS"
assert h5py.get_config().mpi, "h5py has no MPI"'
}
