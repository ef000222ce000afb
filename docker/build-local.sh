#!/usr/bin/env bash
# Builds the Dockerfile where no image can be pulled.
set -euo pipefail

usage() {
    cat <<'TEXT'
usage: docker/build-local.sh TAG [--profile NAME | --binary FILE]

Builds the image TAG on the bases of docker/make-bases.sh, which it makes if they are missing.

  --profile NAME   compile with this cargo profile, instead of `release`
  --binary FILE    compile nothing, and take this server, which must run on Debian 13
TEXT
}

repository=$(dirname "${BASH_SOURCE[0]}")/..

build() {
    docker build --force-rm --build-arg DEBIAN_IMAGE=spindle-base-trixie "$@" "$repository"
}

compile() {
    "$repository/docker/make-bases.sh" rust
    build --build-arg RUST_IMAGE=spindle-base-rust-trixie --build-arg "BUILD_PROFILE=$2" --tag "$1"
}

wrap() {
    context=$(mktemp --directory)
    trap 'rm -rf "$context"' EXIT
    install -m 0755 "$2" "$context/spindle-server"
    "$repository/docker/make-bases.sh" trixie
    build --target runtime --tag spindle-runtime
    printf 'FROM spindle-runtime\nCOPY spindle-server /usr/local/bin/\n' >"$context/Dockerfile"
    docker build --force-rm --tag "$1" "$context"
}

case $#:${1-}:${2-} in
1:-h: | 1:--help:) usage ;;
1:[!-]*) compile "$1" release ;;
3:*:--profile) compile "$1" "$3" ;;
3:*:--binary) wrap "$1" "$3" ;;
*)
    usage >&2
    exit 2
    ;;
esac
