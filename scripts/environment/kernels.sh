#!/usr/bin/env bash
# Fill the active environment's cache with the kernels of the README's two commands, side by side. No number of a
# user's is in a form, so they serve every plate of those kinds.
set -euo pipefail

export PYTHONPATH=$(dirname "${BASH_SOURCE[0]}")/../..${PYTHONPATH:+:$PYTHONPATH}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

python3 -P -m vk_firedrake solve example1 --levels 3 --output "$scratch/paper" &
python3 -P -m vk_firedrake sweep --domain disc --size 400um --thickness 2um --youngs-modulus 170GPa \
    --poisson-ratio 0.22 --in-plane held --obstacle=-2um --insulator 0.1um,3.9 --load=-100kPa --degree 3 --levels 2 --steps 2 \
    --output "$scratch/sensor"
wait $!
