# shellcheck shell=bash
# snapshot PROJECT FOLDER makes a repository of the working tree, so that uncommitted changes are tested too.
snapshot() {
  mkdir "$2"
  # The target and build folders may have any name. Cargo tags those that it makes as caches.
  tar -C "$1" --exclude=./target --exclude="./${CARGO_TARGET_DIR:-target}" --exclude-caches-all \
    --exclude=./.git --exclude='./qrflow-*.tar.gz' -cf - . | tar -C "$2" -xf -
  git -C "$2" init -q
  git -C "$2" add -A
  git -C "$2" -c user.name=test -c user.email=test@example.invalid commit -qm snapshot
}
