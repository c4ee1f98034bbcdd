#!/usr/bin/env bash
# build.sh conda|debian environment|tools
# Build a route's environment, or add the tools to it. Finished steps leave a stamp, so a second run resumes.
set -euo pipefail

recipe=$(CDPATH= cd "$(dirname "${BASH_SOURCE[0]}")" && pwd -P)
. "$recipe/locate.sh"
locate "$1"
. "$recipe/activate.sh"
. "$recipe/steps.sh"
. "$recipe/$route.sh"

clock() { printf '%dm%02ds' $(($1 / 60)) $(($1 % 60)); }

# step NAME DESCRIPTION [STAMP]: run the function NAME once, with its output in a log.
step() {
    local name=$1 description=$2 stamp=$prefix/done/${3:-$1} log=$prefix/logs/$1.log start=$SECONDS
    [ -e "$stamp" ] && return
    echo "  started  $description"
    # Not `if ( ... )`, which would switch off `set -e` inside the step.
    set +e
    (set -e; cd "$prefix/build"; "$name") >"$log" 2>&1 </dev/null
    local status=$?
    set -e
    if [ $status -ne 0 ]; then
        tail -n 15 "$log" | sed 's/^/    | /'
        echo "error: the step '$description' failed. Its log is $log"
        echo "Run the same command again to resume from this step."
        exit 1
    fi
    touch "$stamp"
    echo "  finished $description ($(clock $((SECONDS - start))))"
}

# These do not need Firedrake or its PETSc, so they use the core that the serial steps leave idle.
start_side_steps() {
    (
        # A background job would otherwise ignore Ctrl-C.
        trap 'exit 130' INT
        step build_h5py "h5py"
        # On the Debian route PETSc is still compiling, and everything else waits for that.
        [ "$route" = conda ] || renice -n 19 -p $BASHPID >/dev/null 2>&1 || true
        step install_python_packages "Python packages" "install_python_packages-$(packages_id)"
    ) &
    side_job=$!
    trap 'wait' EXIT
}

lock_prefix() {
    refuse_if_moved
    case $prefix in
        *[[:space:]]*)
            echo "error: Firedrake cannot be built in '$prefix', whose name has a space. Set VK_FIREDRAKE_HOME."
            exit $bad_directory ;;
    esac
    if ! mkdir -p "$prefix"/{done,logs} 2>/dev/null || [ ! -w "$prefix" ]; then
        echo "error: cannot write to $prefix. Set VK_FIREDRAKE_HOME to a directory of your own."
        if was_built; then
            echo "Or ask its owner to add the packages that this command needs, by running the same command."
        fi
        exit $bad_directory
    fi
    exec 9>"$prefix/lock"
    if ! flock -n 9; then
        echo "Another process is building Firedrake in $prefix; waiting for it."
        flock 9
    fi
    [ -s "$prefix/built-in" ] || echo "$prefix" >"$prefix/built-in"
}

build_environment() {
    is_up_to_date && return
    # A conda client can remove the environment, and leave the stamps behind.
    [ -d "$python_prefix" ] || rm -f "$prefix"/done/*
    if was_built; then
        echo "This checkout lists other packages; updating $prefix."
    else
        echo "Setting up Firedrake $firedrake_version by the $route route in $prefix. This takes $usual_time, once."
    fi
    mkdir -p "$prefix/build"
    prepare_route
    activate
    step install_build_tools "build tools"
    start_side_steps
    build_dependencies
    step build_firedrake "Firedrake, compilation"
    wait $side_job
    step install_firedrake "Firedrake, installation"
    # Another compiler or form compiler cannot use the cached kernels.
    step compile_kernels "kernels" "compile_kernels-$(packages_id)"
    step check_environment "check" "ready-$(packages_id)"
    echo "Firedrake is ready ($(clock $SECONDS))."
}

add_tools() {
    mkdir -p "$prefix/build"
    activate
    step install_tools "tools for tests, lint and the manual" "install_tools-$(tools_id)"
}

# Without this, a step that catches Ctrl-C would be reported as failed.
trap 'echo "Interrupted. Run the same command again to resume."; exit 130' INT

check_route
lock_prefix
case $2 in
    environment) build_environment ;;
    tools) add_tools ;;
esac
rm -rf "$prefix/build"
