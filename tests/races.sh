#!/usr/bin/env bash
# Runs the suite of threads under ThreadSanitizer. It needs a nightly Rust with rust-src, since the standard library must be instrumented too.
set -euo pipefail
cd "$(dirname "$0")/.."
host=$(rustc +nightly --print host-tuple) out=$PWD/target/races
RUSTFLAGS=-Zsanitizer=thread cargo +nightly rustc --quiet --locked --lib --no-default-features --crate-type staticlib -Zbuild-std --target "$host" --target-dir "$out"
${CC:-cc} -O1 -g -Iinclude c-tests/threads.c "$out/$host/debug/libqrflow.a" \
  -Wl,--whole-archive "$(rustc +nightly --print target-libdir)/librustc-nightly_rt.tsan.a" -Wl,--no-whole-archive -lm -lpthread -ldl -o "$out/threads"
cd "$out" && TSAN_OPTIONS=halt_on_error=1 setarch --addr-no-randomize ./threads
