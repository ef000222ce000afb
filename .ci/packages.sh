# shellcheck shell=bash
# Installs what is missing, and does nothing otherwise. For .ci/run and the test scripts to source.

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# usage: install_debian_packages NAME[=VERSION*]...
install_debian_packages() {
    local package found missing=()
    for package; do
        found=$(dpkg-query --show --showformat '${db:Status-Status} ${Package}=${Version}' \
            "${package%=*}" 2>/dev/null || true)
        [[ $found == "installed ${package%\*}"* ]] || missing+=("$package")
    done
    if ((${#missing[@]} > 0)); then
        as_root apt-get update
        as_root env DEBIAN_FRONTEND=noninteractive \
            apt-get install --yes --no-install-recommends "${missing[@]}"
    fi
}

# usage: install_venv FOLDER REQUIREMENTS
# The file pins every package, the indirect ones too.
install_venv() {
    if ! cmp --silent "$2" "$1/requirements.txt"; then
        python3 -m venv --clear "$1"
        "$1/bin/pip" install --quiet --disable-pip-version-check --no-deps --requirement "$2"
        cp "$2" "$1/requirements.txt"
    fi
}

# usage: install_conda_packages FOLDER NAME=VERSION...
install_conda_packages() {
    local stamp=$1/installed packages=("${@:2}")
    if [[ ! -f $stamp || $(<"$stamp") != "${packages[*]}" ]]; then
        if ! command -v micromamba >/dev/null; then
            echo "Install micromamba first, for these from conda-forge: ${packages[*]}" >&2
            exit 1
        fi
        rm -rf "$1"
        micromamba create --yes --quiet --prefix "$1" --channel conda-forge "${packages[@]}"
        echo "${packages[*]}" >"$stamp"
    fi
}
