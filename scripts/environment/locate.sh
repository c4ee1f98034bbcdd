# The pinned versions, and where each route's environment lives. Expects $recipe, this directory.
firedrake_version=2026.10.0
petsc_version=3.26.0

home=${VK_FIREDRAKE_HOME:-${XDG_CACHE_HOME:-$HOME/.cache}/vk-firedrake}
[[ $home == /* ]] || home=$PWD/$home
home=$(readlink -m "$home" 2>/dev/null || echo "$home")

# A list's comments and empty lines do not count.
checksum() { sed -E '/^[[:space:]]*(#|$)/d' "$@" | cksum | cut -d' ' -f1; }

# locate ROUTE: set the paths of that route's environment, whether or not it exists.
locate() {
    route=$1
    prefix=$home/firedrake-$firedrake_version
    [ "$route" = debian ] || prefix+=-conda
    # An environment works only under the name that it was built with, which may now lead here through a link.
    built_in=$prefix
    [ ! -s "$prefix/built-in" ] || read -r built_in <"$prefix/built-in"
    [ ! "$built_in" -ef "$prefix" ] || prefix=$built_in
    if [ "$route" = conda ]; then
        python_prefix=$prefix/env
        petsc_prefix=$python_prefix
        versions_file=$recipe/../../environment.yml
    else
        python_prefix=$prefix/venv
        petsc_prefix=$prefix/petsc
        versions_file=$recipe/constraints.txt
    fi
}

# A stamp's name depends on the lists of packages, so a checkout that lists others adds them to the shared environment.
packages_id() { checksum "$recipe/requirements.txt" "$versions_file"; }
tools_id() { checksum "$recipe/tools.txt" "$versions_file"; }

was_built() { [ -d "$python_prefix" ] && compgen -G "$prefix/done/ready-*" >/dev/null; }
is_up_to_date() { was_built && [ -e "$prefix/done/ready-$(packages_id)" ]; }
has_tools() { [ -e "$prefix/done/install_tools-$(tools_id)" ]; }

# The exit status when the environment's directory is at fault, so that another route would be no remedy.
bad_directory=2

refuse_if_moved() {
    [ "$built_in" != "$prefix" ] || return 0
    echo "error: the environment in $prefix was built in $built_in, and works only there." >&2
    echo "Move it back, make that path a symbolic link to it, or delete it to have a new one built." >&2
    exit $bad_directory
}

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
