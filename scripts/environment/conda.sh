# The conda route: PETSc, MPI and the compilers come prebuilt from conda-forge, so it needs no root.
# steps.sh says what a route provides.

usual_time="2 to 4 minutes"

# The user's settings are meant for other compilers and libraries than the ones that this route installs.
unset CC CXX FC CFLAGS CXXFLAGS FFLAGS CPPFLAGS LDFLAGS CMAKE_PREFIX_PATH PKG_CONFIG_PATH MPI_HOME MPI_ROOT

check_route() {
    was_built && return
    if [ "$(uname -s)" != Linux ]; then
        echo "error: the automatic build needs Linux. Elsewhere, install Firedrake"
        echo "(https://www.firedrakeproject.org/install.html), activate it and run this again."
        exit 1
    fi
    require_conda_client
}

require_conda_client() {
    find_conda_client >/dev/null && return
    echo "error: the conda route needs micromamba, mamba or conda, and none is on the path."
    echo "$how_to_get_a_client"
    exit 1
}

prepare_route() {
    step install_conda_packages "PETSc, MPI and compilers" "install_conda_packages-$(checksum "$versions_file")"
}

build_dependencies() {
    step build_libsupermesh "libsupermesh"
}

# The clients read a file in different ways, but all take the same list on the command line.
list_conda_packages() {
    sed -n '/^dependencies:/,/^[a-z]/s/^  - \([^ :]*\)$/\1/p' "$versions_file"
}

install_conda_packages() {
    local action=install packages
    require_conda_client
    if ! compgen -G "$prefix/done/install_conda_packages-*" >/dev/null; then
        action=create
        rm -rf "$python_prefix"
    fi
    mapfile -t packages < <(list_conda_packages)
    "$(find_conda_client)" $action --yes --prefix "$python_prefix" --override-channels --channel conda-forge \
        "${packages[@]}"
}

pip_install() { pip install "$@"; }

# uv takes seconds where pip takes a minute. It does not read pip's settings, so pip steps in where a site has a mirror.
install_packages() {
    UV_SYSTEM_CERTS=1 uv pip install --python "$python_prefix/bin/python" --cache-dir uv-cache --compile-bytecode "$@" ||
        pip install "$@"
}

# pip's cache may hold wheels that are linked to another MPI.
use_mpi_compilers() {
    export CC=mpicc CXX=mpicxx HDF5_MPI=ON HDF5_DIR=$python_prefix PIP_NO_CACHE_DIR=1
}

install_build_tools() {
    install_packages pkgconfig pybind11 petsctools rtree firedrake-rtree scikit-build-core
}

build_libsupermesh() {
    use_mpi_compilers
    pip_install --no-build-isolation --no-deps libsupermesh
}
