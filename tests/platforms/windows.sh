#!/usr/bin/env bash
# 64-bit Windows under Wine: the suites that need no POSIX, the demo, upper-case names, and an installation.
# shellcheck disable=SC2046 # The flags of pkg-config are split into words.
set -euo pipefail
# shellcheck source=tests/platforms/toolchains.sh
source "$(dirname "$0")/toolchains.sh"
use_windows

run_make -k test-suites || has_failed=1
run_make demo | tail -n 12

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
run_make install PREFIX="$folder/prefix" > /dev/null
export PKG_CONFIG_PATH=$folder/prefix/lib/pkgconfig WINEPATH="$folder/prefix/bin;${WINEPATH#*;}"

# Intel Fortran calls NAME where gfortran calls name_, and on 64-bit Windows nothing else differs.
for name in qrflow qrflow_lesnls; do
  sed -n 's/^\(.*\)_$/& \U\1/p' "$project/packaging/$name.symbols" | tee -a renamed | cut -d' ' -f2 |
    sort - "$project/packaging/$name.symbols" > expected
  llvm-readobj --coff-exports "prefix/bin/$name.dll" | awk '/Name:/ {print $2}' | sort | diff expected - || fail "$name.dll differs from its list"
done
$FC -c "$project"/fortran-demo/legacy.f "$project"/tests/lesnls/{caller,support}.f
for object in *.o; do x86_64-w64-mingw32-objcopy --redefine-syms=renamed "$object"; done
[[ $(x86_64-w64-mingw32-nm -u legacy.o caller.o) == *QRFLYP*LESNLS* ]] || fail "nothing was renamed"
$FC legacy.o $(pkg-config --libs qrflow) -o legacy.exe
wine legacy.exe | tail -n 1
$FC caller.o support.o $(pkg-config --libs qrflow_lesnls) -o caller.exe
wine caller.exe | tail -n 1

cmake -S "$project/tests/platforms" -B build -DCMAKE_SYSTEM_NAME=Windows -DCMAKE_PREFIX_PATH="$folder/prefix" -DWITH_FORTRAN=1 > /dev/null
cmake --build build > /dev/null
for program in build/from_{c,fortran}.exe; do [[ $(wine "$program") == *-14.5* ]] || fail "$program does not print the Lorenz spectrum"; done
run_make uninstall PREFIX="$folder/prefix"
[[ -z $(find prefix ! -type d) ]] || fail "uninstall left files behind"
echo "windows: upper-case names, pkg-config and CMake"
[[ -z ${has_failed:-} ]] || fail "a suite failed; see above"
