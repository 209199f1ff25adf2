#!/usr/bin/env bash
# Ranks fail together and find the same factors, over real MPI. Usage: tests/ranks.sh RANKS
set -euo pipefail
export OPENBLAS_NUM_THREADS=1
program=$1
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

# A deadlock is a failure too. The limit is many times what a busy machine needs.
run() {
  if ! (cd "$(mktemp -d -p "$folder")" && timeout -k 10 300 mpiexec "${@:2}") < /dev/null > "$folder/log" 2>&1; then
    cat "$folder/log" >&2
    echo "ranks: failed or timed out on $1" >&2
    exit 1
  fi
}

run "two ranks" -n 2 "$program"
run "three ranks" -n 3 "$program"
# Valgrind hides AVX-512, so on a processor that has it these two ranks differ in their instruction sets.
run "unlike ranks" -n 1 "$program" : -n 1 valgrind -q --tool=none "$program"
echo "ranks: one status and one R on two ranks, on three, and with one under valgrind"
