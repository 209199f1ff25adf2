#!/usr/bin/env bash
# Installs what a make target needs and the machine lacks, or prints the command that would.
# Usage: tools/ensure-tools.sh demo|test|all|bench|platforms
set -euo pipefail

if ! command -v cargo >/dev/null; then
  echo "qrflow needs Rust 1.89 or later. Install it from https://rustup.rs and run this again." >&2
  exit 1
fi

if [[ -n ${MINGW_PACKAGE_PREFIX:-} && $(cargo -vV) == *-msvc* ]]; then
  echo "This Rust is for Microsoft's compiler. Install MinGW's, and run this again: pacman -S $MINGW_PACKAGE_PREFIX-rust" >&2
  exit 1
fi

links() { echo "void $1(void); int main(void) { $1(); }" | "${CC:-cc}" -x c - -o /dev/null "$2" 2>/dev/null; }
has() { command -v "$1" >/dev/null; }
# macOS has Accelerate.
has_blas() { [[ -n ${QRFLOW_BLAS:-} || $(uname -s) == Darwin || ${CARGO_FLAGS:-} == *features* ]] || links cblas_dgemm -lopenblas || links cblas_dgemm -lblas; }

apt=() dnf=() brew=()
want() { apt+=("$1") dnf+=("$2") brew+=("$3"); }
has "${CC:-cc}" || want "gcc libc6-dev" gcc gcc
has "${FC:-gfortran}" || want gfortran gcc-gfortran gcc
has_blas || want libopenblas-dev openblas-devel openblas
if [[ $1 != demo ]]; then
  has "${CXX:-c++}" || want g++ gcc-c++ gcc
  has pkg-config || want pkg-config pkgconf pkgconf
  pkg-config --exists eigen3 2>/dev/null || want libeigen3-dev eigen3-devel eigen
fi
[[ $1 != bench ]] || links CVodeCreate -lsundials_cvodes || want libsundials-dev sundials-devel sundials
if [[ $1 == all || $1 == bench || $1 == platforms ]]; then
  has cmake || want cmake cmake cmake
  has git || want git git git
  [[ $(uname -s) != Linux ]] || has valgrind || want valgrind valgrind ""
  { has mpif90 && has mpiexec; } || want "mpich libmpich-dev" mpich-devel mpich
  "${PYTHON:-python3}" -c "import ensurepip" 2>/dev/null || want "python3 python3-venv" python3 python
fi
if [[ $1 == platforms ]]; then
  has dpkg || { echo "make test-platforms needs Debian 12 on x86-64." >&2 && exit 1; }
  for package in {gcc,g++,gfortran}-{aarch64-linux-gnu,mingw-w64-x86-64-posix} libc6-dev-arm64-cross qemu-user wine wine64 libllvm22 llvm; do
    dpkg -s "$package" >/dev/null 2>&1 || apt+=("$package")
  done
fi
[[ ${#apt[@]} -gt 0 ]] || exit 0

sudo=""
[[ $(id -u) == 0 ]] || sudo="sudo "
if has apt-get; then
  command="${sudo}apt-get update && ${sudo}env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ${apt[*]}"
elif has dnf; then
  command="${sudo}dnf install -y ${dnf[*]}"
elif has pacman && [[ -n ${MINGW_PACKAGE_PREFIX:-} ]]; then
  command="pacman -S --needed --noconfirm $(echo "$MINGW_PACKAGE_PREFIX"-{gcc,gcc-fortran,openblas,pkgconf,eigen3,cmake,python})" sudo=""
elif has brew; then
  command="brew install ${brew[*]}" sudo=""
else
  echo "Install these, by their Debian names, and run this again: ${apt[*]}" >&2
  exit 1
fi

# sudo may ask for a password only where there is someone to answer.
if [[ -z $sudo ]] || { has sudo && { [[ -t 0 ]] || sudo -n true 2>/dev/null; }; }; then
  echo "Installing what is missing: $command"
  bash -c "$command" && exit 0
fi
printf 'Some tools are missing and could not be installed. Run this, and then try again:\n\n    %s\n\n' "$command" >&2
exit 1
