#!/usr/bin/env bash
# The Debian 12 packages that Sherd needs. Touches apt only when one is missing.
#
#   packages.sh check   build|demo|test|bench|model   fails if any is missing, and says how to get it
#   packages.sh install build|demo|test|bench|model   installs those missing, as root or through sudo
set -euo pipefail

build=(gcc libc6-dev cmake ninja-build pkgconf libcsv-dev libevent-dev libjansson-dev liblmdb-dev
    liblua5.4-dev libseccomp-dev libsodium-dev libssl-dev)
demo=("${build[@]}" jq)
test=("${demo[@]}" clang clang-format clang-tidy curl iproute2 libcbor-dev libclang-rt-dev
    libcmocka-dev libnghttp2-dev lua-check nftables openssl patch procps shellcheck shfmt)
# Not etcd-server, which would start a service: bench/etcd.sh unpacks it instead.
bench=("${demo[@]}" binutils curl gnuplot-nox libnghttp2-dev linux-perf procps)
model=(gcc libc6-dev spin)

fail() {
    echo "packages: $*" >&2
    exit 1
}

is_installed() {
    [[ $(dpkg-query --show --showformat='${db:Status-Status}\n' "$1" 2>/dev/null) =~ (^|$'\n')installed ]]
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        fail "there is no sudo here. As root, run: apt-get install ${missing[*]}"
    fi
}

install_missing() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    echo "Installing ${missing[*]}" >&2
    # One dead source fails the update, and the others may still have all that is needed.
    as_root "${apt[@]}" update || echo "packages: apt-get update failed; trying without it" >&2
    as_root "${apt[@]}" install --yes --no-install-recommends "${missing[@]}" ||
        fail "cannot install them. Mend the error above, or as root run:" \
            "apt-get install ${missing[*]}"
}

case "$# ${1-} ${2-}" in
"2 check build" | "2 install build") wanted=("${build[@]}") ;;
"2 check demo" | "2 install demo") wanted=("${demo[@]}") ;;
"2 check test" | "2 install test") wanted=("${test[@]}") ;;
"2 check bench" | "2 install bench") wanted=("${bench[@]}") ;;
"2 check model" | "2 install model") wanted=("${model[@]}") ;;
*)
    echo "usage: $0 check|install build|demo|test|bench|model" >&2
    exit 2
    ;;
esac

if ! command -v dpkg-query >/dev/null; then
    [[ $1 == check ]] || echo "This is not Debian. Going on, with your own: ${wanted[*]}" >&2
    exit 0
fi

missing=()
for package in "${wanted[@]}"; do
    is_installed "$package" || missing+=("$package")
done
((${#missing[@]} > 0)) || exit 0

[[ $1 == install ]] || fail "missing ${missing[*]}. To install them, run: $0 install $2"
install_missing
