#!/usr/bin/env bash
# aarch64 Linux under qemu: every suite in its short form, the demo, and the kernels' instructions.
set -euo pipefail
# shellcheck source=tests/platforms/toolchains.sh
source "$(dirname "$0")/toolchains.sh"
use_aarch64

QRFLOW_TEST_BRIEF=1 run_make -k test-suites
run_make demo | tail -n 12

# Each of the inner loops must hold fused multiply-adds on two doubles at once.
aarch64-linux-gnu-objdump -dC "$work/$CARGO_BUILD_TARGET/release/libqrflow.so" > "$work/aarch64.s"
for kernel in linear::product integrators::explicit sparse_radau drivers::lanes; do
  count=$(awk -v name="$kernel" '/>:$/ {inside = index($0, name)} inside && /\tfml[as]\tv[0-9]+\.2d/ {n++} END {print n + 0}' "$work/aarch64.s")
  echo "$kernel: $count NEON multiply-adds"
  ((count > 0)) || fail "$kernel does not use NEON"
done
