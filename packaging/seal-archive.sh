#!/usr/bin/env bash
# Makes a static library that exports only the listed symbols. Cargo's own also exports Rust's sqrt, fmod and
# runtime, which would replace the host's. Usage: packaging/seal-archive.sh FROM.a SYMBOL_LIST TO.a
set -euo pipefail
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
object=$folder/$(basename "$3" .a).o
mapfile -t wanted < <(sed 's/^/--undefined=/' "$2")

# Groups are dissolved, or the linker would take one archive's private copy for the other's.
"${LD:-ld}" -r --gc-sections --force-group-allocation --strip-debug "${wanted[@]}" "$1" -o "$object"
# The linker leaves behind the symbols that only discarded code used, and makes the weak ones strong.
"${OBJCOPY:-objcopy}" --keep-global-symbols="$2" --strip-unneeded --remove-section=.llvmbc --remove-section=.llvmcmd "$object"
rm -f "$3"
"${AR:-ar}" rcsD "$3" "$object"
chmod 644 "$3"
