# Which environment a command runs in, and what has to be built for it first. Expects locate.sh.

# Succeeds, and locates it, if the python3 on the path is the launcher's own, as when one launcher starts another.
own_environment_is_active() {
    local candidate python
    python=$(command -v python3) || return 1
    for candidate in conda debian; do
        locate $candidate
        [ "$python" = "$python_prefix/bin/python3" ] && was_built && return 0
    done
    return 1
}

# Succeeds, and locates it, if the chosen route has been built. Where none is chosen, either route will do.
find_built_environment() {
    local candidate
    for candidate in ${VK_FIREDRAKE_ROUTE:-conda debian}; do
        locate "$candidate"
        was_built && return 0
    done
    return 1
}

firedrake_is_active() {
    local python
    python=$(command -v python3) || return 1
    # Starting Python can take longer than all the rest, so ask it only if something hints at an environment.
    ! find_built_environment || [ -e "${python%/*}/../pyvenv.cfg" ] || [ -d "${python%/*}/../conda-meta" ] ||
        [ -n "${VIRTUAL_ENV:-}${CONDA_PREFIX:-}${PETSC_DIR:-}${PYTHONPATH:-}" ] || return 1
    # find_spec, because importing Firedrake takes seconds.
    python3 -c 'import importlib.util, sys
sys.path = [entry for entry in sys.path if entry]
spec = importlib.util.find_spec("firedrake")
# Any folder of that name is found too, but has no origin.
sys.exit(not (spec and spec.origin))' 2>/dev/null
}

# build environment|tools
build() { bash "$recipe/build.sh" "$route" "$1" >&2; }

build_first_environment() {
    if [ -n "${VK_FIREDRAKE_ROUTE:-}" ]; then
        locate "$VK_FIREDRAKE_ROUTE"
        build environment
        return
    fi
    if find_conda_client >/dev/null; then
        locate conda
        build environment && return
        [ $? -ne $bad_directory ] || return $bad_directory
        command -v dpkg-query >/dev/null || return 1
        echo "The conda route failed, so the Debian route is next. VK_FIREDRAKE_ROUTE=conda keeps to the first." >&2
    fi
    locate debian
    build environment
}

is_shell() { [[ ${1##*/} =~ ^(bash|sh|zsh|fish)$ ]]; }

# needs_tools COMMAND [ARGUMENT...]: the arguments count too, as in `python -m pytest` or `mpiexec -n 2 pytest`.
needs_tools() {
    local tools='pytest|py\.test|ruff|d?mypy|lint-imports|sphinx(-[a-z]+)?|pyproject-build|-m build|tutorials\.py'
    [ "${1##*/}" != vk-firedrake ] && [[ " $* " =~ [\ /]($tools)\  ]]
}

# add_tools_for COMMAND [ARGUMENT...]
add_tools_for() {
    if needs_tools "$@"; then
        has_tools || build tools
    elif is_shell "$1" && [ -w "$prefix" ] && ! has_tools; then
        # A shell may go on to run any of them, but a job's script on a node without a network must still start.
        build tools || echo "The shell starts without the tools for tests, lint and the manual." >&2
    fi
}
