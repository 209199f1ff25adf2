#!/usr/bin/env bash
# pip installs the package from a git URL into a new environment, with nothing but what it requires. Then make
# uses the same build, which has Cargo's new layout, a build folder of its own and a configured target folder.
# Usage: install.sh PYTHON
set -euo pipefail
project=$(cd "$(dirname "$0")/../.." && pwd)
# shellcheck source=tests/snapshot.sh
source "$project/tests/snapshot.sh"
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

fail() { echo "test-pip: $*" >&2 && exit 1; }

snapshot "$project" origin
"$1" -m venv venv
# The optimised library is tested in the wheel, and would take minutes more.
export MAKEFLAGS='' CARGO_PROFILE_RELEASE_OPT_LEVEL=0
unset CARGO_TARGET_DIR
export CARGO_BUILD_TARGET_DIR=$folder/target CARGO_BUILD_BUILD_DIR=$folder/build
# The layout is the default from Rust 1.100.
export RUSTC_BOOTSTRAP=1 CARGO_UNSTABLE_BUILD_DIR_NEW_LAYOUT=true
mkdir target
echo 'int stale(void);' > target/header.h
venv/bin/pip install --quiet --disable-pip-version-check "git+file://$folder/origin"
[[ -d build/release && ! -d build/release/deps ]] || fail "Cargo did not use the new layout"

# Like the wheel, this has no BLAS. There is a program for each library.
make -s -C origin CARGO_FLAGS='--no-default-features --quiet' run/fortran-demo/legacy run/lesnls/caller install PREFIX="$folder/prefix"
cp origin/fortran-demo/legacy.f .
rm -rf origin target build
gfortran legacy.f -Lprefix/lib -Wl,-rpath,"$folder/prefix/lib" -lqrflow -o legacy
./legacy > /dev/null

[[ $(objdump -p venv/lib/*/site-packages/qrflow/_native/*.so | grep NEEDED) != *blas* ]] || fail "it needs a BLAS"
venv/bin/python -c '
import qrflow
found = qrflow.spectrum(lambda t, y: -2 * y, [1], transient=0, duration=1)
assert abs(found.exponents[0] + 2) < 1e-6, found'
echo "test-pip: installed from git, and by make from the same build"
