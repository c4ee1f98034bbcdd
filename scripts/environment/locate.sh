# The pinned versions, and where each route's environment lives. Expects $recipe, this directory.
firedrake_version=2026.10.0
petsc_version=3.26.0

home=${VK_FIREDRAKE_HOME:-${XDG_CACHE_HOME:-$HOME/.cache}/vk-firedrake}
[[ $home == /* ]] || home=$PWD/$home
home=$(readlink -m "$home" 2>/dev/null || echo "$home")

checksum() { cat "$@" | cksum | cut -d' ' -f1; }

# locate ROUTE: set the paths of that route's environment, whether or not it exists.
locate() {
    route=$1
    if [ "$route" = conda ]; then
        prefix=$home/firedrake-$firedrake_version-conda
        python_prefix=$prefix/env
        petsc_prefix=$python_prefix
        versions_file=$recipe/../../environment.yml
    else
        prefix=$home/firedrake-$firedrake_version
        python_prefix=$prefix/venv
        petsc_prefix=$prefix/petsc
        versions_file=$recipe/constraints.txt
    fi
}

# A stamp's name depends on the lists of packages, so a checkout that lists others adds them to the shared environment.
packages_id() { checksum "$recipe/requirements.txt" "$versions_file"; }
tools_id() { checksum "$recipe/tools.txt" "$versions_file"; }

was_built() { compgen -G "$prefix/done/ready-*" >/dev/null; }
is_up_to_date() { [ -e "$prefix/done/ready-$(packages_id)" ]; }
has_tools() { [ -e "$prefix/done/install_tools-$(tools_id)" ]; }

# Print the path of a conda client. One that is only a shell function leaves its path in a variable.
find_conda_client() {
    local client
    for client in micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}"; do
        type -P "$client" && return 0
    done
    return 1
}

how_to_get_a_client="micromamba is one file and needs no root; see
https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html"
