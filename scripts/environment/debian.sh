# The Debian route: MPI, the solvers and the compilers are the system's packages, and PETSc is compiled.
# steps.sh says what a route provides.

usual_time="5 to 11 minutes"

system_packages="build-essential gfortran pkg-config flex bison ninja-build git python3 python3-dev python3-venv
    libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-openmpi-dev libmumps-dev libmumps-ptscotch-dev
    libptscotch-dev libmetis-dev libscalapack-openmpi-dev libsuitesparse-dev libhwloc-dev zlib1g-dev
    libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1"

check_route() {
    if ! command -v dpkg-query >/dev/null; then
        echo "error: without Debian or Ubuntu, the automatic build needs the conda route, and so micromamba, mamba"
        echo "or conda on the path. $how_to_get_a_client"
        echo "Or install Firedrake (https://www.firedrakeproject.org/install.html), activate it and run this again."
        exit 1
    fi
    if ! python_will_do; then
        echo "error: Firedrake needs Python 3.11 or later, and this system's is older. Nothing was installed."
        echo "The conda route brings its own Python. $how_to_get_a_client"
        exit 1
    fi
}

prepare_route() {
    ensure_system_packages
    step create_venv "Python environment"
}

build_dependencies() {
    step configure_petsc "PETSc $petsc_version, configuration"
    step compile_petsc "PETSc $petsc_version, compilation"
    step build_petsc4py "petsc4py"
}

pip_install() { pip install --constraint "$recipe/constraints.txt" "$@"; }

install_packages() { pip_install "$@"; }

# Compile against our PETSc and the system's MPI; pip's cache may hold wheels linked to others.
use_mpi_compilers() {
    export CC=mpicc CXX=mpicxx HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi PIP_NO_CACHE_DIR=1
}

ensure_system_packages() {
    missing_packages=$(list_missing_packages)
    [ -n "$missing_packages" ] || return 0
    as_root=
    if [ "$(id -u)" -ne 0 ]; then
        as_root=sudo
        if ! command -v sudo >/dev/null || ! { sudo -n true 2>/dev/null || sudo -v; }; then
            echo "error: system packages are missing. Run this as root, then try again:"
            echo "  apt-get update && apt-get install -y --no-install-recommends $missing_packages"
            echo "The conda route needs no system packages. $how_to_get_a_client"
            exit 1
        fi
    fi
    rm -f "$prefix/done/install_system_packages"
    step install_system_packages "system packages"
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
    # The variable names the place that PETSc will be installed in, which does not exist yet.
    unset PETSC_DIR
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

# petsc4py is glue: optimising it would add minutes to the build and nothing to a solve.
build_petsc4py() {
    use_mpi_compilers
    CFLAGS="-O0 -g0" pip_install --no-build-isolation --no-deps "petsc4py==$petsc_version"
}
