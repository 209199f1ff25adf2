#!/usr/bin/env bash
# pip installs the package from a git URL into a new environment, with nothing but what it requires. Usage: install.sh PYTHON
set -euo pipefail
project=$(cd "$(dirname "$0")/../.." && pwd)
# shellcheck source=tests/snapshot.sh
source "$project/tests/snapshot.sh"
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

snapshot "$project" origin
"$1" -m venv venv
# The optimised library is tested in the wheel, and would take minutes more.
MAKEFLAGS='' CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_TARGET_DIR=$folder/target venv/bin/pip install --quiet --disable-pip-version-check "git+file://$folder/origin"
rm -rf origin target
[[ $(objdump -p venv/lib/*/site-packages/qrflow/_native/*.so | grep NEEDED) != *blas* ]] || { echo "it needs a BLAS" && exit 1; }
venv/bin/python -c '
import qrflow
found = qrflow.spectrum(lambda t, y: -2 * y, [1], transient=0, duration=1)
assert abs(found.exponents[0] + 2) < 1e-6, found'
echo "test-pip: installed from git"
