#!/usr/bin/env bash
# Lorenz-96 gives the same exponents on any number of ranks, and the known ones. Usage: tests/mpi.sh LORENZ96_MPI
set -euo pipefail
# shellcheck source=tests/numbers.sh
source "$(dirname "$0")/numbers.sh"
export OPENBLAS_NUM_THREADS=1
program=$1

fail() { echo "mpi: $*" >&2 && exit 1; }
exponents() { mpiexec -n "$1" "$program" "${@:2}" < /dev/null | awk '!/#/ {print $1}' | only_numbers; }

for ranks in 2 3; do
  paste <(exponents 1 40 13 0 2) <(exponents $ranks 40 13 0 2) |
    awk 'NF != 2 || ($1 - $2)^2 > 1e-24 {bad = 1} END {exit bad || NR != 13}' || fail "$ranks ranks differ from one"
done

# The largest is about 1.7, the fourteenth is 0, the sum is -40, and the dimension is about 27.1.
exponents 1 40 40 20 600 | awk '
  { if (!dimension && sum + $1 < 0) dimension = NR - 1 - sum / $1; sum += $1; x[NR] = $1 }
  END { exit !((x[1] - 1.7)^2 < 0.01 && x[14]^2 < 1e-3 && (sum + 40)^2 < 1e-6 && (dimension - 27.1)^2 < 0.04) }' ||
  fail "the spectrum of n = 40 is wrong"
exponents 2 40 14 20 600 | awk '{x[NR] = $1} END {exit !((x[1] - 1.7)^2 < 0.01 && x[14]^2 < 1e-3 && x[12] > 0)}' ||
  fail "the leading exponents on two ranks are wrong"
echo "mpi: the same exponents on one, two and three ranks, and the known spectrum"
