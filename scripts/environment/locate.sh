# The pinned versions, and where their environment lives. Expects $recipe, this directory.
firedrake_version=2026.10.0
petsc_version=3.26.0

home=${VK_FIREDRAKE_HOME:-${XDG_CACHE_HOME:-$HOME/.cache}/vk-firedrake}
[[ $home == /* ]] || home=$PWD/$home
prefix=$(readlink -m "$home" 2>/dev/null || echo "$home")/firedrake-$firedrake_version

# A checkout that lists other Python packages adds them to the shared environment.
packages_id=$(cat "$recipe/requirements.txt" "$recipe/constraints.txt" | cksum | cut -d' ' -f1)
ready_stamp=$prefix/done/ready-$packages_id
