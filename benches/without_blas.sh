#!/usr/bin/env bash
# The time of a w step without the BLAS, over that with it.
# Usage: benches/without_blas.sh STEP_RACE FOLDER_OF_THE_BLAS_FREE_LIBRARY
set -euo pipefail
microseconds() { "$1" "$2" "$3" | awk -F'|' 'END {print $4}'; }

printf '| n | p | without / with |\n|--:|--:|--:|\n'
for shape in "100 10" "400 20" "400 48" "1000 64"; do
  with=$(microseconds "$1" $shape)
  without=$(LD_PRELOAD=$2/libqrflow.so microseconds "$1" $shape)
  echo "$shape $without $with" | awk '{printf "| %d | %d | %.2f |\n", $1, $2, $3 / $4}'
done
