#!/usr/bin/env bash
# Each platform that can be run resumes the checkpoints of the others. Usage: exchange.sh NATIVE_PROGRAM
set -euo pipefail
# shellcheck source=tests/platforms/toolchains.sh
source "$(dirname "$0")/toolchains.sh"
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
mkdir "$folder"/{native,aarch64,windows}

for others in "" "../native ../aarch64 ../windows"; do
  # shellcheck disable=SC2086 # RUNNER and the folders are split into words.
  {
    (cd "$folder/native" && "$1" $others)
    (use_aarch64 && cd "$folder/aarch64" && $RUNNER "$work/$CARGO_BUILD_TARGET/programs/c-tests/exchange" $others)
    (use_windows && cd "$folder/windows" && $RUNNER "$work/$CARGO_BUILD_TARGET/programs/c-tests/exchange.exe" $others)
  }
done
