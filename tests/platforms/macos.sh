#!/usr/bin/env bash
# macOS on both processors, with Zig's compiler and linker. Nothing can be run: this links, installs, and reads the result.
# shellcheck disable=SC2046 # The flags of pkg-config are split into words.
set -euo pipefail
# shellcheck source=tests/platforms/toolchains.sh
source "$(dirname "$0")/toolchains.sh"
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
export PATH=$target/venv/bin:$work/mac:$PATH CARGO=cargo-zigbuild

# A stub stands in for Apple's framework, with the one routine that we call.
accelerate=/System/Library/Frameworks/Accelerate.framework/Versions/A/Accelerate
mkdir -p "$work/mac/Accelerate.framework"
cat > "$work/mac/Accelerate.framework/Accelerate.tbd" <<END
--- !tapi-tbd
tbd-version: 4
targets: [ x86_64-macos, arm64-macos ]
install-name: '$accelerate'
exports:
  - targets: [ x86_64-macos, arm64-macos ]
    symbols: [ _cblas_dgemm ]
...
END
export RUSTFLAGS="-L framework=$work/mac"
ln -sf "$(command -v llvm-install-name-tool || echo /usr/lib/llvm-14/bin/llvm-install-name-tool)" "$work/mac/install_name_tool"

# CMake asks this program for the version of macOS.
printf '#!/bin/sh\necho 11.0\n' > "$work/mac/sw_vers" && chmod +x "$work/mac/sw_vers"
# Debian's compiler lacks the tool with which Cargo would strip the libraries.
export CARGO_PROFILE_RELEASE_STRIP=none
# Nothing is run, so optimising would only take time.
export CARGO_PROFILE_RELEASE_OPT_LEVEL=0

loads() { [[ $(llvm-objdump --macho --private-headers "$1") == *"$2"* ]] || fail "$1 does not name $2"; }

for processor in aarch64 x86_64; do
  use_rust $processor-apple-darwin ""
  export CC=$work/mac/$processor-cc PKG_CONFIG_PATH=$folder/prefix/lib/pkgconfig
  printf '#!/bin/sh\nexec python -m ziglang cc -target %s-macos "$@"\n' $processor > "$CC" && chmod +x "$CC"
  run_make install PREFIX="$folder/prefix" > /dev/null
  for name in qrflow qrflow_lesnls; do
    loads prefix/lib/lib$name.dylib @rpath/lib$name.1.dylib
    # Zig's linker ignores the list of exports, and so adds the unwinder's routine.
    llvm-nm -gUj prefix/lib/lib$name.dylib | cut -c2- | grep -v '^_\|^rust_eh_personality$' | sort | diff "$project/packaging/$name.symbols" - ||
      fail "lib$name.dylib differs from its list"
  done
  loads prefix/lib/libqrflow.dylib $accelerate

  run_make "$work/$CARGO_BUILD_TARGET"/programs/c-tests/{checkpoints,classic_contract,modes,vectors}
  $CC "$project/examples/lorenz.c" $(pkg-config --cflags --libs qrflow) -o from_c
  cmake -S "$project/tests/platforms" -B build -DCMAKE_SYSTEM_NAME=Darwin -DCMAKE_SYSTEM_VERSION=20.0 -DCMAKE_PREFIX_PATH="$folder/prefix" > /dev/null
  cmake --build build > /dev/null
  for program in from_c build/from_c; do loads $program @rpath/libqrflow.1.dylib && loads $program "path $folder/prefix/lib"; done

  run_make uninstall PREFIX="$folder/prefix"
  [[ -z $(find prefix ! -type d) ]] || fail "uninstall left files behind"
  rm -r build
  echo "macos, $processor: linked with Accelerate, installed, and found by pkg-config and CMake"
done
