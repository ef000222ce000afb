#!/usr/bin/env bash
# Makes stand-ins for the Dockerfile's public base images, without a registry. Those that exist are kept.
set -euo pipefail

readonly DEBIAN_IMAGE=spindle-base-trixie RUST_IMAGE=spindle-base-rust-trixie

usage() {
    cat <<TEXT
usage: docker/make-bases.sh BASE...

  trixie     $DEBIAN_IMAGE, by debootstrap, which needs root or sudo
  bookworm   likewise spindle-base-bookworm, on which the tests run Redis 7.0
  arm64      likewise $DEBIAN_IMAGE-arm64. On another processor it needs Debian's qemu-user-static
  rust       $RUST_IMAGE: the first, a C compiler, and this machine's Rust and trusted certificates
TEXT
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

exists() {
    [[ -n $(docker images --quiet "$1") ]]
}

# usage: make_debian SUITE [ARCHITECTURE]
make_debian() {
    local name=spindle-base-$1${2:+-$2}
    if exists "$name"; then return; fi
    local root=$scratch/$name
    as_root debootstrap --variant=minbase ${2:+"--arch=$2"} "$1" "$root" >"$scratch/log" || {
        tail "$scratch/log" >&2
        exit 1
    }
    # Left out: what the slim image lacks too, and what debootstrap has copied from this machine.
    as_root tar --create --directory "$root" --numeric-owner \
        --exclude=./usr/share/{man,info,locale}/\* --exclude=./{dev,var/cache/apt,var/lib/apt/lists}/\* \
        --exclude=./etc/{hostname,resolv.conf} --exclude=./var/log/bootstrap.log . >"$scratch/debian.tar"
    docker import --change 'ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin' \
        "$scratch/debian.tar" "$name"
}

make_rust() {
    if exists $RUST_IMAGE; then return; fi
    make_debian trixie
    mkdir "$scratch/rust"
    cp /etc/ssl/certs/ca-certificates.crt "$scratch/rust"
    cat >"$scratch/rust/Dockerfile" <<TEXT
FROM $DEBIAN_IMAGE
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev && apt-get clean
COPY ca-certificates.crt /etc/ssl/certs/
COPY bin /usr/local/bin
COPY lib /usr/local/lib
TEXT
    tar --create --directory "$scratch/rust" Dockerfile ca-certificates.crt \
        --directory "$(rustc --print sysroot)" bin/cargo bin/rustc lib |
        docker build --force-rm --tag $RUST_IMAGE -
}

(($# > 0)) || set -- --help
scratch=$(mktemp --directory)
trap 'as_root rm -rf --one-file-system "$scratch"' EXIT
for base; do
    case $base in
    trixie | bookworm) make_debian "$base" ;;
    arm64) make_debian trixie arm64 ;;
    rust) make_rust ;;
    -h | --help) usage ;;
    *)
        usage >&2
        exit 2
        ;;
    esac
done
