#!/usr/bin/env bash
# The time of a w step without the BLAS, over that with it. Each is taken relative to the baseline in its own run.
# Usage: tools/benches/without_blas.sh STEP_RACE FOLDER_OF_THE_BLAS_FREE_LIBRARY
# shellcheck disable=SC2086 # A shape is two words.
set -euo pipefail
speed_up() { "$1" "$2" "$3" | awk -F'|' 'END {print $5}'; }

printf '| n | p | without / with |\n|--:|--:|--:|\n'
for shape in "100 10" "400 20" "400 48" "1000 64"; do
  with=$(speed_up "$1" $shape)
  without=$(LD_PRELOAD=$2/libqrflow.so speed_up "$1" $shape)
  echo "$shape $without $with" | awk '{printf "| %d | %d | %.2f |\n", $1, $2, $4 / $3}'
done
