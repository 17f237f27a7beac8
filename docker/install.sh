#!/usr/bin/env bash
# Install the package over the DOLFINx image's own stack. Both container recipes call this.
set -euo pipefail
cd "$(dirname "$0")/.."

bash ci/system-packages.sh
# No extras: the image has its own DOLFINx and MPI, and finds them through its PYTHONPATH.
python3 -m pip install --no-cache-dir .

# Fail the build, and not the first job, if the installed package cannot load the stack.
cd /
python3 -c 'from dolfinx_isometry import solve'
python3 -m dolfinx_isometry info
