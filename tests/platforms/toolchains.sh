# shellcheck shell=bash
# For the platform tests to source. Each use_* function sets the environment in which make builds for that platform.

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
target=$(realpath -m "${CARGO_TARGET_DIR:-$project/target}")
work=$target/platforms
mkdir -p "$work"
export CARGO_TARGET_DIR=$work LC_ALL=C.UTF-8 MAKEFLAGS=

fail() { echo "$(basename "$0"): $*" >&2 && exit 1; }
run_make() { make -s -C "$project" -j"$(nproc)" -Otarget "$@"; }

# Takes rustup's standard library for a target if it is installed. Otherwise Debian's compiler builds one from source.
use_rust() {
  export CARGO_BUILD_TARGET=$1 CARGO_FLAGS=${2---no-default-features}
  [[ $(rustup target list --installed 2>/dev/null) != *"$1"* ]] || return 0
  if [[ ! -d $work/rust ]]; then
    mkdir -p "$work/debs"
    (cd "$work/debs" && apt-get update -qq && apt-get download -qq {rustc,cargo}-web libstd-rust-web-dev rust-web-src \
      "$(apt-cache depends libstd-rust-web-dev | awk '/Depends: libstd/ {print $2}')")
    for package in "$work"/debs/*.deb; do dpkg-deb -x "$package" "$work/unpacked"; done
    mv "$work/unpacked" "$work/rust" && rm -r "$work/debs"
  fi
  export RUSTC=$work/rust/usr/bin/rustc RUSTC_BOOTSTRAP=1 CARGO_UNSTABLE_BUILD_STD=std,panic_unwind
  export LD_LIBRARY_PATH=$work/rust/usr/lib:$work/rust/usr/lib/x86_64-linux-gnu
}

use_aarch64() {
  use_rust aarch64-unknown-linux-gnu
  export CC=aarch64-linux-gnu-gcc CXX=aarch64-linux-gnu-g++ FC=aarch64-linux-gnu-gfortran
  export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=$CC RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
}

use_windows() {
  use_rust x86_64-pc-windows-gnu
  export CC=x86_64-w64-mingw32-gcc-posix CXX=x86_64-w64-mingw32-g++-posix FC=x86_64-w64-mingw32-gfortran-posix
  export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_LINKER=$CC RUNNER=wine WINEPREFIX=$work/wine WINEDEBUG=-all
  # Wine 8 lacks the DLL from which Rust's runtime takes random numbers.
  mkdir -p "$work/shim"
  printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > "$work/shim/exports.def"
  $CC -shared "$work/shim/exports.def" -o "$work/shim/bcryptprimitives.dll"
  WINEPATH="$work/shim;/usr/x86_64-w64-mingw32/lib;$(dirname "$($FC -print-file-name=libgfortran-5.dll)")"
  export WINEPATH="$work/$CARGO_BUILD_TARGET/release;$WINEPATH"
  [[ -d $WINEPREFIX ]] || wineboot --init > /dev/null 2>&1
}
