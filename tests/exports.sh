#!/usr/bin/env bash
# The shared libraries export exactly the committed symbols, and the header and the Fortran module
# declare them. Usage: tests/exports.sh LIBRARY_FOLDER FORTRAN_PROGRAM
set -euo pipefail
export LC_ALL=C

fail() { echo "exports: $*" >&2 && exit 1; }

for name in qrflow qrflow_lesnls; do
  nm -D --defined-only "$1/lib$name.so" | awk '{print $3}' | sort | diff "packaging/$name.symbols" - ||
    fail "lib$name.so differs from its list. A released symbol must never vanish."
done

while read -r symbol; do
  grep -qE "[ *]$symbol\(" include/qrflow.h || fail "$symbol is not in the header"
  [[ $symbol != qrflow_* ]] || grep -qE "(function|subroutine) $symbol\(" include/qrflow_c.inc ||
    fail "$symbol is not in the Fortran module"
done < packaging/qrflow.symbols

for file in "$1/libqrflow.so" "$1/libqrflow_lesnls.so" "$2"; do
  [[ $(readelf -lW "$file" | awk '/GNU_STACK/ {print $7}') == RW ]] || fail "$file needs an executable stack"
done
echo "exports: as listed"
