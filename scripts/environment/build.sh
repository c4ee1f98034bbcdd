#!/usr/bin/env bash
# Build the pinned Firedrake environment. Finished steps leave a stamp, so a second run resumes.
set -euo pipefail

recipe=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
. "$recipe/locate.sh"
. "$recipe/steps.sh"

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

ensure_system_packages() {
    if ! command -v dpkg-query >/dev/null; then
        echo "error: the automatic build needs Debian or Ubuntu. Elsewhere, install Firedrake"
        echo "(https://www.firedrakeproject.org/install.html), activate it and run this again."
        exit 1
    fi
    if ! python_will_do; then
        echo "error: Firedrake needs Python 3.11 or later, and this system's is older. Nothing was installed."
        exit 1
    fi
    missing_packages=$(list_missing_packages)
    [ -n "$missing_packages" ] || return 0
    as_root=
    if [ "$(id -u)" -ne 0 ]; then
        as_root=sudo
        if ! command -v sudo >/dev/null || ! { sudo -n true 2>/dev/null || sudo -v; }; then
            echo "error: system packages are missing. Run this as root, then try again:"
            echo "  apt-get update && apt-get install -y --no-install-recommends $missing_packages"
            exit 1
        fi
    fi
    rm -f "$prefix/done/install_system_packages"
    step install_system_packages "system packages"
}

case $prefix in
    *[[:space:]]*)
        echo "error: PETSc cannot be built in '$prefix', whose name has a space. Set VK_FIREDRAKE_HOME."
        exit 1 ;;
esac
mkdir -p "$prefix"/{done,logs}
exec 9>"$prefix/lock"
if ! flock -n 9; then
    echo "Another process is building Firedrake in $prefix; waiting for it."
    flock 9
fi
[ -e "$ready_stamp" ] && exit 0

echo "Setting up Firedrake $firedrake_version in $prefix. From nothing, this takes 6 to 11 minutes."
mkdir -p "$prefix/build"
ensure_system_packages
step create_venv "Python environment"
export PATH=$prefix/venv/bin:$PATH
step install_build_tools "build tools"

# These do not need PETSc, so they use the core that the serial steps leave idle.
(
    # A background job would otherwise ignore Ctrl-C.
    trap - INT
    step build_h5py "h5py"
    renice -n 19 -p $BASHPID >/dev/null 2>&1 || true
    step install_python_packages "Python packages" "install_python_packages-$packages_id"
) &
side_job=$!
trap 'wait' EXIT
step configure_petsc "PETSc $petsc_version, configuration"
step compile_petsc "PETSc $petsc_version, compilation"
step build_petsc4py "petsc4py"
step build_firedrake "Firedrake, compilation"
wait $side_job
step install_firedrake "Firedrake, installation"
step compile_kernels "kernels"
step check_environment "check" "ready-$packages_id"
rm -rf "$prefix/build"
echo "Firedrake is ready ($(clock $SECONDS))."
