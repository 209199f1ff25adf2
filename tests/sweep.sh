#!/usr/bin/env bash
# The sweep gives one table on any threads and ranks, and after a kill.
# Usage: tests/sweep.sh SWEEP SWEEP_MPI
set -euo pipefail
# shellcheck source=tests/numbers.sh
source "$(dirname "$0")/numbers.sh"
sweep=$1 sweep_mpi=$2 members=60 size=(60 1000)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

fail() { cat log >&2 && echo "sweep: $*" >&2 && exit 1; }
rows() { cat "$1".journal.* 2>/dev/null | grep -c '^[0-9]' || true; }

"$sweep" one.csv "${size[@]}" 2> log || fail "one thread failed"
OMP_NUM_THREADS=3 "$sweep" threads.csv "${size[@]}" 2> log || fail "three threads failed"
mpiexec -n 2 "$sweep_mpi" ranks.csv "${size[@]}" 2> log < /dev/null || fail "two ranks failed"
# Only a standard error may be infinite.
awk -F, 'NR > 1 { for (i = 1; i <= NF; i++) if (i < 6 || i % 2 || $i != "Inf") print $i }' one.csv |
  only_numbers > /dev/null || fail "the table has an entry that is not a number"
for table in threads ranks; do cmp one.csv $table.csv || fail "the table depends on how it was shared out"; done

# Member 25 has a = 0.2005, close to Rossler's own 0.2, for which Sprott gives 0.0714, 0, -5.3943.
awk -F, -v members=$members '
  NR > 1 && NF != 10 { bad = 1 }
  $1 == 25 { chaotic = $3 == 0 && $5 > 0.05 && $5 < 0.1 && $7 * $7 < 1e-4 && $9 > -5.45 && $9 < -5.33 }
  $1 == members { escaped = $3 != 0 && $4 < 1100 && $5 == "" }
  END { exit bad || !chaotic || !escaped || NR != members + 1 }' one.csv || fail "the table is wrong"

"$sweep" killed.csv "${size[@]}" 2> log &
for _ in $(seq 2000); do (($(rows killed.csv) < 5)) || break; sleep 0.005; done
kill -KILL $! || fail "the run ended before the kill"
wait $! 2>/dev/null || true
finished=$(rows killed.csv)
((finished >= 5 && finished < members)) || fail "the kill missed the run"
printf '59,0.4' >> killed.csv.journal.0
mpiexec -n 2 "$sweep_mpi" killed.csv "${size[@]}" 2> log < /dev/null || fail "the resumed run failed"
grep -q "^$finished of $members members were finished" log || fail "finished members were lost"
[[ $(rows killed.csv) == "$members" ]] || fail "members were computed twice"
cmp one.csv killed.csv || fail "the resumed table differs"

! "$sweep" killed.csv 61 1000 2> log || fail "the journal of another sweep was accepted"
! "$sweep" comma.csv 3 5,000 2> log || fail "5,000 was taken for a number"

ln -s /dev/full one.csv.new
! "$sweep" one.csv "${size[@]}" 2> log || fail "a full disk went unnoticed"
cmp one.csv threads.csv || fail "a full disk spoilt the table"
echo "sweep: one table on threads, on ranks and after a kill"
