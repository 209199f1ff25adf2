#!/usr/bin/env bash
# The speed-up of the default sweep from one core to two. Usage: tools/benches/sweep_scaling.sh SWEEP SWEEP_MPI
set -euo pipefail
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
TIMEFORMAT=%R
seconds() { rm -f "$folder"/*; { time "$@" "$folder/table.csv" 2> /dev/null < /dev/null; } 2>&1; }

one=$(OMP_NUM_THREADS=1 seconds "$1")
threads=$(OMP_NUM_THREADS=2 seconds "$1")
ranks=$(OMP_NUM_THREADS=1 seconds mpiexec -n 2 "$2")
echo "$one $threads $ranks" | awk '{printf "two threads: %.2f; two ranks: %.2f\n", $1 / $2, $1 / $3}'
