#!/usr/bin/env bash
# Installs from a git URL and from the archive, removes the sources, and then uses the result from
# C, C++, Fortran and Rust. The README's examples are the programs.
# shellcheck disable=SC2046,SC2086,SC2088 # The flags of pkg-config are split into words, and one ~ is kept for make.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
built=$(realpath "${CARGO_TARGET_DIR:-$project/target}")/release
# shellcheck source=tests/numbers.sh
source "$project/tests/numbers.sh"
# shellcheck source=tests/snapshot.sh
source "$project/tests/snapshot.sh"
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
export CARGO_TARGET_DIR=$folder/target CARGO_BUILD_BUILD_DIR=$folder/target OPENBLAS_NUM_THREADS=1 MAKEFLAGS=

# The dependencies come ready from the project's own build, unless it keeps them in a build folder. Our crates are compiled afresh.
mkdir target
cp -a "$built" target

fail() { echo "install: $*" >&2 && exit 1; }
quietly() { "$@" > "$folder/log" 2>&1 || { cat "$folder/log" >&2 && fail "this failed: $*"; }; }
# The last block in a language.
from_readme() { awk -v fence="\`\`\`$1" '$0 == "```" {on = 0} on {text = text $0 "\n"} $0 == fence {on = 1; text = ""} END {printf "%s", text}' "$project/README.md"; }
prints_lorenz() {
  "$1" | awk '{print $1}' | only_numbers | awk '{x[NR] = $1} END {exit !(NR == 3 && (x[1] - 0.9056)^2 < 1e-4 && x[2]^2 < 1e-5 && (x[3] + 14.5723)^2 < 1e-4)}' ||
    fail "$1 does not print the Lorenz spectrum"
}

snapshot "$project" origin
git clone -q "file://$folder/origin" clone
# The ~ reaches make as it is. Cargo keeps its real home.
export CARGO_HOME=${CARGO_HOME:-$HOME/.cargo} RUSTUP_HOME=${RUSTUP_HOME:-$HOME/.rustup}
HOME=$folder quietly make -C clone install 'PREFIX=~/from-git'
quietly make -C clone dist
tar -xzmf clone/qrflow-*.tar.gz
# The archive holds the very sources that have just been compiled, so its installation takes those libraries. It is staged.
diff -r -x .git -x 'qrflow-*.tar.gz' clone qrflow-*/ || fail "the archive differs from the repository"
quietly make -C qrflow-*/ install CARGO=true PREFIX="$folder/from-archive" DESTDIR="$folder/stage"
mv "stage$folder/from-archive" .

# Packages are verified by type-checking, which finds a missing file as surely as cargo's own full build.
(cd clone; quietly cargo package --locked --no-verify)
mkdir crates
for crate in target/package/*.crate; do tar -C crates -xzf "$crate"; done
kernels=$(echo "$folder"/crates/qrflow-kernels-*)
for manifest in crates/qrflow-{[0-9],lesnls}*/Cargo.toml; do
  quietly cargo check --release --manifest-path "$manifest" --config "patch.crates-io.qrflow-kernels.path='$kernels'"
done
rm -rf clone qrflow-*/ stage crates

mkdir user
cp -r "$project"/{tests/consumers/*,fortran-demo/legacy.f,tests/lesnls/{caller.f,support.f,problem.inc}} user
cd user
for pair in c:examples/lorenz.c cpp:examples/lorenz.cpp fortran:fortran-demo/lorenz.f90; do
  from_readme "${pair%:*}" > "${pair#*/}"
  cmp "${pair#*/}" "$project/${pair#*:}" || fail "the README's example differs from ${pair#*:}"
done
warnings=(-Wall -Wextra -Werror)
c=(cc -std=c99 "${warnings[@]}" -Wno-unused-parameter) fortran=(gfortran "${warnings[@]}" -Wno-unused-dummy-argument)

for prefix in "$folder"/from-{git,archive}; do
  export PKG_CONFIG_PATH=$prefix/lib/pkgconfig LD_LIBRARY_PATH=$prefix/lib
  "${c[@]}" lorenz.c $(pkg-config --cflags --libs qrflow) -o from_c
  c++ -std=c++17 "${warnings[@]}" lorenz.cpp $(pkg-config --cflags --libs qrflow) -o from_cxx
  "${fortran[@]}" "$(pkg-config --variable=fortran_module qrflow)" lorenz.f90 $(pkg-config --libs qrflow) -o from_fortran
  "${fortran[@]}" legacy.f $(pkg-config --libs qrflow) -o legacy
  "${fortran[@]}" caller.f support.f $(pkg-config --libs qrflow_lesnls) -o relinked
  for program in from_c from_cxx from_fortran; do prints_lorenz ./$program; done
  quietly ./legacy
  quietly ./relinked
  "${c[@]}" -I"$prefix/include" unload.c -pthread -o unload
  quietly ./unload "$prefix/lib/libqrflow.so"
  objdump -p from_c | grep -q 'NEEDED *libqrflow\.so\.[0-9]*$' || fail "the soname has no version"

  # Both static libraries in one program, which runs with no shared qrflow in reach.
  unset LD_LIBRARY_PATH
  static=$(pkg-config --cflags --libs --static qrflow qrflow_lesnls | sed -E 's/-l(qrflow\w*)/-l:lib\1.a/g')
  "${c[@]}" lorenz.c -Wl,--undefined=lesnls_ $static -o static
  prints_lorenz ./static
  "${c[@]}" own_maths.c $static -o own_maths
  quietly ./own_maths
  for name in qrflow qrflow_lesnls; do
    nm -g --defined-only "$prefix/lib/lib$name.a" | awk 'NF == 3 {print $3}' | LC_ALL=C sort |
      cmp - "$project/packaging/$name.symbols" || fail "lib$name.a exports more than its list"
  done

  rm -rf build
  quietly cmake -B build -DCMAKE_PREFIX_PATH="$prefix"
  quietly cmake --build build
  for program in from_c from_cxx from_fortran first/first second/second; do prints_lorenz build/$program; done
  quietly build/relinked
done

# The libraries that this last build exports, from another project, with that build gone.
quietly cmake --install build --prefix "$folder/model"
rm -rf build
quietly cmake -S downstream -B build -DCMAKE_PREFIX_PATH="$folder/model;$prefix"
quietly cmake --build build
for program in build/{static,shared}_{public,private}; do prints_lorenz $program; done

mkdir -p fpm/{src,app}
sed '/^program/,$d' lorenz.f90 > fpm/src/lorenz_system.f90
sed -n '/^program/,$p' lorenz.f90 > fpm/app/main.f90
printf 'name = "consumer"\n[dependencies]\nqrflow.git = "file://%s/origin"\n' "$folder" > fpm/fpm.toml
(cd fpm; LIBRARY_PATH=$prefix/lib quietly fpm install --prefix .)
LD_LIBRARY_PATH=$prefix/lib prints_lorenz fpm/bin/consumer

# This build starts from nothing but the git URL. It has no BLAS, so that one compilation serves twice.
mkdir -p rust/src
from_readme rust > rust/src/main.rs
printf '[package]\nname = "consumer"\nedition = "2024"\n[dependencies]\n' > rust/Cargo.toml
echo "qrflow = { git = 'file://$folder/origin', default-features = false }" >> rust/Cargo.toml
cp "$project/Cargo.lock" rust
quietly cargo build --release --manifest-path rust/Cargo.toml
prints_lorenz "$CARGO_TARGET_DIR/release/consumer"

mkdir blas-free
# Only Cargo knows where it keeps a dependency's files.
quietly cargo build --release --manifest-path rust/Cargo.toml --message-format=json
cp "$(grep -o '[^"]*/libqrflow[-0-9a-f]*\.so' "$folder/log")" blas-free/libqrflow.so
[[ $(objdump -p blas-free/libqrflow.so | grep NEEDED) != *blas* ]] || fail "the BLAS-free library needs a BLAS"
ln -s libqrflow.so "blas-free/$(objdump -p blas-free/libqrflow.so | awk '/SONAME/ {print $2}')"
for test in c-tests/paper_tables.c c-tests/linear_cases.c; do
  "${c[@]}" -O2 "$project/$test" -I"$project/include" -Lblas-free -Wl,-rpath,"$PWD/blas-free" -lqrflow -lm -o suite
  quietly ./suite
done

for prefix in "$folder"/from-{git,archive}; do
  quietly make -C "$folder/origin" uninstall PREFIX="$prefix"
  [[ -z $(find "$prefix" ! -type d) ]] || fail "uninstall left files behind"
done
echo "install: from git and from the archive, for C, C++, Fortran, CMake and Rust"
